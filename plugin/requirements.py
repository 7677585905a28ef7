"""The Python packages that QGIS may lack."""

from __future__ import annotations

import importlib
import importlib.util
import shlex
import sys
from functools import cache
from pathlib import Path
from typing import Any

from .translation import tr


def missing_packages() -> str:
    """How to install what is missing; empty if nothing is."""
    missing = [name for name in ("numpy", "scipy", "shapely") if importlib.util.find_spec(name) is None]
    if not missing:
        return ""
    names = " ".join(missing)
    if sys.platform == "win32":
        how = tr("In the OSGeo4W Shell, run '{command}'.").format(command=f"python -m pip install {names}")
    elif sys.platform == "darwin":
        # QGIS has a Python of its own there, and sys.executable is QGIS itself.
        how = tr("In the Terminal, run '{command}'.").format(command=f"{_macos_python()} -m pip install --user {names}")
    else:
        packages = " ".join(f"python3-{name}" for name in missing)
        how = tr("On Debian or Ubuntu, run '{command}'.").format(command=f"sudo apt install {packages}")
    return tr("Gravigrid needs {names}. {how} Then restart QGIS.").format(names=", ".join(missing), how=how)


def _macos_python() -> str:
    folder = Path(sys.executable).parent
    found = (each for each in (folder / "bin" / "python3", folder / "python", folder / "python3") if each.exists())
    return shlex.quote(str(next(found, "/Applications/QGIS.app/Contents/MacOS/bin/python3")))


@cache
def load_pyqtgraph() -> Any:
    """The installed one if it works, else the bundled one, else None."""
    # The bundled one is incomplete, so it stays under our own name, where other plugins do not find it.
    for package in ("pyqtgraph", f"{__package__.rpartition('.')[0]}.vendor.pyqtgraph"):
        try:
            module = importlib.import_module(package)
            module.PlotWidget().deleteLater()
            return module
        # One that does not suit this numpy or Qt can fail in any way.
        except Exception:
            for name in [name for name in sys.modules if f"{name}.".startswith(f"{package}.")]:
                del sys.modules[name]
    return None
