"""Faulty files from the command line and the dock, and the cost of refusing oversized ones."""

import gzip
import json
import subprocess
import sys

from helpers.faults import CASES, FAULTS, commands, judged
from helpers.launch import in_desktop

from .measure import has_data, heading, row

_INSIDE = """
import json
from helpers.desktop import fit_window, open_dock, reset
from helpers.faults import CASES, in_the_dock
fit_window()
runs = {}
for case in CASES:
    runs[case] = list(map(str, in_the_dock(open_dock(), case)))
    reset()
print(json.dumps(runs))
"""
_HEAD = b"earth_gravity_constant 3.986004415e14\nradius 6378136.3\nend_of_head\n"


def run(folder):
    if has_data():
        _cases(folder)
    _oversized(folder)


def _command(words, cwd):
    """What it said, its CPU seconds and its peak megabytes."""
    line = ["/usr/bin/time", "-q", "-f", "%U %S %M", sys.executable, "-m", "gravigrid.core.cli", *words]
    *said, user, system, kilobytes = subprocess.run(line, cwd=cwd, capture_output=True, text=True).stderr.split()
    return " ".join(said), float(user) + float(system), int(kilobytes) // 1000


def _cases(folder):
    docked = json.loads(in_desktop(folder / "files", _INSIDE, with_packages=False)[1].splitlines()[-1])
    heading("case", "wanted (mGal)", "command line", "dock")
    for case in CASES:
        own, clean = outputs = folder / case, folder / f"{case}-clean"
        said = [_command([*words, "-o", out], FAULTS / case)[0] for words, out in zip(commands(case), outputs)]
        verdicts = judged(case, own, clean, said[0]), judged(case, folder / docked[case][0], clean, docked[case][1])
        row(case, verdicts[0][1], *(found + " (wrong)" * (not is_right) for is_right, _, found in verdicts))


def _oversized(folder):
    (folder / "points.csv").write_text("lon,lat\n10,45\n")
    (folder / "deep.json").write_text("[" * 200_000 + "]" * 200_000)
    (folder / "line.csv").write_text("lon,lat,v\n" + "10.5," * 24_000_000)
    model = "synth points.csv --model model.gfc.gz"
    heading("input", "CPU seconds", "MB", "refusal names the limit")
    for name, words, filler in (
        ("a recipe nested 200,000 deep", "run deep.json", b""),
        ("a table with a line of 120 MB", "grid line.csv --value v", b""),
        ("a gzipped model of 3 GB of zeros", model, b"\0"),
        ("the same, of one row repeated", model, b"gfc 2 0 -4.8e-4 0.0 0.0 0.0\n"),
        ("the same, of empty lines", model, b"\n"),
    ):
        if filler:
            (folder / "model.gfc.gz").write_bytes(
                gzip.compress(_HEAD) + gzip.compress(filler * (10**7 // len(filler))) * 300
            )
        said, seconds, megabytes = _command([*words.split(), "-o", "refused"], folder)
        row(name, seconds, megabytes, "yes" if "limit" in said else said)
