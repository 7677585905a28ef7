"""The stations of a review as they were written down, before the run reduced them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.earth import USUAL_DENSITY, normal_gravity, plate_gradient
from ..base.geometry import to_xyz
from ..base.units import UNITS
from ..recipe.quantities import QUANTITIES
from ..recipe.source import Source, is_line_key
from ..stations.conversions import height_gradient, modernised
from .surroundings import Surroundings


class GivenLayer(NamedTuple):
    """How a layer's numbers were given. A run records one for each layer, in its results."""

    #: How many rows of the stations' table are its own.
    rows: int
    #: Empty if it is not known.
    quantity: str = ""
    on_ground: bool = True
    #: Whether the residuals that were collocated still follow the ground, as free-air anomalies do.
    has_relief: bool = False
    unit: str = ""
    height_unit: str = ""
    normal_gravity: str = "1980"
    gravity_datum: str = "igsn71"

    @property
    def is_gravity(self) -> bool:
        return self.quantity == "disturbance" or bool(self.quantity) and self._reductions is not None

    @property
    def reduced_per_metre(self) -> float:
        """In mGal/m, what a wrong height has put into a value that was reduced with it."""
        if not self.is_gravity:
            return 0.0
        return height_gradient("anomaly" if self._reductions is None else self.quantity, USUAL_DENSITY)

    @property
    def level_per_metre(self) -> float:
        """In mGal/m, what takes a value to its level: a simple Bouguer anomaly, or off the ground a free-air one."""
        if not self.is_gravity:
            return 0.0
        if self.on_ground:
            return height_gradient("bouguer", USUAL_DENSITY) - self.reduced_per_metre
        return height_gradient("anomaly", USUAL_DENSITY) if self.quantity == "gravity" else 0.0

    @property
    def relief_per_metre(self) -> float:
        """In mGal/m, how its residuals follow the ground."""
        return plate_gradient(USUAL_DENSITY) if self.is_gravity and self.on_ground and self.has_relief else 0.0

    def normal_gravity_at(self, lat: Array) -> Array:
        """What is still to be taken off its values."""
        return normal_gravity(lat) if self.quantity == "gravity" else np.zeros(np.shape(lat))

    @property
    def _reductions(self) -> tuple[str, ...] | None:
        return QUANTITIES[self.quantity].reductions


class Written(NamedTuple):
    """A number as the user's file has it. One of its units is `size` mGal or m."""

    number: float
    size: float
    unit: str


class Readings:
    """Arrays have a value for each row of the table. Columns that a run of an older release lacks are filled in."""

    def __init__(self, stations: Mapping[str, Array], results: Mapping[str, Any]) -> None:
        self._stations, self._unit = stations, str(results.get("unit", ""))
        count = len(stations["key"])
        self._layers = [GivenLayer(**each) for each in results.get("layers", [{"rows": count}])]
        self._layer = np.repeat(np.arange(len(self._layers)), [each.rows for each in self._layers])
        self.lon, self.lat = stations["lon"], stations["lat"]
        self.xyz = to_xyz(self.lon, self.lat)
        self.height = stations["height"]
        self.above_dem = stations.get("above_dem", np.full(count, np.nan))
        if "dem_height" in stations:
            self.above_dem = self.height - stations["dem_height"]
        self.is_node = np.zeros(count, bool)
        if results.get("lines"):
            self.is_node = np.array([is_line_key(key) for key in stations["key"]], bool)

        self._value = stations.get("value_given", stations["value"])
        self.level = np.array(self._value, float)
        for index, layer in enumerate(self._layers):
            own = self._layer == index
            self.level[own] -= layer.normal_gravity_at(self.lat[own])
            if layer.level_per_metre and np.isfinite(self.height[own]).any():
                self.level[own] += layer.level_per_metre * self.height[own]
        self._surroundings: dict[tuple[str, bool, bool], Surroundings] = {}

    def flag(self, name: str) -> Array:
        return np.asarray(self._stations.get(name, np.zeros(len(self.lon))), bool)

    def name(self, row: int) -> str:
        return str(self._stations["name"][row] or self._stations["key"][row])

    def unit(self, row: int) -> str:
        quantity = self.layer(row).quantity
        return QUANTITIES[quantity].unit if quantity else self._unit

    def layer(self, row: int) -> GivenLayer:
        return self._layers[self._layer[row]]

    def written_value(self, row: int) -> Written:
        layer, value = self.layer(row), float(self._value[row])
        if not layer.quantity:
            return Written(value, 1.0, self._unit)
        source = Source(quantity=layer.quantity, normal_gravity=layer.normal_gravity, gravity_datum=layer.gravity_datum)
        value -= float(modernised(np.zeros(1), self.lat[[row]], source)[0][0])
        return _in_unit(value, layer.unit, self.unit(row))

    def written_height(self, row: int) -> Written:
        height = self._stations.get("height_given", self.height)[row]
        return _in_unit(float(height), self.layer(row).height_unit, "m")

    def surroundings(self, row: int) -> Surroundings:
        """Of the stations that are like this one and in no doubt themselves."""
        layer, has_height = self.layer(row), bool(np.isfinite(self.height[row]))
        kind = layer.quantity, layer.on_ground, has_height
        if kind not in self._surroundings:
            is_alike = np.array([(each.quantity, each.on_ground) == kind[:2] for each in self._layers])[self._layer]
            in_doubt = self.flag("outlier") | self.flag("height_suspect") | self.flag("excluded")
            is_sound = ~in_doubt & ~self.is_node & np.isfinite(self.level)
            rows = np.flatnonzero(is_alike & is_sound & (np.isfinite(self.height) == has_height))
            follows_height = has_height and layer.is_gravity
            self._surroundings[kind] = Surroundings(
                rows, self.xyz, self.level, np.nan_to_num(self.height), follows_height
            )
        return self._surroundings[kind]


def _in_unit(number: float, key: str, base: str) -> Written:
    if not key:
        return Written(number, 1.0, base)
    return Written(number / UNITS[key].size, UNITS[key].size, UNITS[key].label)
