"""Stations as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.progress import checkpoint
from ..formats.table import MOST_ROWS
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.source import Source, line_key, station_key
from .platforms import Platform

MOST_STATIONS = MOST_ROWS
_KEYS_AT_ONCE = 100_000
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
        checkpoint()
        return replace(self, **{name: array[index] for name, array in self._arrays().items()})

    @cached_property
    def points(self) -> Points:
        return Points.at(self.lon, self.lat, np.nan_to_num(self.height), self.kind)

    @property
    def platforms(self) -> Array:
        """Each one's `Platform`. That of a cell or a point to predict at is not known."""
        return np.full(len(self), Platform.UNKNOWN)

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


class Line(NamedTuple):
    name: str
    layer: int
    #: The lines of a group share a filter and the variances of their noise. It is a survey, or a layer of many.
    group: int
    group_name: str
    #: In km per second, or NaN.
    speed: float
    #: Once there are nodes: their usual distance in its group, and the SD of the samples about a smooth curve.
    node_km: float = 0.0
    scatter: float = 0.0
    #: And the RMS by which its group's samples differ from straight lines between their nodes.
    lost_in_nodes: float = 0.0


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
    #: As they were read; empty and NaN for none.
    line_name: Array
    setup_name: Array
    time: Array
    #: Once lines have been found: its index in `lines` or −1, and its place along that line in km.
    line: Array
    along: Array
    #: For a node, which stands for the samples of a stretch of line, the length of that in km. For all others 0.
    step: Array
    #: From the plan on: a number that it shares with the other readings of its set-up or its ship's stop, or −1.
    setup: Array
    #: Its `Platform`: as given, until the plan has settled it; and whether the plan has guessed it.
    platform: Array
    is_platform_guessed: Array
    #: Whether its height was given above the ellipsoid. The plan takes all heights to sea level.
    is_ellipsoidal: Array
    #: The user's own in m, or NaN.
    water_depth: Array
    #: From the plan on: the heights in m of the top of the rock, and of the rock or the water, there; NaN if unknown.
    ground: Array
    surface: Array
    #: Whether the user vouches for it, so that it is neither weighed down nor left out as misplaced.
    is_kept: Array
    lines: tuple[Line, ...] = ()
    #: For each layer, whether its line column was given or found, tracks are to be sought, or it has none.
    line_naming: tuple[str, ...] = ("sought",)
    #: And whether its times are known to be in seconds.
    has_time_unit: tuple[bool, ...] = (False,)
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
        zeros, rows = np.zeros(len(lon), np.int64), np.arange(1, len(lon) + 1)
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
            line_name=np.full(len(lon), "", object),
            setup_name=np.full(len(lon), "", object),
            time=np.full(len(lon), np.nan),
            line=zeros - 1,
            along=np.zeros(len(lon)),
            step=np.zeros(len(lon)),
            setup=zeros - 1,
            platform=np.full(len(lon), Platform.UNKNOWN, np.int8),
            is_platform_guessed=np.zeros(len(lon), bool),
            is_ellipsoidal=np.zeros(len(lon), bool),
            water_depth=np.full(len(lon), np.nan),
            ground=np.full(len(lon), np.nan),
            surface=np.full(len(lon), np.nan),
            is_kept=np.zeros(len(lon), bool),
        )

    @property
    def keys(self) -> Array:
        """What identifies each station for exclusion: its layer's number, and its row or else its line."""
        keys = np.empty(len(self), object)
        for part in chunks(len(self), _KEYS_AT_ONCE):
            checkpoint()
            keys[part] = list(map(station_key, self.layer[part].tolist(), self.row[part].tolist()))
        on_line = self.line >= 0
        keys[on_line] = np.array([line_key(each.layer, each.name) for each in self.lines], object)[self.line[on_line]]
        return keys

    @property
    def is_node(self) -> Array:
        return self.step > 0

    @property
    def platforms(self) -> Array:
        return self.platform

    @property
    def aloft(self) -> Array:
        """Which stations are in the air."""
        return self.platform == Platform.AIR

    @cached_property
    def setup_labels(self) -> Array:
        """For each station the number from 0 of its set-up, in the order in which those first occur."""
        first = np.arange(len(self), dtype=np.int64)
        shared = np.flatnonzero(self.setup >= 0)
        _, first_of_shared, which = np.unique(self.setup[shared], return_index=True, return_inverse=True)
        first[shared] = shared[first_of_shared][which]
        return np.cumsum(first == np.arange(len(self)), dtype=np.int64)[first] - 1

    @property
    def line_groups(self) -> int:
        return 1 + max((each.group for each in self.lines), default=-1)

    def of_lines(self, field: str) -> Array:
        """For each station, this field of its line. All must lie on lines."""
        return np.array([getattr(each, field) for each in self.lines], object if field == "name" else None)[self.line]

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
        keys: tuple[Array, ...] = (
            self.layer,
            lon,
            lat,
            self.height,
            self.value,
            self.sigma,
            self.survey,
            self.terrain_correction,
        )
        if self.lines:
            keys += self.line, self.along
        # As np.lexsort, which takes a second for a million stations and cannot be cancelled.
        order = np.arange(len(self))
        for key in reversed(keys):
            checkpoint()
            order = order[np.argsort(key[order], kind="stable")]
        return self[order]

    def rounded_positions(self) -> tuple[Array, Array]:
        """To a tenth of a mm, which hides the rounding of a transformation there and back."""
        return self.lon.round(9), self.lat.round(9)

    @cached_property
    def as_read(self) -> Array:
        """The indices that put the stations back in the order in which they were read."""
        return np.argsort(self.sequence, kind="stable")

    @property
    def survey_labels(self) -> Array:
        return np.array(self.survey_names, object)[self.survey]

    def optional_columns(self, source: Source) -> dict[str, Array]:
        """Those that the source names or that were found, under the names of its options."""
        columns = {
            "height": self.height,
            "sigma": self.sigma,
            "id": self.name,
            "survey": self.survey_labels,
            "by": self.group,
            "terrain_correction": self.terrain_correction,
            "water_depth": self.water_depth,
        }
        named = {name: column for name, column in columns.items() if getattr(source, name)}
        if (self.line_name != "").any():
            named["line"] = self.line_name
        if not source.id and (self.setup_name != "").any():
            named["station"] = self.setup_name
        if np.isfinite(self.time).any():
            named["time"] = self.time
        return named

    def equals(self, other: Stations) -> bool:
        def same(mine: Any, theirs: Any) -> bool:
            if isinstance(mine, np.ndarray):
                return np.array_equal(mine, theirs, equal_nan=mine.dtype.kind == "f")
            # As text, so that a NaN equals another.
            return repr(mine) == repr(theirs)

        return all(same(getattr(self, each.name), getattr(other, each.name)) for each in fields(self))

    def describe(self, index: int) -> str:
        if self.line[index] >= 0:
            return f"line {self.lines[self.line[index]].name} of {self.layer_names[self.layer[index]]}"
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
    names = "layer_names", "survey_names", "notes", "line_naming", "has_time_unit"
    texts: dict[str, Any] = {name: sum((getattr(each, name) for each in layers), ()) for name in names}
    joined = joined_rows(shifted)
    return replace(joined, sequence=np.arange(len(joined)), **texts)


def joined_rows(parts: Sequence[Stations]) -> Stations:
    """The stations of all the parts, with the names and notes of the first."""
    arrays = {name: np.concatenate([getattr(each, name) for each in parts]) for name in parts[0]._arrays()}
    return replace(parts[0], **arrays)
