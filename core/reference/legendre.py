"""Sums over degree of a model's coefficients times associated Legendre functions."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import Progress, checkpoint
from ..formats.gravity_model import GravityModel

# The functions are carried divided by cosᵐ and by this, which keeps them within the range of a float.
_LOG_SCALE = 280 * np.log(10)
_DEGREES_AT_ONCE = 32


def order_sums(model: GravityModel, weights: Array, latitude: Array, progress: Progress) -> Array:
    """By order, then C or S, column of `weights` and geocentric latitude: Σₙ weights[n] (C, S)[n, m] P̄ₙₘ.

    The normal field is taken off the coefficients.
    """
    size = int(np.clip(40_000 // len(latitude), 64, 512))
    blocks = list(chunks(len(weights), size))
    return np.concatenate(list(in_parallel(lambda orders: _sums(model, weights, latitude, orders), blocks, progress)))


def _sums(model: GravityModel, weights: Array, latitude: Array, orders: slice) -> Array:
    last = len(weights) - 1
    m = np.arange(orders.start, orders.stop)
    n = m + np.arange(last - orders.start + 1)[:, None]
    step, scale = _recursion(n.astype(float), m.astype(float))
    within = np.minimum(n, last)
    coefficients = model.coefficients[:, within, m]
    if orders.start == 0:
        coefficients[0, :, 0] -= model.normal_zonals()[within[:, 0]]
    coefficients = (coefficients * (scale * (n <= last))).transpose(2, 0, 1)

    sine = np.tile(np.sin(latitude), (len(m), 1))
    functions = np.zeros((_DEGREES_AT_ONCE + 2, *sine.shape))
    sums = np.zeros((len(m), 2 * weights.shape[1], len(latitude)))
    for part in chunks(len(n), _DEGREES_AT_ONCE):
        checkpoint()
        functions[:2] = functions[-2:]
        for row, k in enumerate(range(part.start, part.stop), 2):
            if k == 0:
                functions[row] = np.exp(-_LOG_SCALE)
                continue
            np.multiply(functions[row - 1], sine, out=functions[row])
            functions[row] *= step[k, :, None]
            functions[row] -= functions[row - 2]
        weighted = coefficients[:, :, None, part] * weights[within[part]].transpose(1, 2, 0)[:, None]
        count = part.stop - part.start
        sums += product(
            np.ascontiguousarray(weighted).reshape(len(m), -1, count), functions[2 : 2 + count].transpose(1, 0, 2)
        )
    every = np.arange(1, orders.stop)
    sectoral = np.cumprod(np.append(1, np.sqrt((2 * every + 1) / (2 * every) * np.where(every == 1, 2, 1))))[orders]
    sums *= (sectoral[:, None] * np.exp(_LOG_SCALE + np.outer(m, np.log(np.maximum(abs(np.cos(latitude)), 1e-300)))))[
        :, None
    ]
    # Past a pole, the cosine is negative.
    sums[m % 2 == 1] *= np.where(np.cos(latitude) < 0, -1, 1)
    sums[abs(sums) < 1e-100] = 0
    return sums.reshape(len(m), 2, -1, len(latitude))


def _recursion(n: Array, m: Array) -> tuple[Array, Array]:
    """`step` and `scale` such that P = scale Q and Qₙ = step t Qₙ₋₁ − Qₙ₋₂, which saves a product per term."""
    a = np.ones(n.shape)
    a[1:] = np.sqrt((4 * n[1:] ** 2 - 1) / (n[1:] ** 2 - m**2))
    scale = np.ones(n.shape)
    scale[2:] = a[2:] / a[1:-1]
    scale[0::2], scale[1::2] = np.cumprod(scale[0::2], axis=0), np.cumprod(scale[1::2], axis=0)
    a[1:] *= scale[:-1] / scale[1:]
    return a, scale
