"""The empirical covariance function (ECF), and the fit of a model to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, chunks, spread_indices
from ..geometry import point_tree
from ..progress import SILENT, Progress
from ..units import EARTH_RADIUS_KM
from .models import MODELS, Covariance

_MOST_PAIRS = 12_000_000
_MOST_RINGS = 30


@dataclass(frozen=True)
class EmpiricalCovariance:
    """Mean products in rings centred on 0, 1, 2... intervals of arc, in km. Empty rings are left out.

    `variance` is the mean square. It holds the noise, so it is kept apart from the first ring.
    """

    distance: Array
    covariance: Array
    pairs: Array
    variance: float
    interval: float


def default_rings(xyz: Array, spacing: float) -> tuple[float, int]:
    """An interval and a number of rings that reach half-way across the survey."""
    half = max(float(np.linalg.norm(np.ptp(xyz, axis=0))) / 2, 1e-3)
    interval = min(spacing, half / 6)
    return interval, min(round(half / interval), _MOST_RINGS) + 1


def empirical_covariance(
    xyz: Array,
    values: Array,
    interval: float,
    rings: int,
    other: tuple[Array, Array] | None = None,
    progress: Progress = SILENT,
) -> EmpiricalCovariance:
    """The ECF of the values as they are, mean included; with `other` positions and values, the cross-covariance.

    A large survey is sampled: some stations are paired with all the others.
    """
    partner_xyz, partner_values = other or (xyz, values)
    partners = point_tree(partner_xyz)
    arcs = np.minimum((np.arange(rings) + 0.5) * interval, np.pi * EARTH_RADIUS_KM)
    edges = 2 * EARTH_RADIUS_KM * np.sin(arcs / (2 * EARTH_RADIUS_KM))
    each = partners.query_ball_point(xyz[spread_indices(len(xyz), 50)], edges[-1], return_length=True).mean() + 1
    anchors = spread_indices(len(xyz), max(int(_MOST_PAIRS / each), 200))
    counts, products = np.zeros(rings), np.zeros(rings)
    for part in progress.each(list(chunks(len(anchors), int(2e5 / each)))):
        chosen = anchors[part]
        pairs = point_tree(xyz[chosen]).sparse_distance_matrix(partners, edges[-1], output_type="ndarray")
        first, second = chosen[pairs["i"]], pairs["j"]
        ring = np.searchsorted(edges[:-1], pairs["v"])
        distinct = 1.0 if other else first != second
        counts += np.bincount(ring, np.ones(len(ring)) * distinct, rings)
        products += np.bincount(ring, values[first] * partner_values[second] * distinct, rings)
    filled = counts > 0
    # Pairs in the innermost disc lie at two thirds of its radius on average.
    distance = np.maximum(np.arange(rings), 1 / 3) * interval
    counted_twice = other is None and len(anchors) == len(xyz)
    return EmpiricalCovariance(
        distance[filled],
        products[filled] / counts[filled],
        (counts[filled] / (1 + counted_twice)).astype(int),
        float("nan") if other else float(np.mean(values**2)),
        interval,
    )


def fit_model(
    ecf: EmpiricalCovariance, model: str, c0: float | None = None, cl: float | None = None
) -> tuple[Covariance, float]:
    """The model through the ECF's first lobe, and as noise the part of the variance that it leaves."""
    lobe = max(int(np.argmax(np.append(ecf.covariance, 0) <= 0)) + 1, 3)
    distance, covariance = ecf.distance[:lobe], ecf.covariance[:lobe]
    # Near rings decide the prediction; far ones only have more pairs.
    weight = ecf.pairs[:lobe] / (distance + ecf.interval) ** 2
    lengths = np.array([cl]) if cl else ecf.interval * np.geomspace(0.1, 200, 1500)
    shapes = MODELS[model].correlation(distance / lengths[:, None])
    sills = (shapes * covariance) @ weight / np.maximum(shapes**2 @ weight, 1e-300)
    sills = np.full(len(lengths), c0) if c0 else np.clip(sills, 0.01 * ecf.variance, ecf.variance)
    best = np.argmin((sills[:, None] * shapes - covariance) ** 2 @ weight)
    noise = np.sqrt(max(ecf.variance - sills[best], 0.0025 * ecf.variance))
    return Covariance(model, float(sills[best]), float(lengths[best])), float(noise)
