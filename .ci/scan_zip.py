"""Scans a plugin zip as the QGIS plugin repository does, and fails on whatever would block it there."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

BLOCKING = (102, 103, 105, 106, 107, 111, 201, 202, 301, 302, 304, 305, 306, 307, 312, 321, 323, 401, 402, 412, 413,
            501, 502, 503, 505, 506, 507, 601, 602, 604, 605, 609, 610, 611, 612, 613, 615, 701)  # fmt: skip
MOST_BYTES = 25_000_000
BINARIES = (".so", ".pyd", ".dll", ".dylib", ".exe", ".pyc")


def findings(archive: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
        found = [f"{name}: a binary" for name in packed.namelist() if name.endswith(BINARIES)]
        bandit = _report(folder, "bandit", "-q", "-r", ".", "-f", "json", "--ignore-nosec")
        secrets = _report(folder, "detect_secrets", "-c", "1", "scan", "--all-files", "--no-verify")
    found += [f"{each['filename']}: {each['reason']}" for each in bandit["errors"]]
    found += [
        f"{each['filename']}:{each['line_number']}: {each['test_id']} {each['issue_text']}"
        for each in bandit["results"]
        if int(each["test_id"][1:]) in BLOCKING
    ]
    found += [
        f"{name}:{each['line_number']}: {each['type']}" for name, hits in secrets["results"].items() for each in hits
    ]
    return found + [f"The zip is larger than {MOST_BYTES:,} bytes."] * (archive.stat().st_size > MOST_BYTES)


def _report(folder: str, *command: str) -> dict:
    ended = subprocess.run([sys.executable, "-m", *command], cwd=folder, capture_output=True, text=True, check=False)
    if not ended.stdout.startswith("{"):
        sys.exit(f"{command[0]} did not run: {ended.stderr}")
    return json.loads(ended.stdout)


if __name__ == "__main__":
    sys.exit("\n".join(findings(Path(sys.argv[1]))) or None)
