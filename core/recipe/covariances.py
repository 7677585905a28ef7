"""The covariances that users can choose, and what a saved recipe carries of their fit."""

from __future__ import annotations

import math
from typing import Any, Callable, NamedTuple

from ..base.errors import GravigridError

MODEL_LABELS = {
    "gauss": "Gauss",
    "gm1": "Gauss-Markov 1",
    "gm2": "Gauss-Markov 2",
    "gm3": "Gauss-Markov 3",
    "hirvonen": "Hirvonen",
}
DISTANCE_LABELS = {"ladder": "Ladder of scales", **MODEL_LABELS}
PHYSICAL_LABELS = {
    "tscherning-rapp": "Tscherning-Rapp",
    "spectrum": "Model's spectrum",
    "kaula": "Kaula's rule",
}


class Companion(NamedTuple):
    """A further covariance that format 1 mixed in locally. CL is in km, and x, y and z are its stretch."""

    model: str
    c0: float
    cl: float
    x: float
    y: float
    z: float


class Rungs(NamedTuple):
    """A fitted ladder: depths in km, and their variances. Stations are continued if it has a `floor`, in m."""

    depths: tuple[float, ...]
    variances: tuple[float, ...]
    floor: float | None


class Factors(NamedTuple):
    """`depth` is in km; `shift` moves the guessed degree variances to higher degrees."""

    alpha: float
    beta: float
    depth: float
    shift: float
    #: For the level surface: the share of alpha that is the survey's fault, and the least alpha of the long waves.
    survey_share: float = 0.0
    least_alpha: float = 0.0


def _companions(rows: Any) -> tuple[Companion, ...]:
    if any(len(row) != 6 or row[0] not in MODEL_LABELS or not min(map(float, row[1:3])) > 0 for row in rows):
        raise GravigridError("The recipe's companions are damaged. Remove them from the file.")
    return tuple(Companion(row[0], *map(float, row[1:])) for row in rows)


def _rungs(given: Any) -> Rungs | tuple[()]:
    if not len(given):
        return ()
    depths, variances = (tuple(map(float, each)) for each in given[:2])
    if (
        len(given) != 3
        or len(depths) != len(variances)
        or not all(0 < each < math.inf for each in (*depths, *variances, len(depths)))
    ):
        raise GravigridError("The recipe's rungs are damaged. Remove them from the file.")
    return Rungs(depths, variances, None if given[2] is None else float(given[2]))


def _factors(numbers: Any) -> Factors | tuple[()]:
    if len(numbers) not in (0, 4, 6):
        raise GravigridError("The recipe's factors are damaged. Remove them from the file.")
    return Factors(*map(float, numbers)) if len(numbers) else ()


#: The recipe's fields that are no options, and what turns plain lists into their types.
FITTED: dict[str, Callable[[Any], Any]] = {
    "companions": _companions,
    "local_slope": bool,
    "mean_height": bool,
    "linear_heights": bool,
    "mixing": bool,
    "rungs": _rungs,
    "factors": _factors,
    "layer_noise": lambda numbers: tuple(map(float, numbers)),
}
