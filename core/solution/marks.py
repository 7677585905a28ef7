"""How a geoid that was made without the GNSS/levelling marks fits them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..covariance.local import STATIONARY
from ..reference.base import GivenGrid
from ..reference.separation import GeoidSeparation
from ..reference.synthesis import ModelBand
from ..stations.stations import Places
from ..terrain.residual import ResidualTerrain
from .solution import Solution

_PARAMETERS = 4


class MarksFit(NamedTuple):
    """Of a layer's marks less the geoid, in m. An SD is None where too few marks are left to tell."""

    layer: str
    marks: int
    mean: float
    sd: float | None
    sd_after_surface: float | None


def fit_to_marks(solution: Solution, progress: Progress) -> list[MarksFit]:
    """The geoid is that of the references and the other layers. Without a reference there is none."""
    fit = solution.fit
    stations = solution.stations
    is_mark = stations.marked("is_height")
    physical = (GivenGrid, ModelBand, GeoidSeparation, ResidualTerrain)
    steps = [step for step, each in enumerate(fit.removal.references, 1) if isinstance(each, physical)]
    if not (steps and is_mark.any()):
        return []
    marks = stations[is_mark]
    miss = fit.removal.remainders[steps[-1]][is_mark]
    if not is_mark.all():
        others = solution.sites[np.unique(fit.site[~is_mark])]
        plan = replace(fit.plan.solver, name=solution.solver.name or fit.plan.solver.name)
        solver = fit.covariance.solver(others, STATIONARY, plan, fit.removal.spacing, progress.part(0, 0.3))
        miss = miss - solver.predictor.predict(fit.points(marks), progress.part(0.3, 1)).values[:, 0]
    fits = []
    for layer in np.unique(marks.layer):
        own = miss[marks.layer == layer]
        after = sd_after_surface(marks[marks.layer == layer], own)
        sd = float(own.std(ddof=1)) if len(own) > 1 else None
        fits.append(MarksFit(stations.layer_names[layer], len(own), float(own.mean()), sd, after))
    return fits


def sd_after_surface(places: Places, miss: Array) -> float | None:
    """What a + b cos φ cos λ + c cos φ sin λ + d sin φ leaves, with four degrees of freedom taken off."""
    if len(miss) < _PARAMETERS + 2:
        return None
    xyz = places.points.xyz
    axes = np.linalg.svd(xyz - xyz.mean(axis=0), full_matrices=False)[0]
    centred = miss - miss.mean()
    return float(np.std(centred - axes @ (axes.T @ centred), ddof=_PARAMETERS))
