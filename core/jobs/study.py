"""The comparison and the studies, by the names that users know them by."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from ..base.progress import Progress, watched
from ..formats.csv_writer import write_csv
from ..formats.staging import Staging, explained
from ..recipe.document import input_paths
from ..recipe.job_options import JobOptions
from ..recipe.recipe import Recipe, separated
from ..report.content import Findings
from ..report.page import write_report
from ..stations.stations import Stations
from ..studies.compare import compare
from ..studies.degree import degree_study
from ..studies.parameters import parameter_study
from ..studies.spacing import spacing_study
from .inputs import Inputs

_STUDIES: dict[str, Callable[[Stations, Recipe, JobOptions, Progress], Findings]] = {
    "compare": compare,
    "degree": degree_study,
    "spacing": spacing_study,
    "parameters": parameter_study,
}


@watched()
def study(
    inputs: Inputs, name: str, asked: JobOptions, folder: str | Path, overwrite: bool, progress: Progress
) -> Findings:
    table = "compare.csv" if name == "compare" else "study.csv"
    with Staging(folder, input_paths(inputs.recipe)) as staging:
        staging.check([table, "report.html"], overwrite)
        findings = _STUDIES[name](inputs.read(progress.part(0, 0.05)), inputs.recipe, asked, progress.part(0.05, 1))
        findings.warnings += inputs.raster_notes(separated(inputs.recipe)[0])
        with explained(staging.destination):
            write_csv(staging.folder / table, next(iter(findings.tables.values())))
            write_report(staging.folder / "report.html", findings)
        staging.publish()
    return findings
