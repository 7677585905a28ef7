"""The fit of a survey that has lines: in one solution with its points, or else by way of levelled points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points, station_spacing
from ..base.progress import Progress
from ..covariance.multiscale import Apparent, Multiscale
from ..recipe.fitted import FittedModel
from ..recipe.plan import Plan
from ..reference.removal import Removal
from ..stations.platforms import FEWEST_FOR_SURFACE
from ..stations.thinning import one_per_cell
from .fit import Fit, fit_covariance
from .fitted_covariance import FittedCovariance
from .lines import LineFit, fit_lines
from .offsets import Levelled, level_surveys

# Levelled points lie so many nodes apart, which is about half of a filter's wavelength.
_POINTS_APART = 3


class LineCovariance(FittedCovariance):
    """`points` is the fit of the points alone, which gives the detail between them."""

    reads_heights = True
    kernel: Multiscale

    def __init__(self, lines: LineFit, points: Levelled | None, removal: Removal) -> None:
        self.kernel = lines.model.kernel
        self.points = points
        self._xyz = removal.stations.points.xyz
        noise = np.sqrt(lines.model.of_points)
        for line in removal.stations.lines:
            noise[line.layer] = np.sqrt(lines.model.noises[line.group].total)
        self.noise = tuple(noise.tolist())

    @property
    def harmonic(self) -> Multiscale:
        return self.kernel

    @cached_property
    def apparent(self) -> Apparent:
        return Apparent.of(self.kernel, self._xyz)

    def least_noise(self, points: Points, residual: Array) -> Array:
        return np.full(len(points), Multiscale.LEAST_NOISE * np.var(residual))

    def stored_in(self, model: FittedModel) -> FittedModel:
        return self.points.fit.covariance.stored_in(model) if self.points else model

    def found_options(self) -> dict[str, Any]:
        return {"covariance": "ladder"}

    def description(self, unit: str) -> Sequence[str]:
        depths = self.kernel.source_depths
        text = [
            f"The covariance is multiscale, the sum of those of harmonic sources at {len(depths)} depths from "
            f"{depths[0]:.2g} to {depths[-1]:.3g} km, fitted by likelihood together with the lines' noise. "
            "The amplitude of each follows the roughness of the lines nearby."
        ]
        if self.points:
            text.append("Where the points know more than the lines, the result follows their own solution.")
        return text


def fit_jointly(removal: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Fit:
    points = _fit_of_points(removal, plan, known, progress.part(0, 0.2))
    if points and points.shift.any():
        shift = np.zeros(len(removal.stations))
        shift[~removal.stations.is_node] = points.shift
        removal = replace(removal, remainders=[*removal.remainders[:-1], removal.residual - shift])
    lines = fit_lines(removal, plan, known.lines, progress.part(0.2 if points else 0, 1))
    return Fit(plan, removal, LineCovariance(lines, points, removal), known, lines)


def _fit_of_points(removal: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Levelled | None:
    """Of the same residuals, less their own mean if a trend is removed at all."""
    own = removal[~removal.stations.is_node]
    if len(np.unique(own.stations.setup_labels[own.sound])) < FEWEST_FOR_SURFACE:
        return None
    own = replace(own, spacing=station_spacing(own.stations.points.xyz))
    if removal.trend != "none":
        own = own.less_trend("mean")
    fit = fit_covariance(own, plan, known, progress.part(0, 0.7))
    return level_surveys(fit, progress.part(0.7, 1, "Estimating the offsets"))


def as_levelled_points(removal: Removal, plan: Plan, known: FittedModel, progress: Progress) -> tuple[Removal, LineFit]:
    """For covariances and predictors that know no lines: some of the nodes, with the levelled field and its error."""
    stations = removal.stations
    alike = removal[stations.kind == stations.kind[stations.is_node][0]].less_trend("mean")
    lines = fit_lines(alike, plan, known.lines, progress.part(0, 0.8))

    nodes = np.flatnonzero(stations.is_node)
    apart = _POINTS_APART * float(lines.nodes.of_lines("node_km").min())
    kept = nodes[one_per_cell(stations.points.xyz[nodes], apart)]
    estimate = lines.collocation.predict(lines.points(stations[kept]), progress.part(0.8, 1))
    shift = np.zeros(len(stations))
    shift[kept] = removal.residual[kept] - alike.references[-1](stations[kept]) - estimate.values[:, 0]
    sigma = stations.sigma.copy()
    sigma[kept] = np.sqrt(estimate.variance)
    points = replace(stations, value=stations.value - shift, sigma=sigma, step=np.zeros(len(stations)))
    levelled = replace(removal.shifted(shift), stations=points)[np.union1d(np.flatnonzero(~stations.is_node), kept)]
    return replace(levelled, spacing=station_spacing(levelled.stations.points.xyz)), lines
