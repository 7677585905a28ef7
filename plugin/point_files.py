"""GeoPackages of points, made from CSV files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from itertools import count
from pathlib import Path

from ..core.base.progress import Progress
from ..core.formats.crs import WGS84
from ..core.formats.gdal_osgeo import copy_vector


def write_point_layer(
    table: Path, kinds: Mapping[str, str], site: str, progress: Progress, sources: Sequence[str] = ()
) -> None:
    """Beside a CSV that has lon and lat, or x and y on a site grid. Its feature ids count the rows from 1.

    `kinds` gives each field's OGR type, and `sources` their columns in the CSV if those have other names.
    """
    fields = "".join(
        f'<Field name="{escape(name)}" src="{escape(source)}" type="{kind}"/>'
        for (name, kind), source in zip(kinds.items(), sources or kinds)
    )
    x, y = ("x", "y") if site else ("lon", "lat")
    layer = (
        f'<OGRVRTDataSource><OGRVRTLayer name="{table.stem}"><SrcDataSource>{escape(str(table))}</SrcDataSource>'
        # Otherwise an empty cell becomes 0.
        '<OpenOptions><OOI key="EMPTY_STRING_AS_NULL">YES</OOI></OpenOptions>'
        f"<GeometryType>wkbPoint</GeometryType><LayerSRS>{escape(site or WGS84)}</LayerSRS>"
        f'<GeometryField encoding="PointFromColumns" x="{x}" y="{y}"/>{fields}</OGRVRTLayer></OGRVRTDataSource>'
    )
    taken = {name.lower() for name in kinds}
    own = [f"FID={unused_name('fid', taken)}", f"GEOMETRY_NAME={unused_name('geom', taken)}"]
    # GDAL would take the text itself too, but only while it is as short as a path.
    virtual = table.with_suffix(".vrt")
    virtual.write_text(layer, encoding="utf-8")
    copy_vector(str(virtual), str(table.with_suffix(".gpkg")), progress, format="GPKG", layerCreationOptions=own)
    virtual.unlink()


def unused_name(name: str, taken: set[str]) -> str:
    """`taken` is in lower case, since a GeoPackage tells no others apart."""
    return next(each for each in (f"{name}_{n}" if n > 1 else name for n in count(1)) if each.lower() not in taken)
