"""The density of the topography that leaves the least leave-one-out residuals in the Bouguer anomalies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import rms
from ..base.earth import FREE_AIR_GRADIENT, plate_gradient
from ..base.errors import GravigridError
from ..base.geometry import station_spacing
from ..base.progress import Progress
from ..recipe.quantities import CONVERTIBLE, KINDS
from ..reference.reduction import DENSITY_RANGE, DensitySearch, Reduction
from .regression import is_typical, patches_of, quick_misses, regression

_FEWEST_STATIONS = 10
_PLOTTED_DENSITIES = np.linspace(*DENSITY_RANGE, 47)
# The error of the poorest heights that surveys commonly have.
_BAROMETRIC_M = 3.0


def with_density(reduction: Reduction, known: float | None, progress: Progress) -> Reduction:
    """With the density that the stations ask for, if it was left to them and they can tell."""
    if reduction.plan.density is not None:
        return reduction
    given = reduction.given
    if given.marked("lacks_topography").any() or not set(given.quantities) & set(CONVERTIBLE):
        raise GravigridError(
            "Finding the density needs observed gravity or free-air anomalies. Give it as a number (--density)."
        )
    if known is not None:
        return replace(reduction, density=known)
    if reduction.plan.dem:
        reduction = reduction.with_terrain(progress.part(0, 0.8))
    search = _search(reduction, progress.part(0.8, 1, "Finding the density"))
    return replace(reduction, search=search, density=search.best if search.is_telling else reduction.density)


def _search(reduction: Reduction, progress: Progress) -> DensitySearch:
    """Bouguer anomalies are linear in the density, and so are their leave-one-out residuals."""
    usual = reduction.density
    no_answer = DensitySearch(usual, np.inf, np.zeros(0), np.zeros(0))
    target = "complete-bouguer" if np.isfinite(reduction.correction).mean() > 0.5 else "bouguer"
    anomaly = reduction.to(target).value
    # The attraction of the topography in mGal per kg/m³.
    attraction = anomaly - replace(reduction, density=usual + 1).to(target).value
    used = np.isfinite(anomaly) & np.isin(reduction.given.kind, [KINDS.index(each) for each in CONVERTIBLE])
    # The filter has taken the relief's short waves out of a line.
    used &= reduction.given.line < 0
    if used.sum() < _FEWEST_STATIONS:
        return no_answer

    places = reduction.given[used]
    spacing = station_spacing(places.points.xyz)
    columns = np.column_stack([anomaly[used], attraction[used]])
    trials = list(quick_misses(patches_of(places, columns - columns.mean(axis=0), spacing), spacing, progress))
    lines = [regression(each.misses[:, 0], each.misses[:, 1], each.variance) for each in trials]
    left = [abs(each.misses @ [1, -line.slope]).mean() for each, line in zip(trials, lines)]
    best = int(np.argmin(left))
    misses, variance = trials[best]
    change, error = lines[best]

    weighted = misses * np.sqrt(np.median(variance) / variance)[:, None]
    of_anomaly, of_attraction = weighted[is_typical(weighted @ [1, -change])].T
    if not rms(of_attraction) > 1e-9:
        return no_answer
    least = rms(of_anomaly - change * of_attraction)
    pull = _pull_of_heights(least, rms(of_attraction), usual, reduction.plan.height_sigma)
    curve = np.array([rms(of_anomaly - (each - usual) * of_attraction) for each in _PLOTTED_DENSITIES])
    return DensitySearch(float(round(usual + change)), float(np.hypot(error, pull)), _PLOTTED_DENSITIES, curve)


def _pull_of_heights(miss: float, effect: float, density: float, height_sigma: float) -> float:
    """How far wrong heights draw the estimate towards the density whose plate cancels the free-air gradient, in kg/m³.

    `miss` is the RMS leave-one-out residual in mGal, and `effect` its change per kg/m³. Unless their error is given,
    heights make up to half of its variance.
    """
    plate = plate_gradient(1.0)
    gradient = FREE_AIR_GRADIENT - plate * density
    sigma = height_sigma or min(miss / gradient / np.sqrt(2), _BAROMETRIC_M)
    return float(gradient * plate * (sigma / effect) ** 2)
