"""Starting the real QGIS desktop, and running a function inside it."""

import os
import subprocess
import sysconfig
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
_SCRIPT = """
import faulthandler, os, sys, traceback
from qgis.PyQt.QtCore import QTimer
sys.stdout = sys.stderr = open({log!r}, "w", buffering=1, encoding="utf-8")
faulthandler.enable(sys.stdout)
sys.path += [{tests!r}, {packages!r}]

def _main():
    try:
        exec({code!r}, {{}})
        status = 0
    except SystemExit as stop:
        status = int(stop.code or 0)
    except BaseException:
        traceback.print_exc()
        status = 1
    os._exit(status)

QTimer.singleShot(0, _main)
"""


def in_desktop(folder, code, seconds=900, with_packages=True, **environment):
    """The exit status, and what the code printed. `folder` becomes the QGIS profiles folder."""
    folder.mkdir(parents=True, exist_ok=True)
    script, log = folder / "script.py", folder / "log.txt"
    packages = sysconfig.get_path("purelib") if with_packages else str(TESTS)
    script.write_text(_SCRIPT.format(log=str(log), tests=str(TESTS), packages=packages, code=code), encoding="utf-8")
    variables = {**os.environ, "PYTHONPATH": "", **environment}
    line = ["timeout", str(seconds), "bash", TESTS.parent / ".ci" / "desktop", folder, script]
    ended = subprocess.run(line, env=variables, capture_output=True, text=True)
    return ended.returncode, log.read_text(encoding="utf-8") if log.exists() else ended.stderr
