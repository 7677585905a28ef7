"""Each survey's offset, by generalised least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..covariance.local import STATIONARY
from ..predict.base import merge
from ..predict.local_mean import LocalMeans
from ..predict.solvers import build_predictor
from ..recipe.quantities import KINDS, QUANTITIES
from ..tuning.fit import Fit, fit_covariance

MOST_SURVEYS = 100


@dataclass(frozen=True)
class Offset:
    """What a survey reads above `relative_to`: the first survey of its quantity, or if that is empty the trend."""

    survey: int
    name: str
    relative_to: str
    value: float
    error: float
    unit: str


class Levelled(NamedTuple):
    """`datum` is what was taken off the result's own quantity to make it agree with the other layers."""

    fit: Fit
    offsets: Sequence[Offset] = ()
    datum: float = 0.0
    notes: Sequence[str] = ()


def level_surveys(fit: Fit, progress: Progress) -> Levelled:
    """Estimate the offsets, and remove those that the recipe asks to. In joint collocation datums always are."""
    stations, wanted = fit.removal.stations, fit.recipe.offsets
    count, is_level = len(np.unique(stations.survey)), stations.marked("is_level")
    has_datum = bool(fit.spectral and is_level.any())
    comparable = wanted != "none" and count > len(stations.quantities)
    if count < 2 or not (comparable or has_datum):
        return Levelled(fit)
    if count > MOST_SURVEYS:
        return Levelled(
            fit, notes=[f"Offsets are estimated for up to {MOST_SURVEYS} surveys, and there are {count:,}."]
        )

    def with_datum(offset: Offset) -> bool:
        return bool(is_level[stations.survey == offset.survey][0])

    def shift(offsets: list[Offset]) -> Array:
        by_survey = np.zeros(len(stations.survey_names))
        for each in offsets:
            by_survey[each.survey] = each.value * bool(each.relative_to and (wanted == "remove" or with_datum(each)))
        return by_survey[stations.survey]

    offsets = estimate_offsets(fit, progress.part(0, 0.3))
    if fit.spectral:
        datums, shown = np.zeros(len(KINDS)), [each for each in offsets if each.relative_to or with_datum(each)]
        for each in shown:
            if not each.relative_to:
                datums[stations.kind[stations.survey == each.survey][0]] = each.value
        remainders = [*fit.removal.remainders[:-1], fit.removal.residual - shift(offsets) - datums[stations.kind]]
        levelled = replace(fit, removal=replace(fit.removal, remainders=remainders))
        return Levelled(levelled, shown, float(datums[_datum_kind(fit)]))
    if wanted == "remove":
        if fit.tuned or (fit.recipe.is_ladder and not fit.recipe.rungs):
            # The offsets passed for noise in the first tuning.
            retuned = fit_covariance(fit.removal.refitted(shift(offsets)), progress.part(0.3, 0.7))
            fit = replace(retuned, removal=fit.removal.refitted(slope=retuned.removal.slope), gross=None)
            offsets = estimate_offsets(fit, progress.part(0.7, 1))
        fit = replace(fit, removal=fit.removal.refitted(shift(offsets)), gross=None)
    return Levelled(fit, [each for each in offsets if each.relative_to])


def _datum_kind(fit: Fit) -> int:
    """The kind whose datum the result takes. The geoid and the quasigeoid can lend theirs to one another."""
    stations, kind = fit.removal.stations, fit.removal.target_kind
    marks = stations.kind[stations.marked("is_height")]
    return int(marks[0]) if QUANTITIES[KINDS[kind]].is_height and len(marks) and kind not in marks else kind


def estimate_offsets(fit: Fit, progress: Progress) -> list[Offset]:
    """An offset for each survey present. The first of each quantity has the level that the others refer to."""
    stations, residual = fit.removal.stations, fit.removal.residual
    surveys, first_station = np.unique(stations.survey, return_index=True)
    design = (stations.survey[:, None] == surveys).astype(float)
    weights, precision = _inverse_times(fit, np.column_stack([residual, design]), progress)
    normal = design.T @ weights[:, 1:]
    covariance = np.linalg.pinv((normal + normal.T) / 2, hermitian=True)
    levels = covariance @ (weights[:, 1:].T @ residual)
    squares = (weights[:, 0] - weights[:, 1:] @ levels) ** 2 / precision
    around = LocalMeans(stations.points.xyz, fit.removal.spacing).at_stations(
        squares[:, None], np.ones(len(squares)), 5
    )
    kinds, offsets = stations.kind[first_station], []
    for index, survey in enumerate(surveys.tolist()):
        base = int(np.flatnonzero(kinds == kinds[index])[0])
        contrast = np.eye(len(surveys))[index] - np.eye(len(surveys))[base] * (base != index)
        # The error follows the misses where the surveys meet, since those decide the offset.
        say = (weights[:, 1:] @ (covariance @ contrast)) ** 2 / precision
        scale = say @ around[:, 0] / max(say.sum(), 1e-300)
        error = float(np.sqrt(contrast @ covariance @ contrast * scale))
        against = stations.survey_names[surveys[base]] if base != index else ""
        unit = QUANTITIES[KINDS[kinds[index]]].unit
        offsets.append(Offset(survey, stations.survey_names[survey], against, float(contrast @ levels), error, unit))
    return offsets


def _inverse_times(fit: Fit, columns: Array, progress: Progress) -> tuple[Array, Array]:
    """K⁻¹ times the columns, and the diagonal of K⁻¹, for the stations themselves with their repeats."""
    observations, labels = fit.observations(columns), fit.site_labels()
    observations = replace(
        observations, variance=observations.variance + 4 * cast(Array, fit.screened(progress.part(0, 0)).gross) ** 2
    )
    sites = merge(observations, labels)
    # Whatever the run itself comes to take, so that its recipe repeats these offsets.
    solver = "exact" if fit.recipe.solver == "exact" else "auto"
    plain = replace(fit.recipe, method="collocation", solver=solver, limit="", buffer="")
    left_out = build_predictor(
        sites, fit.kernel, STATIONARY, plain, fit.removal.spacing, progress
    ).predictor.leave_one_out()
    total = left_out.variance + sites.variance
    of_sites = (sites.values - left_out.values) / total[:, None]
    share = sites.variance[labels] / observations.variance
    within = (columns - sites.values[labels]) / observations.variance[:, None]
    return within + share[:, None] * of_sites[labels], (1 - share) / observations.variance + share**2 / total[labels]
