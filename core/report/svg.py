"""Charts as SVG, and the parts that maps share with them."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ..base.arrays import Array
from .content import SEQUENTIAL, Chart, Series, shade, ticks

_WIDTH, _HEIGHT = 460, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 446, 28, 250


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start: float
    end: float
    log: bool = False

    def __call__(self, values: Array | float) -> Array:
        scaled = np.log10(np.where(np.asarray(values) > 0, values, np.nan)) if self.log else np.asarray(values)
        return self.start + (scaled - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        return ticks(self.low, self.high, self.log)


def chart_svg(chart: Chart) -> str:
    across_limits, up_limits = chart.limits()
    x, y = Axis(*across_limits, _LEFT, _RIGHT, chart.log_x), Axis(*up_limits, _BOTTOM, _TOP, chart.log_y)
    parts = [image(shade(chart.image[2][::-1], SEQUENTIAL), x, y)] if chart.image else []
    parts += [mark for each in chart.series for mark in _marks(each, x, y)]
    parts += [text_at(x(across), y(up), text) for across, up, text in chart.texts]
    parts += _frame(x, y, chart.x_label, chart.y_label, list(enumerate(chart.categories)) or x.ticks())
    left, line = 8.0, 0
    for each in (each for each in chart.series if each.label):
        width = 26 + 6.2 * len(each.label)
        left, line = (8.0, line + 1) if left + width > _WIDTH else (left, line)
        parts.append(f'<rect x="{left}" y="{292 + 14 * line}" width="9" height="9" fill="{each.colour}"/>')
        parts.append(text_at(left + 13, 301 + 14 * line, each.label, "start"))
        left += width
    return document(chart.title, parts, _HEIGHT + 14 * max(line - 1, 0))


def document(title: str, parts: list[str], height: int, width: int = _WIDTH) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}" '
        f'height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11">'
        f'<rect width="100%" height="100%" fill="white"/><g font-weight="bold">{text_at(width / 2, 17, title)}</g>'
        f"{''.join(parts)}</svg>"
    )


def text_at(x: float | Array, y: float | Array, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _frame(x: Axis, y: Axis, x_label: str, y_label: str, x_ticks: Sequence[tuple[float, str]]) -> Iterator[str]:
    marks = [f"M{x(value):.1f} {y.start:.1f}v4" for value, _ in x_ticks] + [
        f"M{x.start} {y(value):.1f}h-4" for value, _ in y.ticks()
    ]
    yield f'<path d="M{x.start} {y.start}H{x.end}V{y.end}H{x.start}Z{"".join(marks)}" fill="none" stroke="#555"/>'
    yield from (text_at(x(value), y.start + 16, label) for value, label in x_ticks)
    yield from (text_at(x.start - 6, y(value) + 4, label, "end") for value, label in y.ticks())
    yield text_at((x.start + x.end) / 2, y.start + 32, x_label)
    yield f'<g transform="rotate(-90)">{text_at(-(y.start + y.end) / 2, 14, y_label)}</g>'


def _marks(series: Series, x: Axis, y: Axis) -> Iterator[str]:
    across, up = x(series.x), y(series.y)
    if series.style == "band" and series.top is not None:
        outline = _path(np.append(across, across[::-1]), np.append(up, y(series.top)[::-1]))
        yield f'<path d="{outline}Z" fill="{series.colour}" opacity="0.2"/>'
    elif series.style == "bars":
        width = 0.9 * np.diff(across).min(initial=40)
        bars = "".join(f"M{a:.1f} {y(0.0):.1f}V{b:.1f}" for a, b in zip(across, up))
        yield f'<path d="{bars}" stroke="{series.colour}" stroke-width="{width:.1f}" opacity="0.7"/>'
    elif series.style in ("points", "marker"):
        size = 9 if series.style == "marker" else 6 if len(across) < 200 else 2.5
        yield dots(across, up, series.colour, size)
    else:
        look = {"thin": 'stroke-width="0.7"', "dashed": 'stroke-dasharray="5 3"'}.get(
            series.style, 'stroke-width="1.8"'
        )
        yield f'<path d="{_path(across, up)}" fill="none" stroke="{series.colour}" {look}/>'


def dots(across: Array, up: Array, colour: str, size: float) -> str:
    path = "".join(f"M{a:.1f} {b:.1f}h.01" for a, b in zip(across, up) if np.isfinite(a + b))
    return f'<path d="{path}" stroke="{colour}" stroke-width="{size:.2g}" stroke-linecap="round"/>'


def _path(across: Array, up: Array) -> str:
    known = np.isfinite(across + up)
    joined = np.append(False, known[:-1])
    return "".join(f"{'ML'[int(on)]}{a:.1f} {b:.1f}" for a, b, on in zip(across[known], up[known], joined[known]))


def image(rgba: Array, x: Axis, y: Axis) -> str:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = np.pad(rgba.reshape(len(rgba), -1), ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", rgba.shape[1], len(rgba), 8, 6, 0, 0, 0)
    png = (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", header)
        + chunk(b"IDAT", zlib.compress(rows.tobytes(), 3))
        + chunk(b"IEND", b"")
    )
    return (
        f'<image x="{x.start}" y="{y.end:.1f}" width="{x.end - x.start:.1f}" height="{y.start - y.end:.1f}" '
        f'preserveAspectRatio="none" xlink:href="data:image/png;base64,{base64.b64encode(png).decode()}"/>'
    )
