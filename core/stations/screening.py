"""Stations made ready for a recipe: excluded, and checked for what cannot be gridded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.errors import GravigridError
from ..base.geometry import Plane
from ..recipe.quantities import CONVERTIBLE, FUNCTIONALS, KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from .misplaced import without_misplaced
from .stations import MOST_STATIONS, Stations

_FEWEST_STATIONS = 5
_ORDER_TERMS = {"poly1": 3, "poly2": 6, "poly3": 10}


def result_quantity(stations: Stations, recipe: Recipe) -> str:
    held = stations.quantities[0]
    return recipe.predict or ("anomaly" if QUANTITIES[held].is_absolute else held)


def collocated_kind(stations: Stations, result: str) -> int:
    """The kind that is collocated for the result."""
    alike = [each for each in stations.quantities if each in CONVERTIBLE] or ["anomaly"]
    return KINDS.index(alike[0] if result in CONVERTIBLE else result)


def screened(stations: Stations, recipe: Recipe, result: str) -> Stations:
    """Without the stations that are excluded or cannot be used."""
    if len(stations) > MOST_STATIONS:
        raise GravigridError(f"There are {len(stations):,} stations; the limit is {MOST_STATIONS:,}.")
    check_count(stations, recipe)
    check_magnitudes(stations)
    target = collocated_gravity(stations, recipe, result)
    converted = any(each in CONVERTIBLE and each != target for each in stations.quantities)
    stations = _with_heights(stations, recipe, converted)
    if recipe.excluded:
        stations = _without_excluded(stations, set(recipe.excluded))
    stations = stations if recipe.keep_blunders or len(stations) < _FEWEST_STATIONS else without_misplaced(stations)
    check_count(stations, recipe)
    kinds = np.array([KINDS.index(target if each in CONVERTIBLE else each) for each in KINDS])
    _check_quantities(replace(stations, kind=kinds[stations.kind]), recipe, result)
    _check_spread(stations)
    return stations


def _without_excluded(stations: Stations, excluded: set[str]) -> Stations:
    keys = stations.keys.tolist()
    kept, unknown = np.array([key not in excluded for key in keys]), sorted(excluded - set(keys))
    notes = [f"Excluded by hand: {(~kept).sum():,} stations."]
    notes += [f"No usable station has the excluded key {', '.join(unknown[:5])}."] * bool(unknown)
    return stations[kept].noting(*notes)


def collocated_gravity(stations: Stations, recipe: Recipe, wanted: str) -> str:
    """Which anomaly the gravity stations are turned into."""
    given = [each for each in stations.quantities if each in CONVERTIBLE]
    if QUANTITIES[wanted].lacks_topography:
        return wanted
    if given == ["bouguer"] and wanted in CONVERTIBLE and recipe.topography != "bouguer":
        return "bouguer"
    # Bouguer anomalies are the smoother way to gravity, unless something else already accounts for the heights.
    by_other_means = recipe.degree or recipe.terrain or recipe.reference or recipe.height_slope != "none"
    simple = set(given) <= {"gravity", "bouguer"} and recipe.topography != "bouguer"
    return "bouguer" if wanted == "gravity" and simple and not by_other_means else "anomaly"


def _with_heights(stations: Stations, recipe: Recipe, converted: bool) -> Stations:
    missing = np.isnan(stations.height)
    uses = {
        "Converting between gravity and its anomalies": converted,
        "The height slope": recipe.height_slope != "none",
        "Residual terrain": recipe.terrain,
        "Removing the topography": recipe.topography == "bouguer",
        "Finding the density": recipe.density == "auto",
    }
    need = next((use for use, used in uses.items() if used), "")
    whole_layers = np.bincount(stations.layer, ~missing) == 0
    if need and missing[whole_layers[stations.layer]].any():
        name = stations.layer_names[stations.layer[whole_layers[stations.layer]][0]]
        raise GravigridError(f"{need} needs the stations' heights. Choose the height column of {name} (--height).")
    if recipe.degree or recipe.high_band or need:
        if whole_layers[stations.layer].any():
            stations = stations.noting("Stations of a layer without heights are taken to lie at 0 m.")
        gaps = missing & ~whole_layers[stations.layer]
        if gaps.any():
            first = stations.describe(int(gaps.argmax()))
            stations = stations[~gaps].noting(f"Skipped {gaps.sum():,} stations without a height, first {first}.")
    return stations


def check_count(stations: Stations, recipe: Recipe) -> None:
    needed = max(_FEWEST_STATIONS, _ORDER_TERMS.get(recipe.trend, 0) + 3)
    if len(stations) < needed:
        advice = " Choose a lower trend." * (len(stations) >= _FEWEST_STATIONS)
        dropped = "".join(f" {note}" for note in stations.notes)
        raise GravigridError(
            f"Too few stations: {len(stations)} are usable, and the trend {recipe.trend} needs "
            f"{needed}.{advice}{dropped}"
        )


def check_magnitudes(stations: Stations) -> None:
    for layer in np.unique(stations.layer):
        which = stations.layer == layer
        name, quantity = stations.layer_names[layer], KINDS[stations.kind[which][0]]
        typical = float(np.median(stations.value[which]))
        observed = 970_000 < typical < 990_000
        if observed and not QUANTITIES[quantity].is_absolute:
            raise GravigridError(
                f"The values of {name} are near {typical:,.0f} mGal: that is observed gravity, not an anomaly. Set the "
                "quantity to observed gravity (--quantity gravity) and choose the heights."
            )
        if QUANTITIES[quantity].is_absolute and not observed:
            raise GravigridError(f"The values of {name} are near {typical:g}; observed gravity is about 980,000 mGal.")
        stray = which & (abs(stations.value - typical) > 20_000)
        if QUANTITIES[quantity].is_absolute and stray.any():
            index = int(stray.argmax())
            raise GravigridError(f"The gravity of {stations.describe(index)} is {stations.value[index]:g} mGal.")


def _check_quantities(stations: Stations, recipe: Recipe, wanted: str) -> None:
    involved = list(stations.quantities)
    if wanted not in involved and not (wanted in CONVERTIBLE and set(involved) & set(CONVERTIBLE)):
        involved.append(wanted)
    if recipe.topography == "bouguer" and (recipe.is_physical or not set(involved) <= set(CONVERTIBLE)):
        raise GravigridError(
            "The whole topography (--topography) is removed only from free-air anomalies under a distance model of "
            "the covariance. Use residual terrain (--terrain)."
        )
    if recipe.is_physical:
        if not set(involved) <= set(FUNCTIONALS):
            raise GravigridError(
                "Degree-variance covariances do not describe Bouguer anomalies. Use free-air anomalies with residual "
                "terrain."
            )
        if not recipe.degree:
            raise GravigridError("A degree-variance covariance describes what a model leaves: set the trend to egm:N.")
        if recipe.method != "collocation" or recipe.solver == "rings":
            raise GravigridError("A degree-variance covariance works with exact, tiled or limited collocation only.")
    elif len(involved) > 1:
        names = " and ".join(QUANTITIES[each].label.lower() for each in involved)
        raise GravigridError(
            f"Relating {names} needs a degree-variance covariance, such as tscherning-rapp, and an EGM trend."
        )
    if len(involved) > 1 and (recipe.reference or recipe.height_slope != "none"):
        raise GravigridError("A reference grid or a height slope holds for one quantity, and this run has several.")


def _check_spread(stations: Stations) -> None:
    if np.ptp(stations.value) == 0:
        raise GravigridError(f"Every station has the same value, {stations.value[0]:g}. Check the value column.")
    xyz = stations.points.xyz
    for xy in (Plane(xyz).project(xyz), np.column_stack([stations.lon, stations.lat]) * 100):
        along, across = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False) / np.sqrt(len(xy))
        if along < 1e-5:
            raise GravigridError("All stations lie at the same position. Check the coordinate columns.")
        if across < 2e-4 * along:
            raise GravigridError("The stations are collinear: one line says nothing of the field beside it.")
