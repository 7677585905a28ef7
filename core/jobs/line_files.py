"""The tables and layers that a run writes of its lines."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..formats.csv_writer import write_csv
from ..formats.geojson import write_geojson
from ..solution.levelled import LineTables
from ..stations.positions import as_written

LINE_FILES = ["lines.csv", "levelled.csv", "crossovers.csv", "lines.geojson", "crossovers.geojson"]
_MOST_VERTICES = 200


def write_line_files(tables: LineTables, site: str, folder: Path, progress: Progress) -> None:
    samples = as_written(tables.samples, site)
    crossovers = as_written(tables.crossovers, site)
    write_csv(folder / "lines.csv", tables.lines)
    write_csv(folder / "levelled.csv", samples, progress)
    write_csv(folder / "crossovers.csv", crossovers)

    courses = []
    for course in np.split(_positions(samples, site), np.cumsum(tables.lines["samples"])[:-1]):
        vertices = np.linspace(0, len(course) - 1, min(len(course), _MOST_VERTICES)).astype(np.int64)
        courses.append(course[vertices])
    write_geojson(folder / "lines.geojson", "LineString", zip(courses, _rows(tables.lines)), site)
    write_geojson(folder / "crossovers.geojson", "Point", zip(_positions(crossovers, site), _rows(crossovers)), site)


def _positions(columns: dict[str, Array], site: str) -> Array:
    return np.column_stack([columns[name] for name in (("x", "y") if site else ("lon", "lat"))])


def _rows(columns: dict[str, Array]) -> list[dict[str, Any]]:
    """NaN, which JSON lacks, becomes null."""
    cells = [[None if cell != cell else cell for cell in column.tolist()] for column in columns.values()]
    return [dict(zip(columns, row)) for row in zip(*cells)]
