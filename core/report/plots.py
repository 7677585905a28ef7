"""What the dock shows of a run's trend and covariance, in a form that is saved with the run."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, rms
from ..covariance.empirical import fit_model
from ..covariance.multiscale import Apparent
from ..recipe.covariances import DISTANCE_LABELS, MODEL_LABELS
from ..solution.solution import Solution
from . import charts
from .charts import Analysis
from .content import Chart, Series
from .corrections import reduction_sentences


@dataclass(frozen=True)
class Plots:
    #: Of the residuals, the ECF first; and of the choice of the covariance, the leave-one-out surface first.
    of_residuals: list[Chart] = field(default_factory=list)
    of_tuning: list[Chart] = field(default_factory=list)
    #: One line with the result of the tuning, and sentences that explain it.
    headline: str = ""
    sentences: list[str] = field(default_factory=list)
    #: A height slope that would help, as a note.
    advice: list[str] = field(default_factory=list)
    #: The model, c0, cl in km and noise that were found, and the model and c0 of the surface.
    found: dict[str, Any] = field(default_factory=dict)
    of_surface: dict[str, Any] = field(default_factory=dict)
    unit: str = ""

    def as_json(self) -> dict[str, Any]:
        return _plain(asdict(self))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Plots:
        plots = cls(**stored)
        return replace(
            plots,
            of_residuals=[_chart(each) for each in stored["of_residuals"]],
            of_tuning=[_chart(each) for each in stored["of_tuning"]],
        )


def plots_of(analysis: Analysis, solution: Solution | None = None) -> Plots:
    removal, fit, surface = analysis.removal, analysis.fit, analysis.surface
    unit = removal.unit
    before = removal.stations.value[removal.first_kind].std()
    after = removal.residual[removal.first_kind].std()
    sentences = [f"Removing the trend takes the SD from {before:.3g} to {after:.3g} {unit}."]
    sentences += reduction_sentences(removal)
    if removal.slope is not None:
        sentences.append(f"The height slope is {removal.slope:.6g} per m.")
    plots = Plots(headline=sentences[0], sentences=sentences, advice=_slope_advice(analysis), unit=unit)

    if fit is None:
        curve = fit_model(analysis.ecf, "gm3", None, None)[0]
        sentences.append("The curve is GM3, fitted to the ECF. Tune finds the covariance that a run would use.")
        return replace(plots, of_residuals=[charts.ecf_chart(analysis.ecf, [curve], unit), *_others(analysis)])
    if spectral := fit.covariance.spectral:
        alpha, beta, depth, shift = spectral.factors[:4]
        noise = ", ".join(f"{each:.3g}" for each in fit.covariance.noise)
        sentences.append(
            f"α {alpha:.3g}, β {beta:.3g}, depth {depth:.3g} km, shift {shift:g}. Noise by layer: {noise}."
        )
        *functions, degree_variances = analysis.spectral_charts
        plots = replace(plots, of_residuals=[*functions, *analysis.trend_charts], of_tuning=[degree_variances])
    elif apparent := fit.covariance.apparent:
        found: dict[str, Any] = {
            "model": apparent.model,
            "c0": apparent.c0,
            "cl": apparent.cl,
            "noise": fit.covariance.noise[0],
        }
        sentences.append(
            f"{DISTANCE_LABELS[apparent.model]}: C0 {apparent.c0:.4g} {unit}², CL {apparent.cl:.4g} km, noise "
            f"{found['noise']:.3g} {unit}. Half of C0 is reached at {apparent.half_distance:.3g} km."
        )
        of_tuning = []
        if surface:
            in_use = (apparent.cl, found["noise"]) if surface.model == apparent.model else None
            of_tuning.append(charts.surface_chart(surface, unit, in_use))
            plots = replace(plots, of_surface={"covariance": surface.model, "c0": surface.c0})
        if isinstance(apparent, Apparent):
            of_tuning.append(charts.scales_chart(apparent.whole, found["noise"], unit))
        ecf = charts.ecf_chart(analysis.ecf, [apparent], unit)
        plots = replace(plots, of_residuals=[ecf, *_others(analysis)], of_tuning=of_tuning, found=found)
    if solution is None:
        return plots
    sentences += _how_they_relate(analysis, solution)
    return replace(plots, headline=_headline(solution))


def _others(analysis: Analysis) -> list[Chart]:
    return [*analysis.trend_charts, charts.pairs_chart(analysis.ecf)]


def _headline(solution: Solution) -> str:
    removal = solution.fit.removal
    scored = removal.first_kind & ~solution.weighed_down
    apparent = solution.fit.covariance.apparent
    name = DISTANCE_LABELS[apparent.model] if apparent else "The degree variances"
    how = ", local" if solution.varies else ""
    of_lines = ", by whole lines" if solution.stations.is_node.any() else ""
    return f"{name}{how}: LOO RMS {rms(solution.left_out().miss[scored]):.3g} {removal.unit}{of_lines}."


def _how_they_relate(analysis: Analysis, solution: Solution) -> list[str]:
    if not analysis.surface:
        return []
    label = MODEL_LABELS[analysis.surface.model]
    text = [
        "The RMS is that of all stations, and the same as a run's. The surface is made from a sample of them, so it "
        f"shows only by how many per cent each CL and noise of one stationary {label} lies above the best of those."
    ]
    if solution.varies or analysis.surface.model != getattr(solution.fit.covariance.apparent, "model", ""):
        text.append(
            f"A click in it takes that stationary {label}. Even its best usually predicts worse than the covariance in "
            "use, which is freer: press Tune to compare them."
        )
    return text


def _slope_advice(analysis: Analysis) -> list[str]:
    removal, slope = analysis.removal, analysis.slope
    is_unexplained = removal.slope is None and not removal.topography and not removal.stations.aloft.any()
    if not (slope and slope.helps and is_unexplained and removal.unit == "mGal"):
        return []
    return [
        f"The values follow the heights: a slope of {slope.slope:.3f} mGal/m would cut the LOO RMS by "
        f"{1 - slope.rms_with / slope.rms_without:.0%} (--height-slope auto). The grid then needs a DEM."
    ]


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN. Six digits are more than a plot shows."""
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [_plain(each) for each in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value


def _chart(stored: dict[str, Any]) -> Chart:
    def numbers(values: Any, kind: type = float) -> Array | None:
        return None if values is None else np.array(values, kind)

    series = []
    for each in stored["series"]:
        arrays = {name: numbers(each[name]) for name in ("x", "y", "top")}
        series.append(Series(**{**each, **arrays, "stations": numbers(each["stations"], np.int64)}))
    image = stored["image"] and tuple(map(numbers, stored["image"]))
    return Chart(**{**stored, "series": series, "image": image})
