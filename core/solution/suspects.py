"""Finding stations that disagree with their surroundings."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Array
from ..base.geometry import point_tree
from ..base.progress import Progress
from ..covariance.models import Kernel
from ..predict.base import Sites, merge
from ..predict.local_mean import LocalMeans
from ..tuning.patches import Patch

_RIVALS, _AFFECTED, _PATCH = 10, 20, 70
_PRIOR = 12.0
_ROUNDS, _MOST_PER_ROUND = 5, 1500


def critical_value(count: int, significance: float = 0.05) -> float:
    """The |t| that the largest of `count` normal misses exceeds with the given probability."""
    return float(-ndtri((1 - (1 - significance) ** (1 / count)) / 2))


def find_blunders(
    observations: Sites,
    labels: Array,
    kernel: Kernel,
    plain: Array,
    gross: Array,
    means: LocalMeans,
    threshold: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Each station's miss in local standard errors, and whether it is flagged. `plain` has the misses in formal errors.

    A blunder spoils its neighbours' misses too, but by less than its own. So only the worst station of each
    neighbourhood is flagged, its neighbours are predicted again without it, and that is repeated.
    """
    xyz, count = observations.points.xyz, len(plain)
    tree, flagged, plain, means.progress = point_tree(xyz), gross.copy(), plain.copy(), progress.part(0, 0)

    def locally(values: Array, apart: bool = False) -> Array:
        """Over a local scale from the misses' square roots, which blunders hardly sway."""
        around = means.at_stations(np.sqrt(abs(values))[:, None], 1.0 - flagged, _PRIOR, apart)[:, 0]
        ratio = values / (around**2 + 1e-12)
        share = np.clip(1 - 5 / count, 0.5, 0.95)
        return ratio / max(np.quantile(abs(ratio), share) / ndtri((1 + share) / 2), 1e-12)

    # Until its neighbours are cleared, a blunder inflates the scale that judges it; so the first scale leaves them out.
    standardised = locally(plain, apart=True)
    for number in range(_ROUNDS):
        suspects = np.flatnonzero((abs(standardised) > 0.6 * threshold) & ~flagged)
        rivals = tree.query(xyz[suspects], min(_RIVALS, count))[1]
        worst = suspects[abs(plain[suspects]) >= np.where(flagged, 0, abs(plain))[rivals].max(axis=1, initial=0)]
        worst = worst[np.argsort(-abs(standardised[worst]))[:_MOST_PER_ROUND]]
        if number and not len(worst):
            break
        flagged[worst] = True
        for index in progress.share(number, _ROUNDS).each(worst.tolist()):
            near = tree.query(xyz[index], min(_PATCH, count))[1]
            near = near[~flagged[near]][::-1]
            if len(near) > 3:
                plain[near[-_AFFECTED:]] = _standardised(observations[near], labels[near], kernel)[-_AFFECTED:]
        standardised = locally(plain)
        if number and not (abs(standardised[worst]) > threshold).any():
            break
    return standardised, flagged & (abs(standardised) > threshold)


def _standardised(observations: Sites, labels: Array, kernel: Kernel) -> Array:
    site = np.unique(labels, return_inverse=True)[1]
    sites = merge(observations, site) if site.max() + 1 < len(site) else observations[np.argsort(site)]
    miss, variance = Patch(sites, len(sites)).misses(kernel, 0.0)
    predicted, field_variance = (sites.values - miss)[site, 0], (variance - sites.variance)[site]
    return (observations.values[:, 0] - predicted) / np.sqrt(np.maximum(field_variance, 0) + observations.variance)
