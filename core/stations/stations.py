"""Stations as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.source import Source, station_key

MOST_STATIONS = 5_000_000
Subset = TypeVar("Subset", bound="Places")


@dataclass(frozen=True)
class Places:
    """WGS 84 degrees, heights in m (NaN if unknown), and the kind of quantity at each."""

    lon: Array
    lat: Array
    height: Array
    kind: Array

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self: Subset, index: Any) -> Subset:
        return replace(self, **{name: array[index] for name, array in self._arrays().items()})

    @cached_property
    def points(self) -> Points:
        return Points.at(self.lon, self.lat, np.nan_to_num(self.height), self.kind)

    @property
    def quantities(self) -> list[str]:
        """In the order in which they first occur."""
        present = np.flatnonzero(np.bincount(self.kind)).tolist()
        return [KINDS[kind] for kind in sorted(present, key=lambda kind: (self.kind == kind).argmax())]

    def marked(self, column: str) -> Array:
        """Which places hold a quantity that has this column of `QUANTITIES` set."""
        return np.array([bool(getattr(each, column)) for each in QUANTITIES.values()])[self.kind]

    def _arrays(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


@dataclass(frozen=True)
class Stations(Places):
    """`layer` and `survey` index the names; `row` is the station's line or feature in its source."""

    value: Array
    sigma: Array
    layer: Array
    survey: Array
    row: Array
    name: Array
    #: Its class in a comparison; empty for none.
    group: Array
    #: The user's own, or NaN.
    terrain_correction: Array
    #: Its place among the stations as they were read, in which order tables are written.
    sequence: Array
    layer_names: tuple[str, ...] = ("stations",)
    survey_names: tuple[str, ...] = ("stations",)
    #: What was dropped on the way in, and why.
    notes: tuple[str, ...] = ()
    #: The CRS of the site grid that `lon` and `lat` stand for; empty if they are places on the Earth.
    site: str = ""

    @classmethod
    def from_arrays(
        cls, lon: Any, lat: Any, value: Any, height: Any = np.nan, sigma: Any = 0.0, quantity: str = "anomaly"
    ) -> Stations:
        lon, lat, value, height, sigma = np.array(np.broadcast_arrays(lon, lat, value, height, sigma), float)
        zeros, rows = np.zeros(len(lon), int), np.arange(1, len(lon) + 1)
        return cls(
            lon,
            lat,
            height,
            zeros + KINDS.index(quantity),
            value,
            sigma,
            zeros,
            zeros,
            rows,
            rows,
            np.full(len(lon), "", object),
            np.full(len(lon), np.nan),
            rows,
        )

    @property
    def keys(self) -> Array:
        """What identifies each station for exclusion: its layer's number, and its row."""
        return np.array(list(map(station_key, self.layer.tolist(), self.row.tolist())), object)

    @cached_property
    def first_copies(self) -> Array:
        """For each station, the first with the same position and value. A copied row is no second observation."""
        rows = np.column_stack([self.lon, self.lat, self.value, self.kind, np.nan_to_num(self.height)])
        mixed = (rows * np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])).sum(axis=1)
        _, first, label = np.unique(mixed, return_index=True, return_inverse=True)
        return np.where((rows == rows[first[label]]).all(axis=1), first[label], np.arange(len(self)))

    @property
    def originals(self) -> Array:
        return self.first_copies == np.arange(len(self))

    @property
    def in_layer_without_heights(self) -> Array:
        return np.bincount(self.layer, np.isfinite(self.height))[self.layer] == 0

    def sorted(self) -> Stations:
        """In an order that depends on what the stations hold alone, so that the order of rows changes no result."""
        lon, lat = self.rounded_positions()
        keys = self.layer, lon, lat, self.height, self.value, self.sigma, self.survey, self.terrain_correction
        return self[np.lexsort(keys[::-1])]

    def rounded_positions(self) -> tuple[Array, Array]:
        """To a tenth of a mm, which hides the rounding of a transformation there and back."""
        return self.lon.round(9), self.lat.round(9)

    @cached_property
    def as_read(self) -> Array:
        """The indices that put the stations back in the order in which they were read."""
        return np.argsort(self.sequence)

    @property
    def survey_labels(self) -> Array:
        return np.array(self.survey_names, object)[self.survey]

    def optional_columns(self, source: Source) -> dict[str, Array]:
        """Those that the source names, under the names of its options."""
        columns = {
            "height": self.height,
            "sigma": self.sigma,
            "id": self.name,
            "survey": self.survey_labels,
            "by": self.group,
            "terrain_correction": self.terrain_correction,
        }
        return {name: column for name, column in columns.items() if getattr(source, name)}

    def equals(self, other: Stations) -> bool:
        def same(mine: Any, theirs: Any) -> bool:
            return (
                np.array_equal(mine, theirs, equal_nan=mine.dtype.kind == "f")
                if isinstance(mine, np.ndarray)
                else mine == theirs
            )

        return all(same(getattr(self, each.name), getattr(other, each.name)) for each in fields(self))

    def describe(self, index: int) -> str:
        return f"station {self.name[index]} of {self.layer_names[self.layer[index]]}"

    def first_read(self, which: Array) -> int:
        """The index of the first that was read of those that are marked."""
        marked = np.flatnonzero(which)
        return int(marked[self.sequence[marked].argmin()])

    def describe_first(self, which: Array) -> str:
        return self.describe(self.first_read(which))

    def noting(self, *notes: str) -> Stations:
        return replace(self, notes=(*self.notes, *notes))


def combine(layers: Sequence[Stations]) -> Stations:
    if len(layers) == 1:
        return layers[0]
    shifted, surveys = [], 0
    for index, each in enumerate(layers):
        shifted.append(
            replace(each, layer=each.layer + index, survey=each.survey + surveys, name=each.name.astype(object))
        )
        surveys += len(each.survey_names)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in shifted]) for name in layers[0]._arrays()
    }
    arrays["sequence"] = np.arange(len(arrays["lon"]))
    texts = {
        name: sum((getattr(each, name) for each in layers), ()) for name in ("layer_names", "survey_names", "notes")
    }
    return Stations(**arrays, **texts, site=layers[0].site)
