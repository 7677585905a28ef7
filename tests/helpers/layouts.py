"""Uneven layouts cut from a dense survey, and folds of it. Positions are in km."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr

LAYOUTS = ("one road", "two roads", "two sites", "parallel lines", "a dozen")


def plane_km(lon, lat, origin_lat):
    return np.column_stack([lon * np.cos(np.radians(origin_lat)), lat]) * 111.195


def cut(xy, layout, seed):
    """The indices of the layout's stations, and of up to 150 of those that were cut away inside its box."""
    random, tree = np.random.default_rng([seed, LAYOUTS.index(layout)]), cKDTree(xy)
    while True:
        window = tree.query(xy[random.integers(len(xy))], 2000)[1]
        local = xy[window] - xy[window].mean(axis=0)
        radius, angle = np.quantile(np.hypot(*local.T), 0.9), random.uniform(0, np.pi)
        along, across = (local @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).T / radius
        bend = across - 0.12 * np.sin(random.uniform(2, 5) * along + random.uniform(0, 6))
        distance, count = {
            "one road": (abs(bend), 80),
            "two roads": (np.minimum(abs(bend) + (along < 0), abs(along - 0.3 * across) + (across < 0)), 80),
            "two sites": (np.hypot(abs(along) - 0.55, across), 70),
            "parallel lines": (abs((across + 0.25) % 0.5 - 0.25), 135),
            "a dozen": (random.random(len(window)), 12),
        }[layout]
        kept, others = np.split(window[np.argsort(distance)], [count])
        others = others[((xy[others] >= xy[kept].min(axis=0)) & (xy[others] <= xy[kept].max(axis=0))).all(axis=1)]
        if len(others) >= 150:
            return np.sort(kept), random.permutation(others)[:150]


def fold(xy, squares, seed, number=0):
    """Which fifth is held out: single stations, or whole squares of a 25th of the survey's size."""
    label = np.arange(len(xy))
    if squares:
        cells = ((xy - xy.min(axis=0)) // (np.ptp(xy, axis=0).max() / 25)).astype(int)
        label = cells @ [26, 1]
    return np.random.default_rng(seed).permutation(label.max() + 1)[label] % 5 == number


def inverse_square(xy, value, at):
    weights = 1 / (((at[:, None] - xy) ** 2).sum(axis=2) + 1e-12)
    return weights @ value / weights.sum(axis=1)


def crps(miss, sigma):
    """The continuous ranked probability score of normal forecasts, in the values' unit.

    An error of 0, which gstat states at a repeated position, scores the limit: the size of the miss.
    """
    sigma = np.maximum(sigma, 1e-12)
    t = miss / sigma
    return np.mean(sigma * (t * (2 * ndtr(t) - 1) + 2 * np.exp(-t * t / 2) / np.sqrt(2 * np.pi) - 1 / np.sqrt(np.pi)))
