"""Collocation written out in full, to check the product against."""

import numpy as np

from .surveys import chords

CORRELATIONS = {
    "gauss": lambda s: np.exp(-(s**2)),
    "gm1": lambda s: np.exp(-s),
    "gm2": lambda s: (1 + s) * np.exp(-s),
    "gm3": lambda s: (1 + s + s**2 / 3) * np.exp(-s),
    "hirvonen": lambda s: 1 / (1 + s**2),
}


def collocate(lon, lat, values, at_lon, at_lat, model="gm3", c0=400.0, cl=12.0, noise=1.0):
    """Predictions and the field's standard errors. `noise` may be one per station."""
    matrix = c0 * CORRELATIONS[model](chords(lon, lat, lon, lat) / cl) + np.diag(np.zeros(len(lon)) + noise**2)
    cross = c0 * CORRELATIONS[model](chords(lon, lat, np.ravel(at_lon), np.ravel(at_lat)) / cl)
    weights = np.linalg.solve(matrix, cross)
    return values @ weights, np.sqrt(c0 - (weights * cross).sum(axis=0))


def quadratic(lon, lat):
    x, y = np.ravel(lon) - 10, np.ravel(lat) - 45
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])
