"""The Python packages that QGIS may lack."""

from __future__ import annotations

import importlib
import importlib.util
import shlex
import sys
from functools import cache
from pathlib import Path
from textwrap import shorten
from typing import Any

from .translation import tr

# A package can be present, and even import, while the compiled libraries of these modules cannot be loaded.
_MODULES = {
    "numpy": ("numpy",),
    "scipy": ("scipy.linalg", "scipy.ndimage", "scipy.sparse", "scipy.spatial", "scipy.special"),
    "shapely": ("shapely.ops",),
}
_REASON_LETTERS = 200


def missing_packages() -> str:
    """Says which packages are missing or do not load, and how to install them. It is empty if all of them work."""
    missing = [name for name in _MODULES if importlib.util.find_spec(name) is None]
    if missing:
        problem = tr("Gravigrid needs {names}.").format(names=", ".join(missing))
        return f"{problem} {_remedy(missing, is_present=False)}"
    for name, modules in _MODULES.items():
        try:
            for module in modules:
                importlib.import_module(module)
        # One that was built for another numpy or processor can fail in any way.
        except Exception as error:
            reason = shorten(str(error), _REASON_LETTERS, placeholder="…")
            problem = tr("Gravigrid needs {name}, which is installed but does not load ({reason}).")
            return f"{problem.format(name=name, reason=reason)} {_remedy([name], is_present=True)}"
    return ""


def _remedy(packages: list[str], is_present: bool) -> str:
    """Tells how to install the packages on this system, over the present ones if there are any."""
    for_pip = ["--force-reinstall"] * is_present + packages
    if is_present and "numpy" not in packages:
        # pip would also replace the numpy that QGIS was built with by the newest.
        for_pip.append(f"numpy=={importlib.import_module('numpy').__version__}")
    if sys.platform == "win32":
        how = tr("In the OSGeo4W Shell, run '{command}'.")
        command = ["python -m pip install", *for_pip]
    elif sys.platform == "darwin":
        how = tr("In the Terminal, run '{command}'.")
        # QGIS has a Python of its own there, and sys.executable is QGIS itself.
        command = [_macos_python(), "-m pip install --user", *for_pip]
    else:
        how = tr("On Debian or Ubuntu, run '{command}'.")
        command = ["sudo apt install", *["--reinstall"] * is_present, *(f"python3-{name}" for name in packages)]
    return f"{how.format(command=' '.join(command))} {tr('Then restart QGIS.')}"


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
