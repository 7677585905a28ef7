"""Adjusting gravimeters' readings to stations, into a folder."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

from ..base.progress import Progress, watched
from ..formats.csv_writer import write_csv
from ..formats.staging import Staging, explained
from ..meters.adjustment import Adjustment, adjustment_of
from ..recipe.adjustment import AdjustmentRecipe, save_adjustment
from ..report.content import Findings
from ..report.network import network_findings
from ..report.network_tables import occupation_columns, ties_geojson
from ..report.page import write_report

_FILES = ("stations.csv", "occupations.csv", "ties.geojson", "recipe.json", "report.html")


class AdjustedNetwork(NamedTuple):
    adjustment: Adjustment
    findings: Findings
    folder: Path


@watched()
def adjust_into(recipe: AdjustmentRecipe, folder: str | Path, overwrite: bool, progress: Progress) -> AdjustedNetwork:
    with Staging(folder, recipe.paths) as staging:
        staging.check(_FILES, overwrite)
        adjustment = adjustment_of(recipe, progress.part(0, 0.9))
        findings = network_findings(adjustment)
        results = {
            "scales": dict(zip(adjustment.observed.meters.tolist(), adjustment.scale.tolist())),
            "unmatched": adjustment.observed.survey.unmatched,
            "notes": findings.warnings,
        }
        with explained(staging.destination):
            write_csv(staging.folder / "stations.csv", findings.tables["Stations"])
            write_csv(staging.folder / "occupations.csv", occupation_columns(adjustment))
            (staging.folder / "ties.geojson").write_text(json.dumps(ties_geojson(adjustment)), encoding="utf-8")
            save_adjustment(recipe, staging.folder / "recipe.json", staging.destination, results)
            write_report(staging.folder / "report.html", findings)
        staging.publish()
    return AdjustedNetwork(adjustment, findings, staging.destination)
