import numpy as np
import pytest
from gravigrid import GravigridError
from gravigrid.core.formats.raster_reader import read_raster
from helpers.files import reproject, write_raster
from osgeo import gdal


def surface(lon, lat):
    return 3 * lon - 7 * lat + 0.1 * lon * lat


def sampled(path, lon, lat, **how):
    lon, lat = np.atleast_1d(lon) * 1.0, np.atleast_1d(lat) * 1.0
    return read_raster(str(path), lon, lat).sample(lon, lat, **how)


@pytest.mark.parametrize("seed", range(24))
def test_any_text_grid_gives_its_values_in_their_places(tmp_path, seed):
    random = np.random.default_rng(seed)
    (rows, columns), step = random.integers(4, 25, 2), random.choice([0.1, 0.25, 1 / 60])
    lon, lat = np.meshgrid(
        random.integers(-100, -60) + step * np.arange(columns), random.integers(0, 50) - step * np.arange(rows)
    )
    values, nodes = surface(lon, lat).ravel(), random.permutation(rows * columns)
    if seed % 4 == 0:
        head = (
            f"{lat.min():.8f} {lat.max():.8f} {lon.min():.8f} {lon.max():.8f}"
            + " \n"[seed // 4 % 2]
            + f"{step:.6f} {step:.6f}"
        )
        text = [head, *(" ".join(map(str, part)) for part in np.array_split(values, len(values) // 7))]
    else:
        head = ["", "lon,lat,z", "gapvalue 999.0\n longitude latitude x\nend_of_head ==="][seed % 4 - 1]
        first, second = (lat, lon) if seed % 4 == 1 else (lon + 360 * (seed % 4 == 3), lat)
        text = [
            head,
            *(", "[seed % 2].join(f"{cell:.7f}" for cell in (first.flat[n], second.flat[n], values[n])) for n in nodes),
        ]
    path = tmp_path / "grid.txt"
    path.write_bytes(random.choice(["\n", "\r\n"]).join(text).encode(random.choice(["ascii", "utf-16"])))
    at = random.uniform(lon.min(), lon.max(), 20), random.uniform(lat.min(), lat.max(), 20)
    np.testing.assert_allclose(sampled(path, *at, cubic=bool(seed % 3)), surface(*at), atol=2e-3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gri", "0 1 0 1 1 1\n1 2 3", "cut off"),
        ("a.gri", "0 1 0 1 1 1\n1 2\n3 x", "line 3"),
        ("a.gri", "0 1 0 1 1 1\n1 2\n3 4\n5", "more values"),
        ("a.xyz", "0 0 1\n0 1 2\n1 0 3\n1 1 4", "latitude or longitude comes first"),
        ("a.xyz", "0 0 1\n0.13 1 2\n1 0.4 3\n0.71 0.77 4", "regular grid"),
    ],
)
def test_a_bad_grid_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(GravigridError, match=message):
        sampled(tmp_path / name, 0.5, 0.5)


def test_holes_and_the_outside_have_no_value(tmp_path):
    (tmp_path / "a.gri").write_text("0 1 0 3 1 1\n1 2 3 9999\n1 2 3 4")
    np.testing.assert_array_equal(sampled(tmp_path / "a.gri", [0.5, 2.5, 9], [0.5] * 3), [1.5, np.nan, np.nan])


def test_gdal_rasters_projected_scaled_or_round_the_earth(tmp_path):
    utm = write_raster(
        tmp_path / "utm.tif", lambda x, y: (x - 6e5 + 2 * (y - 5e6)) / 100, 6e5, 5.1e6, 1000, crs="EPSG:32632"
    )
    x, y = reproject("EPSG:4326", "EPSG:32632", [11.0], [45.5])
    gdal.Translate(str(tmp_path / "scaled.tif"), str(utm), options="-a_scale 2 -a_offset 5")
    gdal.Translate(str(tmp_path / "text.asc"), str(utm))
    for name, scale, offset in (("utm.tif", 1, 0), ("scaled.tif", 2, 5), ("text.asc", 1, 0)):
        assert sampled(tmp_path / name, 11, 45.5) == pytest.approx(
            scale * (x - 6e5 + 2 * (y - 5e6)) / 100 + offset, abs=1e-2
        )
    world = write_raster(tmp_path / "world.tif", lambda x, y: np.sin(np.radians(x)), 0, 90, 1, (180, 360))
    np.testing.assert_allclose(
        sampled(world, [-0.2, 0.2, -90], [0] * 3), np.sin(np.radians([-0.2, 0.2, -90])), atol=1e-4
    )
