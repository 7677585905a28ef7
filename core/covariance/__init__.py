"""Empirical covariance functions, covariance models and their fits."""
