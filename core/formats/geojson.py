"""Points and lines as GeoJSON."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..base.arrays import Array


def write_geojson(path: Path, kind: str, features: Iterable[tuple[Array, Mapping[str, Any]]], site: str = "") -> None:
    """Each feature is its coordinates and its properties. They are WGS 84 degrees, or else in the CRS `site`."""
    texts = []
    for coordinates, properties in features:
        geometry = {"type": kind, "coordinates": coordinates.round(7).tolist()}
        texts.append(json.dumps({"type": "Feature", "properties": properties, "geometry": geometry}))
    named = f'"crs": {json.dumps({"type": "name", "properties": {"name": site}})}, ' if site else ""
    path.write_text(
        '{"type": "FeatureCollection", ' + named + '"features": [\n' + ",\n".join(texts) + "\n]}\n", "ascii"
    )
