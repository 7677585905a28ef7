"""Sums over degree of a model's coefficients times associated Legendre functions.

Only every other degree is recurred on (Ishioka, 2018). With t the sine of the latitude, let P̄ₘ₊₂ₗ₊₁,ₘ = t Rₗ. The
identity t P̄ₙ = εₙ₊₁ P̄ₙ₊₁ + εₙ P̄ₙ₋₁ gives a recursion for R in t², and the degrees between as sums of two R.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import Progress, checkpoint
from ..formats.gravity_model import GravityModel

# The functions are carried divided by cosᵐ and by this, which keeps them within the range of a float.
_LOG_SCALE = 280 * np.log(10)
_STEPS_AT_ONCE, _VALUES_PER_STEP = 20, 4400


def order_sums(model: GravityModel, weights: Array, latitude: Array, progress: Progress) -> Array:
    """By order, then C or S, column of `weights` and geocentric latitude: Σₙ weights[n] (C, S)[n, m] P̄ₙₘ.

    The normal field is taken off the coefficients. Orders that have died out at these latitudes are left off.
    """
    last = len(weights) - 1
    orders = min(_last_order(last, abs(np.cos(latitude)).max()), last) + 1
    blocks = list(chunks(orders, int(np.clip(_VALUES_PER_STEP // len(latitude), 16, 64))))
    return np.concatenate(list(in_parallel(lambda block: _sums(model, weights, latitude, block), blocks, progress)))


def _last_order(degree: int, cosine: float) -> int:
    """Beyond this the degree's functions are negligible at a latitude with this cosine."""
    return int(degree * cosine + 8 * degree ** (1 / 3)) + 1


def _sums(model: GravityModel, weights: Array, latitude: Array, orders: slice) -> Array:
    last, m = len(weights) - 1, np.arange(orders.start, orders.stop)
    steps = (last - orders.start) // 2 + 1
    n = m[:, None] + np.arange(2 * steps + 2)
    epsilon = np.sqrt((n * n - (m * m)[:, None]) / (4.0 * n * n - 1))
    line, scale = _recursion(epsilon)
    coefficients = np.zeros((2, *n.shape))
    columns = model.coefficients[:, orders.start : last + 1, orders].transpose(0, 2, 1).copy()
    for row in range(len(m)):
        coefficients[:, row, : columns.shape[2] - row] = columns[:, row, row:]
    if orders.start == 0:
        coefficients[0, 0, : last + 1] -= model.normal_zonals()[: last + 1]
    # By order, C or S, and step: what multiplies Rₗ from the even degrees below and above it, and from the odd one.
    below, above, odd = (
        (coefficients[:, :, shift::2][:, :, :steps] * factor * scale).transpose(1, 0, 2)[:, :, None]
        for shift, factor in ((0, epsilon[:, 1:-1:2]), (2, epsilon[:, 2::2]), (1, 1))
    )
    # Each order's weights begin at its own degree.
    padded = np.pad(weights, ((0, len(m) + 4), (0, 0))).T
    by_parity = [np.ascontiguousarray(padded[:, parity::2]) for parity in (0, 1)]
    weighted = np.empty((len(m), 2, 2, weights.shape[1], steps))
    for row, order in enumerate(m.tolist()):
        at_even, at_odd = (by_parity[first % 2][:, first // 2 :] for first in (order, order + 1))
        np.multiply(below[row], at_even[:, :steps], out=weighted[row, 0])
        weighted[row, 0] += above[row] * at_even[:, 1 : steps + 1]
        np.multiply(odd[row], at_odd[:, :steps], out=weighted[row, 1])
    weighted = weighted.reshape(len(m), -1, steps)

    powers = np.array([np.sin(latitude) ** 2, np.ones(len(latitude))])
    older, old = np.zeros((2, len(m), len(latitude)))
    sums, widest = np.zeros((len(m), weighted.shape[1], len(latitude))), abs(np.cos(latitude)).max()
    for part in chunks(steps, _STEPS_AT_ONCE):
        checkpoint()
        # Each row starts as its factor in the recursion, and turns into the function.
        functions = product(line[part].reshape(-1, 2), powers).reshape(-1, len(m), len(latitude))
        for step, new in enumerate(functions, part.start):
            new *= old
            new -= older if step else -np.exp(-_LOG_SCALE)
            older, old = old, new
        if orders.start <= _last_order(orders.start + 2 * part.stop, widest):
            sums += product(weighted[:, :, part], functions.transpose(1, 0, 2))
    even, odd = sums.reshape(len(m), 2, -1, len(latitude)).transpose(1, 0, 2, 3)
    sums = (even + np.sin(latitude) * odd) * _sectoral(m, latitude)[:, None]
    sums[abs(sums) < 1e-100] = 0
    return sums.reshape(len(m), 2, -1, len(latitude))


def _recursion(epsilon: Array) -> tuple[Array, Array]:
    """`line` and `scale` such that R = scale Q and Qₗ = (line₀ t² + line₁) Qₗ₋₁ − Qₗ₋₂, which saves a product."""
    first, second, third = epsilon[:, 1:-1:2], epsilon[:, 2::2], epsilon[:, 3::2]
    coupling = second * third
    scale = np.ones((len(epsilon), coupling.shape[1] + 1))
    scale[:, 2:] = coupling[:, :-1] / coupling[:, 1:]
    scale[:, 0::2], scale[:, 1::2] = np.cumprod(scale[:, 0::2], axis=1), np.cumprod(scale[:, 1::2], axis=1)
    slope = scale[:, :-1] / (scale[:, 1:] * coupling)
    line = np.stack([slope.T, (-slope * (first**2 + second**2)).T], axis=-1)
    return np.roll(line, 1, axis=0), scale[:, :-1] / first[:, :1]


def _sectoral(m: Array, latitude: Array) -> Array:
    """P̄ₘₘ by order and latitude, times the scale."""
    every = np.arange(1, m[-1] + 1)
    factor = np.cumprod(np.append(1, np.sqrt((2 * every + 1) / (2 * every) * np.where(every == 1, 2, 1))))[m]
    cosine = np.cos(latitude)
    # Past a pole, the cosine is negative.
    sign = np.where((m[:, None] % 2 == 1) & (cosine < 0), -1, 1)
    return sign * factor[:, None] * np.exp(_LOG_SCALE + np.outer(m, np.log(np.maximum(abs(cosine), 1e-300))))
