"""Writes the plugin's zip into the given folder, with a pinned pyqtgraph for the installers that lack it."""

from __future__ import annotations

import configparser
import hashlib
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from trim_pyqtgraph import trimmed

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = (
    "__init__.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "docs/*.md",
    "docs/images/*.png",
    "core/**/*.py",
    "plugin/**/*.py",
    "ui/**/*.py",
    "resources/**/*.*",
)
# The last release that supports Python 3.9. It runs on numpy 1.22 to 2 and on Qt 5.15 and 6.
PYQTGRAPH, PYQTGRAPH_SHA256 = "pyqtgraph==0.13.7", "7754edbefb6c367fa0dfb176e2d0610da3ada20aa7a5318516c74af5fb72bf7a"


def add_pyqtgraph(archive: zipfile.ZipFile) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder, PYQTGRAPH], check=True
        )
        (path,) = Path(folder).iterdir()
        if hashlib.sha256(path.read_bytes()).hexdigest() != PYQTGRAPH_SHA256:
            sys.exit(f"{path.name} does not have the pinned checksum.")
        with zipfile.ZipFile(path) as wheel:
            files = {name: wheel.read(name) for name in wheel.namelist()}
    used = set(re.findall(r"pg\.(\w+)", (ROOT / "ui" / "plot.py").read_text(encoding="utf-8")))
    (licence,) = (data for name, data in files.items() if name.endswith(".dist-info/LICENSE.txt"))
    for name, data in sorted({**trimmed(files, used), "LICENSE.txt": licence}.items()):
        archive.writestr(f"gravigrid/vendor/{name}", data)


def main(folder: Path) -> None:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"gravigrid-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target.with_suffix(".part"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(path for pattern in SHIPPED for path in ROOT.glob(pattern)):
            archive.write(path, Path("gravigrid") / path.relative_to(ROOT))
        add_pyqtgraph(archive)
    target.with_suffix(".part").replace(target)
    print(target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
