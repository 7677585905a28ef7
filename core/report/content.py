"""What an analysis has to show, in a form that both the dock and the report can draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.units import round_down

#: Told apart by the colour-blind too, on light and on dark.
COLOURS = ("#2b83ba", "#e66101", "#1a9f6e", "#b05fb3", "#b8960c", "#888888")
#: ColorBrewer's YlGnBu, YlOrBr and RdYlBu, which the colour-blind can read too.
SEQUENTIAL = ("#ffffd9", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84")
WARM = ("#ffffd4", "#fee391", "#fec44f", "#fe9929", "#ec7014", "#cc4c02", "#8c2d04")
# fmt: off
DIVERGING = ("#313695", "#4575b4", "#74add1", "#abd9e9", "#e0f3f8", "#ffffbf", "#fee090", "#fdae61", "#f46d43",
             "#d73027", "#a50026")
# fmt: on
#: The colours of the suspects that are too high and too low.
TOO_HIGH, TOO_LOW = "#ff00c8", "#00e5ff"


@dataclass(frozen=True)
class Series:
    """`style` is line, dashed, thin, points, marker, bars or band. NaN breaks a line; a band is from y to `top`."""

    style: str
    x: Array
    y: Array
    label: str = ""
    colour: str = COLOURS[0]
    top: Array | None = None
    #: The station that each point stands for.
    stations: Array | None = None


@dataclass(frozen=True)
class Chart:
    """`image` has x, y and shades from 0 to 1 by y and x; `texts` are placed at their x and y."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    image: tuple[Array, Array, Array] | None = None
    texts: Sequence[tuple[float, float, str]] = ()
    #: Names for the positions 0, 1... of the x axis.
    categories: Sequence[str] = ()

    def limits(self) -> list[tuple[float, float]]:
        """The ends of the x and the y axis; logarithms where an axis is logarithmic."""
        xs, ys = [each.x for each in self.series], [each.y for each in self.series]
        ys += [each.top for each in self.series if each.top is not None]
        ys += [np.zeros(1) for each in self.series if each.style == "bars"]
        xs += [np.array([-0.5, len(self.categories) - 0.5])] * bool(self.categories)
        ends = []
        for values, log in zip(
            ([self.image[0]], [self.image[1]]) if self.image else (xs, ys), (self.log_x, self.log_y)
        ):
            known = np.concatenate([np.zeros(0), *values]).astype(float)
            known = np.log10(known[known > 0]) if log else known[np.isfinite(known)]
            low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
            pad = (0 if self.image else 0.05) * (high - low) if high > low else abs(high) / 10 + 1e-9
            ends.append((float(low - pad), float(high + pad)))
        return ends


@dataclass
class Findings:
    """The first table is the one saved as CSV. `suggestion` holds the options that put the result to use."""

    title: str
    sentences: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    suggestion: dict[str, Any] = field(default_factory=dict)
    suggestion_label: str = ""
    #: Of the values, for the tables' headings.
    unit: str = ""
    methods: str = ""


def as_columns(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return {name: np.array(cells, object if isinstance(cells[0], str) else None) for name, cells in columns.items()}


def shade(values: Array, ramp: Sequence[str]) -> Array:
    """RGBA bytes for values from 0 to 1; NaN is clear."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    channels = [np.interp(np.nan_to_num(values), np.linspace(0, 1, len(ramp)), channel) for channel in stops.T]
    return np.stack([*channels, 255 * np.isfinite(values)], axis=-1).astype(np.uint8)


def ticks(low: float, high: float, log: bool) -> list[tuple[float, str]]:
    """Round values and their labels for an axis. The ends of a logarithmic one are given as logarithms."""
    if log and high - low > 0.7:
        decades = range(int(np.floor(low)), int(high) + 1, int((high - low) / 7) + 1)
        values = [step * 10.0**power for power in decades for step in (1, 2, 5)[: 3 if high - low < 3 else 1]]
        return [(value, f"{value:g}") for value in values if low <= np.log10(value) <= high]
    low, high = (10**low, 10**high) if log else (low, high)
    step = round_down((high - low) / 3.5)
    return [(n * step, f"{n * step:.9g}") for n in range(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)]
