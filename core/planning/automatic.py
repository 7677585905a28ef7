"""What is chosen where the user has left it open, and needs no fit: a geoid's model and covariance, and the trend."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.geometry import station_spacing
from ..formats.model_cache import load_model
from ..formats.raster_reader import read_grid
from ..recipe.choices import Choices, degree_band
from ..recipe.covariances import PHYSICAL_LABELS
from ..recipe.gravity_models import BUILT_IN_MODELS, built_in_model
from ..recipe.unused import relates_quantities
from ..reference.polynomial import WELL_DETERMINED, extrapolation, term_count
from ..stations.stations import Stations

_MODEL = "EGM2008"
_COVARIANCE = "tscherning-rapp"
_STATIONS_PER_TERM = 5


def with_physical_defaults(choices: Choices, stations: Stations) -> tuple[Choices, list[str]]:
    """With the `auto`s spelled out if the run needs a degree-variance covariance, and a note of what was chosen."""
    if not relates_quantities(choices, stations.quantities):
        return choices, []
    said = []
    if choices.trend == "auto":
        model = choices.model or _MODEL
        name = built_in_model(model) or load_model(model).name
        if choices.high_band:
            degree = degree_band(choices.high_band)[0] - 1
        else:
            degree = BUILT_IN_MODELS.get(built_in_model(model)) or load_model(model).max_degree
        choices = replace(choices, trend=f"egm:{degree}", model=model)
        said.append(f"{name} to degree {degree}")
        if not choices.terrain and _gains_by_terrain(choices, stations):
            choices = replace(choices, terrain=True)
            said.append("residual terrain from the DEM")
    if choices.covariance == "auto" and choices.degree:
        choices = replace(choices, covariance=_COVARIANCE)
        said.append(f"the {PHYSICAL_LABELS[_COVARIANCE]} covariance")
    if not said:
        return choices, []
    return choices, [f"Chosen automatically: {'; '.join(said)}."]


def _gains_by_terrain(choices: Choices, stations: Stations) -> bool:
    """A DEM that is no finer than the survey holds nothing that the stations have not measured."""
    if not choices.dem or "trr" in (choices.predict, *stations.quantities) or stations.in_layer_without_heights.any():
        return False
    grid = read_grid(choices.dem, stations.lon, stations.lat, stations.site)
    cell_area = np.prod(grid.middle_cell_km)
    return bool(cell_area < station_spacing(stations.points.xyz) ** 2 / 2)


def fitted_trend(choices: Choices, stations: Stations) -> str:
    """The last thing that is removed: none, mean or a polynomial. Under a gravity model it is the mean."""
    if choices.degree:
        return "mean"
    if choices.trend != "auto":
        return choices.trend
    if choices.is_multiscale:
        # Its deep components take a polynomial's place.
        return "mean"
    for order in (2, 1):
        has_enough = len(stations) >= _STATIONS_PER_TERM * term_count(order)
        if has_enough and extrapolation(stations, order) < WELL_DETERMINED:
            return f"poly{order}"
    return "mean"
