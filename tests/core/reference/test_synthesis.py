import gravigrid
import numpy as np
import pytest
from gravigrid.core.formats.gravity_model import GravityModel
from gravigrid.core.reference.synthesis import synthesise
from helpers.surveys import kaula_coefficients, new_mexico


def direct_anomaly(coefficients, first, lon, lat, height):
    """The textbook recursion, with a power of two kept apart for each order, so that nothing underflows."""
    sine, last = np.sin(np.radians(lat)), coefficients.shape[1] - 1
    normal = 6378137 / np.sqrt(1 - 0.00669438002290 * sine**2)
    across, up = (normal + height) * np.cos(np.radians(lat)), (normal * (1 - 0.00669438002290) + height) * sine
    r, m = np.hypot(across, up), np.arange(last + 1.0)
    older, old, total = np.zeros(last + 1), np.eye(1, last + 1)[0], 0
    power = np.zeros(last + 1, np.int32)
    cosines, sines = np.cos(m * np.radians(lon)), np.sin(m * np.radians(lon))
    for n in range(1, last + 1):
        k, new = m[:n], np.zeros(last + 1)
        a = np.sqrt((4 * n * n - 1) / (n * n - k * k))
        new[:n] = a * (up / r * old[:n] - np.sqrt(((n - 1) ** 2 - k * k) / abs(4 * (n - 1) ** 2 - 1)) * older[:n])
        new[n] = old[n - 1] * across / r * np.sqrt((2 * n + 1) / (2 * n) * (2 if n == 1 else 1))
        power[n] = power[n - 1]
        shift = np.frexp(np.maximum(abs(old), abs(new)))[1]
        older, old, power = np.ldexp(old, -shift), np.ldexp(new, -shift), power + shift
        total += (
            (n >= first)
            * (n - 1)
            * (6378137 / r) ** n
            * (np.ldexp(old, power) @ (coefficients[0, n] * cosines + coefficients[1, n] * sines))
        )
    return float(total) * 3.986005e14 / r**2 * 1e5


@pytest.mark.parametrize(("quantity", "column", "tolerance"), [("anomaly", 3, 0.01), ("zeta", 4, 0.001)])
def test_egm96_reference_values(data, quantity, column, tolerance):
    rows = np.loadtxt(data / "models" / "EGM96-reference-values.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(gravigrid.synthesise(*rows.T[:3], quantity=quantity), rows[:, column], atol=tolerance)


def test_geocol_is_reproduced(data):
    lon, lat, value, height = new_mexico()
    geocol = value - np.loadtxt(data / "new-mexico" / "gravity-egm96.dat")[:, 5]
    difference = geocol - gravigrid.synthesise(lon, lat, height)
    assert difference.mean() == pytest.approx(0.11, abs=0.01) and difference.std() < 0.025
    _, lat, lon, height, zeta, rest = np.loadtxt(data / "new-mexico" / "zeta-egm96.dat").T
    difference = zeta - rest - gravigrid.synthesise(lon, lat, height, quantity="zeta")
    assert difference.mean() == pytest.approx(-0.937, abs=0.001) and difference.std() < 1e-4


@pytest.mark.parametrize("box", [(179, 181, -61, -58), (0, 360, 89.3, 90)])
def test_degree_2190_at_high_latitudes_equals_the_textbook_sum(box):
    coefficients, random = kaula_coefficients(2190, damping=0.002), np.random.default_rng(1)
    model = GravityModel("", 3.986005e14, 6378137.0, "", coefficients, np.zeros(2191))
    lon, lat, height = random.uniform([box[0], box[2], 0], [box[1], box[3], 3000], (1500, 3)).T
    found = synthesise(model, lon, lat, height, "anomaly", 30, 2190)
    for index in (lat.argmin(), lat.argmax()):
        assert found[index] == pytest.approx(
            direct_anomaly(coefficients, 30, lon[index], lat[index], height[index]), abs=0.01
        )


def test_bands_add_up_and_the_quantities_agree_over_the_globe():
    lon, lat, height = np.random.default_rng(0).uniform([-180, -90, 0], [360, 90, 9000], (400, 3)).T
    whole = gravigrid.synthesise(lon, lat, height)
    parts = [gravigrid.synthesise(lon[:50], lat[:50], height[:50], band) for band in ("2:100", "101:360")]
    np.testing.assert_allclose(sum(parts), whole[:50], atol=0.002)
    at = lon[:50], lat[:50]
    low, high = (gravigrid.synthesise(*at, h, quantity="disturbance") for h in (990, 1010))
    np.testing.assert_allclose(gravigrid.synthesise(*at, 1000, quantity="trr"), (low - high) / 20 * 1e4, atol=0.05)
    free_air = gravigrid.synthesise(*at, 1000) + 0.3078 * gravigrid.synthesise(*at, 1000, quantity="zeta")
    np.testing.assert_allclose((low + high) / 2, free_air, atol=0.15)


def test_too_high_a_degree_says_how_to_get_a_larger_model():
    with pytest.raises(gravigrid.GravigridError, match="ends at degree 360.*EGM2008"):
        gravigrid.synthesise(10, 45, degree=720, model="EGM96")
