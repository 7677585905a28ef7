"""Gradients, continuation and realisations, against closed forms and brute force."""

import json

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.covariance.derivatives import Waves, gradient_covariances, lifted
from gravigrid.core.covariance.multiscale import Multiscale
from gravigrid.core.grids.derived import gradient_layers
from gravigrid.core.solution.gradient import Gradient
from gravigrid.core.solution.upward import Upward
from gravigrid.core.stations.stations import Stations
from helpers.files import command, read_raster, write_raster
from helpers.masses import Masses
from helpers.solving import solution_of
from helpers.surveys import chords, scattered, write_table
from osgeo import gdal

EXTRAS = ("dz", "dx", "dy", "horizontal", "total", "tilt")
LADDER = Multiscale((1.0, 3.0, 9.0), (0.5, 4.0, 30.0), floor=0.0)


def survey(lat, count=240):
    masses = Masses(9, lat, side=30, count=25)
    lon, lat = masses.scattered(count)
    return masses, lon, lat, masses.field(lon, lat) + masses.random.normal(0, 0.1, count)


def scores(folder, masses, km=0.0):
    """By raster: the RMS miss as a share of the truth's SD, and the share of the misses inside the band."""
    _, lon, lat = read_raster(folder / "anomaly.tif")
    found = {}
    for name, truth in masses.derived(lon.ravel(), lat.ravel(), 2, km).items():
        if name != "anomaly" and (folder / f"{name}.tif").exists():
            value, error = (read_raster(folder / f"{each}.tif")[0].ravel() for each in (name, f"{name}-error"))
            ratio, miss = (np.compress(np.isfinite(value), abs(value - truth) / each) for each in (error, 1))
            found[name] = np.sqrt(np.mean(miss**2)) / truth.std(), np.mean(ratio < 1.96)
    return found


def test_the_covariances_are_differences_of_the_ladder():
    sites = Points.at(np.array([10.0, 10.03, 9.95]), np.array([60.0, 60.02, 60.01]), np.array([0.0, 300.0, 900.0]))

    def target(east=0.0, north=0.0, down=0.0):
        lon, lat = 10.01 + east / 111.195 / np.cos(np.radians(60.01)), 60.01 + north / 111.195
        return Points.at(np.array([lon]), np.array([lat]), 500 - 1000 * down)

    cross, variances = gradient_covariances(LADDER, target(), sites)
    for component, step in enumerate(0.02 * np.eye(3)[:2]):
        ahead, behind = target(*step), target(*-step)
        difference = (LADDER.between(ahead, sites) - LADDER.between(behind, sites)) / 0.04
        np.testing.assert_allclose(cross[component], difference, rtol=1e-3)
        own = LADDER.apart(ahead, 0.0) + LADDER.apart(behind, 0.0) - 2 * LADDER.between(ahead, behind)[0]
        np.testing.assert_allclose(variances[component], own / 0.04**2, rtol=1e-3)
    # Heights in the covariance count as over a plane, where the sphere adds 1.5 / R per km.
    below, above = (LADDER.between(target(down=each), sites) for each in (0.02, -0.02))
    np.testing.assert_allclose(cross[2], (below - above) / 0.04 + 1.5 * (below + above) / 2 / 6371, rtol=1e-3)
    higher = LADDER.between(target(down=-2), sites)
    np.testing.assert_allclose(lifted(LADDER, 2).between(target(), sites), higher, rtol=1e-3)


@pytest.mark.parametrize("falloff", [2, -1])
def test_the_vertical_gradient_and_the_continuation_are_those_of_the_legendre_series(falloff):
    kernel, radius, degree = Multiscale((900.0,), (5.0,)), 6371.0, np.arange(400)
    sites = Points.at(np.array([0.0, 4, 15, 60, 170]), np.zeros(5))
    cosine, weight = np.polynomial.legendre.leggauss(400)
    legendre = np.polynomial.legendre.legvander(cosine, 399)
    spectrum = (degree + 0.5) * ((weight * kernel(radius * np.sqrt(2 - 2 * cosine))) @ legendre)

    def series(factors):
        return np.polynomial.legendre.legval(sites.xyz[:, 0] / radius, spectrum * factors)

    cross, variances = gradient_covariances(kernel, sites[:1], sites, falloff)
    rate = (degree + falloff) / radius
    np.testing.assert_allclose(cross[2, 0], series(rate), rtol=1e-4)
    np.testing.assert_allclose(variances[2], series(rate**2)[0], rtol=1e-5)
    higher = series((radius / (radius + 400)) ** (degree + falloff))
    np.testing.assert_allclose(lifted(kernel, 400, falloff).between(sites[:1], sites)[0], higher, rtol=1e-5)


def test_waves_have_the_ladders_covariance():
    xy, rise = np.array([[0, 0], [0.5, 0], [2, 2], [0, 9.0]]), np.array([0, 0, 1, 0.0])
    points = Points.at(*xy.T / 111.195, 1000 * rise)
    drawn = Waves.drawn(LADDER, 3000, np.random.default_rng(0))(xy, rise)
    steps = np.eye(4)[1:] - np.eye(4)[0]
    expected = np.diag(steps @ LADDER.between(points, points) @ steps.T)
    np.testing.assert_allclose((steps @ drawn).var(axis=1), expected, rtol=0.08)


def test_the_errors_of_magnitudes_and_tilt_match_many_draws():
    covariance = np.array([[1.0, 0.3, 0.2], [0.3, 0.8, -0.2], [0.2, -0.2, 2.0]])
    values = np.array([[0.1, 0, 0.1], [1, -1, 2], [20, 5, -9.0]])
    layers = gradient_layers(Gradient(values, np.array([covariance] * 3)), ["tilt", "horizontal"])
    east, north, down = (values + np.random.default_rng(0).multivariate_normal([0] * 3, covariance, (20_000, 1))).T
    for name, drawn in (
        ("horizontal", np.hypot(east, north)),
        ("tilt", np.degrees(np.arctan2(down, np.hypot(east, north)))),
    ):
        expected = np.sqrt(np.mean((drawn.T - layers[name]) ** 2, axis=0))
        np.testing.assert_allclose(layers[f"{name}-error"], expected, rtol=0.1)


@pytest.mark.parametrize(
    ("lat", "options", "reason"),
    [
        (60, {"cell": "0.015deg"}, ""),
        # Here grid north is 52° off true north.
        (75, {"cell": "1km", "crs": "EPSG:3413", "trend": "poly2", "hull": True}, "polynomial of order 2"),
        (-30, {"cell": "0.015deg", "covariance": "gm3"}, "Gauss-Markov 3 does not say"),
    ],
)
def test_every_derived_raster_follows_its_closed_form(tmp_path, lat, options, reason):
    masses, *stations = survey(lat)
    gravigrid.fit(*stations, extras=EXTRAS, upward="2km", **options).grid(tmp_path)
    found = scores(tmp_path, masses)
    assert len(found) == 8 and all(inside > 0.85 for _, inside in found.values()), found
    # Masses beyond this small survey add a constant to dz, which turns the tilt wherever the gradient is weak.
    assert found.pop("tilt")[0] < 0.9 and all(share < 0.4 for share, _ in found.values()), found
    (tilt, lon, lat), significance = read_raster(tmp_path / "tilt.tif"), read_raster(tmp_path / "tilt-significance.tif")
    truth, significant = masses.derived(lon.ravel(), lat.ravel(), 2)["tilt"], significance[0].ravel() > 2
    assert significant.mean() > 0.3 and np.sqrt(np.mean((tilt.ravel() - truth)[significant] ** 2)) < 0.7 * truth.std()
    whole, above, rest = (read_raster(tmp_path / f"{name}.tif")[0] for name in ("anomaly", "upward", "upward-residual"))
    np.testing.assert_allclose(above + rest, whole, atol=1e-4)
    assert (reason or "include all that was restored") in (tmp_path / "report.html").read_text(encoding="utf-8")
    units = [
        gdal.Open(str(tmp_path / f"{name}.tif")).GetMetadataItem("units") for name in ("dz-error", "tilt", "upward")
    ]
    assert units == ["mGal/km", "degrees", "mGal"]
    assert {path.name for path in tmp_path.iterdir()} == set(
        json.loads((tmp_path / "recipe.json").read_text())["files"]
    )


def test_two_flight_heights_go_to_one_level_and_the_recipe_replays(tmp_path):
    masses, lon, lat, _ = survey(45, 240)
    height = np.where(lon < 9, 400.0, 1500.0)
    value = masses.field(lon, lat, height / 1000) + masses.random.normal(0, 0.05, len(lon))
    table, first = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=height, v=value), tmp_path / "first"
    options = "--value v --height h --grid-height 1000 --cell 0.015deg --extras dz --upward 2km --realisations 1 -o"
    assert (
        command("grid", table, options, first) == command("run", first / "recipe.json", "-o", tmp_path / "again") == 0
    )
    assert all(share < 0.25 and inside > 0.85 for share, inside in scores(first, masses, 1.0).values())
    for name in ("dz.tif", "upward-error.tif", "realisation-001.tif"):
        np.testing.assert_allclose(read_raster(first / name)[0], read_raster(tmp_path / "again" / name)[0], atol=1e-4)


def test_a_gravity_model_is_differentiated_and_continued_with_the_rest(tmp_path):
    lon, lat = scattered(40, box=(10, 11, 46, 47))[:2]
    value = gravigrid.synthesise(lon, lat) + np.random.default_rng(0).normal(0, 0.01, 40)
    gravigrid.fit(lon, lat, value, 0, trend="egm:360", extras=("dz", "dy"), upward="20km", cell="0.2deg").grid(tmp_path)
    above, x, y = read_raster(tmp_path / "upward.tif")
    np.testing.assert_allclose(above, gravigrid.synthesise(x, y, 20_000), atol=0.05)
    expected = {
        "dz": gravigrid.synthesise(x, y, -500) - gravigrid.synthesise(x, y, 500),
        "dy": (gravigrid.synthesise(x, y + 0.005) - gravigrid.synthesise(x, y - 0.005)) / 1.1116,
    }
    for name, gradient in expected.items():
        np.testing.assert_allclose(read_raster(tmp_path / f"{name}.tif")[0], gradient, atol=0.01 * gradient.std())


def test_realisations_scatter_like_the_posterior_and_follow_their_seed(tmp_path):
    _, lon, lat, value = survey(45, 60)

    def drawn(name, count, seed):
        options = {"errors": "formal", "cell": "0.02deg", "realisations": count, "seed": seed}
        gravigrid.fit(lon, lat, value, **options).grid(tmp_path / name)
        return np.array([read_raster(path)[0].ravel() for path in sorted((tmp_path / name).glob("realisation-*.tif"))])

    many = drawn("many", 200, 7)
    assert (drawn("few", 2, 7) == many[:2]).all() and (drawn("other", 1, 8) != many[0]).mean() > 0.99
    (mean, x, y), saved = (
        read_raster(tmp_path / "many" / "anomaly.tif"),
        gravigrid.load_recipe(tmp_path / "many" / "recipe.json"),
    )
    everywhere = np.append(lon, x), np.append(lat, y)
    squares = chords(*everywhere, *everywhere) ** 2
    prior = 1e4 + sum(size * (1 + squares / depth**2) ** -1.5 for depth, size in zip(*saved.rungs[:2]))
    cross = prior[:60, 60:]
    posterior = prior[60:, 60:] - cross.T @ np.linalg.solve(prior[:60, :60] + saved.noise**2 * np.eye(60), cross)
    errors = np.sqrt(np.diag(posterior))
    scaled = (many - mean.ravel()) / errors
    assert abs(scaled.mean()) < 0.05 and abs(scaled.std() - 1) < 0.05
    off = scaled.T @ scaled / 200 - posterior / np.outer(errors, errors)
    assert off.std() < 0.085 and abs(np.diag(off, 1).mean()) < 0.04 < np.diag(posterior, 1).mean() / np.mean(errors**2)


def test_what_is_no_harmonic_field_is_refused_before_the_run(tmp_path, capsys):
    lon, lat, value, _ = scattered(40)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=100 * lon, v=value)
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 100 * x)
    options = "--value v --height h --quantity bouguer --predict gravity --extras dz --dem"
    assert command("grid", table, options, dem, "-o", tmp_path / "out") == 1
    assert "no harmonic field" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_in_tiles_the_continued_field_is_as_smooth_as_from_one_system():
    _, lon, lat, value = survey(45, 1100)
    solution = solution_of(Stations.from_arrays(lon, lat, value), gravigrid.Recipe(adapt="off", solver="tiled"))
    ladder, sites = solution.fit.covariance.kernel, solution.sites
    line = Stations.from_arrays(np.linspace(8.7, 9.3, 300), 45.03, 0.0, 0.0)
    result = solution.at(line)
    tiled = Upward(solution, 3).at(line, result.predicted, result.error)
    weights = np.linalg.solve(ladder.between(sites.points, sites.points) + np.diag(sites.variance), sites.values[:, 0])
    exact = lifted(ladder, 3).between(line.points, sites.points) @ weights + solution.fit.removal.restored(line)
    assert (abs(tiled.above - exact) < 0.3 * tiled.above_error).all()
    assert abs(np.diff(tiled.above - exact, 2)).max() < 0.1 * abs(np.diff(exact, 2)).max()
