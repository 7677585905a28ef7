"""Further covariances that are worth mixing with the tuned one, place by place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..covariance.models import Covariance
from ..geometry import local_axes
from ..parallel import in_parallel
from ..predict.adaptive import mixing_weights
from ..progress import Progress
from .patches import Patch
from .tuning import Tuned

_ELONGATION = 2.5
_LEAST_GAIN = 0.005  # of the mean square miss


def choose_companions(patches: list[Patch], tuned: list[Tuned], centre: Array, progress: Progress) -> list[Covariance]:
    """A rougher model, and the tuned one drawn out in four directions; each only if it lowers the misses."""
    lead, noise = tuned[0].covariance, tuned[0].noise
    east, north, _ = local_axes(centre)
    directions = [np.cos(angle) * east + np.sin(angle) * north for angle in np.radians([0, 45, 90, 135])]
    drawn_out = [
        replace(lead, cl=lead.cl / _ELONGATION**0.5, stretch=tuple(((_ELONGATION - 1) * each).tolist())) for each in directions
    ]
    # Companions share the lead's noise, so their C0 is what keeps their own ratio of the two.
    rough = [
        replace(each.covariance, c0=each.covariance.c0 * (noise / each.noise) ** 2)
        for each in tuned[1:]
        if each.covariance.model == "gm1"
    ]
    candidates = [lead, *rough, *drawn_out]

    def standardised(patch: Patch) -> Array:
        results = [patch.misses(kernel, noise**2) for kernel in candidates]
        misses = np.column_stack([miss[:, 0] for miss, _ in results]) / np.sqrt(results[0][1])[:, None]
        return np.column_stack([misses[:, 0], misses[:, :1] - misses[:, 1:]])

    columns = list(in_parallel(standardised, patches, progress))
    groups = [[], list(range(1, 1 + len(rough))), list(range(1 + len(rough), len(candidates)))]
    choices = [*groups, groups[1] + groups[2]]
    costs = [_cost(columns, choice) * (1 + _LEAST_GAIN * len(choice) ** 0.5) for choice in choices]
    print(np.round(np.array([_cost(columns, choice) for choice in choices])/costs[0],3))
    return [candidates[index] for index in choices[int(np.argmin(costs))]]


def _cost(patches: list[Array], choice: list[int]) -> float:
    """The mean square of the mixture's misses, each with weights from the rest of its patch."""
    squares = []
    for patch in patches:
        columns = patch[:, [0, *choice]]
        products = columns[:, :, None] * columns[:, None]
        weights = mixing_weights(products.sum(axis=0) - products)
        squares.append((columns[:, 0] - (weights * columns[:, 1:]).sum(axis=1)) ** 2)
    return float(np.mean(np.concatenate(squares)))
