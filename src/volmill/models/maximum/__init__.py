"""Models fitted to vanillas and no-touches together (Bain et al. 2019)."""
