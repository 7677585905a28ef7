"""The plots of a survey's residuals, covariance and misses, computed once for the dock and the report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.earth import plate_gradient
from ..base.progress import Progress
from ..covariance.empirical import EmpiricalCovariance
from ..covariance.models import Covariance
from ..covariance.multiscale import Apparent, Multiscale
from ..grids.contours import contour_lines
from ..recipe.covariances import DISTANCE_LABELS, MODEL_LABELS
from ..recipe.plan import Plan
from ..recipe.quantities import KINDS, QUANTITIES
from ..reference.removal import Removal
from ..tuning.fit import Fit
from ..tuning.residuals import residual_ecf
from ..tuning.slope import SlopeFit, slope_left
from ..tuning.spectral import SpectralFit
from ..tuning.surface import LooSurface
from .content import COLOURS, Chart, Series
from .corrections import density_charts

_MOST_POINTS = 4000
_CONTOUR_EXCESS = (0.01, 0.05, 0.2, 0.5)


def histogram(values: Array, title: str, label: str) -> Chart:
    mean, deviation = values.mean(), max(values.std(), 1e-300)
    limits = max(values.min(), mean - 5 * deviation), min(values.max(), mean + 5 * deviation)
    counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 6, 45)), limits)
    x = np.linspace(edges[0], edges[-1], 150)
    normal = (
        len(values) * (edges[1] - edges[0]) * np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * 2.5066283)
    )
    bars = Series("bars", (edges[1:] + edges[:-1]) / 2, counts)
    return Chart(title, label, "Stations", [bars, Series("line", x, normal, f"Normal, SD {deviation:.3g}", COLOURS[1])])


def residual_histogram(removal: Removal) -> Chart:
    return histogram(removal.residual[removal.first_kind], "Residuals", f"Residual ({removal.unit})")


def against_height(removal: Removal, fit: SlopeFit | None) -> Chart:
    stations = removal.stations
    known = np.flatnonzero(np.isfinite(stations.height) & removal.first_kind)
    chosen = known[spread_indices(len(known), _MOST_POINTS)]
    height, value = stations.height[chosen], stations.value[chosen]
    series = [Series("points", height, value, stations=np.argsort(stations.as_read)[chosen])]
    if fit and len(chosen):
        slope = fit.slope + (removal.slope or 0.0)
        slope += plate_gradient(removal.topography.density) if removal.topography else 0.0
        ends = np.quantile(height, [0.02, 0.98])
        line = value.mean() + slope * (ends - height.mean())
        series.append(Series("line", ends, line, f"Local slope {slope:.3g} {removal.unit}/m", COLOURS[1]))
    return Chart("Value against height", "Height (m)", f"Value ({removal.unit})", series)


def ecf_chart(ecf: EmpiricalCovariance, covariances: Sequence[Covariance | Apparent], unit: str) -> Chart:
    x = np.linspace(0, ecf.distance.max(initial=ecf.interval), 200)
    series = [
        Series("points", ecf.distance, ecf.covariance, "Empirical"),
        Series("marker", np.zeros(1), np.array([ecf.variance]), "Variance", COLOURS[5]),
        *(
            Series("line", x, each(x), DISTANCE_LABELS[each.model], colour)
            for each, colour in zip(covariances, COLOURS[1:])
        ),
    ]
    return Chart("Empirical covariance function", "Distance (km)", f"Covariance ({unit}²)", series)


def scales_chart(kernel: Multiscale, noise: float, unit: str) -> Chart:
    depths, sizes = np.array(kernel.source_depths), np.sqrt(kernel.variances)
    series = [
        Series("line", depths, sizes, "Components"),
        Series("points", depths, sizes),
        Series("dashed", depths[[0, -1]], np.full(2, noise), "Noise", COLOURS[1]),
    ]
    return Chart("Signal by scale", "Depth of the sources (km)", f"SD ({unit})", series, True, True)


def pairs_chart(ecf: EmpiricalCovariance) -> Chart:
    return Chart("Pairs in each ring of the ECF", "Distance (km)", "Pairs", [Series("points", ecf.distance, ecf.pairs)])


def surface_chart(
    surface: LooSurface, unit: str, chosen: tuple[float, float] | None = None, title: str = "", in_percent: bool = True
) -> Chart:
    """Contours lie 1, 5, 20 and 50% above the least RMS.

    That is only a sample's, so beside a run's own RMS they are labelled `in_percent`. A study labels them with values.
    """
    least = max(float(surface.rms.min()), 1e-300)
    excess = np.log(surface.rms.T / least - 1 + 0.003)
    series, texts = [], []
    taken = [np.unravel_index(surface.rms.argmin(), surface.rms.shape)[::-1]]
    for share in _CONTOUR_EXCESS:
        lines = contour_lines(excess, np.log(share + 0.003))
        if lines:
            points = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines])
            x, y = _on_axes(points, surface).T
            series.append(Series("thin", x, y, colour="#333333"))
            # A label goes where it has most room from the frame, the minimum and the other labels.
            size = np.subtract(excess.shape, 1)
            room = [
                2 * np.minimum(points, size - points).T / size[:, None],
                [np.hypot(*((points - at) / size).T) for at in taken],
            ]
            best = int(np.nanargmax(np.vstack(room).min(axis=0)))
            if np.vstack(room)[:, best].min() > 0.12:
                taken.append(points[best])
                texts.append((x[best], y[best], f"+{share:.0%}" if in_percent else f"{least * (1 + share):.3g}"))
    marks = (
        ("marker", surface.minimum, "Least RMS" if in_percent else f"Least RMS {least:.3g} {unit}", "#d7191c"),
        ("points", chosen, "In use", "#000000"),
    )
    series += [
        Series(style, np.array(at[:1]), np.array(at[1:]), label, colour) for style, at, label, colour in marks if at
    ]
    shades = 0.75 * np.clip((excess - np.log(0.003)) / np.log(1 / 0.003), 0, 1)
    title = title or f"LOO surface, {MODEL_LABELS[surface.model]}, C0 {surface.c0:.4g} {unit}²"
    return Chart(title, "CL (km)", f"Noise ({unit})", series, True, True, (surface.cl, surface.noise, shades), texts)


def _on_axes(line: Array, surface: LooSurface) -> Array:
    axes = zip(line.T[::-1], (surface.cl, surface.noise))
    return np.column_stack([np.exp(np.interp(index, np.arange(len(axis)), np.log(axis))) for index, axis in axes])


def misses_chart(residual: Array, standardised: Array, flagged: Array, unit: str) -> Chart:
    others = np.flatnonzero(~flagged)
    parts = ((others[spread_indices(len(others), _MOST_POINTS)], "", 0), (np.flatnonzero(flagged), "Flagged", 1))
    series = [
        Series("points", residual[at], standardised[at], label, COLOURS[n], stations=at)
        for at, label, n in parts
        if len(at)
    ]
    return Chart("Leave-one-out residuals", f"Value less trend ({unit})", "LOO residual (local σ)", series)


def spectral_charts(fit: SpectralFit) -> list[Chart]:
    """Each function with its band, and last the degree variances."""
    models = [each.model(fit.scaled, np.append(each.ecf.distance, _along(each.ecf))) for each in fit.functions]
    width = max(
        (abs(model[: len(each.band)] - each.ecf.covariance) / each.band).max()
        for each, model in zip(fit.functions, models)
    )
    charts = []
    for each, model in zip(fit.functions, models):
        ecf, (first, second) = each.ecf, (QUANTITIES[KINDS[kind]].unit for kind in each.kinds)
        series = [
            Series(
                "band", ecf.distance, ecf.covariance - width * each.band, "Band", top=ecf.covariance + width * each.band
            ),
            Series("points", ecf.distance, ecf.covariance, "Empirical"),
            Series("line", _along(ecf), model[len(each.band) :], "Model", COLOURS[1]),
        ]
        unit = f"{first}²" if first == second else f"{first}·{second}"
        charts.append(Chart(each.name, "Distance (km)", f"Covariance ({unit})", series))
    degrees = np.unique(np.geomspace(3, min(len(fit.scaled) - 1, 30 * fit.variances.removed), 400).astype(np.int64))
    to_gravity = ((degrees - 1) / 63.71) ** 2
    before, after = np.add(*fit.variances.parts(0.0, 0))[degrees] * to_gravity, fit.scaled[degrees] * to_gravity
    floor = 1e-9 * max(before.max(), after.max())
    series = [
        Series("dashed", degrees, np.where(before > floor, before, np.nan), "Before the fit", COLOURS[5]),
        Series("line", degrees, np.where(after > floor, after, np.nan), "Fitted", COLOURS[1]),
    ]
    return [*charts, Chart("Degree variances", "Degree", "Anomaly variance (mGal²)", series, True, True)]


def _along(ecf: EmpiricalCovariance) -> Array:
    return np.linspace(0, ecf.distance.max(), 80)


@dataclass(frozen=True)
class Analysis:
    """`slope` is what is left in the residuals. Before tuning there is no fit."""

    removal: Removal
    slope: SlopeFit | None
    ecf: EmpiricalCovariance
    trend_charts: list[Chart]
    fit: Fit | None
    surface: LooSurface | None
    spectral_charts: list[Chart]


def analysed(removal: Removal, plan: Plan, fit: Fit | None, thorough: bool, progress: Progress) -> Analysis:
    """Only if `thorough` does it compute what the report can do without."""
    slope = None
    if thorough:
        slope = slope_left(removal, plan.references.trend, progress.part(0, 0.15, "Fitting the height slope"))
    plots = [residual_histogram(removal)]
    if np.isfinite(removal.stations.height).any():
        plots.append(against_height(removal, slope))
    plots += density_charts(removal.reduction.search)
    ecf = residual_ecf(removal, plan.covariance.interval_km, progress.part(0.15, 0.5, "Computing the ECF"))
    surface = None
    if fit and (thorough or fit.covariance.was_searched):
        surface = fit.covariance.loo_surface(removal, progress.part(0.5, 1, "Computing the LOO surface"))
    spectral = spectral_charts(fit.covariance.spectral) if fit and fit.covariance.spectral else []
    return Analysis(removal, slope, ecf, plots, fit, surface, spectral)
