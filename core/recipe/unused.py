"""Which options have no effect on a run, and why. The plan, the notes, the metadata and the dock all ask here."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .choices import OPTIONS, Choices
from .covariances import MODEL_LABELS
from .quantities import CONVERTIBLE, FUNCTIONALS, QUANTITIES, steps_between
from .source import NO_LINES

#: Fewer stations seldom cover an area, and a road or two cannot tell a direction.
FEWEST_TO_ADAPT = 150


class Held(NamedTuple):
    """What the stations hold. A count is None where they have not been read."""

    quantities: Sequence[str]
    has_heights: bool
    surveys: int | None = None
    stations: int | None = None
    #: Whether there are lines, and whether there is nothing else.
    has_lines: bool | None = None
    only_lines: bool = False
    #: Whether any stations are in the air, on the sea floor or underground; and whether any are said to be at water.
    is_off_surface: bool = False
    names_water: bool = False

    @classmethod
    def named_in(cls, choices: Choices) -> Held:
        """As far as the sources' columns tell."""
        sources = choices.sources
        quantities = list(dict.fromkeys(each.quantity for each in sources)) or ["anomaly"]
        surveys = None if any(each.survey for each in sources) else len(sources)
        has_lines = False if sources and all(each.line == NO_LINES for each in sources) else None
        names_water = any(each.water_depth or each.platform in ("water", "sea-floor") for each in sources)
        has_heights = names_water or any(each.height for each in sources)
        return cls(quantities, has_heights, surveys, has_lines=has_lines, names_water=names_water)


def result_quantity(choices: Choices, held: Sequence[str]) -> str:
    """`held` are the stations' quantities, the first layer's first."""
    if choices.predict:
        return choices.predict
    return "anomaly" if QUANTITIES[held[0]].is_absolute else held[0]


def gravity_target(choices: Choices, held: Sequence[str]) -> str:
    """Which anomaly the gravity stations are turned into."""
    result = result_quantity(choices, held)
    given = [each for each in held if each in CONVERTIBLE]
    if QUANTITIES[result].lacks_topography:
        return result
    if choices.topography == "bouguer":
        return "anomaly"
    if given == ["bouguer"] and result in CONVERTIBLE:
        return "bouguer"
    # Bouguer anomalies are the smoother way to gravity, unless something else already accounts for the heights.
    by_other_means = choices.degree or choices.terrain or choices.reference or choices.height_slope != "none"
    if result == "gravity" and set(given) <= {"gravity", "bouguer"} and not by_other_means:
        return "bouguer"
    return "anomaly"


def relates_quantities(choices: Choices, held: Sequence[str]) -> bool:
    """Whether the run has several functionals of the potential, which only a degree-variance covariance relates."""
    named = (result_quantity(choices, held), *held)
    involved = {"anomaly" if each in CONVERTIBLE else each for each in named}
    return len(involved) > 1 and involved <= set(FUNCTIONALS)


def continues_stations(choices: Choices, held: Held) -> bool:
    """Whether a grid height is a level to which the stations are continued from their own."""
    is_harmonic = choices.is_multiscale and not choices.uses_rings and choices.height_slope == "none"
    return is_harmonic and held.has_heights and not choices.dem


def unused_options(choices: Choices, held: Held) -> dict[str, str]:
    """The reason for each option that has no effect, by its name, whether the user has set it or not."""
    choices = _with_likely_defaults(choices, held)
    reasons: dict[str, str] = {}
    for rules in (_of_reductions, _of_references, _of_covariance, _of_solver, _of_rasters):
        for names, reason in rules(choices, held):
            for name in names.split():
                reasons.setdefault(name, reason)
    return reasons


def unused_in_conversion(choices: Choices, names_water: bool) -> dict[str, str]:
    """The same for a job that only converts the stations."""
    if choices.dem:
        return {}
    names = ["terrain_radius", "crust_thickness", "density_contrast", "dem_height_datum", "earth_relief"]
    return dict.fromkeys(names if names_water else [*names, "water_level"], "there is no DEM")


def is_set(choices: Choices, name: str) -> bool:
    """Whether the option asks for something. To turn off what would not be done anyway does not."""
    return getattr(choices, name) not in (OPTIONS[name].default, "none", "off")


def unused_notes(choices: Choices, reasons: Mapping[str, str]) -> list[str]:
    return [
        f"{OPTIONS[name].label} ({OPTIONS[name].flag}) has no effect: {reason}."
        for name, reason in reasons.items()
        if is_set(choices, name)
    ]


def without(choices: Choices, names: Iterable[str]) -> Choices:
    """With these options as if they had not been set."""
    return replace(choices, **{name: OPTIONS[name].default for name in names if is_set(choices, name)})


Rules = Iterator["tuple[str, str]"]


def _with_likely_defaults(choices: Choices, held: Held) -> Choices:
    """A geoid's automatic choices, for the dock, which asks before they are made. Their kind is all that counts."""
    if not relates_quantities(choices, held.quantities):
        return choices
    if choices.trend == "auto":
        choices = replace(choices, trend="egm:2", terrain=bool(choices.dem) and choices.topography != "bouguer")
    if choices.covariance == "auto" and choices.degree:
        choices = replace(choices, covariance="tscherning-rapp")
    return choices


def reductions_made(choices: Choices, held: Held) -> set[str]:
    """The reductions that are made or undone between the stations, what is collocated, and the result."""
    target = gravity_target(choices, held.quantities)
    ends = [each for each in (*held.quantities, result_quantity(choices, held.quantities)) if each in CONVERTIBLE]
    return {step for each in ends for step in steps_between(each, target)}


def _holds_gravity(held: Held) -> bool:
    return any(each in CONVERTIBLE for each in held.quantities)


def _grids_free_air(choices: Choices, held: Held) -> bool:
    is_gravity = all(each in CONVERTIBLE for each in held.quantities)
    return is_gravity and gravity_target(choices, held.quantities) == "anomaly"


def topography_way(choices: Choices, held: Held) -> str:
    """bouguer, none, or best where leave-one-out is to choose."""
    if not choices.dem or not _grids_free_air(choices, held):
        return "none"
    if choices.topography != "auto":
        return choices.topography
    if choices.height_slope != "none" or choices.terrain or choices.is_physical:
        return "none"
    if all("terrain" in steps_between(each, "anomaly") for each in held.quantities):
        # The stations came with the topography taken off, so that is what their values were made to follow.
        return "bouguer"
    if held.is_off_surface:
        # Nothing else takes such stations to the surface that the cells lie on.
        return "bouguer"
    if choices.has_parameters:
        return "none"
    # Leaving out one sample of a line tests nothing, so with lines there is no trial.
    return "bouguer" if held.has_lines and held.has_heights else "best"


def _corrects_for_terrain(choices: Choices, held: Held) -> bool:
    corrects = choices.density == "auto" or bool(reductions_made(choices, held) & {"terrain", "root"})
    return bool(choices.dem and corrects) or topography_way(choices, held) != "none"


def weighs_the_dem(choices: Choices, held: Held) -> bool:
    """Whether the run computes what the DEM's masses attract, and so must know where the stations are among them."""
    has_plate = bool(choices.dem) and "plate" in reductions_made(choices, held)
    return choices.terrain or has_plate or _corrects_for_terrain(choices, held)


def _of_reductions(choices: Choices, held: Held) -> Rules:
    steps = reductions_made(choices, held)
    is_bouguer = _holds_gravity(held) and QUANTITIES[gravity_target(choices, held.quantities)].lacks_topography
    has_geoid = relates_quantities(choices, held.quantities) and "geoid" in (choices.predict, *held.quantities)
    has_rock = bool(steps & {"plate", "terrain", "root"}) or topography_way(choices, held) != "none"
    has_rock = has_rock or choices.terrain or has_geoid
    has_rock = has_rock or (is_bouguer and bool(choices.last_degree or choices.height_sigma))
    if not has_rock and choices.density != "auto":
        yield "density", "no Bouguer plate or terrain is computed"
    if not steps - {"normal", "root"}:
        yield "reduction", "the values are not converted to another anomaly"
    if "root" not in steps:
        yield "crust_thickness density_contrast", "no isostatic correction is computed"
    if not _holds_gravity(held):
        yield "height_sigma", "it is for gravity and its anomalies"
    if held.surveys is not None and held.surveys <= len(held.quantities):
        yield "offsets", "there is only one survey of each quantity"
    if held.only_lines:
        yield "offsets", "the datums of surveys with lines are always levelled"
    if held.has_lines is False:
        yield "line_filter", "there are no lines"


def _of_references(choices: Choices, held: Held) -> Rules:
    if not choices.last_degree:
        yield "model", "the trend is no gravity model"
    if not _grids_free_air(choices, held):
        yield "topography", "it is removed only from free-air anomalies"
    if not choices.terrain:
        yield "terrain_reference terrain_window", "residual terrain is not removed"
    if choices.terrain_reference:
        yield "terrain_window", "the smooth surface is given"
    if not (choices.terrain or _corrects_for_terrain(choices, held)):
        yield "terrain_radius", "no terrain is computed from a DEM"
    if not choices.dem:
        yield "dem_height_datum earth_relief", "there is no DEM"
        if not held.names_water:
            yield "water_level", "there is no DEM, and no station is said to be on water"
    elif not (_corrects_for_terrain(choices, held) or "plate" in reductions_made(choices, held)):
        yield "earth_relief", "no Bouguer anomalies are computed"


def _of_covariance(choices: Choices, held: Held) -> Rules:
    if choices.is_physical:
        yield "c0 cl tune", "a degree-variance covariance is fitted by linear programming"
        yield "adapt", "a degree-variance covariance is the same everywhere"
    else:
        yield "error_variances depth", "it is for the degree-variance covariances"
    if choices.covariance != "tscherning-rapp":
        yield "tr_b", "it is for the Tscherning-Rapp covariance"
    if choices.covariance == "ladder":
        yield "tune", "the multiscale covariance is fitted by likelihood"
    if choices.covariance in MODEL_LABELS and choices.c0 and choices.cl and choices.noise is not None:
        yield "tune", "C0, CL and the noise are all given"
    if choices.selects_stations:
        yield "adapt", "a predictor that selects its stations has one covariance"
    if choices.height_slope != "auto" and (obstacle := obstacle_to_local_covariance(choices, held)):
        yield "adapt", obstacle


def obstacle_to_local_covariance(choices: Choices, held: Held) -> str:
    """What keeps the covariance itself stationary. A fitted height slope may still vary."""
    if held.only_lines:
        return "lines are solved under one covariance"
    if choices.solver == "exact":
        return "the exact solver has one covariance for all stations"
    if choices.grid_height is not None and continues_stations(choices, held):
        return "stations are continued to the grid height under one covariance"
    if held.stations is not None and held.stations < FEWEST_TO_ADAPT:
        return f"a local covariance needs {FEWEST_TO_ADAPT} stations"
    return ""


def _of_solver(choices: Choices, held: Held) -> Rules:
    if choices.method != "collocation":
        yield "solver limit", "it is for collocation, and the other methods select their stations by rings"
    if choices.solver == "rings":
        yield "limit", "the rings select the stations"
    elif choices.limit:
        yield "solver", "each point is solved with the stations within the distance limit"
    if choices.method not in ("surface", "combined"):
        yield "terms", "the method fits no local surface"
    if choices.method != "weighted-mean":
        yield "exponent", "the method is not the weighted mean"
    if not choices.uses_rings:
        yield "ring most_stations", "no stations are selected by rings"


def _of_rasters(choices: Choices, held: Held) -> Rules:
    if choices.snap:
        yield "cell crs", "the cells are those of the raster to snap to"
    if not choices.realisations:
        yield "seed", "no realisations are drawn"
    if choices.dem:
        yield "grid_height", "the cells lie on the DEM"
    elif not choices.last_degree and (obstacle := obstacle_to_continuation(choices, held)):
        yield "grid_height", obstacle


def obstacle_to_continuation(choices: Choices, held: Held) -> str:
    """What keeps the residuals from being taken to the grid height. A gravity model is evaluated there anyway."""
    if choices.is_physical or continues_stations(choices, held):
        return ""
    if not held.has_heights:
        return "the stations have no heights to be continued from"
    if choices.height_slope != "none":
        return "the height slope needs the true height of every point"
    return "only collocation with the multiscale or a degree-variance covariance continues the stations to a height"
