"""The checkout is the package, whatever its folder is called."""

import os
import sys
import tempfile
from pathlib import Path

import pytest
from helpers.surveys import DATA

ROOT = Path(__file__).resolve().parents[1]
IN_DESKTOP = getattr(sys.modules.get("qgis.utils"), "iface", None) is not None
# These run inside the QGIS desktop, which test_desktop.py starts.
collect_ignore = [] if IN_DESKTOP else ["plugin", "ui"]
# A module that puts the checkout in its own place. Windows lets no ordinary user make a symbolic link.
_ALIAS = """
import importlib.util, sys
spec = importlib.util.spec_from_file_location(__name__, {!r})
sys.modules[__name__] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[__name__])
"""

_LONGEST = ("test_desktop.py", "test_repeatable.py", "test_release.py", "test_mixes.py", "test_line_surveys.py")

_scratch = tempfile.TemporaryDirectory(prefix="gravigrid-tests-")
os.environ["GRAVIGRID_CACHE"] = str(Path(_scratch.name) / "cache")
(Path(_scratch.name) / "gravigrid.py").write_text(_ALIAS.format(str(ROOT / "__init__.py")), encoding="utf-8")
os.environ["PYTHONPATH"] = _scratch.name
if not IN_DESKTOP:
    sys.path.insert(0, _scratch.name)


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no core waits for one of them at the end."""
    items.sort(key=lambda item: _LONGEST.index(item.path.name) if item.path.name in _LONGEST else len(_LONGEST))


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the real surveys are not in ../shared/data")
    return DATA


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def project():
    """An empty project; an exception in a Qt slot fails the test."""
    from helpers import desktop

    raised, hook = [], sys.excepthook
    sys.excepthook = lambda kind, error, trace: raised.append(error)
    desktop.fit_window()
    yield desktop.QgsProject.instance()
    desktop.reset()
    sys.excepthook = hook
    if raised:
        raise raised[0]


@pytest.fixture
def dock(project):
    from helpers import desktop

    return desktop.open_dock()
