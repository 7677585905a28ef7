"""The cases of ../shared/faults that predict at points whose truth is known, and how each is judged."""

import csv
import re
import shlex
from typing import NamedTuple

import numpy as np

from .surveys import DATA

FAULTS = DATA.parent / "faults"
CASES = ("ship-on-station", "lines-on-foot", "repeat-readings", "lines-without-names", "points-beside-flights",
         "high-flight", "one-profile", "times", "x-is-north", "two-utm-zones", "angles-in-parts",
         "tilts-named-x-and-y")  # fmt: skip


def command_pairs(case):
    """Each of the case's commands with the clean one beside it, without their outputs. They run in its folder."""
    text = (FAULTS / case / "case.txt").read_text(encoding="utf-8")
    commands = [shlex.split(line)[:-2] for line in re.findall(r"gravigrid (predict .*)", text)]
    return list(zip(commands[::2], commands[1::2]))


class Score(NamedTuple):
    rms: float
    #: The percentage of the true values inside the 95% band.
    inside: float


def score_of(path):
    """Of a table of predictions that has the truth as `value`."""
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    truth, predicted, error = (np.array([float(row[key]) for row in rows]) for key in ("value", "predicted", "error"))
    miss = truth - predicted
    return Score(float(np.sqrt(np.mean(miss**2))), 100 * float(np.mean(abs(miss) < 1.96 * error)))
