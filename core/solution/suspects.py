"""Finding stations that disagree with their surroundings."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from ..base.arrays import Array
from ..base.geometry import point_tree
from ..base.progress import Progress
from ..covariance.models import Kernel
from ..predict.base import Sites, merge
from ..predict.local_mean import LocalMeans
from ..tuning.patches import Patch

# A station is taken out on trial from this share of the threshold, since its own effect inflates the local scale.
_TRIAL_SHARE = 0.6
# It must also have the largest miss of so many nearest stations, itself included.
_RIVALS = 10
# Without it, so many nearest stations are predicted again, from a patch of so many.
_AFFECTED = 20
_PATCH_STATIONS = 70
# A patch with fewer remaining stations than this is not solved.
_FEWEST_IN_PATCH = 4
# These bound the work.
_MOST_ROUNDS = 5
_MOST_PER_ROUND = 1500
# In the local scale, so many nearby stations count as much as the mean at the next wider scale.
_SCALE_PRIOR = 12.0
# The standardised misses are matched to a normal distribution at a quantile between these, which is chosen to leave
# so many misses above it: they may be blunders.
_LOWEST_QUANTILE = 0.5
_HIGHEST_QUANTILE = 0.95
_ABOVE_QUANTILE = 5


def critical_value(count: int, significance: float = 0.05) -> float:
    """The |t| that the largest of `count` normal misses exceeds with the given probability (Šidák's correction)."""
    significance_of_one = 1 - (1 - significance) ** (1 / count)
    return float(-ndtri(significance_of_one / 2))


def find_suspects(
    observations: Sites,
    labels: Array,
    kernel: Kernel,
    plain: Array,
    gross: Array,
    means: LocalMeans,
    threshold: float,
    progress: Progress,
) -> tuple[Array, Array]:
    """Each station's miss in local standard errors, and whether it is flagged as beyond `threshold` of them.

    All arrays are (stations,). `labels` numbers the stations' sites, `plain` has the misses in formal standard errors,
    and `gross` marks the blunders that are already known.

    A blunder spoils its neighbours' misses too, but by less than its own. So only the worst station of each
    neighbourhood is taken out, its neighbours are predicted again without it, and that is repeated.
    """
    progress(0)
    xyz = observations.points.xyz
    tree = point_tree(xyz)
    formal_t = plain.copy()
    taken_out = gross.copy()
    # Until its neighbours are cleared, a blunder inflates the scale that judges it; so the first scale leaves them out.
    local_t = _in_local_errors(formal_t, taken_out, means, apart=True)
    for round_number in range(_MOST_ROUNDS):
        # The first round always runs to its end, where that first scale is replaced.
        may_stop = round_number > 0
        worst = _worst_of_neighbourhoods(tree, formal_t, local_t, taken_out, _TRIAL_SHARE * threshold)
        if may_stop and not len(worst):
            break
        taken_out[worst] = True
        for station in progress.share(round_number, _MOST_ROUNDS).each(worst.tolist()):
            _, nearest = tree.query(xyz[station], min(_PATCH_STATIONS, len(xyz)))
            furthest_first = nearest[~taken_out[nearest]][::-1]
            if len(furthest_first) >= _FEWEST_IN_PATCH:
                patch_t = _in_formal_errors(observations[furthest_first], labels[furthest_first], kernel)
                formal_t[furthest_first[-_AFFECTED:]] = patch_t[-_AFFECTED:]
        local_t = _in_local_errors(formal_t, taken_out, means, apart=False)
        if may_stop and not (abs(local_t[worst]) > threshold).any():
            break
    return local_t, taken_out & (abs(local_t) > threshold)


def _worst_of_neighbourhoods(tree: cKDTree, formal_t: Array, local_t: Array, taken_out: Array, least: float) -> Array:
    """The indices, worst first, of the stations beyond `least` local errors that no remaining rival outdoes."""
    suspects = np.flatnonzero((abs(local_t) > least) & ~taken_out)
    _, rivals = tree.query(tree.data[suspects], min(_RIVALS, tree.n))
    size = np.where(taken_out, 0, abs(formal_t))
    worst = suspects[size[suspects] >= size[rivals].max(axis=1, initial=0)]
    return worst[np.argsort(-abs(local_t[worst]))[:_MOST_PER_ROUND]]


def _in_local_errors(formal_t: Array, taken_out: Array, means: LocalMeans, apart: bool) -> Array:
    """t over the robust local scale (mean √|t|)², and then over one factor that gives it a normal quantile.

    Blunders hardly sway a mean of square roots. With `apart`, a station's nearest neighbours stay out of its scale.
    """
    weight = np.where(taken_out, 0.0, 1.0)
    mean_root = means.at_stations(np.sqrt(abs(formal_t))[:, None], weight, _SCALE_PRIOR, apart)[:, 0]
    ratio = formal_t / (mean_root**2 + 1e-12)
    share = np.clip(1 - _ABOVE_QUANTILE / len(ratio), _LOWEST_QUANTILE, _HIGHEST_QUANTILE)
    normal_quantile = ndtri((1 + share) / 2)
    factor = np.quantile(abs(ratio), share) / normal_quantile
    return ratio / max(factor, 1e-12)


def _in_formal_errors(observations: Sites, labels: Array, kernel: Kernel) -> Array:
    """(observations,): each one's miss over its standard error, when its whole site is predicted from the others."""
    distinct, site = np.unique(labels, return_inverse=True)
    has_repeats = len(distinct) < len(labels)
    sites = merge(observations, site) if has_repeats else observations[np.argsort(site)]
    misses = Patch(sites, scored=len(sites)).misses(kernel, 0.0)
    predicted = (sites.values - misses.miss)[site, 0]
    field_variance = np.maximum(misses.variance - sites.variance, 0)[site]
    return (observations.values[:, 0] - predicted) / np.sqrt(field_variance + observations.variance)
