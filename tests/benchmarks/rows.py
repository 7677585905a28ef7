"""What a row is: the faulty files beside their clean twins, and random mixes of layers over a known field."""

import json
import os
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import numpy as np
from gravigrid.core.cli import main
from helpers.launch import in_desktop
from helpers.mixes import mix, scores_of
from helpers.predictions import CASES, FAULTS, command_pairs, score_of

from .measure import has_data, heading, row

# The code was written with seeds 0 to 15.
SEEDS = range(100, 120)
_INSIDE = """
import json, tempfile
from pathlib import Path
from helpers.desktop import open_dock, reset
from helpers.faults import predicted_in_the_dock
from helpers.predictions import CASES, command_pairs, score_of

found = []
for case in CASES:
    for command, _ in command_pairs(case):
        found.append(score_of(predicted_in_the_dock(open_dock(), case, command, Path(tempfile.mkdtemp()))).rms)
        reset()
print(json.dumps(found))
"""


def _predicted(command, folder):
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        main([*command, "-o", str(folder / "predicted.csv"), "--overwrite"])
    score = score_of(folder / "predicted.csv")
    (folder / "predicted.csv").unlink()
    return score


def _faults(folder):
    status, printed = in_desktop(folder / "rows", _INSIDE, with_packages=False)
    assert status == 0, printed
    imported = iter(json.loads(printed.splitlines()[-1]))
    heading("Case", "file", "RMS (mGal)", "% in the band", "the clean file's RMS", "% in the band", "RMS by Import…")
    start = os.getcwd()
    for case in CASES:
        os.chdir(FAULTS / case)
        clean = {}
        for command, twin in command_pairs(case):
            if tuple(twin) not in clean:
                clean[tuple(twin)] = _predicted(twin, folder)
            row(case, command[1], *_predicted(command, folder), *clean[tuple(twin)], next(imported))
    os.chdir(start)


def _mixes(folder):
    inside, shares = [], []
    for seed in SEEDS:
        mixed = mix(seed, folder)
        whole, before = (scores_of(mixed, len(mixed.layers) - fewer) for fewer in (0, 1))
        inside.append(whole.inside)
        shares.append(whole.rms / before.rms)
    heading(
        f"{len(SEEDS)} mixes", "% in the band", "in the worst", "RMS as a share of that without the last layer", "worst"
    )
    for name, covered, share in zip(("On the ground", "Aloft"), np.transpose(inside), np.transpose(shares)):
        row(name, float(covered.mean()), float(covered.min()), float(np.exp(np.log(share).mean())), float(share.max()))


def run(folder):
    if has_data():
        _faults(folder)
    _mixes(folder)
