"""The Python packages that QGIS may lack."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path
from typing import Any

from .translation import tr

_BUNDLED = Path(__file__).parents[1] / "vendor"


def missing_packages() -> str:
    """How to install what is missing; empty if nothing is."""
    missing = [name for name in ("numpy", "scipy", "shapely") if importlib.util.find_spec(name) is None]
    if not missing:
        return ""
    return tr(
        "Gravigrid needs {names}. On Debian or Ubuntu run 'sudo apt install {debian}'; on Windows run "
        "'python -m pip install {pip}' in the OSGeo4W Shell. Then restart QGIS."
    ).format(names=", ".join(missing), debian=" ".join(f"python3-{name}" for name in missing), pip=" ".join(missing))


@cache
def load_pyqtgraph() -> Any:
    """The installed one if it works, else the bundled one, else None."""
    for extra in ([], [str(_BUNDLED)]):
        sys.path[:0] = extra
        try:
            module = importlib.import_module("pyqtgraph")
            module.PlotWidget().deleteLater()
            return module
        # One that does not suit this numpy or Qt can fail in any way.
        except Exception:
            for name in [name for name in sys.modules if name.partition(".")[0] == "pyqtgraph"]:
                del sys.modules[name]
        finally:
            del sys.path[: len(extra)]
    return None
