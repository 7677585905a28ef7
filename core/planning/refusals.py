"""Choices that cannot be carried out on the stations at hand."""

from __future__ import annotations

import numpy as np

from ..base.errors import GravigridError
from ..recipe.choices import Choices
from ..recipe.quantities import CONVERTIBLE, FUNCTIONALS, QUANTITIES
from ..recipe.unused import gravity_target, result_quantity
from ..stations.positions import require_earth
from ..stations.stations import Stations


def check_choices(choices: Choices, stations: Stations) -> None:
    result = result_quantity(choices, stations.quantities)
    if choices.last_degree:
        require_earth(stations, "A gravity model")
    if QUANTITIES[result].is_absolute or stations.marked("is_absolute").any():
        require_earth(stations, "Normal gravity")
    involved = _involved(choices, stations)
    _check_covariance(choices, involved)
    _check_references(choices, involved)
    held = {"gravity" if each in CONVERTIBLE else each for each in stations.quantities}
    if choices.noise is not None and len(held) > 1:
        raise GravigridError(
            "One noise (--noise) cannot serve several quantities. Leave it to be tuned, or give sigma columns."
        )
    if choices.limit and choices.uses_rings:
        raise GravigridError(
            "The distance limit (--limit) is for exact collocation; the local methods and the rings (--method, "
            "--solver) select their own stations."
        )


def check_heights_to_continue(stations: Stations) -> None:
    missing = np.isnan(stations.height)
    if missing.any():
        raise GravigridError(
            "Continuing to the grid height (--grid-height) needs every station's height, and "
            f"{stations.describe_first(missing)} has none."
        )


def _involved(choices: Choices, stations: Stations) -> list[str]:
    """The quantities that are collocated and predicted, once gravity is converted."""
    target = gravity_target(choices, stations.quantities)
    named = [*stations.quantities, result_quantity(choices, stations.quantities)]
    return list(dict.fromkeys(target if each in CONVERTIBLE else each for each in named))


def _check_covariance(choices: Choices, involved: list[str]) -> None:
    if choices.covariance == "ladder" and choices.tune != "auto":
        raise GravigridError(
            "The multiscale covariance is fitted by likelihood. Choose one of the single models for another way of "
            "tuning (--tune)."
        )
    if not choices.is_physical:
        if len(involved) > 1:
            names = " and ".join(QUANTITIES[each].label.lower() for each in involved)
            raise GravigridError(
                f"Relating {names} needs a degree-variance covariance, such as tscherning-rapp, and an EGM trend."
            )
        return
    if not set(involved) <= set(FUNCTIONALS):
        raise GravigridError(
            "Degree-variance covariances do not describe Bouguer anomalies. Use free-air anomalies with residual "
            "terrain."
        )
    if not choices.degree:
        raise GravigridError("A degree-variance covariance describes what a model leaves: set the trend to egm:N.")
    if choices.uses_rings:
        raise GravigridError(
            "A degree-variance covariance works with exact, tiled or limited collocation only (--method, --solver)."
        )
    if choices.c0 or choices.cl:
        raise GravigridError(
            "C0 and CL (--c0, --cl) belong to the distance models. Leave them out for a degree-variance covariance."
        )


def _check_references(choices: Choices, involved: list[str]) -> None:
    if choices.topography == "bouguer" and (choices.is_physical or not set(involved) <= set(CONVERTIBLE)):
        raise GravigridError(
            "The whole topography (--topography) is removed only from free-air anomalies under a distance model of "
            "the covariance. Use residual terrain (--terrain)."
        )
    if len(involved) > 1 and (choices.reference or choices.height_slope != "none"):
        raise GravigridError(
            "A reference grid or a height slope (--reference, --height-slope) holds for one quantity, and this run "
            "has several."
        )
    if choices.terrain and not choices.dem:
        raise GravigridError("Residual terrain needs a DEM (--dem).")
    if choices.terrain and any(QUANTITIES[each].lacks_topography for each in involved):
        raise GravigridError("Residual terrain is for free-air anomalies; Bouguer anomalies have the terrain removed.")
