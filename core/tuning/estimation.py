"""Everything that is estimated from a survey, in turn."""

from __future__ import annotations

from dataclasses import replace

from ..base.progress import Progress
from ..recipe.fitted import FittedModel
from ..recipe.plan import Plan
from ..reference.removal import Removal
from .detrending import less_empirical, less_physical
from .fit import Fit, fit_covariance
from .offsets import level_surveys
from .with_lines import as_levelled_points, fit_jointly


def fit_survey(start: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Fit:
    """What is `known` is taken over, and the rest is estimated. The surveys' offsets are still in the residuals."""
    physical = less_physical(start, plan, known, progress.part(0, 0.4))
    if not physical.stations.is_node.any():
        return _fit_points(physical, plan, known, progress.part(0.4, 1))
    if plan.lines.is_joint:
        removal = less_empirical(physical, plan, known, progress.part(0.4, 0.45))
        return fit_jointly(removal, plan, known, progress.part(0.45, 1))
    points, lines = as_levelled_points(physical, plan, known, progress.part(0.4, 0.75))
    return replace(_fit_points(points, plan, known, progress.part(0.75, 1)), lines=lines)


def _fit_points(physical: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Fit:
    is_complete = known.blunders is not None and known.noise is not None
    if plan.offsets != "remove" or is_complete:
        return _fit_empirical(physical, plan, known, progress)

    # In a first fit the offsets pass for noise, or for blunders. So the second is made without them.
    first = _fit_empirical(physical, plan, known, progress.part(0, 0.35))
    shift = level_surveys(first, progress.part(0.35, 0.65, "Estimating the offsets")).shift
    second = _fit_empirical(physical.shifted(shift), plan, known, progress.part(0.65, 1))
    return replace(second, removal=less_empirical(physical, plan, second.model, progress.part(1, 1)))


def _fit_empirical(physical: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Fit:
    removal = less_empirical(physical, plan, known, progress.part(0, 0.2))
    return fit_covariance(removal, plan, known, progress.part(0.2, 1))
