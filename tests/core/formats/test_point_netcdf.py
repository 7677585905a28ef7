"""Points in netCDF, by the CF conventions."""

import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.formats.vectors import read_table
from helpers.files import read_stations, write_cf_points, write_point_netcdf
from osgeo import gdal


def test_geoscience_australias_layout(tmp_path):
    path = write_point_netcdf(tmp_path / "p.nc", [142, 143, 144], [-33, -34, -35], [100, -99999.9, -250])
    stations = read_stations(Source(path, "freeair", survey="gridflag"))
    np.testing.assert_allclose([stations.lon, stations.lat, stations.value], [[142, 144], [-33, -35], [10, -25]], 1e-6)
    assert list(stations.survey_labels) == ["not used", "not used"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("short", [1, 2, 3, np.nan]),
        ("long", [979500.0, 979500.02, 979500.04, np.nan]),
        ("near_fill", [979500000, 979500020, 979500040, np.nan]),
        ("ranged", [0.1, 2, 3, np.nan]),
        ("packed_range", [1, 2, 3, np.nan]),
        ("unpacked_range", [1, 20, 30, np.nan]),
        ("missing", [1, 2, np.nan, np.nan]),
        ("unsigned", [1, 40000, 3, np.nan]),
        ("byte", [1, -127, 3, 4]),
    ],
)
def test_what_is_missing(tmp_path, column, expected):
    table = read_table(str(write_cf_points(tmp_path / "p.nc")))
    np.testing.assert_allclose(table.numbers(table.index(column)), expected, rtol=1e-7)


def test_positions_heights_names_and_trajectories_by_their_attributes(tmp_path):
    stations = read_stations(Source(write_cf_points(tmp_path / "p.nc"), "byte", height="level", id="station"))
    np.testing.assert_allclose([stations.lon, stations.lat], [[140, 141, 142, 143], [-30, -32, -31, -33]])
    np.testing.assert_allclose([stations.height, stations.time], [[-10, -20, -30, -40], [0, 1800, 3600, 5400]])
    assert list(stations.name) == ["A1", "B", "Ü3", "D444"] and list(stations.line_name) == ["one", "one", "one", "two"]


def test_a_small_file_that_claims_billions_of_points(tmp_path):
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(tmp_path / "p.nc"))
    group = dataset.GetRootGroup()
    along = [group.CreateDimension("point", "", "", 2_000_000_000)]
    group.CreateMDArray("lon", along, gdal.ExtendedDataType.Create(gdal.GDT_Float64), ["COMPRESS=DEFLATE"])
    del dataset, group, along
    with pytest.raises(GravigridError, match="2,000,000,000 rows; the limit"):
        read_table(str(tmp_path / "p.nc"))


def trajectory(path, scalars=(), time_unit="seconds", **heights):
    """Three samples of one flight. `heights` has each variable's standard name and values."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    group, text = dataset.GetRootGroup(), gdal.ExtendedDataType.CreateString()
    along = group.CreateDimension("obs", "", "", 3)
    variables = {"lon": ("longitude", [1, 2, 3]), "lat": ("latitude", [4, 5, 6]), "faa": ("", [7, 8, 9]), **heights}
    for name, (standard, values) in {**variables, "t": ("time", [0, 1, 2]), "flight": ("", [12] * 3)}.items():
        array = group.CreateMDArray(
            name, [along] * (name not in scalars), gdal.ExtendedDataType.Create(gdal.GDT_Float64)
        )
        array.Write(np.array(values[:1] if name in scalars else values, float).tobytes())
        attribute, content = (
            ("cf_role", "trajectory_id") if name == "flight" else ("standard_name", standard or "other")
        )
        array.CreateAttribute(attribute, [], text).Write(content)
        array.SetUnit(f"{time_unit} since 2020-01-01" if name == "t" else "")
    return path


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("min", 60), ("h", 3600), ("d", 86_400)])
def test_short_units_of_time_and_a_scalar_trajectory_and_height(tmp_path, unit, seconds):
    path = trajectory(tmp_path / "p.nc", ("flight", "z"), unit, z=("altitude", [1600] * 3))
    stations = read_stations(Source(path, "faa", height="z"))
    assert stations.time.tolist() == [0, seconds, 2 * seconds] and stations.height.tolist() == [1600] * 3
    assert stations.line_name.tolist() == ["12"] * 3 and stations.line_naming == ("given",)


@pytest.mark.parametrize("standard", ["altitude", "height_above_reference_ellipsoid"])
def test_the_height_is_the_aircrafts_on_its_own_datum(tmp_path, standard):
    path = trajectory(tmp_path / "p.nc", elevation=("surface_altitude", [300] * 3), gps=(standard, [1600] * 3))
    assert read_table(str(path)).usual("height") == "gps"
    assert read_stations(Source(path, "faa", height="gps")).is_ellipsoidal.all() == (standard != "altitude")
    assert not read_stations(Source(path, "faa", height="elevation")).is_ellipsoidal.any()
