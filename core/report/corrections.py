"""What a report says of the corrections, the density and the way in which the topography was taken off."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..recipe.quantities import CONVERTIBLE, QUANTITIES
from ..reference.reduction import DensitySearch, Reduction
from ..reference.removal import Removal
from ..stations.platforms import Platform
from .content import COLOURS, Chart, Findings, Series, as_columns

_ROWS = {
    "terrain_correction": "Terrain correction (mGal)",
    "terrain_correction_sigma": "Its standard error (mGal)",
    "curvature": "Curvature (mGal)",
    "isostatic_correction": "Attraction of the roots (mGal)",
    "above_dem": "Station's height above the DEM (m)",
}


def correction_columns(removal: Removal) -> dict[str, Array]:
    """For the stations' table, if they were corrected for terrain."""
    reduction = removal.reduction
    return reduction.columns() if removal.topography or reduction.needs("terrain", reduction.plan.target).any() else {}


def add_reductions(findings: Findings, removal: Removal) -> None:
    columns, search = correction_columns(removal), removal.reduction.search
    known = {label: columns[name][np.isfinite(columns[name])] for name, label in _ROWS.items() if name in columns}
    if known:
        findings.tables[f"Corrections, at {removal.reduction.density:g} kg/m³"] = as_columns(
            [
                {"Term": label, "Mean": each.mean(), "SD": each.std(), "Least": each.min(), "Most": each.max()}
                for label, each in known.items()
                if len(each)
            ]
        )
    findings.sentences += reduction_sentences(removal)
    findings.charts += density_charts(search)
    if removal.routes_tried:
        findings.tables["Ways to follow the heights, by a quick leave-one-out"] = as_columns(
            [
                {"Removed": name, "Mean absolute LOO residual (mGal)": miss}
                for name, miss in removal.routes_tried.items()
            ]
        )


def density_sentences(reduction: Reduction) -> list[str]:
    search = reduction.search
    if not (search and search.is_telling):
        return []
    return [
        f"The density that leaves the least leave-one-out residuals is {search.best:,.0f} ± {search.error:,.0f} kg/m³."
    ]


def density_charts(search: DensitySearch | None) -> list[Chart]:
    if not (search and len(search.densities)):
        return []
    series = [Series("line", search.densities, search.rms)]
    if search.is_telling:
        best, label = np.array([search.best]), f"{search.best:,.0f} ± {search.error:,.0f} kg/m³"
        series.append(Series("marker", best, np.interp(best, search.densities, search.rms), label, COLOURS[1]))
    return [Chart("Leave-one-out residuals by density", "Density (kg/m³)", "RMS (mGal)", series)]


def reduction_sentences(removal: Removal) -> list[str]:
    """What the program chose."""
    sentences, route = density_sentences(removal.reduction), removal.route
    if route and route.bouguer:
        sentences.append("Free-air anomalies go by way of complete Bouguer anomalies, which predict them best.")
    elif route and route.slope:
        sentences.append("A height slope is removed, which predicts better than complete Bouguer anomalies do.")
    return sentences


def reduction_methods(removal: Removal, result: str) -> list[str]:
    reduction, plan = removal.reduction, removal.reduction.plan
    involved = {result, *reduction.given.quantities, *removal.stations.quantities} & set(CONVERTIBLE)
    text = []
    platforms = [Platform(each) for each in np.unique(reduction.given.platform)]
    if platforms != [Platform.GROUND]:
        text.append(f"The observations were made {' and '.join(each.where for each in platforms)}.")
    if reduction.given.is_ellipsoidal.any() or plan.relief.is_ellipsoidal:
        text.append("Ellipsoidal heights were taken to sea level with EGM2008.")
    # Values that are gridded as they came were reduced by somebody else.
    if len(involved) > 1 or removal.topography:
        has_plate = removal.topography or any(QUANTITIES[each].lacks_topography for each in involved)
        heights, plate = "0.3086 mGal/m", "a plate"
        if plan.standard == "2005":
            heights = "the height term and atmosphere of the North American standard of 2005"
            heights += ", from the ellipsoid" if plan.on_ellipsoid else ", with the heights as they were given"
            plate = "its spherical cap"
        rock = f", with {plate} of {reduction.density:g} kg/m³" if has_plate else ""
        text.append(f"Conversions use GRS80 normal gravity and {heights}{rock}.")
    if correction_columns(removal):
        text.append("The curvature correction is that of a cap of 166.735 km.")
        if reduction.relief and reduction.terrain:
            relief = reduction.relief
            beyond = ", and from ETOPO1 where those have no heights or depths" if relief.backdrop else ""
            water = f"water of {relief.water_density:g} kg/m³" if plan.relief.has_water else "no water"
            text.append(
                f"Terrain corrections to {plan.radius_km:.4g} km come from {relief.name}{beyond}, on a curved Earth, "
                f"with {water}. The DEM is bent to the stations that stand on it."
            )
        if np.isfinite(reduction.given.terrain_correction).any():
            text.append("Where the stations have terrain corrections of their own, those reduce them.")
    if reduction.roots is not None:
        reach = "out to 166.735 km"
        if reduction.relief and reduction.relief.backdrop:
            reach = "and beyond 166.735 km the topography and roots of the whole Earth come from ETOPO1"
        text.append(
            f"Airy roots lie under a crust of {plan.crust_km:g} km, with a contrast of {plan.contrast:g} kg/m³, "
            f"{reach}."
        )
    return text
