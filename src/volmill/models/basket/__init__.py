"""Models of a basket whose members are joined by a Gaussian copula."""
