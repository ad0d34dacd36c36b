"""A refit of VIRA's coefficients to measured densities."""
