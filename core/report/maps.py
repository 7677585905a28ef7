"""The maps of a report, as SVG."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import central_longitude, wrap
from ..base.units import round_down
from ..formats import crs
from ..formats.raster import Grid
from ..grids.geotiffs import Rasters
from ..recipe.source import is_line_key
from .content import TOO_HIGH, TOO_LOW, shade, ticks
from .looks import Colours, colours_of, faded, fading_of, shaded
from .svg import Axis, document, dots, image, text_at

_WIDE, _NARROW = 940, 460
_LEFT, _MARGIN, _TOP = 66, 22, 28
_MOST_DOTS, _MOST_SUSPECTS, _MOST_NUMBERED = 20_000, 500, 10
_CAVEAT_LETTERS = 120


@dataclass(frozen=True)
class _Frame:
    """Where a grid lies on a picture that is `width` wide."""

    grid: Grid
    width: int
    x: Axis
    y: Axis

    @classmethod
    def around(cls, grid: Grid, width: int) -> _Frame:
        cell_width, cell_height = grid.middle_cell_km
        aspect = float(np.clip(cell_height * grid.shape[0] / (cell_width * grid.shape[1]), 0.1, 10))
        room = width - _LEFT - _MARGIN
        across = min(room, 0.9 * room / aspect)
        left, (west, east, south, north) = _LEFT + (room - across) / 2, grid.edges
        return cls(grid, width, Axis(west, east, left, left + across), Axis(south, north, _TOP + across * aspect, _TOP))

    def place(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """NaN outside the frame."""
        row, column = self.grid.index(lon, lat)
        inside = (abs(row + 0.5 - self.grid.shape[0] / 2) <= self.grid.shape[0] / 2 + 1e-6) & (
            abs(column + 0.5 - self.grid.shape[1] / 2) <= self.grid.shape[1] / 2 + 1e-6
        )
        return np.where(inside, self.x(self.grid.x(column)), np.nan), self.y(self.grid.y(row))


def report_maps(
    rasters: Rasters | None, stations: Mapping[str, Array], stretch: str, site: str = "", caveat: str = ""
) -> list[str]:
    """The result with the stations and suspects on it, and then the other rasters. Without rasters, the stations."""
    if rasters is None:
        # An excluded station may lie at the other end of the Earth.
        used = ~stations["excluded"]
        frame = _Frame.around(_box(stations["lon"][used], stations["lat"][used], site), _WIDE)
        parts = [*_stations(frame, stations), *_outline(frame), *_key(frame.y.start + 36, stations)]
        return [document("Stations", parts, int(frame.y.start) + 46, _WIDE)]
    names = [name for name, each in rasters.products.items() if each.scale != "significance"]
    return [_raster_map(rasters, name, stations, stretch, caveat) for name in names]


def _raster_map(rasters: Rasters, name: str, stations: Mapping[str, Array], stretch: str, caveat: str) -> str:
    product, values = rasters.products[name], rasters.previews[name]
    frame = _Frame.around(rasters.grid, _WIDE if name in ("anomaly", "error") else _NARROW)
    colours = colours_of(rasters, name, stretch)
    rgba = shade(colours.share(values), colours.ramp)
    if product.shaded:
        rgba = shaded(rgba, values, rasters.grid)
    if fading := fading_of(rasters, name):
        rgba = faded(rgba, rasters, fading)
    bottom = frame.y.start + 62
    middle, half = (frame.x.start + frame.x.end) / 2, 0.28 * frame.width + 40
    bar = _colour_bar(colours, Axis(0, 1, middle - half, middle + half), frame.y.start + 28)
    parts = [image(rgba, frame.x, frame.y), *bar]
    if fading:
        parts.append(text_at(middle, bottom + 8, "Paler where uncertain"))
        bottom += 16
    if name == "anomaly":
        parts += [*_stations(frame, stations), *_key(bottom + 10, stations)]
        bottom += 20
        for line in textwrap.wrap(caveat, _CAVEAT_LETTERS):
            parts.append(f'<g fill="#b2182b" font-weight="bold">{text_at(middle, bottom + 10, line)}</g>')
            bottom += 16
    return document(product.title, [*parts, *_outline(frame)], int(bottom), frame.width)


def _box(lon: Array, lat: Array, site: str) -> Grid:
    x, y = crs.transform(crs.WGS84, site, wrap(lon, central_longitude(lon)), lat)
    pad = 0.03 * max(np.ptp(x), np.ptp(y)) + 1e-6
    width, height = np.ptp(x) + 2 * pad, np.ptp(y) + 2 * pad
    return Grid(site or crs.WGS84, x.min() - pad, y.max() + pad, width / 100, height / 100, (100, 100))


def _outline(frame: _Frame) -> Iterator[str]:
    """The frame with its coordinates, and a scale bar."""
    x, y, grid = frame.x, frame.y, frame.grid
    across, up = _labels(x, grid, "EW", 70), _labels(y, grid, "NS", 25)
    marks = [f"M{at:.1f} {y.start:.1f}v4" for at, _ in across] + [f"M{x.start:.1f} {at:.1f}h-4" for at, _ in up]
    km_across = grid.middle_cell_km[0] * grid.shape[1]
    length = round_down(km_across / 5)
    pixels = length / km_across * (x.end - x.start)
    yield (
        f'<rect x="{x.start + 4:.1f}" y="{y.start - 28:.1f}" width="{pixels + 12:.1f}" height="24" fill="white" '
        'opacity="0.75"/>'
    )
    marks.append(f"M{x.start + 10:.1f} {y.start - 12:.1f}v4h{pixels:.1f}v-4")
    yield text_at(x.start + 10 + pixels / 2, y.start - 14, f"{length:g} km")
    box = f"M{x.start:.1f} {y.start:.1f}H{x.end:.1f}V{y.end:.1f}H{x.start:.1f}Z"
    yield f'<path d="{box}{"".join(marks)}" fill="none" stroke="#333"/>'
    yield from (text_at(at, y.start + 16, label) for at, label in across)
    yield from (text_at(x.start - 6, at + 4, label, "end") for at, label in up)


def _labels(axis: Axis, grid: Grid, sides: str, room: float) -> list[tuple[float, str]]:
    """Positions on the picture, at least `room` apart, and their coordinates."""
    values = np.array([value for value, _ in ticks(axis.low, axis.high, False)])
    values = values[:: int(len(values) * room / abs(axis.end - axis.start)) + 1]
    if crs.describe(grid.crs) != (True, 1.0):
        return [(float(axis(value)), f"{value:.10g}") for value in values]
    return [(float(axis(at)), f"{abs(angle):.7g}°{sides[int(angle < 0)]}") for at, angle in zip(values, wrap(values))]


def colour_bar_svg(colours: Colours, width: int) -> str:
    return document("", list(_colour_bar(colours, Axis(0, 1, _MARGIN, width - _MARGIN), 2)), 33, width)


def _colour_bar(colours: Colours, bar: Axis, top: float) -> Iterator[str]:
    yield image(shade(np.linspace(0, 1, 256)[None], colours.ramp), bar, Axis(0, 1, top + 11, top))
    for value, label in colours.ticks(7 if bar.end - bar.start > 300 else 5):
        at = bar(colours.share(np.array(value)))
        yield f'<path d="M{at:.1f} {top + 11:.1f}v4" stroke="#333"/>' + text_at(at, top + 26, label)


def _stations(frame: _Frame, stations: Mapping[str, Array]) -> Iterator[str]:
    """Dots that shrink as they crowd, and the suspects with their numbers in the table."""
    lon, lat, misses = stations["lon"], stations["lat"], stations["standardised"]
    used = np.flatnonzero(~stations["excluded"])
    chosen = used[spread_indices(len(used), _MOST_DOTS)]
    across, up = frame.place(lon[chosen], lat[chosen])
    apart = np.sqrt((frame.x.end - frame.x.start) * (frame.y.start - frame.y.end) / (np.isfinite(across).sum() + 1))
    yield f'<g opacity="0.7">{dots(across, up, "#222", float(np.clip(apart / 6, 0.8, 4)))}</g>'
    excluded = np.flatnonzero(stations["excluded"])[:_MOST_SUSPECTS]
    yield from (_cross(*place) for place in zip(*frame.place(lon[excluded], lat[excluded])) if np.isfinite(place[0]))
    worst = suspects_in(stations)[:_MOST_SUSPECTS]
    across, up = frame.place(lon[worst], lat[worst])
    inside = np.flatnonzero(np.isfinite(across))[::-1]
    size = 5 if len(inside) < 40 else 3.5
    yield from (_suspect(across[rank], up[rank], misses[worst[rank]] > 0, size) for rank in inside)
    yield '<g font-weight="bold" stroke="white" stroke-width="3" paint-order="stroke">'
    yield from (text_at(across[n] + 6, up[n] - 4, str(n + 1), "start") for n in inside if n < _MOST_NUMBERED)
    yield "</g>"


def suspects_in(stations: Mapping[str, Array]) -> Array:
    """The indices of the suspects that are no part of a line, the worst first."""
    flagged = np.flatnonzero(stations["outlier"])
    flagged = flagged[np.array([not is_line_key(key) for key in stations["key"][flagged]], bool)]
    return flagged[np.argsort(-abs(stations["standardised"][flagged]))]


def _suspect(across: float, up: float, too_high: bool, size: float) -> str:
    tip, colour = (-size, TOO_HIGH) if too_high else (size, TOO_LOW)
    path = f"M{across:.1f} {up + tip:.1f}l{size} {-1.7 * tip:.1f}h{-2 * size}Z"
    return f'<path d="{path}" fill="{colour}" stroke="#222" stroke-width="0.8"/>'


def _cross(across: float, up: float) -> str:
    path = f'<path d="M{across - 4:.1f} {up - 4:.1f}l8 8m0 -8l-8 8" stroke-linecap="round"'
    return f'{path} stroke="white" stroke-width="4"/>{path} stroke="#222" stroke-width="1.6"/>'


def _key(up: float, stations: Mapping[str, Array]) -> Iterator[str]:
    count, left = np.count_nonzero(~stations["excluded"]), _WIDE / 2 - 290
    yield dots(np.array([left + 4]), np.array([up - 4]), "#222", 3)
    yield text_at(
        left + 12, up, "Station" if count <= _MOST_DOTS else f"Station ({_MOST_DOTS:,} of {count:,})", "start"
    )
    if stations["excluded"].any():
        yield _cross(left + 500, up - 4)
        yield text_at(left + 510, up, "Excluded by hand", "start")
    if len(suspects_in(stations)):
        for start, too_high in ((left + 200, True), (left + 350, False)):
            yield _suspect(start, up - 4, too_high, 5)
            yield text_at(start + 10, up, f"Suspect, too {'high' if too_high else 'low'}", "start")
