import numpy as np
import pytest
from gravigrid import GravigridError, Source
from helpers.files import GIVEN, command, read_csv, read_stations, reproject
from helpers.surveys import scattered, write_table


def read(tmp_path, text, **columns):
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    return read_stations(Source(tmp_path / "s.csv", **{"value": "4", "height": "3", **columns}))


@pytest.mark.parametrize(
    ("head", "given"),
    [
        ("lon,lat,elev_ft,dg_uGal,s", {}),
        ("lon,lat,h,dg,s\ndeg,deg,ft,µGal,", {}),
        ("lon,lat,h,dg,s\n# (°),(°),(feet),(microgal),-", {}),
        ("lon,lat,h,dg,s", {"unit": "µGal", "height_unit": "feet"}),
        ("lon,lat,h_m,dg_mGal,s", {"unit": "ugal", "height_unit": "ft"}),
    ],
)
def test_units_are_converted_and_named(tmp_path, head, given):
    stations = read(tmp_path, f"{head}\n10,45,1000,-2500,20\n11,46,500,-9999,20\n11,45,0,100,20", sigma="s", **given)
    np.testing.assert_allclose([stations.height, stations.value, stations.sigma], [[304.8, 0], [-2.5, 0.1], [0.02] * 2])
    assert "from µGal to mGal" in stations.notes[0] and "from ft to m" in " ".join(stations.notes)


def test_units_with_gaps_go_by_where_they_stand(tmp_path):
    rows = "  1  10.00  45.00  1000.0  250.0\n  2  11.00  46.00   500.0  100.0"
    head = " id    lon    lat       h     dg\n"
    stations = read(tmp_path, f"{head}                       ft     gu\n{rows}", value="dg", height="h")
    np.testing.assert_allclose([stations.height, stations.value], [[304.8, 152.4], [25, 10]])
    assert "not used" in read(tmp_path, f"{head}ft gu\n{rows}", value="dg", height="h").notes[0]


def test_both_heights_of_a_geoid_mark_are_converted(tmp_path):
    text = "lon,lat,levelled_m,gnss_ft\n10,45,250,1000\n11,46,100,500"
    np.testing.assert_allclose(read(tmp_path, text, minus="3", quantity="zeta").value, [54.8, 52.4])
    with pytest.raises(GravigridError, match="no unit of the free-air anomaly"):
        read(tmp_path, text, unit="ft")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("lon,lat,h,dg\n10,45,0,25000\n11,46,0,-31000", "µGal or gu"),
        ("lon,lat,depth,dg\n10,45,80,2\n11,46,95,3", "water depths"),
        ("lon,lat,z,dg\n10,45,-3000,2\n11,46,-95,3", "water depths"),
        ("lon,lat,z,n_m\n10,45,0,2\n11,46,0,3", "seems to be in m"),
    ],
)
def test_doubtful_columns_are_remarked(tmp_path, text, note):
    assert note in read(tmp_path, text).notes[0]


@pytest.mark.parametrize("names", ["easting,northing", "x_m,y_m", "X (ft),Y (ft)"])
def test_lengths_are_never_degrees(tmp_path, names):
    stations = read(tmp_path, f"{names},h,dg\n10,20,0,1\n40,60,0,2")
    apart = np.linalg.norm(np.diff(stations.points.xyz, axis=0)) * 1e3
    assert apart == pytest.approx(50 * (0.3048 if "ft" in names else 1)) and "site grid" in stations.notes[0]


def test_coordinates_are_turned_into_the_unit_of_their_crs(tmp_path):
    x, y = reproject("EPSG:4326", "EPSG:32632", [10, 11], [45, 46]) / 1000
    text = f"x_km,y_km,h,dg\n{x[0]},{y[0]},0,1\n{x[1]},{y[1]},0,2"
    np.testing.assert_allclose(read(tmp_path, text, station_crs="EPSG:32632").lat, [45, 46])
    with pytest.raises(GravigridError, match="lengths, not degrees"):
        read(tmp_path, text, station_crs="EPSG:4326")


def test_points_to_predict_at_take_the_unit_of_the_stations_column(tmp_path):
    lon, lat, value, _ = scattered(40)
    height = np.linspace(0, 900, 40)
    for name, size in (("m", 1), ("ft", 0.3048)):
        table = write_table(tmp_path / f"{name}.csv", lon=lon, lat=lat, h=height / size, v=value)
        options = f"--value v --height h --height-unit {name} --height-slope 0.1 {GIVEN} --at"
        assert command("predict", table, options, table, "-o", tmp_path / f"out-{name}.csv") == 0
    first, second = (read_csv(tmp_path / f"out-{name}.csv")["predicted"] for name in ("m", "ft"))
    np.testing.assert_allclose(first, second, atol=1e-5)
