"""Writes resources/EGM2008.npz: `python .ci/pack_egm2008.py COEFFICIENTS ERRORS.edg`.

COEFFICIENTS is NGA's tide-free model, as any file that --model takes, or as an .npz with `gm`, `radius`, and `c` and
`s` in the order of numpy.tril_indices.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from gravigrid.core.formats.gravity_model import GravityModel
from gravigrid.core.formats.model_reader import read_error_variances, read_model
from gravigrid.core.formats.packed_model import write_packed

TARGET = Path(__file__).resolve().parents[1] / "resources" / "EGM2008.npz"
DEGREE, QUANTUM = 2190, 1e-12


def main(source: str, error_variances: str) -> None:
    if source.endswith(".npz"):
        with np.load(source) as stored:
            gm, radius, coefficients = float(stored["gm"]), float(stored["radius"]), np.zeros((2, *[DEGREE + 1] * 2))
            coefficients[:, np.tri(DEGREE + 1, dtype=bool)] = stored["c"], stored["s"]
    else:
        model = read_model(source)
        gm, radius, coefficients = model.gm, model.radius, model.coefficients
    errors = read_error_variances(error_variances) / (gm / radius) ** 2
    write_packed(GravityModel("EGM2008", gm, radius, "tide_free", coefficients, errors), TARGET, QUANTUM)
    print(f"{TARGET}: {TARGET.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
