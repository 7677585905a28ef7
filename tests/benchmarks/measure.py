"""Timing whole processes, and printing rows."""

import compileall
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from helpers.launch import TESTS
from helpers.surveys import DATA, kaula_coefficients, write_gfc


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def read_table(path):
    """Its columns of numbers, by name."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names}


def rms(miss):
    return float(np.sqrt(np.mean(miss**2)))


def inside(miss, error):
    """The per cent of the misses that lie in the 95% band."""
    return float(100 * np.mean(abs(miss) < 1.96 * error))


def gravigrid(*parts, **variables):
    """The seconds and peak megabytes of the command. Strings are split at spaces; paths are not."""
    words = [word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])]
    line = ["/usr/bin/time", "-f", "%e %M", Path(sys.executable).with_name("gravigrid"), *words, "--overwrite"]
    ended = subprocess.run(line, capture_output=True, text=True, env={**os.environ, **variables})
    if ended.returncode:
        sys.exit(ended.stderr)
    seconds, kilobytes = ended.stderr.split()[-2:]
    return float(seconds), int(kilobytes) // 1000


@cache
def released_source(folder, commit):
    """A PYTHONPATH under which the command is that of this commit."""
    line = ["git", "archive", "--prefix=gravigrid/", commit]
    archive = subprocess.run(line, cwd=TESTS.parent, capture_output=True, check=True)
    (folder / commit).mkdir()
    subprocess.run(["tar", "-xC", folder / commit], input=archive.stdout, check=True)
    # As an installed one is.
    compileall.compile_dir(folder / commit, quiet=1)
    return str(folder / commit)


def r_script(folder, code):
    """The numbers that it prints. gstat is quicker with one BLAS thread."""
    (folder / "peer.R").write_text("suppressMessages({library(gstat); library(sp)})\n" + code)
    variables = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.run(
        ["Rscript", "peer.R"], cwd=folder, env=variables, capture_output=True, text=True, check=True
    )
    return np.array(printed.stdout.split(), float)


@cache
def large_model(folder):
    """Degree 2190, damped so that its spectrum falls as the Earth's does."""
    coefficients = kaula_coefficients(2190, damping=0.001)
    return Path(write_gfc(folder / "generated-2190.gfc", coefficients)), coefficients


def has_data():
    if not DATA.is_dir():
        print("Skipped: the real surveys are not in ../shared/data.")
    return DATA.is_dir()
