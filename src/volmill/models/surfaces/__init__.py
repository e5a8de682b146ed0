"""Vanilla surfaces: the fitted one, and the analytic ones that share its interface."""
