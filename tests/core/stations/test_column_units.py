import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.recipe.quantities import likely_quantity
from helpers.files import read_stations
from helpers.surveys import write_table

GRAVITY = np.array([979_123.4, 979_130.1, 979_101.9, 979_150.0])


def read(tmp_path, columns, *roles, **options):
    path = write_table(tmp_path / "s.csv", lon=[10, 11, 12, 13], lat=[45, 47, 46, 44], **columns)
    return read_stations(Source(path, *roles, **options))


@pytest.mark.parametrize(("size", "label"), [(0.1, "µm/s²"), (1e-3, "µGal"), (1e5, "m/s²"), (1e3, "Gal")])
@pytest.mark.parametrize("name", ["g", "g_mGal"])
def test_observed_gravity_tells_its_unit(tmp_path, size, label, name):
    stations = read(tmp_path, {name: GRAVITY / size, "s": np.full(4, 0.5 / size)}, name, "gravity", sigma="s")
    np.testing.assert_allclose([stations.value, stations.sigma], [GRAVITY, [0.5] * 4])
    assert f"can only be gravity in {label}" in stations.notes[0]
    assert likely_quantity("g", GRAVITY / size) == ("gravity" if size < 1 else "anomaly")


def test_an_anomaly_or_a_given_unit_is_left_alone(tmp_path):
    np.testing.assert_allclose(read(tmp_path, {"v": GRAVITY / 1e5}, "v").value, GRAVITY / 1e5)
    np.testing.assert_allclose(read(tmp_path, {"g": GRAVITY * 10}, "g", "gravity", unit="mgal").value, GRAVITY * 10)


def test_an_anomaly_beside_gravity_in_another_unit_is_doubted(tmp_path):
    columns = {"obs_grav": GRAVITY * 10, "ba": [1, 2, 3, 4]}
    assert "obs_grav is in µm/s². If ba is too" in read(tmp_path, columns, "ba").notes[0]
    assert not read(tmp_path, {"northing_2": GRAVITY * 10, "ba": [1, 2, 3, 4]}, "ba").notes


def test_a_factor_that_may_go_either_way_is_refused(tmp_path):
    columns = {"dg (uGal*10)": [10, 20, 30, 40]}
    with pytest.raises(GravigridError, match="larger or smaller.*--unit"):
        read(tmp_path, columns, "3")
    assert read(tmp_path, columns, "3", unit="ugal").value[0] == 0.01


def test_minus_99_is_no_terrain_correction(tmp_path):
    with pytest.raises(GravigridError, match="holds no terrain corrections"):
        read(tmp_path, {"v": [1, 2, 3, 4], "tc": [-99] * 4}, "v", terrain_correction="tc")
    stations = read(tmp_path, {"v": [1, 2, 3, 4], "tc": [-99, 0.5, 2, 1]}, "v", terrain_correction="tc")
    assert np.isnan(stations.terrain_correction[0]) and "1 rows have the no-data mark -99" in stations.notes[0]
    assert list(read(tmp_path, {"v": [1, 2, 3, 4], "h": [999] * 4}, "v", height="h").height) == [999] * 4
