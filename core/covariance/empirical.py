"""The empirical covariance function (ECF), and the fit of a model to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, chunks, spread_indices
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from .models import MODELS, Covariance

_MOST_PAIRS, _SAMPLED_PAIRS = 12_000_000, 1_000_000
_PAIRS_AT_ONCE = 200_000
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

    A large survey is sampled, more densely for the inner rings, and its pair counts are then estimates.
    """
    arcs = np.minimum((np.arange(rings) + 0.5) * interval, np.pi * EARTH_RADIUS_KM)
    edges = 2 * EARTH_RADIUS_KM * np.sin(arcs / (2 * EARTH_RADIUS_KM))
    partners, probes = point_tree((other or (xyz,))[0]), xyz[spread_indices(len(xyz), 50)]
    counts, products = np.zeros(rings), np.zeros(rings)
    inner, share = rings, 0.0
    while inner and share < 1:
        pairs = len(xyz) * (partners.query_ball_point(probes, edges[inner - 1], return_length=True).mean() + 1)
        share = 1.0 if inner == rings and pairs <= _MOST_PAIRS else min(float(np.sqrt(_SAMPLED_PAIRS / pairs)), 1.0)
        sums = _ring_sums(
            (xyz, values), other, edges[:inner], share, pairs, progress.part(1 - inner / rings, 1 - inner / rings / 4)
        )
        counts[:inner], products[:inner] = sums / share**2
        inner //= 4
    filled = counts > 0
    # Pairs in the innermost disc lie at two thirds of its radius on average.
    distance = np.maximum(np.arange(rings), 1 / 3) * interval
    return EmpiricalCovariance(
        distance[filled],
        products[filled] / counts[filled],
        np.ceil(counts[filled] / (1 if other else 2)).astype(np.int64),
        float("nan") if other else float(np.mean(values**2)),
        interval,
    )


def _ring_sums(
    own: tuple[Array, Array],
    other: tuple[Array, Array] | None,
    edges: Array,
    share: float,
    pairs: float,
    progress: Progress,
) -> Array:
    """The number of pairs and the sum of their products in each ring, among a share of the stations."""
    (xyz, values), (partner_xyz, partner_values) = (
        [array[spread_indices(len(array), round(share * len(array)) + 1)] for array in each]
        for each in (own, other or own)
    )
    partners = point_tree(partner_xyz)

    def of_part(part: slice) -> Array:
        found = point_tree(xyz[part]).sparse_distance_matrix(partners, edges[-1], output_type="ndarray")
        ring = np.searchsorted(edges[:-1], found["v"])
        products = values[part][found["i"]] * partner_values[found["j"]]
        return np.array([np.bincount(ring, minlength=len(edges)), np.bincount(ring, products, len(edges))])

    parts = list(chunks(len(xyz), int(_PAIRS_AT_ONCE * len(xyz) / (pairs * share**2))))
    sums = np.sum(list(in_parallel(of_part, parts, progress)), axis=0)
    if not other:
        # Each station has been paired with itself too.
        sums[:, 0] -= len(values), np.sum(values**2)
        # A sample that is rougher than the survey by chance would raise every ring alike.
        sums[1] *= np.mean(own[1] ** 2) / max(np.mean(values**2), 1e-300)
    return sums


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
