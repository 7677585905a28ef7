"""The numbers of which a given one may be a slip of the pen."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..base.units import UNITS

_FOOT = UNITS["ft"].size
# How often each kind is assumed to occur among the slips. They are guesses, which only decide between equal fits.
_WRONG, _SWAPPED, _POINT, _DROPPED, _DOUBLED, _SIGN, _UNIT = 0.35, 0.2, 0.1, 0.1, 0.05, 0.2, 0.2


class Slip(NamedTuple):
    #: The number that was meant.
    mended: float
    #: The chance that a slip turns it into the given one, times the factor by which that crowds numbers together.
    chance: float
    words: str


def digit_slips(given: float, decimals: int, least_step: float) -> list[Slip]:
    """`given` is written with so many `decimals`.

    A wrong digit that is worth less than `least_step` is left out: one of its ten values would fit anything.
    """
    digits = f"{abs(given):.{decimals}f}".replace(".", "")
    count, whole = len(digits), len(digits) - decimals
    slips = [Slip(given * factor, _POINT / 4 * factor, "a slipped decimal point") for factor in (0.01, 0.1, 10, 100)]

    def add(meant: str, chance: float, words: str) -> None:
        if meant != digits:
            slips.append(Slip(math.copysign(int(meant) / 10**decimals, given), chance, words))

    for place in range(count):
        before, own, after = digits[:place], digits[place], digits[place + 1 :]
        if 10.0 ** (whole - 1 - place) >= least_step:
            for digit in "0123456789":
                add(before + digit + after, _WRONG / (9 * count), "a wrong digit")
        if after:
            add(before + after[0] + own + after[1:], _SWAPPED / (count - 1), "two swapped digits")
        if place + 1 < whole and own == after[0]:
            add(before + after, _DOUBLED / count, "a doubled digit")
    for place in range(whole + 1):
        for digit in "0123456789" if place else "123456789":
            add(digits[:place] + digit + digits[place:], _DROPPED / (count + 1), "a dropped digit")
    return slips


def sign_slip(given: float) -> Slip:
    return Slip(-given, _SIGN, "the wrong sign")


def unit_slips(given: float) -> list[Slip]:
    """Of a height."""
    return [
        Slip(given * _FOOT, _UNIT * _FOOT, "been given in feet"),
        Slip(given / _FOOT, _UNIT / _FOOT, "been converted from feet once too often"),
    ]


def decimals_of(numbers: list[float], most: int) -> int:
    """With how many decimals a column is written, judged by some of its numbers; `most` if there are more."""
    for decimals in range(most):
        if all(abs(each - round(each, decimals)) < 10.0 ** -(most + 1) for each in numbers):
            return decimals
    return most
