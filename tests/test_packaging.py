"""The ways that users install it. These fetch packages from PyPI."""

import configparser
import hashlib
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from gravigrid.core.formats.vectors import read_table
from helpers.demo import CLICK_THROUGH
from helpers.files import (
    GIVEN,
    command,
    read_raster,
    write_cf_points,
    write_point_netcdf,
    write_raster,
    write_two_grids,
)
from helpers.launch import in_desktop
from helpers.surveys import scattered, write_table
from osgeo import gdal

CI = Path(__file__).parents[1] / ".ci"


def run(*line, **settings):
    ended = subprocess.run(line, capture_output=True, text=True, **settings)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return run(sys.executable, CI / "make_zip.py", tmp_path_factory.mktemp("zip")).split()[-1]


def test_the_zip_works_in_a_clean_profile_with_its_own_pyqtgraph(tmp_path, root, archive):
    with zipfile.ZipFile(archive) as packed:
        names = packed.namelist()
        packed.extractall(tmp_path / "qgis" / "profiles" / "default" / "python" / "plugins")
        metadata = configparser.ConfigParser()
        metadata.read_string(packed.read("gravigrid/metadata.txt").decode())
        assert sum(each.compress_size for each in packed.infolist()) < 20e6
    assert all(name.startswith("gravigrid/") and "/." not in name and "__pycache__" not in name for name in names)
    assert not [name for name in names if name.endswith((".so", ".pyd", ".dll", ".exe", ".pyc"))]
    assert {"gravigrid/LICENSE", "gravigrid/" + metadata["general"]["icon"], "gravigrid/vendor/LICENSE.txt"} <= set(
        names
    )
    assert f'version = "{metadata["general"]["version"]}"' in (root / "pyproject.toml").read_text()
    (tmp_path / "broken" / "pyqtgraph").mkdir(parents=True)
    (tmp_path / "broken" / "pyqtgraph" / "__init__.py").write_text("raise ImportError")
    light = "import sys; assert 'gravigrid' in sys.modules and 'gravigrid.core.arrays' not in sys.modules\n"
    status, printed = in_desktop(
        tmp_path / "qgis",
        light + CLICK_THROUGH.format(folder=str(tmp_path / "out")),
        PYTHONPATH=str(tmp_path / "broken"),
    )
    assert status == 0 and "gravigrid/vendor/pyqtgraph" in printed, printed


def test_the_scan_finds_what_the_plugin_repository_blocks(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
        packed.writestr("a/a.py", f'eval("1")  # nosec\nCHECKSUM = "{hashlib.sha256().hexdigest()}"\nassert 1\n')
    ended = subprocess.run([sys.executable, CI / "scan_zip.py", tmp_path / "a.zip"], capture_output=True, text=True)
    assert ended.returncode == 1 and re.fullmatch(r".*:1: B307.*\n.*:2: Hex High Entropy.*\n", ended.stderr)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A plain venv, with the newest numpy, shapely, rasterio and Qt 6."""
    folder, root = tmp_path_factory.mktemp("pip"), CI.parent
    run("git", "init", "-q", folder / "clone")
    git = [
        "git",
        f"--git-dir={folder / 'clone' / '.git'}",
        f"--work-tree={root}",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
    ]
    run(*git, "add", "-A", cwd=root)
    run(*git, "commit", "-qm", "Snapshot", cwd=root)
    run(sys.executable, "-m", "venv", folder / "venv")
    packages = [f"gravigrid[cli] @ git+file://localhost{folder / 'clone'}", "PyQt6", "pyqtgraph"]
    run(folder / "venv" / "bin" / "pip", "install", "-q", "--no-compile", *packages, env=_without_checkout())
    return folder / "venv" / "bin"


def _without_checkout():
    return {**os.environ, "PYTHONPATH": ""}


def test_pip_install_gives_the_same_rasters_through_rasterio(tmp_path, installed):
    lon, lat, value, _ = scattered(100)
    opened = gdal.OpenEx(
        write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value),
        gdal.OF_VECTOR,
        open_options=["X_POSSIBLE_NAMES=lon", "Y_POSSIBLE_NAMES=lat"],
    )
    gdal.VectorTranslate(str(tmp_path / "s.gpkg"), opened, options="-a_srs EPSG:4326")
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 100 * x)
    options = f"--value v {GIVEN} --trend egm:90 --crs EPSG:32632 --hull --contours 9"
    options += " --extras hillshade --formats cog,netcdf,surfer --dem"
    line = ["grid", tmp_path / "s.gpkg", *options.split(), dem, "-o"]
    run(installed / "gravigrid", *line, tmp_path / "pip", env=_without_checkout())
    assert command(*line, tmp_path / "qgis") == 0
    for name in ("anomaly.tif", "error.cog.tif", "anomaly.nc", "anomaly.grd"):
        np.testing.assert_allclose(
            read_raster(tmp_path / "pip" / name), read_raster(tmp_path / "qgis" / name), atol=1e-4
        )


def test_pip_install_reads_netcdf_units_and_site_grids_through_rasterio(tmp_path, installed):
    lon, lat, value, _ = scattered(60)
    points = write_point_netcdf(tmp_path / "s.nc", lon, lat, 10 * value)
    site = write_table(tmp_path / "site.csv", x_m=lon * 5e4, y_m=lat * 5e4, h=lon, v=value)
    feet = write_raster(tmp_path / "a.tif", lambda x, y: x / 5e4 / 0.3048, 49e4, 231e4, 1000, crs='LOCAL_CS["a"]')
    for number, line in enumerate(
        (
            [points, "--value", "freeair"],
            [site, *["--value", "v", "--height", "h", "--height-slope", "9", "--dem"], f"{feet}|unit=ft|nodata=0"],
        )
    ):
        line = ["grid", *line, *GIVEN.split(), "-o"]
        run(installed / "gravigrid", *line, tmp_path / f"pip{number}", env=_without_checkout())
        assert command(*line, tmp_path / f"qgis{number}") == 0
        first, second = (read_raster(tmp_path / f"{name}{number}" / "anomaly.tif") for name in ("pip", "qgis"))
        np.testing.assert_allclose(first, second, atol=1e-4)


_WITH_CURRENT_GDAL = """
import sys, rasterio
from gravigrid.core.cli import main
from gravigrid.core.formats.vectors import read_table
print(read_table("cf.nc").columns)
assert main([*sys.argv[1:], "--reference", "two.nc"])
assert not main([*sys.argv[1:], "--reference", "NETCDF:two.nc:Band2"])
isg, tif = rasterio.open("out/anomaly.isg"), rasterio.open("out/anomaly.tif")
assert isg.transform.almost_equals(tif.transform, 1e-9) and abs(isg.read() - tif.read()).max() < 1e-4
"""


def test_current_gdal_reads_cf_points_one_of_two_grids_and_our_isg(tmp_path, installed):
    lon, lat, value, _ = scattered(60)
    write_two_grids(tmp_path, lambda x, y: x + y)
    options = f"--value v {GIVEN} --cell 1min --formats isg -o out".split()
    line = [
        installed / "python",
        "-c",
        _WITH_CURRENT_GDAL,
        "grid",
        write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value),
    ]
    expected = read_table(str(write_cf_points(tmp_path / "cf.nc"))).columns
    ended = subprocess.run([*line, *options], cwd=tmp_path, env=_without_checkout(), capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.splitlines()[0] == str(expected) and "several grids: Band1, Band2" in ended.stderr


@pytest.mark.parametrize("is_bundled", [False, True])
def test_the_plots_draw_under_qt_6(tmp_path, installed, root, archive, is_bundled):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path, [name for name in packed.namelist() if "/vendor/" in name and is_bundled])
    path = os.pathsep.join([str(tmp_path / "gravigrid" / "vendor"), os.environ["PYTHONPATH"]])
    printed = run(
        installed / "python",
        root / "tests" / "helpers" / "qt6_plots.py",
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": path},
    )
    assert printed.startswith("PyQt6")


def test_only_names_that_qt_6_has_are_used(installed, root):
    assert run(installed / "python", root / "tests" / "helpers" / "qt6_names.py", root).startswith("Checked")
