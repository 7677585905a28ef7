"""The compact file of a built-in model: coefficients rounded to what matters at the ellipsoid.

It is a deflated .npz. Each coefficient is a whole number of steps, with its sign in the lowest bit. `plane0` has the
lowest bytes of C and S by degree and then order, `plane1` the next, and so on; a plane ends after its last non-zero.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Array, chunks
from ..base.units import EARTH_RADIUS_M
from .gravity_model import GravityModel

_HEADER = ("name", "gm", "radius", "tide_system")
_PLANES = 7


def write_packed(model: GravityModel, path: Path, quantum: float) -> None:
    """A `quantum` of 1e-12 rounds by about 0.002 mGal and 0.02 mm at most. Errors must refer to the mean sphere."""
    size = model.max_degree + 1
    steps = _steps(slice(0, size), quantum)
    whole = np.rint(model.coefficients / steps).astype(np.int64)[:, np.tri(size, dtype=bool)].T.ravel()
    folded = (whole << 1) ^ (whole >> 63)
    if (folded >> 8 * _PLANES).any():
        raise ValueError(f"The quantum {quantum:g} is too fine for {_PLANES} bytes.")
    planes = {f"plane{k}": np.trim_zeros((folded >> 8 * k).astype(np.uint8), "b") for k in range(_PLANES)}
    header = {name: getattr(model, name) for name in _HEADER}
    np.savez_compressed(path, **header, error_variances=model.error_variances, quantum=quantum, **planes)


def read_packed(path: Path) -> GravityModel:
    with np.load(path) as stored:
        name, gm, radius, tide_system = (stored[name].item() for name in _HEADER)
        errors, quantum = stored["error_variances"], float(stored["quantum"])
        planes = [stored[f"plane{k}"] for k in range(_PLANES)]
    coefficients = np.zeros((2, len(errors), len(errors)))
    # A few degrees at a time stay in the processor's cache.
    for degrees in chunks(len(errors), 32):
        start, stop = (n * (n + 1) for n in (degrees.start, degrees.stop))
        folded = np.zeros(stop - start, np.int64)
        for k, plane in enumerate(planes):
            part = plane[start:stop]
            folded[: len(part)] |= part.astype(np.int64) << 8 * k
        whole = (folded >> 1) ^ -(folded & 1)
        present = np.arange(degrees.stop) <= np.arange(degrees.start, degrees.stop)[:, None]
        block = coefficients[:, degrees, : degrees.stop]
        block[0][present], block[1][present] = whole[0::2], whole[1::2]
        block *= _steps(degrees, quantum)
    # The file has them as an .edg file does, continued down to the mean sphere: a hundred times larger at degree 2100.
    errors *= (EARTH_RADIUS_M / radius) ** (2 * np.arange(len(errors)) + 2)
    return GravityModel(name, gm, radius, tide_system, coefficients, errors)


def _steps(degrees: slice, quantum: float) -> Array:
    """By degree and order. Low orders reach the poles, where the ellipsoid lies deep inside the model's sphere."""
    n, m = np.maximum(np.arange(degrees.start, degrees.stop), 1.0)[:, None], np.arange(degrees.stop)
    return quantum / np.maximum(n, 300) * np.exp(np.minimum(m * m / n - n, 0) / 298.257)
