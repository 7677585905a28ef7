"""What a fit comes from, in a few digests."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

import numpy as np

from ..base.addresses import split_file, tiles_of
from ..base.arrays import Array, spread_indices
from ..formats.digests import files_digest, files_of_raster
from ..formats.raster_reader import read_raster
from ..recipe.choices import OPTIONS, OUTPUT_OPTIONS, Choices
from ..recipe.fitted import Fingerprint, options_digest
from ..recipe.gravity_models import built_in_model
from ..stations.stations import Stations

_SAMPLED_STATIONS = 200


def fingerprint_of(choices: Choices, stations: Stations) -> Fingerprint:
    """`stations` are sorted, and without those that are excluded."""
    return Fingerprint(_stations_digest(stations), _files_digest(choices, stations), options_digest(choices))


def _stations_digest(stations: Stations) -> str:
    """Of their numbers alone, so that a copy with other names and columns has the same."""
    survey = np.unique(stations.survey, return_inverse=True)[1]
    columns: tuple[Array, ...] = stations.height, stations.value, stations.sigma, stations.terrain_correction
    if stations.platform.any() or np.isfinite(stations.water_depth).any():
        columns += stations.platform, stations.water_depth
    if stations.is_ellipsoidal.any():
        columns += (stations.is_ellipsoidal,)
    if stations.lines:
        speeds = np.array([each.speed for each in stations.lines]).round(9)
        columns += stations.line, stations.along.round(4), speeds
    return _digest(map(_as_bytes, (*stations.rounded_positions(), *columns, stations.kind, stations.layer, survey)))


def _files_digest(choices: Choices, stations: Stations) -> str:
    sample = stations[spread_indices(len(stations), _SAMPLED_STATIONS)]
    parts = []
    for name, option in OPTIONS.items():
        address = getattr(choices, name)
        if not (option.is_file and address) or name in OUTPUT_OPTIONS:
            continue
        if option.kind == "raster":
            # Its values tell of what its files do not: a CRS, unit or no-data that is set beside them, or a database.
            raster = read_raster(address, sample.lon, sample.lat, site=stations.site)
            parts.append(_as_bytes(raster.sample(sample.lon, sample.lat).round(2)))
            for tile in tiles_of(address):
                parts.append(split_file(tile)[2].encode())
                parts.append(files_digest(files_of_raster(tile)).encode())
        elif name != "model" or not built_in_model(address):
            parts.append(files_digest([address]).encode())
    return _digest(parts)


def _as_bytes(values: Array) -> bytes:
    """The same for any NaN, and for either sign of zero."""
    return (np.nan_to_num(values.astype("<f8"), nan=np.inf) + 0.0).tobytes()


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]
