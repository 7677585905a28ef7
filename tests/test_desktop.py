"""The tests of plugin/ and ui/ run inside the real QGIS desktop, which this starts."""

import json
import os
import re
import shutil
import subprocess

from helpers.launch import in_desktop
from helpers.surveys import scattered, write_table


def test_the_plugin_in_the_desktop(tmp_path, root):
    arguments = [str(root / "tests" / name) for name in ("plugin", "ui")] + [
        "-q",
        "--capture=sys",
        "--tb=short",
        "--rootdir",
        str(root),
    ]
    arguments += ["-p", "no:faulthandler", "-k", os.environ.get("GRAVIGRID_DESKTOP_TESTS", "")]
    status, printed = in_desktop(tmp_path, f"import pytest; raise SystemExit(pytest.main({arguments!r}))")
    print(printed)
    assert status == 0 and re.search(r"\d+ passed", printed)


_WITH_BROKEN_SCIPY = """
import processing, qgis.utils
from qgis.core import QgsProcessingException
qgis.utils.plugins["gravigrid"].load_demo()
print("Dock:", qgis.utils.iface.messageBar().currentItem().text())
try:
    processing.run("gravigrid:run", {"RECIPE": "recipe.json", "OUTPUT": "TEMPORARY_OUTPUT"})
except QgsProcessingException as error:
    print("Processing:", error)
"""


def test_a_scipy_that_does_not_load_gets_a_message_with_its_remedy(tmp_path):
    package = tmp_path / "broken" / "scipy"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "linalg.py").write_text("raise ImportError('Library not loaded: libgfortran.5.dylib')")
    status, printed = in_desktop(tmp_path / "qgis", _WITH_BROKEN_SCIPY, PYTHONPATH=str(package.parent))
    assert status == 0 and "Traceback" not in printed, printed
    for where in ("Dock", "Processing"):
        assert re.search(f"{where}: Gravigrid needs scipy.*libgfortran.*--reinstall python3-scipy", printed), printed


def test_qgis_process_runs_an_algorithm(tmp_path, root):
    profile = tmp_path / "profiles" / "default"
    (profile / "python" / "plugins").mkdir(parents=True)
    (profile / "python" / "plugins" / "any_name").symlink_to(root)
    lon, lat, value, _ = scattered(60)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    program = shutil.which("qgis_process.bin") or "qgis_process"
    variables = {
        "PATH": "/usr/bin:/bin",
        "HOME": str(tmp_path),
        "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path),
        "QT_QPA_PLATFORM": "offscreen",
    }
    subprocess.run([program, "plugins", "enable", "any_name"], env=variables, capture_output=True)
    layer = f"delimitedtext://file://{table}?xField=lon&yField=lat&crs=EPSG:4326"
    line = [
        program,
        "--json",
        "run",
        "gravigrid:grid",
        "--",
        f"INPUT={layer}",
        "VALUE=v",
        "COVARIANCE=gm2",
        "FORMATS=gtx",
        f"OUTPUT={tmp_path / 'out'}",
    ]
    ended = subprocess.run(line, env=variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout)["results"]["ANOMALY"] == str(tmp_path / "out" / "anomaly.tif")
    assert json.loads((tmp_path / "out" / "recipe.json").read_text())["covariance"] == "gm2"
    assert (tmp_path / "out" / "anomaly.gtx").exists()
