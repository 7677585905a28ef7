"""Each survey's offset, by generalised least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..fitting import Fit
from ..predict.local_mean import LocalMeans
from ..predict.sites import merge, site_labels
from ..predict.solvers import build_predictor
from ..progress import Progress
from ..quantities import KINDS, QUANTITIES

MOST_SURVEYS = 100


@dataclass(frozen=True)
class Offset:
    """What a survey reads above `relative_to`: the first survey of its quantity, or else the other quantities."""

    survey: int
    name: str
    relative_to: str
    value: float
    error: float
    unit: str


def estimate_offsets(fit: Fit, progress: Progress) -> list[Offset]:
    """An offset for each survey present. The first of each quantity has the level that the others refer to."""
    stations, residual = fit.reduction.stations, fit.reduction.residual
    surveys, first_station = np.unique(stations.survey, return_index=True)
    design = (stations.survey[:, None] == surveys).astype(float)
    weights, precision = _inverse_times(fit, np.column_stack([residual, design]), progress)
    normal = design.T @ weights[:, 1:]
    covariance = np.linalg.pinv((normal + normal.T) / 2, hermitian=True)
    levels = covariance @ (weights[:, 1:].T @ residual)
    squares = (weights[:, 0] - weights[:, 1:] @ levels) ** 2 / precision
    around = LocalMeans(stations.points.xyz, fit.reduction.spacing).at_stations(squares[:, None], np.ones(len(squares)), 5)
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
    observations = fit.observations(columns)
    labels = site_labels(observations.points)
    sites = merge(observations, labels)
    solver = fit.recipe.solver.replace("rings", "auto")
    plain = replace(fit.recipe, method="collocation", solver=solver, limit="", buffer="")
    left_out = build_predictor(sites, fit.kernels[:1], plain, fit.reduction.spacing, progress)[0].leave_one_out()
    total = left_out.variance + sites.variance
    of_sites = (sites.values - left_out.values) / total[:, None]
    share = sites.variance[labels] / observations.variance
    within = (columns - sites.values[labels]) / observations.variance[:, None]
    return within + share[:, None] * of_sites[labels], (1 - share) / observations.variance + share**2 / total[labels]
