"""The columns of stations.csv: the stations that were used, and among them those that were excluded by hand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..planning.planned import Planned
from ..planning.platforms import MIXED_SHARE
from ..recipe.source import Source, reasons_in
from ..solution.excluded import excluded_columns
from ..solution.solution import Solution, Suspects
from ..stations.platforms import Platform
from ..stations.stations import Stations
from .corrections import correction_columns
from .readings import GivenLayer


def station_table(planned: Planned, solution: Solution, suspects: Suspects, progress: Progress) -> dict[str, Array]:
    """In the order in which the rows were read."""
    removal, stations, excluded = solution.fit.removal, solution.stations, planned.excluded
    miss, sigma = solution.left_out()
    table = {
        **_identities(stations),
        "value": stations.value,
        "residual": removal.residual,
        "loo_miss": miss,
        "loo_sigma": sigma,
        "standardised": suspects.standardised,
        "outlier": suspects.flagged,
        **correction_columns(removal),
        "weighed_down": solution.weighed_down,
        "excluded": np.zeros(len(stations), bool),
        "kept": stations.is_kept,
    }
    if removal.reduction.relief:
        table["dem_height"] = stations.surface
        table["height_suspect"] = table.get("height_suspect", False) | _aloft_alone(stations)
    sequence, is_node = stations.sequence, stations.is_node
    if len(excluded):
        known = _identities(excluded) | excluded_columns(solution, excluded, progress)
        known["excluded"] = np.ones(len(excluded), bool)
        for name, column in table.items():
            blank = np.full(len(excluded), False if column.dtype == bool else np.nan)
            table[name] = np.concatenate([column, known.get(name, blank)])
        sequence = np.concatenate([sequence, excluded.sequence])
        is_node = np.concatenate([is_node, excluded.is_node])

    table["reason"] = np.full(len(sequence), "", object)
    if reasons := reasons_in(planned.chosen.reasons):
        table["reason"][:] = [reasons.get(key, "") for key in table["key"].tolist()]
    read = planned.read
    in_read = np.searchsorted(read.sequence, sequence)
    for name, as_read in (("value", read.value), ("height", read.height)):
        given = np.where(is_node, np.nan, as_read[in_read])
        if (np.isfinite(given) & (given != table[name])).any():
            table[f"{name}_given"] = given
    order = np.argsort(sequence, kind="stable")
    return {name: table[name][order] for name in progress.part(1, 1).each(list(table))}


def _aloft_alone(stations: Stations) -> Array:
    """Stations so far above the DEM that they were taken to be in the air, though their layer is not."""
    is_aloft = (stations.platform == Platform.AIR) & ~stations.is_node
    share = np.bincount(stations.layer, is_aloft) / np.maximum(np.bincount(stations.layer), 1)
    return is_aloft & (share[stations.layer] < MIXED_SHARE)


def _identities(stations: Stations) -> dict[str, Array]:
    return {
        "key": stations.keys,
        "name": stations.name,
        "survey": stations.survey_labels,
        "lon": stations.lon,
        "lat": stations.lat,
        "height": stations.height,
    }


def given_layers(planned: Planned, solution: Solution, sources: Sequence[Source]) -> list[dict[str, Any]]:
    """For the results, as `GivenLayer`s. `sources` are the user's own; stations from arrays have none."""
    stations, read = solution.stations, planned.read
    removal = solution.fit.removal
    is_removed = bool(removal.topography or removal.terrain or removal.slope is not None)
    layers = []
    for index in range(len(read.layer_names)):
        own = stations.layer == index
        source = sources[index] if sources else Source()
        layer = GivenLayer(
            rows=int(own.sum() + np.count_nonzero(planned.excluded.layer == index)),
            quantity=next(iter(read[np.flatnonzero(read.layer == index)[:1]].quantities), ""),
            on_ground=bool(2 * np.count_nonzero(stations.platform[own] == Platform.GROUND) >= own.sum()),
            has_relief=not (is_removed or stations.marked("lacks_topography")[own].any()),
            unit=source.unit,
            height_unit=source.height_unit,
            normal_gravity=source.normal_gravity,
            gravity_datum=source.gravity_datum,
        )
        layers.append(layer._asdict())
    return layers
