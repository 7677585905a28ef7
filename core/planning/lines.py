"""What the options mean for a survey with lines."""

from __future__ import annotations

import numpy as np

from ..base.errors import GravigridError
from ..base.notes import counted
from ..recipe.choices import Choices
from ..recipe.plan import LinePlan
from ..recipe.quantities import CONVERTIBLE
from ..recipe.source import is_line_key, line_key
from ..recipe.unused import relates_quantities
from ..stations.lines import with_lines
from ..stations.stations import Stations

_NAMED = 5


def with_chosen_lines(stations: Stations, choices: Choices) -> Stations:
    """With their lines marked, less those that are excluded."""
    # Whoever gives a textbook model or asks for formal errors wants the rows as they are, unless lines are named.
    is_physical = choices.is_physical or relates_quantities(choices, stations.quantities)
    stations = with_lines(stations, choices.errors == "calibrated" and (is_physical or is_joint(choices)))
    excluded = {key for key in choices.excluded if is_line_key(key)}
    if not excluded:
        return stations
    keys = [line_key(each.layer, each.name) for each in stations.lines]
    numbers = [number for number, key in enumerate(keys) if key in excluded]
    stations = stations[~np.isin(stations.line, numbers)].noting(f"Excluded by hand: {counted(len(numbers), 'line')}.")
    if unknown := sorted(excluded - set(keys)):
        return stations.noting(f"No line has the excluded key {', '.join(unknown[:_NAMED])}.")
    return stations


def is_joint(choices: Choices) -> bool:
    """Whether lines and points go into one solution. If not, the lines are first turned into levelled points."""
    return choices.is_multiscale and not (choices.has_parameters or choices.selects_stations or choices.buffer)


def line_plan(choices: Choices) -> LinePlan:
    return LinePlan(choices.line_filter, is_joint(choices))


def check_lines(choices: Choices, stations: Stations) -> None:
    """Refuses what lines cannot tell."""
    on_line = stations.line >= 0
    held = stations[on_line].quantities
    if len({"gravity" if each in CONVERTIBLE else each for each in held}) > 1:
        raise GravigridError("The lines hold several quantities. Take those of one as points (--line none).")
    if choices.density == "auto" and on_line.all():
        raise GravigridError(
            "Filtered lines cannot tell the density of the ground. Give it as a number (--density), or add stations."
        )
    if choices.height_slope == "auto" and on_line.all():
        raise GravigridError("A height slope (--height-slope) is fitted to stations on the ground, and all are lines.")
    if choices.height_slope != "none" and stations.aloft.any():
        raise GravigridError(
            f"A height slope (--height-slope) holds on the ground, and {stations.describe_first(stations.aloft)} is "
            "flown. Give a DEM (--dem) instead."
        )
