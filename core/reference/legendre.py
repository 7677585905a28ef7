"""Sums over degree of a model's coefficients times fully normalised associated Legendre functions.

Only every other degree is recurred on (Ishioka, 2018). For one order m, with t the sine of the latitude,

    t P̄ₙ = εₙ₊₁ P̄ₙ₊₁ + εₙ P̄ₙ₋₁,    εₙ = √((n² − m²) / (4n² − 1)).

Step l stands for the degrees n = m + 2l, called even, and n + 1, called odd. With P̄ₙ₊₁ = t Rₗ, the identity gives

    P̄ₙ = εₙ₊₁ Rₗ + εₙ Rₗ₋₁                                                   (1)
    εₙ₊₂ εₙ₊₃ Rₗ₊₁ = (t² − εₙ₊₁² − εₙ₊₂²) Rₗ − εₙ εₙ₊₁ Rₗ₋₁,    R₀ = P̄ₘₘ / εₘ₊₁.    (2)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, chunks
from ..base.linalg import product
from ..base.memory import recalled
from ..base.parallel import in_parallel
from ..base.progress import Progress, checkpoint
from ..formats.gravity_model import GravityModel

# The functions are carried divided by P̄ₘₘ and by 10²⁸⁰, which keeps them within the range of a float.
_LOG_SCALE = 280 * np.log(10)
# The recursion runs in blocks that fit the cache: this many steps, of about this many orders times latitudes.
_STEPS_AT_ONCE = 20
_VALUES_PER_STEP = 4400
# Bounds on the orders in such a block.
_FEWEST_ORDERS = 16
_MOST_ORDERS = 64
# Past the order n cos φ, the functions of degree n die out over a width that grows as ∛n. This many ∛n are kept.
_DECAY_WIDTHS = 8
# Smaller sums are set to 0, so that later products meet no subnormal numbers.
_NEGLIGIBLE = 1e-100

# The indices along the axes of parity, and of C and S.
_EVEN = 0
_ODD = 1
_C = 0


def order_sums(model: GravityModel, weights: Array, latitude: Array, progress: Progress) -> Array:
    """Σₙ weights[n] (C, S)[n, m] P̄ₙₘ, by order m, then C or S, column of `weights`, and latitude.

    `weights` has a row for each degree from 0, and the latitudes are geocentric, in radians. The normal field is taken
    off the coefficients. Orders that have died out at these latitudes are left off.
    """
    last_degree = len(weights) - 1
    last_order = min(_last_order(last_degree, abs(np.cos(latitude)).max()), last_degree)
    orders_at_once = int(np.clip(_VALUES_PER_STEP // len(latitude), _FEWEST_ORDERS, _MOST_ORDERS))
    blocks = list(chunks(last_order + 1, orders_at_once))

    def compute() -> Array:
        sums = in_parallel(lambda orders: _block_sums(model, weights, latitude, orders), blocks, progress)
        return np.concatenate(list(sums))

    return recalled(compute, lambda: ["sums over degree", model.digest, weights, latitude])


def _last_order(degree: int, cosine: float) -> int:
    """Beyond this order, the degree's functions are negligible at a latitude with this cosine."""
    return int(degree * cosine + _DECAY_WIDTHS * degree ** (1 / 3)) + 1


def _block_sums(model: GravityModel, weights: Array, latitude: Array, orders: slice) -> Array:
    """`order_sums` for some orders."""
    last_degree = len(weights) - 1
    m = np.arange(orders.start, orders.stop)
    steps = (last_degree - orders.start) // 2 + 1
    epsilon = _epsilon(m, steps)
    recursion = _recursion(epsilon)
    coefficients = _coefficients(model, orders, last_degree, steps)
    multipliers = _multipliers(coefficients, weights, m, epsilon, recursion.scale)

    sums = _recur_and_sum(recursion, multipliers.reshape(len(m), -1, steps), orders.start, latitude)
    sums = sums.reshape(*multipliers.shape[:-1], len(latitude))
    total = sums[:, _EVEN] + np.sin(latitude) * sums[:, _ODD]
    total *= _scaled_sectorals(m, latitude)[:, None, None]
    total[abs(total) < _NEGLIGIBLE] = 0
    return total


class _Epsilon(NamedTuple):
    """εₙ₊₁, εₙ₊₂ and εₙ₊₃ for n = m + 2l, by order m and step l."""

    plus_1: Array
    plus_2: Array
    plus_3: Array


def _epsilon(m: Array, steps: int) -> _Epsilon:
    order = m[:, None]
    n = order + np.arange(2 * steps + 2)
    epsilon = np.sqrt((n * n - order * order) / (4.0 * n * n - 1))
    return _Epsilon(plus_1=epsilon[:, 1:-1:2], plus_2=epsilon[:, 2::2], plus_3=epsilon[:, 3::2])


class _Recursion(NamedTuple):
    """Equation (2) for Qₗ = Rₗ / (scaleₗ P̄ₘₘ), scaled so that it saves a product: Qₗ = (aₗ t² + bₗ) Qₗ₋₁ − Qₗ₋₂."""

    #: By step, order, and a or b. Step 0 has zeros, since Q₀ = 1.
    a_and_b: Array
    #: By order and step.
    scale: Array


def _recursion(epsilon: _Epsilon) -> _Recursion:
    # In (2), Rₗ₊₁ has the factor cₗ and Rₗ₋₁ has cₗ₋₁. So Qₗ₋₁ has the factor 1 if sₗ₊₁ = sₗ₋₁ cₗ₋₁ / cₗ.
    c = epsilon.plus_2 * epsilon.plus_3
    orders, steps = c.shape
    s = np.ones((orders, steps))
    s[:, 2:] = c[:, :-2] / c[:, 1:-1]
    s[:, 0::2] = np.cumprod(s[:, 0::2], axis=1)
    s[:, 1::2] = np.cumprod(s[:, 1::2], axis=1)

    # From each step but the last to the next.
    a = s[:, :-1] / (s[:, 1:] * c[:, :-1])
    b = -a * (epsilon.plus_1**2 + epsilon.plus_2**2)[:, :-1]
    a_and_b = np.zeros((steps, orders, 2))
    a_and_b[1:] = np.stack([a.T, b.T], axis=-1)
    return _Recursion(a_and_b, scale=s / epsilon.plus_1[:, :1])


def _coefficients(model: GravityModel, orders: slice, last_degree: int, steps: int) -> Array:
    """Less the normal field, by order m, C or S, and n − m. Zeros follow the last degree."""
    # The model is stored by degree, so one copy by order makes the rows quick to read.
    by_order = model.coefficients[:, orders.start : last_degree + 1, orders].transpose(2, 0, 1).copy()
    coefficients = np.zeros((len(by_order), 2, 2 * steps + 2))
    for row, of_order in enumerate(by_order):
        from_own_degree = of_order[:, row:]
        coefficients[row, :, : from_own_degree.shape[1]] = from_own_degree
    if orders.start == 0:
        coefficients[0, _C, : last_degree + 1] -= model.normal_zonals()[: last_degree + 1]
    return coefficients


def _multipliers(coefficients: Array, weights: Array, m: Array, epsilon: _Epsilon, scale: Array) -> Array:
    """What Qₗ is multiplied by in the sums: by order, parity, C or S, column of `weights`, and step.

    By (1), with w the weights and c the coefficients, the even degrees give Rₗ the factor wₙ cₙ εₙ₊₁ + wₙ₊₂ cₙ₊₂ εₙ₊₂.
    The odd degree gives t Rₗ the factor wₙ₊₁ cₙ₊₁.
    """
    steps = scale.shape[1]
    # By order, C or S, and step.
    of_n = coefficients[:, :, 0:-2:2] * epsilon.plus_1[:, None] * scale[:, None]
    of_n_plus_1 = coefficients[:, :, 1:-1:2] * scale[:, None]
    of_n_plus_2 = coefficients[:, :, 2::2] * epsilon.plus_2[:, None] * scale[:, None]

    # The higher orders of the block step past the last degree. Contiguous rows make the products quick.
    padded = np.pad(weights, ((0, len(m) + 4), (0, 0))).T
    by_parity = [np.ascontiguousarray(padded[:, parity::2]) for parity in (_EVEN, _ODD)]

    def weights_from(degree: int) -> Array:
        """Of this degree and every other one after it, by column and step."""
        start, parity = divmod(degree, 2)
        return by_parity[parity][:, start : start + steps]

    multipliers = np.empty((len(m), 2, 2, weights.shape[1], steps))
    for row, order in enumerate(m.tolist()):
        even = multipliers[row, _EVEN]
        odd = multipliers[row, _ODD]
        np.multiply(of_n[row, :, None], weights_from(order), out=even)
        even += of_n_plus_2[row, :, None] * weights_from(order + 2)
        np.multiply(of_n_plus_1[row, :, None], weights_from(order + 1), out=odd)
    return multipliers


def _recur_and_sum(recursion: _Recursion, multipliers: Array, first_order: int, latitude: Array) -> Array:
    """Σₗ multiplierₗ Qₗ / 10²⁸⁰ by order, sum and latitude, from multipliers by order, sum and step."""
    order_count, sum_count, steps = multipliers.shape
    t_squared_and_one = np.array([np.sin(latitude) ** 2, np.ones(len(latitude))])
    largest_cosine = abs(np.cos(latitude)).max()
    sums = np.zeros((order_count, sum_count, len(latitude)))
    two_back = np.zeros((order_count, len(latitude)))
    one_back = np.zeros((order_count, len(latitude)))
    for part in chunks(steps, _STEPS_AT_ONCE):
        checkpoint()
        # By step, order and latitude. Each step starts as aₗ t² + bₗ, and is turned into Qₗ in place.
        functions = product(recursion.a_and_b[part].reshape(-1, 2), t_squared_and_one)
        functions = functions.reshape(-1, order_count, len(latitude))
        for step, current in enumerate(functions, part.start):
            if step == 0:
                current[:] = np.exp(-_LOG_SCALE)
            else:
                current *= one_back
                current -= two_back
            two_back = one_back
            one_back = current
        # At the low degrees of a high order the functions may still be negligible.
        degree_reached = first_order + 2 * part.stop
        if first_order <= _last_order(degree_reached, largest_cosine):
            sums += product(multipliers[:, :, part], functions.transpose(1, 0, 2))
    return sums


def _scaled_sectorals(m: Array, latitude: Array) -> Array:
    """10²⁸⁰ P̄ₘₘ by order and latitude, where P̄ₘₘ = √((2m + 1) / 2m) cos φ P̄ₘ₋₁,ₘ₋₁ and P̄₁₁ = √3 cos φ."""
    k = np.arange(1, m[-1] + 1)
    ratio_squared = np.where(k == 1, 3.0, (2 * k + 1) / (2 * k))
    at_equator = np.cumprod(np.append(1, np.sqrt(ratio_squared)))[m]
    cosine = np.cos(latitude)
    # By logarithms, since cosᵐ φ alone would underflow.
    log_cosine = np.log(np.maximum(abs(cosine), 1e-300))
    scaled_power = np.exp(_LOG_SCALE + np.outer(m, log_cosine))
    # A node may lie past a pole, where the cosine is negative.
    sign = np.where((m[:, None] % 2 == 1) & (cosine < 0), -1, 1)
    return sign * at_equator[:, None] * scaled_power
