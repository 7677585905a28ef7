"""Further covariances that are worth mixing with the tuned one, place by place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.geometry import local_axes
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..predict.adaptive import mixing_weights
from .patches import Patch
from .search import Tuned

_ELONGATION = 2.0
_LEAST_GAIN = 0.004  # of the mean square miss
# GM2 overshoots least where a direction is wrong, so it is drawn out unless its log score is worse by this much.
_GM2_ALLOWANCE = 0.1


def choose_companions(patches: list[Patch], tuned: list[Tuned], centre: Array, progress: Progress) -> list[Covariance]:
    """A rougher model, and a model drawn out in four directions; each only if it lowers the misses."""
    lead, noise = tuned[0].covariance, tuned[0].noise
    # Companions share the lead's noise, so their C0 is what keeps their own ratio of the two.
    others = {
        each.covariance.model: (replace(each.covariance, c0=each.covariance.c0 * (noise / each.noise) ** 2), each.cost)
        for each in tuned[1:]
        if each.noise
    }
    rough = [others["gm1"][0]] if "gm1" in others else []
    base, cost = others.get("gm2", (lead, 0.0))
    base = base if cost < tuned[0].cost + _GM2_ALLOWANCE else lead
    east, north, _ = local_axes(centre)
    stretches = [
        (_ELONGATION - 1) * (np.cos(angle) * east + np.sin(angle) * north) for angle in np.arange(4) * np.pi / 4
    ]
    drawn_out = [replace(base, cl=base.cl / _ELONGATION**0.5, stretch=tuple(each.tolist())) for each in stretches]
    candidates = [lead, *rough, *drawn_out]

    def standardised(patch: Patch) -> Array:
        results = [patch.misses(kernel, noise**2) for kernel in candidates]
        misses = np.column_stack([miss[:, 0] for miss, _ in results]) / np.sqrt(results[0][1])[:, None]
        return np.column_stack([misses[:, 0], misses[:, :1] - misses[:, 1:]])

    columns = list(in_parallel(standardised, patches, progress))
    groups = [[], list(range(1, 1 + len(rough))), list(range(1 + len(rough), len(candidates)))]
    choices = [*groups, groups[1] + groups[2]]
    costs = [_cost(columns, choice) * (1 + _LEAST_GAIN * len(choice) ** 0.5) for choice in choices]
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
