from dataclasses import replace
from itertools import product

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.base.progress import SILENT
from gravigrid.core.covariance.degree_variances import degree_variances
from gravigrid.core.covariance.empirical import EmpiricalCovariance
from gravigrid.core.covariance.simplex import Function, fit_factors, tightest
from gravigrid.core.covariance.spectral import SpectralKernel
from gravigrid.core.formats.model_reader import read_error_variances
from gravigrid.core.jobs.solving import solve
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.planning.settling import spectrum_plan
from gravigrid.core.recipe.fitted import Factors
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.stations.stations import Stations, combine
from gravigrid.core.tuning.fit import fit_covariance
from gravigrid.core.tuning.spectral import empirical_functions
from helpers.solving import removal_of
from helpers.surveys import kaula_coefficients, new_mexico, unit_vectors, write_gfc
from numpy.polynomial.legendre import legval
from scipy.optimize import linprog

R = 6371e3
TR = Recipe(trend="egm:360", covariance="tscherning-rapp")


def mixed_points(count):
    random = np.random.default_rng(0)
    lon, lat = 10 + random.random((2, count)) ** 3 * 2
    return lon, lat, random.uniform(0, 4000, count), np.arange(count) % 4


def operator(kind, n, r):
    return [(n - 1) / r * 1e5, (n + 1) / r * 1e5, n**0 / 9.798, (n + 1) * (n + 2) / r**2 * 1e9][kind]


@pytest.mark.parametrize("options", [{}, {"tr_b": 0}, {"covariance": "kaula"}])
def test_covariances_equal_direct_legendre_sums_and_are_positive_definite(options):
    variances = degree_variances(spectrum_plan(replace(TR, **options))).scaled(Factors(0.5, 1.2, 3.0, 0), 0.0)
    kernel = SpectralKernel(variances, 360, [0, 1, 2, 3], (0.0, 20_000.0), 600.0)
    lon, lat, height, kind = mixed_points(400)
    points = Points.at(lon, lat, height, kind)
    matrix = kernel.between(points, points)
    scale = np.sqrt(np.diag(matrix))
    n, r, cosine = np.arange(len(variances)), R + height, unit_vectors(lon, lat) @ unit_vectors(lon, lat).T
    i, j = np.array(list(product(range(8), repeat=2))).T
    terms = [
        variances * (R**2 / r[a] / r[b]) ** (n + 1) * operator(kind[a], n, r[a]) * operator(kind[b], n, r[b])
        for a, b in zip(i, j)
    ]
    direct = legval(cosine[i, j], np.transpose(terms), tensor=False)
    assert abs((matrix[i, j] - direct) / (scale[i] * scale[j])).max() < 1e-4
    # The solver never takes less noise than this share of the variance.
    assert np.linalg.eigvalsh(matrix / np.outer(scale, scale)).min() > -1e-4


def test_the_rules_are_the_published_ones():
    n = np.array([400, 3000])
    in_mgal = degree_variances(spectrum_plan(TR)).guess[n] * ((n - 1) / R * 1e5) ** 2
    np.testing.assert_allclose(in_mgal, 425.28 * (n - 1) / ((n - 2) * (n + 24)))
    flat = degree_variances(spectrum_plan(replace(TR, tr_b=0))).guess[n] * (n - 1) * (n - 2)
    assert flat[0] == pytest.approx(flat[1])


def test_the_fit_recovers_known_factors_from_several_functions():
    variances, distance = degree_variances(spectrum_plan(replace(TR, covariance="kaula"))), np.arange(1.0, 21) * 6
    candidates = list(product((1.0, 2.0, 4.0), (0, 36)))
    functions = []
    for kinds in ((0, 0), (0, 2), (2, 2)):
        blank = Function(
            "", kinds, (500.0, 900.0), EmpiricalCovariance(distance, distance, np.full(20, 900), 1, 6), 1, 900
        )
        values = blank.model(variances.scaled(Factors(0.7, 1.9, 2.0, 36), 0.0), distance)
        functions.append(replace(blank, ecf=replace(blank.ecf, covariance=values), scale=values[0]))
    assert fit_factors(functions, variances, candidates)[:4] == pytest.approx((0.7, 1.9, 2.0, 36), rel=1e-3)


def test_factors_are_never_negative():
    factors, width = tightest(np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([1.0, 3.0]))
    assert (*factors, width) == pytest.approx((1.99, 0, 1), abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*interior-point")
def test_the_fit_works_without_highs(monkeypatch):
    def as_in_scipy_1_5(*arguments, method, **options):
        return linprog(*arguments, method=method.replace("highs", "unknown"), **options)

    monkeypatch.setattr("scipy.optimize.linprog", as_in_scipy_1_5)
    test_factors_are_never_negative()


def test_error_variances_from_an_edg_file(data):
    variances = read_error_variances(data / "models" / "EGM2008-error-degree-variances.edg")
    assert len(variances) == 2191
    assert variances[3] * (2 / R * 1e5) ** 2 == pytest.approx(0.992919e-9)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_gfc(tmp_path_factory.mktemp("model") / "m.gfc", kaula_coefficients(720))


def sampled(model, count, quantity, seed, height=0.0, noise=0.0):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform([5, 38], [17, 49], (count, 2)).T
    value = gravigrid.synthesise(lon, lat, height, 720, quantity, model) + random.normal(0, noise, count)
    return Stations.from_arrays(lon, lat, value, height, quantity=quantity)


def test_two_auto_covariances_predict_the_cross_covariance(model):
    stations = combine([sampled(model, 5000, "anomaly", 1), sampled(model, 5000, "trr", 2)])
    recipe = Recipe(trend="egm:480", model=model, covariance="spectrum")
    removal = removal_of(stations, recipe)
    first, cross, second = empirical_functions(removal, 480, None, SILENT)
    variances = degree_variances(spectrum_plan(recipe))
    factors = fit_factors([first, second], variances, variances.candidates(spectrum_plan(recipe), 0.0))
    scaled = variances.scaled(factors, 0.0)
    assert abs(cross.model(scaled, cross.ecf.distance) - cross.ecf.covariance).max() < 0.1 * cross.scale
    gravity = scaled * np.arange(len(scaled)) ** 2
    assert gravity[:481].sum() < 0.05 * gravity.sum()
    assert len(fit_covariance(removal, plan_run(stations, recipe).plan).covariance.spectral.functions) == 3


def test_airborne_gravity_and_marks_with_a_datum_give_ground_values(model):
    air, marks = sampled(model, 1800, "disturbance", 1, 4000.0, 1.0), sampled(model, 40, "zeta", 2, noise=0.02)
    stations = combine([air, replace(marks, value=marks.value + 0.8)])
    for quantity, solver in (("anomaly", "tiled"), ("zeta", "exact")):
        recipe = Recipe(trend="egm:360", model=model, covariance="spectrum", predict=quantity, solver=solver)
        solved, truth = solve(stations, recipe), sampled(model, 300, quantity, 3)
        found = gravigrid.Field(solved).predict(truth.lon, truth.lat, 0.0)
        miss = found.predicted - truth.value - 0.8 * (quantity == "zeta")
        omitted = gravigrid.synthesise(truth.lon, truth.lat, 0, "361:720", quantity, model)
        assert np.sqrt(np.mean(miss**2)) < 0.5 * omitted.std()
        assert 0.6 < np.std(miss / found.error) < 1.4
        assert solved.solution.fit.covariance.noise[0] == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(("terrain", "most_sd"), [(False, 0.073), (True, 0.066)])
def test_new_mexico_quasigeoid_from_gravity_alone(data, terrain, most_sd):
    lat, lon, height, zeta = np.loadtxt(data / "new-mexico" / "zeta-egm96.dat", usecols=(1, 2, 3, 4)).T
    options = {"terrain": True, "dem": data / "new-mexico" / "dem.gri"} if terrain else {}
    field = gravigrid.fit(*new_mexico(), trend="egm:360", covariance="tscherning-rapp", predict="zeta", **options)
    assert np.std(zeta - field.predict(lon, lat, height).predicted, ddof=1) <= most_sd
