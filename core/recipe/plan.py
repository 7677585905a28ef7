"""The plan of a run: its choices with every `auto` settled that needs no fit, and every length in km.

`core/planning` makes it once. Each step takes its own part, in which None stands for a value that is to be estimated.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..base.errors import GravigridError
from ..base.units import length_km
from .quantities import KINDS


@dataclass(frozen=True)
class ReliefPlan:
    """The ground and the water."""

    dem: str = ""
    far_dem: str = ""
    #: Whether the built-in relief serves beyond them, and whether the DEM's heights are above the ellipsoid.
    has_earth: bool = False
    is_ellipsoidal: bool = False
    #: Whether there is water at all, and the level in m that the user gave.
    has_water: bool = True
    water_level: float | None = None
    #: The longitude and latitude of those corners of the raster that lie well outside the survey.
    far_corners: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class ReductionPlan:
    """How gravity stations become the anomaly `target`."""

    target: str
    #: In kg/m³.
    density: float | None
    #: classic or 2005.
    standard: str
    #: In m.
    height_sigma: float
    #: Whether the reductions take heights above the ellipsoid, as the standard of 2005 does where they are given.
    on_ellipsoid: bool
    relief: ReliefPlan
    radius_km: float
    crust_km: float
    #: Of the mantle against the roots, in kg/m³.
    contrast: float

    @property
    def dem(self) -> str:
        return self.relief.dem


@dataclass(frozen=True)
class ResidualTerrainPlan:
    """The smooth surface is a raster, or else the DEM cut off at the model's bands, or else its moving average."""

    radius_km: float
    smooth_raster: str
    cut_at_bands: bool
    window_km: float | None


@dataclass(frozen=True)
class ReferencePlan:
    """What is removed at the stations and restored afterwards, in this order."""

    grid: str
    model: str
    #: The first and the last degree of each band of the model.
    bands: tuple[tuple[int, int], ...]
    #: bouguer, none, or best to choose between that, a height slope and neither.
    topography: str
    residual_terrain: ResidualTerrainPlan | None
    #: Whether there is a height slope, and its size per m.
    has_slope: bool
    slope: float | None
    #: Whether geoid heights are related to other quantities, by way of the geoid's separation from the quasigeoid.
    separation: bool
    #: none, mean, poly1, poly2 or poly3.
    trend: str
    dem: str


@dataclass(frozen=True)
class SpectrumPlan:
    """A degree-variance covariance: `rule` is its name among the choices, and `degree` the removed one."""

    rule: str
    model: str
    degree: int
    high_band: tuple[int, int] | None
    error_variances: str
    depth_km: float | None
    tscherning_rapp_b: int


@dataclass(frozen=True)
class CovariancePlan:
    #: multiscale, single or spectral.
    family: str
    #: The single models to choose from.
    models: tuple[str, ...] = ()
    spectrum: SpectrumPlan | None = None
    c0: float | None = None
    cl_km: float | None = None
    noise: float | None = None
    #: For single models: auto, rms or ecf.
    criterion: str = "auto"
    #: The width of the ECF's rings; by default the stations' spacing.
    interval_km: float | None = None
    buffer_km: float = 0.0
    #: The height in m to which the stations are continued, if they are.
    level: float | None = None
    #: Whether it is the rough one that a run falls back on when its map fails the self-check.
    is_safer: bool = False


@dataclass(frozen=True)
class SolverPlan:
    method: str = "collocation"
    #: exact, tiled, rings; or auto, since it depends on whether the covariance is found to vary.
    name: str = "auto"
    limit_km: float | None = None
    buffer_km: float = 0.0
    #: Whether the errors are the textbook's.
    formal: bool = False
    # For the methods that select stations by rings.
    ring_km: float | None = None
    most_stations: int = 50
    terms: int = 9
    exponent: float | None = None

    @property
    def uses_rings(self) -> bool:
        return self.method != "collocation" or self.name == "rings"


@dataclass(frozen=True)
class LinePlan:
    #: auto, none, a length, or a time such as 100s.
    filter: str = "auto"
    #: Whether lines and points go into one solution. If not, the lines are first turned into levelled points.
    is_joint: bool = True

    def filter_km(self, speed: float) -> float | None:
        """The wavelength that is given, for lines with this speed in km/s; None if none is."""
        if self.filter in ("auto", "none"):
            return None
        seconds = re.fullmatch(r"(\d+\.?\d*) ?s", self.filter)
        if seconds and not speed > 0:
            raise GravigridError(
                "A filter in seconds (--line-filter) needs the samples' times and their unit (--time, --time-unit). "
                "Or give a length."
            )
        try:
            return float(seconds[1]) * speed if seconds else length_km(self.filter)
        except GravigridError:
            raise GravigridError(
                f"Line filter (--line-filter): '{self.filter}' is not auto, none, a length such as 4km or a time such "
                "as 100s."
            ) from None


@dataclass(frozen=True)
class Plan:
    #: The quantity that is wanted, and the one that is collocated to get it.
    result: str
    collocated: str
    reduction: ReductionPlan
    references: ReferencePlan
    #: What is done with gross blunders: weigh (them down), name or ignore.
    blunders: str
    #: What is done with the surveys' offsets: estimate, remove or none.
    offsets: str
    covariance: CovariancePlan
    #: Whether the covariance and a fitted height slope may change from place to place.
    adapts: bool
    solver: SolverPlan
    calibrated: bool
    #: The height in m of points that have none, if the user gave it.
    grid_height: float | None
    lines: LinePlan = LinePlan()
    #: The height in m that such points and the cells off a DEM get; None where they lie on the ground.
    cell_height: float | None = 0.0

    @property
    def target_kind(self) -> int:
        return KINDS.index(self.collocated)

    @property
    def needs_heights(self) -> str:
        """What makes the result depend strongly on the targets' heights, if anything does."""
        if self.references.has_slope:
            return "The height slope"
        if self.references.residual_terrain:
            return "Residual terrain"
        if self.collocated != self.result:
            return "Converting the result"
        return ""
