"""Stations, and what is left of their values as references are removed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Points, dense_spacing, gap_width
from ..base.progress import SILENT, Progress
from ..recipe.fitted import Route
from ..recipe.quantities import QUANTITIES
from ..stations.stations import Places, Stations
from ..terrain.residual import ResidualTerrain
from .base import HeightSlope, Reference
from .covariance_heights import ON_ONE_SURFACE, CovarianceHeights
from .polynomial import Constant, Polynomial
from .reduction import Reduction, Topography
from .separation import GeoidSeparation


@dataclass(frozen=True)
class Removal:
    """The stations less their references. Every array has one value per station."""

    stations: Stations
    reduction: Reduction
    #: Between the stations, in km.
    spacing: float
    references: Sequence[Reference]
    #: The stations' values, and what is left after each reference.
    remainders: Sequence[Array]
    #: The leave-one-out residual of each gross blunder that is weighed down, and 0 for the other stations.
    gross: Array
    #: The last reference, if it is one that was fitted by least squares: mean, poly1, poly2 or poly3.
    trend: str = "none"
    warnings: Sequence[str] = ()
    route: Route | None = None
    #: The mean absolute leave-one-out residual in mGal of each route that was tried.
    routes_tried: Mapping[str, float] = field(default_factory=dict)
    #: Those at which the stations and the targets enter a harmonic covariance.
    heights: CovarianceHeights = ON_ONE_SURFACE

    @classmethod
    def of(cls, reduction: Reduction, spacing: float, heights: CovarianceHeights = ON_ONE_SURFACE) -> Removal:
        """With nothing removed yet. Values that await a DEM's corrections are NaN."""
        stations = reduction.to(reduction.plan.target)
        return cls(stations, reduction, spacing, [], [stations.value], np.zeros(len(stations)), heights=heights)

    def __getitem__(self, which: Array) -> Removal:
        """Some of the stations, with the references and the spacing of all."""
        return replace(
            self,
            stations=self.stations[which],
            reduction=self.reduction[which],
            remainders=[each[which] for each in self.remainders],
            gross=self.gross[which],
        )

    @property
    def residual(self) -> Array:
        return self.remainders[-1]

    @property
    def sound(self) -> Array:
        """Which stations are no gross blunders. Whatever is fitted is fitted to these."""
        return self.gross == 0

    @property
    def unit(self) -> str:
        """Of the first layer."""
        return QUANTITIES[self.stations.quantities[0]].unit

    @property
    def first_kind(self) -> Array:
        """Which stations hold the first layer's quantity."""
        return self.stations.kind == self.stations.kind[0]

    @cached_property
    def densest(self) -> float:
        """The spacing in the survey's dense parts, in km."""
        return dense_spacing(self.stations.points.xyz)

    @cached_property
    def gap_km(self) -> float:
        """The width of the gaps between the stations, or between their lines."""
        return gap_width(self.stations.points.xyz, self.spacing)

    @property
    def points(self) -> Points:
        """The stations as a multiscale covariance of points takes them. One that ignores heights may have a slope."""
        return self.heights.points(self.stations) if self.heights.serves_points else self.stations.points

    @property
    def topography(self) -> Topography | None:
        return next((each for each in self.references if isinstance(each, Topography)), None)

    @property
    def terrain(self) -> ResidualTerrain | None:
        return next((each for each in self.references if isinstance(each, ResidualTerrain)), None)

    @property
    def slope(self) -> float | None:
        return next((each.slope for each in self.references if isinstance(each, HeightSlope)), None)

    @property
    def polynomial(self) -> Polynomial | None:
        return next((each for each in self.references if isinstance(each, Polynomial)), None)

    def warning(self, *warnings: str) -> Removal:
        return replace(self, warnings=list(dict.fromkeys([*self.warnings, *warnings])))

    def less(self, reference: Reference, progress: Progress = SILENT) -> Removal:
        return self.less_known(reference, reference(self.stations, progress))

    def less_known(self, reference: Reference, values: Array) -> Removal:
        """`values` are the reference's at the stations."""
        unknown = np.isnan(values)
        if unknown.any():
            first = self.stations.first_read(unknown)
            raise GravigridError(
                f"There is no value of {reference.name} at {unknown.sum():,} of {len(values):,} stations, first "
                f"{self.stations.describe(first)} ({self.stations.lon[first]:.4f}, {self.stations.lat[first]:.4f}): "
                "it has holes or does not reach there."
            )
        references = [*self.references, reference]
        return replace(self, references=references, remainders=[*self.remainders, self.residual - values])

    def less_trend(self, trend: str) -> Removal:
        if trend == "none":
            return self
        return replace(self.less(self.trend_of(self.residual, trend)), trend=trend)

    def trend_of(self, values: Array, trend: str) -> Reference:
        """The polynomial through values at the stations, or else their mean."""
        sound = self.sound
        if trend.startswith("poly"):
            return Polynomial(self.stations[sound], values[sound], int(trend.removeprefix("poly")))
        return Constant(self.stations[sound], values[sound])

    def shifted(self, shift: Array) -> Removal:
        """With `shift` taken off the stations' values, and the trend fitted anew."""
        kept = len(self.references) if self.trend == "none" else len(self.references) - 1
        remainders = [each - shift for each in self.remainders[: kept + 1]]
        return replace(self, references=self.references[:kept], remainders=remainders).less_trend(self.trend)

    def restored(self, places: Places, progress: Progress = SILENT) -> Array:
        """The sum of the references at the places."""
        total = np.zeros(len(places))
        for index, reference in enumerate(self.references):
            total = total + reference(places, progress.share(index, len(self.references)))
        return total

    def restored_variance(self, places: Places) -> Array | float:
        """Of those references that know their error."""
        return sum(each.error(places) ** 2 for each in self.references if isinstance(each, GeoidSeparation))
