"""Tables of any format as clean point layers."""

from __future__ import annotations

import re
from pathlib import Path

from ..core.base.progress import Progress
from ..core.formats.csv_writer import write_csv
from ..core.formats.staging import Staging, explained
from ..core.formats.table import Table
from ..core.recipe.source import Source
from ..core.stations.reading import stations_from
from .folders import unused
from .inputs import write_point_layer


def import_table(table: Table, source: Source, folder: Path, progress: Progress) -> tuple[Path, Source, list[str]]:
    """A GeoPackage in `folder`, its fields, and what was skipped."""
    stations = stations_from(table, source, progress.part(0, 0.3))
    used = stations.optional_columns(source)
    columns = {"row": stations.row, "lon": stations.lon, "lat": stations.lat, "value": stations.value, **used}
    target = unused(folder, re.sub(r"\W+", "_", Path(table.name).stem, flags=re.ASCII), ".gpkg")
    with Staging(folder) as staging, explained(folder):
        copy = staging.folder / target.with_suffix(".csv").name
        write_csv(copy, columns, progress.part(0.3, 0.6), exact=True)
        as_text = [name for name in used if name not in ("height", "sigma")]
        write_point_layer(copy, as_text, [name for name in columns if name not in as_text], progress.part(0.6, 1))
        copy.unlink()
        staging.publish()
    return target, Source("", "value", source.quantity, **{name: name for name in used}), list(stations.notes)
