"""Terrain against TC and Harmonica, the quasigeoid on EGM96, and the simplex paper's simulation."""

import time
from dataclasses import replace

import gravigrid
import harmonica
import numpy as np
from gravigrid.core.base.progress import SILENT
from gravigrid.core.covariance.degree_variances import degree_variances
from gravigrid.core.covariance.simplex import fit_factors
from gravigrid.core.formats.raster import Grid, Raster
from gravigrid.core.jobs.solving import solve
from gravigrid.core.planning.settling import spectrum_plan
from gravigrid.core.stations.stations import Places, Stations, combine
from gravigrid.core.terrain.residual import ResidualTerrain
from gravigrid.core.tuning.spectral import empirical_functions
from helpers.solving import removal_of, solution_of
from helpers.surveys import DATA, new_mexico, random_field

from .measure import has_data, heading, large_model, row


def run(folder):
    heading("Check", "result")
    _harmonica()
    if has_data():
        _simulation(large_model(folder)[0])
        _new_mexico(DATA / "new-mexico")


def _harmonica():
    grid = Grid("EPSG:4326", -0.1, 0.1, 0.002, 0.002, (100, 100))
    lon, lat = grid.lon_lat(slice(0, 100))
    hills = np.maximum(random_field(2, 200)(lon, lat), 0) * np.exp(-(lon**2 + lat**2) / 0.003)
    at = np.flatnonzero(np.hypot(lon, lat) < 0.05)[::20]
    terrain = ResidualTerrain(Raster("", grid, hills.reshape(100, 100)), np.zeros((100, 100)), 30, 2670)
    ours = terrain(Places(lon[at], lat[at], hills[at], np.ones(len(at), int)))
    x, y, half = lon * 111195, lat * 111195, 111.195
    prisms = np.column_stack([x - half, x + half, y - half, y + half, 0 * hills, hills])
    theirs = harmonica.prism_gravity((x[at], y[at], hills[at]), prisms, np.full(len(x), 2670.0), "g_z")
    row(
        "terrain less Harmonica's prisms",
        f"SD {np.std(ours - theirs):.3f}, largest {abs(ours - theirs).max():.3f} mGal, of an effect "
        f"with SD {theirs.std():.1f}",
    )


def _simulation(model):
    lon, lat = np.random.default_rng(0).uniform([5, 40], [14, 49], (24_328, 2)).T
    layers = [
        Stations.from_arrays(lon, lat, gravigrid.synthesise(lon, lat, 0, 2190, each, model), 0, quantity=each)
        for each in ("anomaly", "trr")
    ]
    errors = DATA / "models" / "EGM2008-error-degree-variances.edg"
    recipe = gravigrid.Recipe(trend="egm:1500", model=model, covariance="spectrum", error_variances=errors)
    first, cross, second = empirical_functions(removal_of(combine(layers), recipe), 1500, None, SILENT)
    variances = degree_variances(spectrum_plan(recipe))
    factors = fit_factors([first, second], variances, variances.candidates(spectrum_plan(recipe), 0.0))
    misfit = (
        abs(cross.model(variances.scaled(factors, 0.0), cross.ecf.distance) - cross.ecf.covariance).max() / cross.scale
    )
    gravity = variances.scaled(factors, 0.0) * np.arange(2191) ** 2
    row(
        "simulation, degrees 1501 to 2190",
        f"alpha {factors.alpha:.2g}, giving {gravity[:1501].sum() / gravity.sum():.2%} of the "
        f"variance; the cross-covariance is predicted within {misfit:.1%}",
    )
    began, at = time.perf_counter(), np.random.default_rng(1).uniform([6, 41], [13, 48], (2000, 2)).T
    field = gravigrid.Field(solve(combine([layers[0][::2], layers[1][1::2]]), replace(recipe, predict="zeta")))
    miss = field.predict(*at, 0).predicted - gravigrid.synthesise(*at, 0, 2190, "zeta", model)
    left = gravigrid.synthesise(*at, 0, "1501:2190", "zeta", model)
    row(
        "joint and tiled, 24,328 stations",
        f"{time.perf_counter() - began:.0f} s; zeta missed by {1000 * miss.std():.2f} mm of {1000 * left.std():.1f}",
    )


def _new_mexico(folder):
    stations, began = Stations.from_arrays(*new_mexico()), time.perf_counter()
    terrain = {"terrain": True, "dem": folder / "dem.gri"}
    recipe = gravigrid.Recipe(trend="none", terrain_reference=folder / "dem-reference.gri", **terrain)
    effect = stations.value - removal_of(stations, recipe).residual
    difference = effect - np.subtract(
        *(np.loadtxt(folder / name)[:, 5] for name in ("gravity-egm96.dat", "gravity-egm96-rtm.dat"))
    )
    row(
        "terrain less TC",
        f"mean {difference.mean():.2f}, SD {difference.std():.2f} mGal, in {time.perf_counter() - began:.1f} s",
    )
    lat, lon, height, zeta = np.loadtxt(folder / "zeta-egm96.dat", usecols=(1, 2, 3, 4)).T
    marks = Stations.from_arrays(lon, lat, zeta, height, quantity="zeta")
    row(
        "marks less EGM96", f"SD {np.std(zeta - gravigrid.synthesise(lon, lat, height, quantity='zeta'), ddof=1):.3f} m"
    )
    for name, options in (("gravity", {}), ("gravity and terrain", terrain)):
        recipe = gravigrid.Recipe(trend="egm:360", covariance="tscherning-rapp", predict="zeta", **options)
        alone = np.std(zeta - solution_of(stations, recipe).at(marks).predicted, ddof=1)
        joint = np.sqrt(np.mean(solution_of(combine([stations, marks]), recipe).left_out()[0][-20:] ** 2))
        row(f"marks less the quasigeoid from {name}", f"SD {alone:.3f} m; with the marks in, LOO RMS {joint:.3f} m")
