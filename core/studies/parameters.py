"""The leave-one-out search in all three parameters, with the models side by side."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.progress import SILENT, Progress
from ..covariance.models import MODELS
from ..recipe.covariances import MODEL_LABELS
from ..recipe.job_options import JobOptions
from ..recipe.recipe import Recipe
from ..report.charts import ecf_chart, surface_chart
from ..report.content import COLOURS, Chart, Findings, Series, as_columns
from ..stations.stations import Stations
from ..tuning.detrending import remove
from ..tuning.residuals import residual_ecf, residual_patches
from ..tuning.search import Fixed, Tuned, tune
from ..tuning.surface import LooSurface, loo_surface
from .trial import planned_study

_C0_FACTORS = (0.25, 0.5, 1, 2, 4)


def parameter_study(stations: Stations, recipe: Recipe, asked: JobOptions, progress: Progress = SILENT) -> Findings:
    planned = planned_study(stations, recipe, c0=None, cl="", noise=None)
    plan = planned.plan.covariance
    removal = remove(planned.start, planned.plan, progress=progress.part(0, 0.1))
    ecf = residual_ecf(removal, plan.interval_km, progress.part(0.1, 0.15))
    patches, unit = residual_patches(removal, plan.buffer_km)[:12], removal.unit
    tuned = tune(patches, ecf, list(MODELS), Fixed(), plan.criterion, progress.part(0.15, 0.3, "Tuning the covariance"))
    rows, charts = [], []
    for index, each in enumerate(tuned):
        step = progress.part(0.3, 1).share(index, len(tuned), MODEL_LABELS[each.covariance.model])
        lengths, noises = each.covariance.cl * np.geomspace(1 / 3, 3, 21), each.noise * np.geomspace(1 / 16, 16, 41)
        slices = [
            loo_surface(
                patches, replace(each.covariance, c0=factor * each.covariance.c0), lengths, noises, step.share(n, 5)
            )
            for n, factor in enumerate(_C0_FACTORS)
        ]
        rows.append(_row(each, slices, 1 + asked.tolerance / 100))
        if index == 0:
            charts += [
                _noise_chart(slices[2], unit),
                *(surface_chart(surface, unit, in_percent=False) for surface in slices),
            ]
        else:
            charts.append(surface_chart(slices[2], unit, (each.covariance.cl, each.noise), in_percent=False))
    best, label = rows[0], MODEL_LABELS[rows[0]["model"]]
    sentences = [
        f"{label} does best, with a leave-one-out RMS of {best['loo_rms']:.3g} {unit}. Within "
        f"{asked.tolerance:g}% of "
        f"its least RMS, CL runs from {best['cl_km_from']:.3g} to {best['cl_km_to']:.3g} km and the noise from "
        f"{best['noise_from']:.3g} to {best['noise_to']:.3g} {unit}.",
        "The residuals depend on noise²/C0 alone, so each slice through C0 has the same valley at another noise. The "
        f"stated errors do not: with a quarter of the noise, the residuals are {best['s_t_at_quarter_noise']:.2g} "
        "times their size.",
    ]
    suggestion = {
        "covariance": best["model"],
        "c0": float(f"{best['c0']:.5g}"),
        "cl": f"{best['cl_km']:.5g}km",
        "noise": float(f"{best['noise']:.5g}"),
    }
    charts.insert(0, ecf_chart(ecf, [each.covariance for each in tuned], unit))
    warnings = [*planned.notes, *removal.stations.notes, *removal.warnings, *tuned[0].warnings]
    return Findings(
        "Parameter study",
        sentences,
        {f"By model ({unit})": as_columns(rows)},
        charts,
        warnings,
        suggestion,
        f"Use {label}",
    )


def _row(tuned: Tuned, slices: list[LooSurface], tolerance: float) -> dict[str, Any]:
    covariance, middle = tuned.covariance, slices[2]
    cube = np.array([each.rms for each in slices])
    near = np.nonzero(cube <= tolerance * cube.min())
    axes = {"c0": np.array([each.c0 for each in slices]), "cl_km": middle.cl, "noise": middle.noise}
    row = {
        "model": covariance.model,
        "c0": covariance.c0,
        "cl_km": covariance.cl,
        "half_distance_km": covariance.half_distance,
        "noise": tuned.noise,
        "loo_rms": tuned.loo_rms,
        "log_score": float(middle.score[10, 20]),
        "least_rms": float(cube.min()),
        "s_t_at_quarter_noise": float(np.sqrt(middle.variance_factor[10, 10])),
    }
    for (name, axis), index in zip(axes.items(), near):
        row |= {f"{name}_from": float(axis[index].min()), f"{name}_to": float(axis[index].max())}
    return row


def _noise_chart(surface: LooSurface, unit: str) -> Chart:
    true = surface.rms[len(surface.cl) // 2]
    stated = true / np.sqrt(surface.variance_factor[len(surface.cl) // 2])
    series = [
        Series("line", surface.noise, true, "LOO residuals"),
        Series("line", surface.noise, stated, "Stated errors", COLOURS[1]),
    ]
    return Chart("The noise and the errors", f"Noise ({unit})", f"RMS ({unit})", series, True, True)
