"""The colours and the shading of a raster, chosen once for the map, the print layout and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..formats.raster import Grid
from ..grids.geotiffs import Rasters
from ..recipe.products import error_of, significance_of
from .content import DIVERGING, SEQUENTIAL, WARM, shade, ticks

_RAMPS = {
    "field": DIVERGING,
    "signed": DIVERGING,
    "angle": DIVERGING,
    "magnitude": WARM,
    "error": SEQUENTIAL,
    "significance": WARM,
}
#: These have the same colours whichever stretch is chosen.
UNSTRETCHED = ("error", "angle")
_STOPS = 33
# The share of the cells beyond either end of the colours, so that a few extreme ones do not decide.
_CLIPPED = 0.005
# Equal-area colours keep this much of the linear ones, or a flat part of the map would take them all.
_LINEAR_SHARE = 0.1
_TYPICAL_SLOPE = 0.35
#: The sun's place in degrees. Its light is squared, so that level ground is mid-grey and keeps its colour.
SUN_ALTITUDE, SUN_AZIMUTH = 45.0, 315.0
SHADING_OPACITY = 0.5
_PALEST = 0.75


@dataclass(frozen=True)
class Colours:
    """`values` rise, and lie at even steps along the ramp."""

    values: Array
    ramp: tuple[str, ...]

    def share(self, values: Array) -> Array:
        """How far along the ramp they lie, from 0 to 1."""
        return np.interp(values, self.values, np.linspace(0, 1, len(self.values)))

    def stops(self) -> list[tuple[float, str]]:
        colours = shade(np.linspace(0, 1, len(self.values)), self.ramp)
        return [(float(value), "#" + bytes(each[:3]).hex()) for value, each in zip(self.values, colours)]

    def ticks(self, count: int = 7) -> list[tuple[float, str]]:
        """The roundest values that lie about evenly along a colour bar, and their labels."""
        if (self.values[0], self.values[-1]) == (-90, 90):
            return _labelled([-90, -45, 0, 45, 90])
        if np.allclose(np.diff(self.values), np.ptp(self.values) / (len(self.values) - 1), atol=0):
            even = ticks(self.values[0], self.values[-1], False)
            return _labelled([value for value, _ in even[:: 1 + len(even) // (count + 2)]])
        found, shares = [], np.linspace(0, 1, len(self.values))
        for middle in np.linspace(0, 1, count):
            low, high = np.interp(middle + np.array([-0.3, 0.3]) / (count - 1), shares, self.values)
            found.append(_roundest(low, high))
        return _labelled(found)


class Fading(NamedTuple):
    """A veil that another raster draws: how much white covers the map at two of its values."""

    raster: str
    values: tuple[float, float]
    cover: tuple[float, float]


def fading_of(rasters: Rasters, name: str) -> Fading | None:
    """A derivative fades where it is within its error, and a field where the stations no longer hold it."""
    if (significance := significance_of(name)) in rasters.previews:
        return Fading(significance, (0.7, 2.0), (_PALEST, 0.0))
    if not rasters.products[name].shaded:
        return None
    weak = _weak_error(rasters, name)
    return Fading(error_of(name), (weak, 2.5 * weak), (0.0, _PALEST))


def _weak_error(rasters: Rasters, name: str) -> float:
    """Large beside both the field's variation and the errors among the stations."""
    value, error = rasters.previews[name], rasters.previews[error_of(name)]
    if np.isnan(error).all():
        return 1.0
    usual = np.nanquantile(error, 0.25)
    return float(f"{max(3 * usual, 0.2 * value[error <= 3 * usual].std(), 1e-9):.2g}")


def colours_of(rasters: Rasters, name: str, stretch: str) -> Colours:
    """The cells that the stations hold decide them, and not what is extrapolated around."""
    values, scale = rasters.previews[name], rasters.products[name].scale
    held = rasters.previews["error"] <= _weak_error(rasters, "anomaly")
    return colours_for(values if scale == "error" else values[held], scale, stretch)


def colours_for(values: Array, scale: str, stretch: str) -> Colours:
    """`stretch` is linear or equal-area. Errors that span a wide range get a logarithmic one."""
    known, shares = values[np.isfinite(values)].astype(float), np.linspace(0, 1, _STOPS)
    if scale == "angle":
        return Colours(180 * shares - 90, _RAMPS[scale])
    known = known if len(known) else np.zeros(1)
    if scale == "signed":
        known = np.concatenate([known, -known])
    equal = np.quantile(known, _CLIPPED + (1 - 2 * _CLIPPED) * shares)
    low, high = equal[0], max(equal[-1], equal[0] + 1e-6 * (abs(equal[0]) + 1))
    decimals = 2 - int(np.floor(np.log10(high - low)))
    linear = np.linspace(round(low, decimals), round(high, decimals), _STOPS)
    if scale == "error" and high > 5 * low > 0:
        return Colours(np.geomspace(float(f"{low:.2g}"), linear[-1], _STOPS), _RAMPS[scale])
    if stretch == "linear" or scale in UNSTRETCHED or equal[-1] < high:
        return Colours(linear, _RAMPS[scale])
    equal = np.interp(equal, [low, high], linear[[0, -1]])
    return Colours(equal + _LINEAR_SHARE * (linear - equal), _RAMPS[scale])


def slopes(preview: Array, grid: Grid) -> tuple[Array, Array]:
    """Eastwards and southwards, per km, of a raster that was thinned to `preview`."""
    if min(preview.shape) < 2:
        return np.zeros(preview.shape), np.zeros(preview.shape)
    width, height = grid.middle_cell_km
    stride = grid.shape[1] / preview.shape[1]
    south, east = np.gradient(preview, stride * height, stride * float(width))
    return np.nan_to_num(east), np.nan_to_num(south)


def exaggeration(preview: Array, grid: Grid) -> float:
    """The km of relief for one unit of the values that make their typical slope fit for shading."""
    steepness = np.hypot(*slopes(preview, grid))
    return _TYPICAL_SLOPE / float(np.quantile(steepness[steepness > 0], 0.75)) if steepness.any() else 0.0


def shaded(rgba: Array, preview: Array, grid: Grid) -> Array:
    """The colours under hard light, as QGIS blends them."""
    east, south = exaggeration(preview, grid) * np.array(slopes(preview, grid))
    altitude, azimuth = np.radians([SUN_ALTITUDE, SUN_AZIMUTH])
    light = np.sin(altitude) + np.cos(altitude) * (south * np.cos(azimuth) - east * np.sin(azimuth))
    light = 2 * np.clip(light / np.sqrt(1 + east**2 + south**2), 0, 1) ** 2 - 1
    return _towards(rgba, 255 * (light > 0), SHADING_OPACITY * abs(light))


def faded(rgba: Array, rasters: Rasters, fading: Fading) -> Array:
    cover = np.interp(np.nan_to_num(rasters.previews[fading.raster]), fading.values, fading.cover)
    return _towards(rgba, np.full(cover.shape, 255), cover)


def _towards(rgba: Array, grey: Array, share: Array) -> Array:
    mixed = rgba[..., :3] + share[..., None] * (grey[..., None] - rgba[..., :3])
    return np.concatenate([mixed.astype(np.uint8), rgba[..., 3:]], axis=-1)


def _labelled(values: list[float]) -> list[tuple[float, str]]:
    return [(value, f"{value:.10g}".replace("-", "−")) for value in values]


def _roundest(low: float, high: float) -> float:
    """The number between the two that takes the fewest digits."""
    if low <= 0 <= high:
        return 0.0
    top = int(np.ceil(np.log10(max(abs(low), abs(high)))))
    for step in (factor * 10.0**power for power in range(top, top - 15, -1) for factor in (1, 0.5, 0.2)):
        if low <= (value := round((low + high) / 2 / step) * step) <= high:
            return float(value)
    return float(low)
