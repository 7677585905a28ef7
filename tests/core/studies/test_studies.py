import gravigrid
import numpy as np
import pytest
from helpers.files import command, read_csv
from helpers.surveys import kaula_coefficients, scattered, southern_africa, write_gfc, write_table


def test_noise_rises_with_spacing_in_southern_africa(tmp_path, data):
    lon, lat, value, _ = southern_africa(bouguer=True)
    inside = (abs(lon - 27) <= 4) & (abs(lat + 27) <= 3)
    table = write_table(tmp_path / "s.csv", lon=lon[inside], lat=lat[inside], v=value[inside])
    options = "--value v --quantity bouguer --tune rms --spacings 0.1deg,0.25deg,0.5deg -o"
    assert command("study spacing", table, options, tmp_path / "out") == 0
    study = read_csv(tmp_path / "out" / "study.csv")
    assert (np.diff(study["noise"]) > 0).all()
    np.testing.assert_allclose(study["loo_rms"], [5.5, 10.2, 16.8], rtol=0.15)
    # The valley of the RMS is flat along the noise, so which stations are kept moves it far.
    assert (abs(np.log(study["noise"] / [2.9, 4.1, 8.3])) < np.log(2)).all()


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    model = write_gfc(folder / "m.gfc", kaula_coefficients(540))
    lon, lat = (each.ravel() for each in np.meshgrid(np.arange(36) * 0.4, np.arange(30) * 0.4))
    value = gravigrid.synthesise(lon, lat, 0, 540, model=model) + np.random.default_rng(0).normal(0, 1, len(lon))
    return model, write_table(folder / "s.csv", lon=lon, lat=lat, v=value)


def test_c0_and_cl_fall_with_the_degree_until_nothing_is_left(tmp_path, generated):
    model, table = generated
    assert (
        command("study degree", table, "--value v --tune rms --degrees 20,60,160,540 --model", model, "-o", tmp_path)
        == 0
    )
    study = read_csv(tmp_path / "study.csv")
    assert (np.diff(study["c0"]) < 0).all() and (np.diff(study["cl_km"][:3]) < 0).all()
    assert list(study["estimable"]) == [1, 1, 1, 0]
    assert study["residual_sd"][3] == pytest.approx(1, abs=0.07)
    assert study["recommended"].sum() == 1 and not study["recommended"][3]


def test_spacing_study_shows_the_models_signal_above_the_degree(tmp_path, generated):
    model, table = generated
    assert command("study spacing", table, "--value v --spacings 0.2deg,1deg --model", model, "-o", tmp_path) == 0
    study, stations = read_csv(tmp_path / "study.csv"), read_csv(table)
    above = gravigrid.synthesise(stations["lon"], stations["lat"], 0, "181:540", model=model)
    assert np.isnan(study["model_signal"][0]) and study["model_signal"][1] == pytest.approx(above.std(), rel=0.15)


def test_a_high_band_is_removed_and_restored(generated):
    model, table = generated
    lon, lat, value = read_csv(table).values()
    at = scattered(200, box=(1, 13, 1, 10))[:2]
    truth = gravigrid.synthesise(*at, 0, 540, model=model)
    low, both = (
        np.std(
            gravigrid.fit(lon, lat, value, trend="egm:60", model=model, covariance="gm3", high_band=band)
            .predict(*at)
            .predicted
            - truth
        )
        for band in ("", "200:540")
    )
    assert both < 1 < 2 < low


def test_parameter_study_brackets_the_truth(tmp_path):
    lon, lat, value, _ = scattered(200, noise=2)
    assert (
        command(
            "study parameters",
            write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value),
            "--value v --tolerance 5 -o",
            tmp_path / "o",
        )
        == 0
    )
    study = read_csv(tmp_path / "o" / "study.csv")
    row = list(study["model"]).index("gm3")
    assert len(study["model"]) == 5 and study["s_t_at_quarter_noise"][row] > 1.3
    assert (
        study["cl_km_from"][row] < 12 < study["cl_km_to"][row] and study["noise_from"][row] < 2 < study["noise_to"][row]
    )


def test_compare_by_class_and_by_blocks(tmp_path):
    lon, lat, value, _ = scattered(500)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value, h=(lon - 10) * 2000, zone=lat > 45.5)
    assert command("compare", table, "--value v --height h --covariance gm3 -o", tmp_path / "loo") == 0
    assert (
        command("compare", table, "--value v --by zone --covariance gm3 --validation blocks -o", tmp_path / "blocks")
        == 0
    )
    loo, blocks = (read_csv(tmp_path / name / "compare.csv") for name in ("loo", "blocks"))
    assert list(loo["class"][:4]) == ["all", "below 1500 m", "1500 to 2500 m", "from 2500 m"]
    assert list(blocks["class"][:3]) == ["all", "0", "1"]
    overall = loo["rms"][loo["class"] == "all"]
    assert len(overall) == 4 and overall[0] < overall[1:3].min()
    assert (blocks["rms"][blocks["class"] == "all"] > overall).all()
