"""What the user chooses for a run, and nothing else."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from ..base.errors import GravigridError
from ..base.units import length_km
from .covariances import DISTANCE_LABELS, PHYSICAL_LABELS
from .option import check_options, option, options_of
from .plan import LinePlan
from .products import EXTRAS, GRADIENTS, STRETCHES, Product, products_of
from .quantities import QUANTITY_CHOICES
from .source import HEIGHT_DATUMS, Source, parse_key, reasons_in

#: Beyond this, a cell of degrees is four times as long as it is wide, and the default CRS is polar.
POLAR_LATITUDE = 75.0

# fmt: off
TRENDS = {"auto": "Automatic", "none": "None", "mean": "Mean", "poly1": "Plane", "poly2": "Polynomial, order 2",
          "poly3": "Polynomial, order 3", "egm": "Gravity model (EGM)"}
METHODS = {"collocation": "Collocation", "surface": "Local surface", "weighted-mean": "Weighted mean",
           "combined": "Surface + collocation"}


@dataclass(frozen=True)
class Choices:
    """The sources and the options. `core/planning` alone decides what they mean for the stations at hand."""

    sources: tuple[Source, ...] = ()

    predict: str = option("", "stations", "choice", "Result",
                          "What to predict. By default what the stations hold; for observed gravity, free-air "
                          "anomalies.", choices=QUANTITY_CHOICES, advanced=False)
    density: float | str = option(2670.0, "stations", "number", "Density (kg/m³)",
                                  "Of the Bouguer plate and the terrain, in kg/m³; or auto for the one that leaves "
                                  "the least leave-one-out residuals.", least=500, most=6000, or_auto=True)
    reduction: str = option("classic", "stations", "choice", "Reduction",
                            "Classic takes 0.3086 mGal/m and a flat plate. The North American standard of 2005 takes "
                            "the height to second order, the atmosphere and a spherical cap.",
                            choices={"classic": "Classic", "2005": "North American, 2005"})
    crust_thickness: str = option("30km", "stations", "length", "Crust's thickness",
                                  "For isostatic anomalies: the depth of the crust's base under land at sea level.")
    density_contrast: float = option(400.0, "stations", "number", "Mantle's contrast (kg/m³)",
                                     "For isostatic anomalies: how much denser the mantle is than the roots, in kg/m³.",
                                     least=100, most=1500)
    height_sigma: float = option(0.0, "stations", "number", "Height error (m)",
                                 "The heights' standard error in m. It adds to each gravity station's sigma.", least=0)
    offsets: str = option("estimate", "stations", "choice", "Survey offsets",
                          "With several layers or a survey column: each survey's offset from the first, in the "
                          "values' unit.", choices={"estimate": "Estimate", "remove": "Estimate and remove",
                                                    "none": "Ignore"})
    line_filter: str = option("auto", "stations", "text", "Line filter",
                              "The low-pass filter that the lines have been through, as the wavelength or period that "
                              "it halves: 4km, 100s, none, or auto to fit it.")
    outlier_sigmas: float | None = option(None, "stations", "number", "Flag beyond (σ)",
                                          "A station is flagged if its leave-one-out residual exceeds this many "
                                          "local standard errors. By default, what no station of a normal sample "
                                          "exceeds, at 5%.",
                                          least=1)
    keep_blunders: bool = option(False, "stations", "flag", "Keep gross blunders",
                                 "Use every station as it is. By default rows far from the survey are left out, and, "
                                 "unless errors are formal, gross blunders are weighed down.")
    exclude: str = option("", "stations", "text", "Excluded",
                          "Stations and lines to leave out: their keys from stations.csv or lines.csv, with commas "
                          "between.", empty="none")
    keep: str = option("", "stations", "text", "Kept",
                       "Stations that were looked at and found to be right, by their keys. They are never weighed "
                       "down.", empty="none")
    reasons: str = option("", "stations", "text", "Reasons",
                          "Why stations are excluded or kept, for the report, as in 'L1:57=wrong height; L1:60=a real "
                          "peak'.", empty="none")

    trend: str = option("auto", "trend", "text", "Trend",
                        "Removed at the stations and restored afterwards: none, mean, poly1, poly2, poly3, or egm:N "
                        "for a gravity model to degree N. Auto is the mean under the multiscale covariance, and "
                        "otherwise the highest order up to 2 that the layout determines.", advanced=False)
    model: str = option("", "trend", "file", "Gravity model",
                        "EGM2008 or EGM96, which are built in; or an ICGEM .gfc file, plain, zipped or gzipped, or "
                        "NGA's coefficient text. By default EGM96 up to degree 360, and EGM2008 beyond.")
    height_slope: str = option("none", "trend", "text", "Height slope",
                               "How the value grows with height, in mGal/m: none, auto or a number. A grid then needs "
                               "a DEM.", advanced=False)
    dem: str = option("", "trend", "raster", "DEM",
                      "Heights in m, at which the cells are predicted and from which terrain is computed. It may be "
                      "several tiles.", advanced=False, empty="none", is_repeatable=True)
    dem_height_datum: str = option("sea-level", "trend", "choice", "DEM's height datum",
                                   "Ellipsoidal heights are taken to sea level with the built-in geoid.",
                                   choices=HEIGHT_DATUMS)
    far_dem: str = option("", "trend", "raster", "Far DEM",
                          "Coarser heights and sea depths in m, for terrain corrections beyond the DEM and in its "
                          "holes. The word none turns the built-in relief off.", empty="none", is_repeatable=True)
    earth_relief: str = option("auto", "trend", "choice", "Built-in relief",
                               "ETOPO1 at 10′ serves beyond the DEMs and under a sea that they show flat, and gives "
                               "the isostatic correction the rest of the Earth.",
                               choices={"auto": "ETOPO1", "none": "None"})
    water_level: str = option("auto", "trend", "text", "Water level (m)",
                              "The height in m of a lake's surface, or none for no water at all. With auto, there is "
                              "the sea alone.")
    topography: str = option("auto", "trend", "choice", "Topography",
                             "Grid free-air anomalies by way of complete Bouguer anomalies. With a DEM, and no height "
                             "slope or covariance parameters given, auto takes this way, a slope or neither, by "
                             "leave-one-out.",
                             choices={"auto": "Automatic", "bouguer": "Remove and restore", "none": "Leave in"})
    reference: str = option("", "trend", "raster", "Reference grid",
                            "A grid in the values' unit, such as a geoid, that is removed before the trend and "
                            "restored.", advanced=False, empty="none")
    high_band: str = option("", "trend", "text", "High band",
                            "Further degrees of the gravity model to remove and restore, as in 1081:2190.",
                            empty="none")
    terrain: bool = option(False, "trend", "flag", "Residual terrain",
                           "Remove and restore the effect of the DEM less a smooth reference surface.")
    terrain_reference: str = option("", "trend", "raster", "Smooth surface",
                                    "The terrain's reference heights in m. By default the DEM cut off at the model's "
                                    "degree; below degree 1000, or with a window, its moving average.")
    terrain_window: str = option("", "trend", "length", "Smoothing window",
                                 "The width of that moving average, as in 50km. By default the one that leaves the "
                                 "least residual RMS.")
    terrain_radius: str = option("", "trend", "length", "Terrain radius",
                                 "How far from each point the terrain counts. By default 166.735km for terrain "
                                 "corrections; for residual terrain 60km, or 200km with height anomalies below "
                                 "degree 1500, which feel distant masses more.")

    covariance: str = option("auto", "covariance", "choice", "Model",
                             "The covariance function. Auto is the multiscale one (multiscale, or ladder), which has "
                             "power at every scale; with C0, CL or another way of tuning, it is the best of the five "
                             "single models. Degree-variance models need an EGM trend and can mix quantities.",
                             choices={"auto": "Automatic", **DISTANCE_LABELS, **PHYSICAL_LABELS},
                             synonyms={"multiscale": "ladder"}, advanced=False)
    c0: float | None = option(None, "covariance", "number", "C0",
                              "The signal's variance, in mGal² or m². Tuned unless given.", least=1e-30, advanced=False)
    cl: str = option("", "covariance", "length", "CL",
                     "The correlation length, with m, km, deg or min, as in 7km. Tuned unless given.", advanced=False)
    noise: float | None = option(None, "covariance", "number", "Noise",
                                 "The standard deviation of the noise, in mGal or m. Tuned unless given.", least=0,
                                 advanced=False)
    tune: str = option("auto", "covariance", "choice", "Tune by",
                       "Auto fits the multiscale covariance by likelihood, and a single model by the leave-one-out "
                       "log score. RMS keeps C0 at the residuals' variance. ECF only fits the empirical function.",
                       choices={"auto": "Automatic", "rms": "Leave-one-out RMS", "ecf": "ECF fit"})
    errors: str = option("calibrated", "covariance", "choice", "Errors",
                         "Calibrated errors follow the nearby leave-one-out residuals. Formal ones come from one "
                         "covariance for the whole survey.",
                         choices={"calibrated": "Calibrated locally", "formal": "Formal (stationary)"})
    adapt: str = option("auto", "covariance", "choice", "Local covariance",
                        "Let the covariance and a fitted height slope change from place to place. Auto does so when "
                        "tuning is automatic, errors are calibrated and no parameter is given.",
                        choices={"auto": "Automatic", "on": "On", "off": "Off"})
    method: str = option("collocation", "covariance", "choice", "Method", "The predictor.", choices=METHODS)
    solver: str = option("auto", "covariance", "choice", "Solver",
                         "Exact takes all stations at once; tiled matches it closely at any size; rings uses only "
                         "the stations that the local methods select.",
                         choices={"auto": "Automatic", "exact": "Exact", "tiled": "Tiled", "rings": "Rings"})
    limit: str = option("", "covariance", "length", "Distance limit",
                        "Collocate each point from the stations within this distance only, as in 50km.", empty="none")
    buffer: str = option("", "covariance", "length", "LOO buffer",
                         "Leave out, with each station, all others within this distance, as in 500m.", empty="none")
    interval: str = option("", "covariance", "length", "ECF interval",
                           "The width of the ECF's rings, as in 10min. By default the station spacing.")
    terms: str = option("9", "covariance", "choice", "Surface terms", "The number of terms of the local surface.",
                        choices={"9": "9", "16": "16", "25": "25"})
    exponent: float | None = option(None, "covariance", "number", "Weight exponent",
                                    "The weighted mean weighs by 1 / distance to this power. Tuned unless given.",
                                    least=0, most=20)
    ring: str = option("", "covariance", "length", "Ring step",
                       "The local methods widen their search by this, as in 5min. By default the station spacing.")
    most_stations: int = option(50, "covariance", "integer", "Most stations",
                                "The most stations that the local methods select for a point.", least=8, most=200)
    error_variances: str = option("", "covariance", "file", "Error variances",
                                  "An .edg file of the model's error degree variances in mGal², from degree 2. By "
                                  "default they come from the model's sigmas.")
    depth: str = option("", "covariance", "length", "Bjerhammar depth",
                        "The depth of the Bjerhammar sphere, as in 2km. Fitted unless given.")
    tr_b: int = option(24, "covariance", "integer", "Tscherning-Rapp B",
                       "B in A / ((n−1)(n−2)(n+B)); 0 chooses the form A / ((n−1)(n−2)).", least=0, most=10_000)

    cell: str = option("", "grid", "length", "Cell size",
                       "With m, km, deg or min, as in 0.02deg. By default half the spacing of the denser parts.",
                       advanced=False)
    region: str = option("", "grid", "text", "Extent",
                         "The raster's outer edges W/E/S/N, in the unit of its CRS. By default around the stations.",
                         advanced=False)
    crs: str = option("", "grid", "crs", "CRS", "The raster's CRS, as in EPSG:32613. By default WGS 84 degrees, and "
                      "beyond 75° of latitude a polar one.",
                      advanced=False)
    grid_height: float | None = option(None, "grid", "number", "Grid height (m)",
                                       "The height in m of points that have none, without a DEM; by default the "
                                       "stations' mean. Given, the multiscale covariance continues the stations to it.",
                                       least=-12_000, most=1e6)
    snap: str = option("", "grid", "raster", "Snap to", "Take the CRS, cell size and alignment of this raster.",
                       empty="none")
    mask: str = option("", "grid", "vector", "Keep inside", "Blank the cells outside these polygons.", empty="none")
    hull: bool = option(False, "grid", "flag", "Keep inside the stations' hull",
                        "Blank the cells outside the stations' convex hull.")
    max_distance: str = option("", "grid", "length", "Max. distance",
                               "Blank the cells further than this from a station, as in 10km.", empty="none")
    max_error: float | None = option(None, "grid", "number", "Max. error",
                                     "Blank the cells whose error exceeds this, in mGal or m.", least=0, empty="none")
    formats: tuple[str, ...] = option((), "grid", "choices", "Also save as", "Formats to write beside the GeoTIFFs.",
                                      choices={"cog": "Cloud-optimised GeoTIFF", "netcdf": "netCDF (GMT)",
                                               "surfer": "Surfer", "gtx": "GTX (PROJ)",
                                               "gtg": "Geodetic TIFF (PROJ)", "isg": "ISG 2.0",
                                               "gravsoft": "GRAVSOFT"})
    extras: tuple[str, ...] = option((), "grid", "choices", "Also make",
                                     "Further rasters to write. Each gradient, per km, and the tilt angle come with "
                                     "their errors.", choices=EXTRAS)
    upward: str = option("", "grid", "length", "Continue upwards by",
                         "Also write the field this much higher up, as in 5km, and what is left after subtracting "
                         "it, with their errors.", empty="none")
    realisations: int = option(0, "grid", "integer", "Realisations",
                               "Also write this many equally likely maps, which scatter by the error.", least=0,
                               most=999)
    seed: int = option(0, "grid", "integer", "Seed", "The same seed gives the same realisations.", least=0,
                       most=2**31 - 1)
    colours: str = option("equal-area", "grid", "choice", "Colours",
                          "Equal-area colours each cover the same share of the map, which shows weak features. Linear "
                          "ones keep amplitudes comparable.", choices=STRETCHES)
    contours: float | None = option(None, "grid", "number", "Contour interval",
                                    "Write contours at this interval, in mGal or m.", least=1e-9, empty="none")
    # fmt: on

    def __post_init__(self) -> None:
        check_options(self)
        for name in ("trend", "height_slope", "line_filter", "water_level"):
            object.__setattr__(self, name, getattr(self, name).lower())
        if self.far_dem.lower() == "none":
            object.__setattr__(self, "far_dem", "")
            object.__setattr__(self, "earth_relief", "none")
        if self.water_level not in ("auto", "none"):
            numbers_in(self.water_level, "/", 1, "The water level must be auto, none or a height in m")
        if not re.fullmatch(r"auto|none|mean|poly[123]|egm:\d+", self.trend):
            raise GravigridError(f"The trend '{self.trend}' is not one of {', '.join(TRENDS)}:N.")
        if self.trend.startswith("egm") and self.degree < 2:
            raise GravigridError("The degree of an EGM trend must be 2 or more.")
        if self.height_slope not in ("none", "auto"):
            numbers_in(self.height_slope, "/", 1, "The height slope must be none, auto or a number in mGal/m")
        LinePlan(self.line_filter).filter_km(1.0)
        if self.topography == "bouguer" and not self.dem:
            raise GravigridError("Removing the topography needs a DEM (--dem).")
        if self.topography == "bouguer" and self.terrain:
            raise GravigridError("Remove either the whole topography (--topography) or residual terrain (--terrain).")
        if self.far_dem and not self.dem:
            raise GravigridError("A far DEM serves beside a fine one. If it is the only one, make it the DEM (--dem).")
        if length_km(self.crust_thickness) < 5:
            raise GravigridError(f"A crust of {self.crust_thickness} is thinner than any on the Earth.")
        if self.region:
            numbers_in(self.region, "/", 4, "The region must be four numbers, W/E/S/N")
        for key in (*self.excluded, *self.kept, *reasons_in(self.reasons)):
            parse_key(key)
        if self.high_band and degree_band(self.high_band)[0] <= self.degree:
            raise GravigridError(f"The high band {self.high_band} must begin above the trend's degree, {self.degree}.")

    @property
    def degree(self) -> int:
        """The degree of an EGM trend; 0 for any other."""
        return int(self.trend[4:]) if self.trend.startswith("egm") else 0

    @property
    def last_degree(self) -> int:
        """The highest degree that is taken from the gravity model."""
        return degree_band(self.high_band)[1] if self.high_band else self.degree

    @property
    def is_physical(self) -> bool:
        return self.covariance in PHYSICAL_LABELS

    @property
    def has_parameters(self) -> bool:
        """Whether any of the covariance's numbers are given, which hold for residuals of one kind only."""
        return bool(self.c0 or self.cl or self.noise is not None)

    @property
    def uses_rings(self) -> bool:
        return self.method != "collocation" or self.solver == "rings"

    @property
    def selects_stations(self) -> bool:
        """Whether each point is predicted from a few stations alone."""
        return self.uses_rings or bool(self.limit)

    @property
    def is_multiscale(self) -> bool:
        single = self.c0 or self.cl or self.tune != "auto" or self.buffer or self.selects_stations
        return self.covariance == "ladder" or (self.covariance == "auto" and not single)

    @property
    def products(self) -> dict[str, Product]:
        return products_of(self.extras, self.upward, self.predict)

    @property
    def has_derivatives(self) -> bool:
        return bool(self.upward or set(self.extras) & set(GRADIENTS))

    @property
    def excluded(self) -> list[str]:
        return self.exclude.replace(",", " ").split()

    @property
    def kept(self) -> list[str]:
        return self.keep.replace(",", " ").split()


def numbers_in(text: str, separator: str, count: int | None, demand: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or count not in (None, len(numbers)):
        raise GravigridError(f"{demand}, not '{text}'.")
    return numbers


def degree_band(text: str) -> tuple[int, int]:
    """The first and last degree of 'FIRST:LAST', or of 'LAST' from degree 2."""
    match = re.fullmatch(r"\s*(?:(\d+)\s*:\s*)?(\d+)\s*", str(text))
    if not match or int(match[1] or 2) > int(match[2]):
        raise GravigridError(f"'{text}' is not a band of degrees. Give the first and the last, as in 2:360.")
    return int(match[1] or 2), int(match[2])


OPTIONS = options_of(Choices)
#: These change what is written, and nothing that is fitted.
OUTPUT_OPTIONS = [name for name, each in OPTIONS.items() if each.step == "grid" and name != "grid_height"]


#: Those that converting stations reads.
REDUCTION_OPTIONS = [
    *("density", "height_sigma", "dem", "dem_height_datum", "far_dem", "earth_relief", "water_level"),
    *("terrain_radius", "reduction", "crust_thickness", "density_contrast"),
]
