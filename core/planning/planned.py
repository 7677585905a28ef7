"""The first step of every run: it decides, once, what will be done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..base.geometry import station_spacing
from ..base.units import EARTH_RADIUS_KM, length_km
from ..recipe.choices import Choices
from ..recipe.fitted import NOTHING_FITTED, FittedModel
from ..recipe.plan import Plan
from ..recipe.recipe import Recipe, separated
from ..recipe.unused import (
    obstacle_to_continuation,
    obstacle_to_local_covariance,
    reductions_made,
    unused_notes,
    unused_options,
    weighs_the_dem,
    without,
)
from ..reference.reduction import Reduction
from ..reference.removal import Removal
from ..stations.checks import FEWEST_STATIONS, check_count, check_magnitudes, check_spread, relative_gravity_doubts
from ..stations.misplaced import without_misplaced
from ..stations.nodes import reduced_to_nodes
from ..stations.setups import with_setups
from ..stations.stations import Places, Stations
from .automatic import with_physical_defaults
from .covariance_heights import settled_heights
from .fingerprint import fingerprint_of
from .heights import above_sea_level, doubts_of_names
from .lines import check_lines, line_plan, with_chosen_lines
from .platforms import with_flights
from .refusals import check_choices, check_heights_to_continue
from .settling import grid_stands_in_for_model, held_by, relief_plan, settled
from .standing import buried_doubts, check_standing, placed, with_sea_noted
from .usable import as_decided, with_marks_on_the_ground, with_needed_heights

# Up to here a flat Earth is within 1%.
_FLAT_KM = 40.0
_UNCHECKED = (
    "The recipe is of an earlier format, which does not record the stations and files that its fit came from. If they "
    "have changed since, tune afresh."
)
_EARLIER_LINES = (
    "The recipe's lines were fitted by an earlier version, which could take geology for their errors. They are fitted "
    "afresh."
)


@dataclass(frozen=True)
class Planned:
    #: As the user made them; and as they are carried out, with a geoid's defaults and without what has no effect.
    chosen: Choices
    choices: Choices
    plan: Plan
    #: Why each option has no effect, set or not.
    unused: Mapping[str, str]
    #: The stations that are used, with nothing removed yet.
    start: Removal
    #: The fingerprint of these inputs, and what is known to have been fitted to them.
    known: FittedModel
    notes: Sequence[str]
    #: All the stations as they were read, and those that are excluded by hand, with heights above sea level.
    read: Stations
    excluded: Stations
    #: Those of the lines, in whose place `start` has nodes.
    samples: Stations | None = None


def plan_run(read: Stations, recipe: Recipe, targets: Places | None = None) -> Planned:
    """`targets` are the points that will be predicted, if they are known already."""
    chosen, stored = separated(recipe)
    check_count(read, chosen.trend)
    stations, excluded = as_decided(read, chosen)
    check_magnitudes(stations)
    stations = stations.noting(*relative_gravity_doubts(stations))
    relief_asked = relief_plan(chosen, stations)
    stations = with_chosen_lines(above_sea_level(stations, relief_asked), chosen).sorted()
    check_count(stations, chosen.trend)
    known, stale_notes = _known_fit(stored, chosen, stations)

    # Formal errors are the textbook's, in which every row stays where it is.
    stations = with_flights(with_setups(stations, chosen.errors == "calibrated"), relief_asked)
    samples = None
    if (stations.line >= 0).any():
        check_lines(chosen, stations)
        stations, samples = reduced_to_nodes(stations, line_plan(chosen))
        stations = stations.sorted()
    stations = with_marks_on_the_ground(stations, chosen, relief_asked, known.mark_height)
    choices, automatic_notes = with_physical_defaults(chosen, stations)
    stations = _usable(stations, choices).noting(*automatic_notes)
    check_choices(choices, stations)
    stations, relief = placed(stations, choices, relief_asked, weighs_the_dem(choices, held_by(stations)))
    if not choices.dem and reductions_made(choices, held_by(stations)) & {"free-air", "plate"}:
        stations = stations.noting(*doubts_of_names(stations, choices.sources))

    unused = unused_options(choices, held_by(stations))
    notes = [*stale_notes, *unused_notes(choices, unused)]
    choices = without(choices, unused)
    notes += _partly_unused(choices, stations)
    if grid_stands_in_for_model(choices, stations) and not choices.high_band:
        unused["model"] = "the reference grid stands in for it"
    plan = settled(choices, stations)
    if plan.covariance.level is not None:
        check_heights_to_continue(stations)
    notes += _flat_continuation(choices, plan, stations)
    check_standing(stations, plan)
    stations = stations.noting(*buried_doubts(stations, plan))
    if "plate" in reductions_made(choices, held_by(stations)):
        stations = with_sea_noted(stations)

    reduction = Reduction.of(stations, plan.reduction, relief)
    heights = settled_heights(stations, choices, plan, relief, targets)
    notes += heights.notes
    plan = replace(plan, cell_height=heights.level)
    start = Removal.of(reduction, station_spacing(stations.points.xyz), heights.covariance)
    return Planned(
        chosen, choices, plan, unused, start, known, notes, read, above_sea_level(excluded, relief_asked), samples
    )


def plan_of_points(read: Stations, recipe: Recipe) -> Planned:
    """For the studies, which compare predictors that know no lines."""
    found = with_chosen_lines(read, replace(separated(recipe)[0], exclude=""))
    planned = plan_run(replace(read, line_naming=("none",) * len(read.line_naming)), recipe)
    if not found.lines:
        return planned
    note = (
        "The rows are samples of lines, which a study takes as points. A sample's neighbours share its error, so the "
        "scores are far too good. Study levelled.csv of a run instead, thinned to the lines' resolution."
    )
    return replace(planned, notes=[*planned.notes, note])


def _known_fit(stored: FittedModel, chosen: Choices, stations: Stations) -> tuple[FittedModel, list[str]]:
    """The stored model if it came from these very inputs, and a note if it did not."""
    fingerprint = fingerprint_of(chosen, stations)
    if stored.lines and stored.lines.bumps is None:
        return NOTHING_FITTED._replace(fingerprint=fingerprint), [_EARLIER_LINES]
    if changes := stored.fingerprint.changes(fingerprint):
        note = f"The {' and '.join(changes)} have changed since the recipe was fitted, so it is fitted afresh."
        return NOTHING_FITTED._replace(fingerprint=fingerprint), [note]
    is_unchecked = bool(stored.fingerprint.options) and not stored.fingerprint.stations
    has_numbers = any(each is not None for each in (stored.components, stored.factors, stored.height_slope))
    return stored._replace(fingerprint=fingerprint), [_UNCHECKED] if is_unchecked and has_numbers else []


def _usable(stations: Stations, choices: Choices) -> Stations:
    stations = with_needed_heights(stations, choices)
    if not choices.keep_blunders and len(stations) >= FEWEST_STATIONS:
        stations = without_misplaced(stations)
    check_count(stations, choices.trend)
    check_spread(stations)
    return stations


def _flat_continuation(choices: Choices, plan: Plan, stations: Stations) -> list[str]:
    """Heights in the multiscale covariance count as over a plane, unlike the continuation of points by `upward`."""
    km = 0.0
    if plan.covariance.level is not None:
        km = abs(plan.covariance.level - float(stations.height.mean())) / 1e3
    if choices.upward and stations.is_node.any():
        km += length_km(choices.upward)
    if km < _FLAT_KM:
        return []
    return [
        f"The field is continued by {km:,.0f} km as if the Earth were flat, which leaves it about "
        f"{1.5 * km / EARTH_RADIUS_KM:.0%} off. Points that are continued upwards (--upward) are so on the sphere."
    ]


def _partly_unused(choices: Choices, stations: Stations) -> list[str]:
    """Of options that do less than their names say."""
    held = held_by(stations)
    notes = []
    if choices.adapt == "on" and (obstacle := obstacle_to_local_covariance(choices, held)):
        notes.append(f"Local covariance (--adapt) lets only the height slope vary: {obstacle}.")
    if choices.grid_height is not None and (obstacle := obstacle_to_continuation(choices, held)):
        notes.append(f"Grid height (m) (--grid-height) has no effect on the residuals, only on the model: {obstacle}.")
    if grid_stands_in_for_model(choices, stations):
        notes.append(
            f"Trend (--trend) {choices.trend} has no effect: with Bouguer anomalies the reference grid stands in for "
            "the gravity model."
        )
    return notes
