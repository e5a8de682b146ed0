"""Stochastic-local vol: a random variance factor under a leverage that restores the vanillas."""
