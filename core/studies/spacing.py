"""How the noise grows as the stations are thinned: most of it is signal finer than their spacing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import rms
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import KM_PER_DEGREE, length_km, resolved_degree
from ..formats import crs
from ..formats.model_cache import load_model
from ..grids.layout import default_cell
from ..recipe.job_options import JobOptions
from ..recipe.recipe import Recipe
from ..reference.removal import Removal
from ..reference.synthesis import ModelBand
from ..report.content import Findings, as_columns
from ..stations.stations import Stations
from ..stations.thinning import one_per_cell
from ..tuning.detrending import remove
from .trial import planned_study, trend_chart, tried

_FEWEST_STATIONS = 15
_UNRESOLVED = "The thinned stations are too far apart to tell noise from signal."


def spacing_study(stations: Stations, recipe: Recipe, asked: JobOptions, progress: Progress = SILENT) -> Findings:
    # The model gives the signal above each spacing's degree, whatever the trend.
    planned = planned_study(stations, recipe if recipe.last_degree else replace(recipe, model=""))
    whole = remove(planned.start, planned.plan, progress=progress.part(0, 0.15))
    given = [length_km(text) for text in asked.spacings.split(",") if text.strip()]
    spacings = sorted(given) or [whole.spacing * factor for factor in (1, 1.5, 2.5, 4, 6)]
    findings, rows = Findings("Spacing study", warnings=[*planned.notes, *whole.stations.notes, *whole.warnings]), []
    for index, spacing in enumerate(spacings):
        step = progress.part(0.15, 1).share(index, len(spacings), f"Spacing {spacing:.3g} km")
        kept = one_per_cell(whole.stations.points.xyz, spacing)
        if len(kept) < _FEWEST_STATIONS:
            findings.warnings.append(f"A spacing of {spacing:.3g} km leaves only {len(kept)} stations, and is skipped.")
            continue
        thinned = replace(whole[kept], spacing=spacing)
        degree = round(resolved_degree(spacing))
        rows.append(
            {
                "spacing_km": spacing,
                "spacing_deg": spacing / KM_PER_DEGREE,
                "degree": degree,
                "stations": len(kept),
                **tried(thinned, planned.plan, step.part(0, 0.8))[1],
                "model_signal": _signal_above(thinned, recipe, degree, step.part(0.8, 1)),
            }
        )
    if not rows:
        raise GravigridError(f"Every spacing leaves fewer than {_FEWEST_STATIONS} stations. Choose smaller ones.")
    table, unit, cell = as_columns(rows), whole.unit, default_cell(whole.spacing, crs.is_geographic(recipe.crs))
    findings.sentences = [
        f"The stations lie about {whole.spacing:.3g} km apart, which matches degree "
        f"{resolved_degree(whole.spacing):.0f}. A cell size of {cell} keeps what they resolve.",
        f"From {rows[0]['spacing_km']:.3g} to {rows[-1]['spacing_km']:.3g} km the tuned noise goes from "
        f"{rows[0]['noise']:.3g} to {rows[-1]['noise']:.3g} {unit}. "
        + ("What it gains is signal finer than the spacing." if rows[-1]["noise"] > rows[0]["noise"] else _UNRESOLVED),
    ]
    findings.tables = {f"By spacing ({unit})": table}
    lines = {"noise": "Noise", "loo_rms": "LOO RMS", "model_signal": "Model's signal above the degree"}
    findings.charts = [
        trend_chart(table, "spacing_km", "Spacing (km)", unit, False, **lines),
        trend_chart(table, "spacing_km", "Spacing (km)", "km", cl_km="CL"),
    ]
    findings.suggestion, findings.suggestion_label = {"cell": cell}, f"Use cells of {cell}"
    return findings


def _signal_above(removal: Removal, recipe: Recipe, degree: int, progress: Progress) -> float:
    """The RMS at the stations; NaN where the model ends lower, or cannot stand for the quantity."""
    if removal.stations.marked("lacks_topography").any():
        return np.nan
    model = load_model(recipe.model, progress.part(0, 0.5), recipe.last_degree)
    if degree >= model.max_degree:
        return np.nan
    return rms(ModelBand(model, max(degree + 1, 2), model.max_degree)(removal.stations, progress.part(0.5, 1)))
