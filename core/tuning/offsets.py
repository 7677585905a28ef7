"""Each survey's offset, by generalised least squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..covariance.local import STATIONARY
from ..predict.base import merge
from ..predict.local_mean import LocalMeans
from ..recipe.plan import SolverPlan
from ..recipe.quantities import KINDS, QUANTITIES
from .fit import Fit

MOST_SURVEYS = 100
# How many nearby stations count as much as the mean at the next wider scale.
_PRIOR = 5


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
    fit: Fit
    #: What was taken off each station.
    shift: Array
    offsets: Sequence[Offset] = ()
    #: What was taken off the result's own quantity to make it agree with the other layers.
    datum: float = 0.0
    notes: Sequence[str] = ()


def level_surveys(fit: Fit, progress: Progress) -> Levelled:
    """Estimate the offsets, and remove those that the plan asks to. In joint collocation datums always are."""
    stations = fit.removal.stations
    shift = np.zeros(len(stations))
    count = len(np.unique(stations.survey))
    has_datum = stations.marked("is_level") & fit.covariance.relates_quantities
    is_comparable = fit.plan.offsets != "none" and count > len(stations.quantities)
    if count < 2 or not (is_comparable or has_datum.any()):
        return Levelled(fit, shift)
    if count > MOST_SURVEYS:
        note = f"Offsets (--offsets) are estimated for up to {MOST_SURVEYS} surveys, and there are {count:,}."
        return Levelled(fit, shift, notes=[note])

    shown = []
    datums = np.zeros(len(KINDS))
    for offset in estimate_offsets(fit, progress):
        own = stations.survey == offset.survey
        if offset.relative_to:
            shown.append(offset)
            if fit.plan.offsets == "remove" or has_datum[own].any():
                shift[own] = offset.value
        elif has_datum[own].any():
            shown.append(offset)
            datums[stations.kind[own][0]] = offset.value

    removal = fit.removal
    if fit.covariance.relates_quantities:
        # The offsets of datums were estimated against the trend as it is.
        remainders = [*removal.remainders[:-1], removal.residual - shift - datums[stations.kind]]
        removal = replace(removal, remainders=remainders)
    elif shift.any():
        removal = removal.shifted(shift)
    notes = [
        f"Removed as an offset against {each.relative_to}: {each.name} reads {each.value:+.3g} ± {each.error:.2g} "
        f"{each.unit}."
        for each in shown
        if each.relative_to and shift[stations.survey == each.survey].any()
    ]
    return Levelled(replace(fit, removal=removal), shift, shown, float(datums[_datum_kind(fit)]), notes)


def _datum_kind(fit: Fit) -> int:
    """The kind whose datum the result takes. The geoid and the quasigeoid can lend theirs to one another."""
    stations = fit.removal.stations
    kind = fit.plan.target_kind
    of_marks = stations.kind[stations.marked("is_height")]
    if QUANTITIES[KINDS[kind]].is_height and len(of_marks) and kind not in of_marks:
        return int(of_marks[0])
    return kind


def estimate_offsets(fit: Fit, progress: Progress) -> list[Offset]:
    """An offset for each survey present. The first of each quantity has the level that the others refer to.

    With a column of A for each survey, the levels are (AᵀK⁻¹A)⁻¹ AᵀK⁻¹y.
    """
    stations = fit.removal.stations
    surveys, first_station = np.unique(stations.survey, return_index=True)
    design = (stations.survey[:, None] == surveys).astype(float)
    weights, precision = _inverse_times(fit, np.column_stack([fit.removal.residual, design]), progress)
    of_values, of_design = weights[:, 0], weights[:, 1:]
    normal = design.T @ of_design
    covariance = np.linalg.pinv((normal + normal.T) / 2, hermitian=True)
    levels = covariance @ (of_design.T @ fit.removal.residual)

    # The mean square of the standardised leave-one-out residuals around each station, once the levels are off.
    squares = (of_values - of_design @ levels) ** 2 / precision
    means = LocalMeans(stations.points.xyz, fit.removal.spacing)
    local_factor = means.at_stations(squares[:, None], np.ones(len(squares)), _PRIOR)[:, 0]

    kinds = stations.kind[first_station]
    offsets = []
    for index, survey in enumerate(surveys.tolist()):
        base = int(np.flatnonzero(kinds == kinds[index])[0])
        contrast = np.zeros(len(surveys))
        contrast[index] = 1
        relative_to = ""
        if base != index:
            contrast[base] = -1
            relative_to = stations.survey_names[surveys[base]]
        # The error follows the residuals where the surveys meet, since those stations decide the offset.
        influence = (of_design @ (covariance @ contrast)) ** 2 / precision
        factor = influence @ local_factor / max(influence.sum(), 1e-300)
        error = float(np.sqrt(contrast @ covariance @ contrast * factor))
        unit = QUANTITIES[KINDS[kinds[index]]].unit
        name = stations.survey_names[survey]
        offsets.append(Offset(survey, name, relative_to, float(contrast @ levels), error, unit))
    return offsets


def _inverse_times(fit: Fit, columns: Array, progress: Progress) -> tuple[Array, Array]:
    """K⁻¹ times the columns, and the diagonal of K⁻¹, for the stations themselves with their repeats.

    For sites, both follow from leave-one-out: (K⁻¹y)ᵢ is the residual over its variance, and K⁻¹ᵢᵢ one over that.
    """
    observations = fit.weighed(fit.observations(columns))
    site = fit.site
    sites = merge(observations, site)
    plan = SolverPlan(name="exact" if fit.plan.solver.name == "exact" else "auto", formal=fit.plan.solver.formal)
    solver = fit.covariance.solver(sites, STATIONARY, plan, fit.removal.spacing, progress.part(0, 0.3))
    left_out = solver.predictor.leave_one_out(progress.part(0.3, 1))
    miss_variance = left_out.variance + sites.variance
    of_sites = (sites.values - left_out.values) / miss_variance[:, None]
    # A station has its share in its site's mean, and its own difference from that.
    share = sites.variance[site] / observations.variance
    within = (columns - sites.values[site]) / observations.variance[:, None]
    precision = (1 - share) / observations.variance + share**2 / miss_variance[site]
    return within + share[:, None] * of_sites[site], precision
