from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.formats.gravity_model import GravityModel
from gravigrid.core.formats.model_cache import load_model
from gravigrid.core.formats.packed_model import read_packed, write_packed
from gravigrid.core.recipe.document import load_recipe, save_recipe
from gravigrid.core.reference.synthesis import synthesise
from helpers.surveys import kaula_coefficients, write_gfc


def test_packing_keeps_the_coefficients_to_half_a_step(tmp_path):
    model = GravityModel("M", 3.986e14, 6371e3, "zero_tide", kaula_coefficients(70), np.arange(71.0))
    write_packed(model, tmp_path / "m.npz", 3e-12)
    read = read_packed(tmp_path / "m.npz")
    assert 1e-15 < abs(read.coefficients - model.coefficients).max() <= 5e-15
    assert (read.name, read.tide_system, read.error_variances[70]) == ("M", "zero_tide", 70)


def test_egm2008_has_its_published_errors():
    errors = load_model("EGM2008").degree_variances()[1]
    assert np.sqrt(errors.sum()) / 9.8 == pytest.approx(0.0824, abs=3e-4)
    assert np.sqrt(errors @ (np.arange(2191) - 1) ** 2) / 6371e3 * 1e5 == pytest.approx(4.22, abs=0.02)


def test_egm2008_matches_its_full_coefficients_on_everest_and_at_a_pole(data):
    packed, coefficients = load_model("EGM2008"), np.zeros((2, 2191, 2191))
    with np.load(data / "models" / "EGM2008.npz") as stored:
        coefficients[:, np.tri(2191, dtype=bool)] = stored["c"], stored["s"]
    at = np.array([[86.925, 27.988, 8820], [86.7, 27.7, 2800], [30, 89.9, 0], [-100, -88, 0]]).T
    for quantity, tolerance in (("anomaly", 0.003), ("zeta", 3e-5)):
        ours, full = (
            synthesise(each, *at, quantity, 2, 2190) for each in (packed, replace(packed, coefficients=coefficients))
        )
        np.testing.assert_allclose(ours, full, rtol=0, atol=tolerance)


def test_the_degree_chooses_the_model_unless_one_is_named():
    assert [load_model("", degree=degree).name for degree in (0, 360, 361)] == ["EGM96", "EGM96", "EGM2008"]
    assert load_model("egm2008", degree=10).name == "EGM2008"
    with pytest.raises(gravigrid.GravigridError, match="does not exist.*EGM2008 and EGM96"):
        load_model("EGM2020")


def test_a_recipe_keeps_a_built_in_name_unless_a_file_beside_it_has_that_name(tmp_path):
    path = tmp_path / "recipe.json"
    save_recipe(gravigrid.Recipe(model="EGM96"), path, tmp_path)
    assert load_recipe(path).model == "EGM96"
    write_gfc(tmp_path / "EGM96", kaula_coefficients(9))
    assert load_model(load_recipe(path).model).max_degree == 9


@pytest.mark.parametrize(
    ("count", "box"), [(6, (86, 87, 27, 28)), (700, (179, 181, -61, -60)), (6, (0, 360, 89.8, 89.9))]
)
def test_deflections_are_the_fall_of_the_height_anomaly(count, box):
    lon, lat = np.random.default_rng(0).uniform(box[::2], box[1::2], (count, 2)).T
    model, step, e2 = load_model("EGM96"), 1e-4, 0.00669438
    w = np.sqrt(1 - e2 * np.sin(np.radians(lat[:6])) ** 2)
    radii = {"xi": 6378137 * (1 - e2) / w**3, "eta": 6378137 / w * np.cos(np.radians(lat[:6]))}
    for quantity, (east, north) in {"xi": (0, step), "eta": (step, 0)}.items():
        behind, ahead = (
            synthesise(model, lon[:6] + sign * east, lat[:6] + sign * north, np.zeros(6), "zeta", 2, 360)
            for sign in (-1, 1)
        )
        fall = np.degrees((behind - ahead) / np.radians(2 * step) / radii[quantity]) * 3600
        if quantity == "xi":
            # A step along the ellipsoid also leaves the sphere on which the deflection is taken.
            disturbance = synthesise(model, lon[:6], lat[:6], np.zeros(6), "disturbance", 2, 360)
            fall += np.degrees(e2 / 2 * np.sin(np.radians(2 * lat[:6])) * disturbance / 980_000) * 3600
        np.testing.assert_allclose(synthesise(model, lon, lat, 0 * lon, quantity, 2, 360)[:6], fall, atol=0.01)


def test_a_models_geoid_lies_below_its_quasigeoid_in_high_mountains():
    geoid, zeta, anomaly = (gravigrid.synthesise(88, 32, 5000, quantity=each) for each in ("geoid", "zeta", "anomaly"))
    assert geoid - zeta == pytest.approx((anomaly - 0.11197 * 5000) * 5000 / 978_700, rel=1e-3)
