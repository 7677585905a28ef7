"""Gravity models from ICGEM .gfc files and NGA's coefficient text; plain, zipped or gzipped."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.earth import MGAL
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from .gravity_model import HIGHEST_DEGREE, GravityModel
from .numbers import parse_numbers
from .streams import read_pieces, with_short_lines
from .text import read_words, wide_encoding

# Twice the coefficients of the highest degree, which leaves room for epochs.
_MOST_ROWS = (HIGHEST_DEGREE + 1) * (HIGHEST_DEGREE + 2)
_EXPONENTS = bytes.maketrans(b"dDGFC", b"eegfc")
# NGA's files have no header; EGM96 and EGM2008 share these.
_NGA = {"earth_gravity_constant": "3.986004415e14", "radius": "6378136.3"}
_TIME_VARIABLE = (b"trnd", b"dot", b"acos", b"asin")


def read_model(path: str | Path, progress: Progress = SILENT) -> GravityModel:
    """Time-variable terms are left out, so a model is taken at its reference epoch."""
    name = Path(path).name
    return _parse(name, _whole_lines(with_short_lines(read_pieces(path, progress, unpack=True), name)))


def read_error_variances(path: str) -> Array:
    """By degree from 0, in m⁴/s⁴, from a list of gravity-anomaly error degree variances that begins at degree 2."""
    rows = read_words(path)
    lines = [number for number, cells in rows for _ in cells]
    values = parse_numbers([cell for _, cells in rows for cell in cells], lambda index: f"{path}, line {lines[index]}")
    if len(values) > 4 and len(values) == 2 * len(rows) and (np.diff(values[::2]) == 1).all():
        values = np.append(np.zeros(int(values[0])), values[1::2])[2:]
    if not len(values) or not (values >= 0).all():
        raise GravigridError(f"{path} must list error degree variances in mGal², none missing or negative.")
    return np.append([0, 0], values * (MGAL * EARTH_RADIUS_KM * 1e3 / np.arange(1, len(values) + 1)) ** 2)


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """In single bytes and ended by LF. A last line without an end comes with those before it."""
    first = next(pieces, b"").removeprefix(codecs.BOM_UTF8)
    wide, pieces = wide_encoding(first[:400]), chain([first], pieces)
    if wide:
        pieces = (text.encode("latin-1", "replace") for text in codecs.iterdecode(pieces, wide, "replace"))
    whole = rest = b""
    for piece in pieces:
        lines, end, rest = (rest + (piece if b"\n" in first else piece.replace(b"\r", b"\n"))).rpartition(b"\n")
        if whole and end:
            yield whole
        whole = lines + end or whole
    yield whole + rest


def _parse(name: str, pieces: Iterator[bytes]) -> GravityModel:
    first = next(pieces, b"")
    end = re.search(rb"^\s*end_of_head.*\n?|^(?=\s*gfct?\s+\d)", first, re.MULTILINE | re.IGNORECASE)
    if not end and not re.match(rb"\s*\d+\s+\d+\s+\S+\s+\S", first):
        raise GravigridError(f"{name} is neither an ICGEM .gfc file nor a list of 'n m C S' coefficients.")
    start = end.end() if end else 0
    header = _keywords(first[:start].decode("latin-1")) if end else _NGA
    gm, radius = (_header_number(name, header, key) for key in ("earth_gravity_constant", "radius"))
    if header.get("norm", "fully_normalized").lower() != "fully_normalized":
        raise GravigridError(f"The coefficients of {name} are {header['norm']}; they must be fully normalised.")
    if header.get("product_type", "gravity_field").lower() != "gravity_field":
        raise GravigridError(f"{name} is a model of {header['product_type']}, not of the gravity field.")

    line, parts, piece = first[:start].count(b"\n") + 1, [], first[start:]
    seen_degree = 0
    while True:
        rows = _rows(name, piece, line, bool(end))
        seen_degree = max(seen_degree, int(rows[0].max(initial=0)))
        parts.append(rows[:, rows[0] <= HIGHEST_DEGREE])
        if sum(part.shape[1] for part in parts) > _MOST_ROWS:
            raise GravigridError(f"{name} repeats its coefficients: it has more than {_MOST_ROWS:,} rows of them.")
        line += piece.count(b"\n")
        following = next(pieces, None)
        if following is None:
            break
        piece = following
    last = piece.rsplit(b"\n", 2)
    if len(last) == 3 and last[2].strip() and len(last[2].split()[-1]) < len((last[1].split() or [b""])[-1]) - 1:
        raise GravigridError(f"{name} is cut off in line {line}. Get the file again.")
    degree = min(seen_degree, HIGHEST_DEGREE)
    coefficients, errors, present = (
        np.zeros((2, degree + 1, degree + 1)),
        np.zeros(degree + 1),
        np.zeros((degree + 1,) * 2, bool),
    )
    for rows in parts:
        n, m = rows[:2].astype(np.int64)
        coefficients[:, n, m], present[n, m] = rows[2:4], True
        errors += np.bincount(n, rows[4], degree + 1)
    promised = int(_header_number(name, header, "max_degree")) if "max_degree" in header else 2
    _check_complete(name, present, seen_degree, promised)
    title = header.get("modelname") or name.split(".")[0]
    return GravityModel(title, gm, radius, header.get("tide_system", "unknown"), coefficients, errors)


def _keywords(head: str) -> dict[str, str]:
    # Free text comes first, so a later line wins.
    pairs = (
        line.split()[:2] for line in head.rpartition("begin_of_head")[2].splitlines() if 2 <= len(line.split()) <= 3
    )
    return {re.sub("^gravity_constant", "earth_gravity_constant", key.lower()): value for key, value in pairs}


def _header_number(name: str, header: dict[str, str], key: str) -> float:
    try:
        number = float(header[key].lower().replace("d", "e"))
    except (KeyError, ValueError):
        raise GravigridError(f"The header of {name} does not give {key} as a number.") from None
    expected = {"earth_gravity_constant": 3.986e14, "radius": 6.378e6}.get(key)
    if expected and not abs(number / expected - 1) < 0.01:
        raise GravigridError(f"The {key} of {name} is {number:g}, which is not the Earth's in SI units.")
    return number


def _rows(name: str, piece: bytes, first_line: int, keyed: bool) -> Array:
    """Rows n, m, C, S and the sum of the squared sigmas."""
    words, count = piece.translate(_EXPONENTS).split(), piece.count(b"\n")
    width = len(words) // max(count, 1)
    if (
        count
        and len(words) == width * count
        and width - keyed in (4, 6, 8)
        and (not keyed or set(words[::width]) == {b"gfc"})
    ):
        try:
            columns = np.zeros((6, count))
            for index in range(min(width - keyed, 6)):
                columns[index] = np.fromiter(map(float, words[keyed + index :: width]), float, count)
            if _valid(columns).all():
                return np.vstack([columns[:4], columns[4] ** 2 + columns[5] ** 2])
        except ValueError:
            count = 0
    rows = []
    for number, text in enumerate(piece.split(b"\n"), first_line):
        cells = text.lower().split()
        if cells and cells[0] not in _TIME_VARIABLE and not cells[0].startswith((b"#", b"\x1a")):
            try:
                if keyed and cells[0] not in (b"gfc", b"gfct"):
                    raise ValueError
                n, m, c, s, *rest = (float(cell.translate(_EXPONENTS)) for cell in cells[keyed:])
                if not _valid(np.array([n, m, c, s])):
                    raise ValueError
            except ValueError:
                raise GravigridError(
                    f"{name}, line {number}, is not a row of coefficients: it is cut off or damaged."
                ) from None
            # What follows C and S may be an epoch instead of sigmas.
            rows.append([n, m, c, s, sum(sigma**2 for sigma in rest[:2] if sigma < 1)])
    return np.array(rows).reshape(-1, 5).T


def _valid(columns: Array) -> Array:
    n, m, c, s = columns[:4]
    return (n % 1 == 0) & (m % 1 == 0) & (m >= 0) & (m <= n) & (abs(c) + abs(s) < np.where(n > 0, 0.01, 1.5))


def _check_complete(name: str, present: Array, seen_degree: int, promised: int) -> None:
    if seen_degree < promised:
        raise GravigridError(f"{name} is cut off: it ends at degree {seen_degree} of {promised}. Get the file again.")
    top_order = int(np.flatnonzero(present.any(axis=0)).max())
    expected = np.tri(len(present), top_order + 1, dtype=bool)
    expected[:3] = False
    missing = expected & ~present[:, : top_order + 1]
    # A model that lists only a few coefficients is taken as meant. EGM2008's orders end at 2159 of 2190.
    if missing.sum() < expected.sum() / 2 and (missing.any() or 0 < top_order < 0.98 * (len(present) - 1)):
        n, m = np.argwhere(missing)[0] if missing.any() else (len(present) - 1, top_order + 1)
        raise GravigridError(f"{name} is cut off: degree {n}, order {m} is missing. Get the file again.")
