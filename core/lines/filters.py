"""The low-pass filter along a line, as weights on its nodes."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..base.arrays import Array

#: A filter reaches at most this many nodes to either side. So many more carry each line on beyond its ends.
REACH = 10
# Weights beyond the last one of this size are left out.
_NEGLIGIBLE = 0.003
# In cycles per node: the middles of 64 equal bands, up to the nodes' Nyquist frequency.
_FREQUENCIES = (np.arange(64) + 0.5) / 128


#: The gain of each shape of filter, for so many waves within the wavelength that it halves. The steepest first.
GAINS: dict[str, Callable[[Array], Array]] = {
    "cosine": lambda waves: (1 + np.cos(np.pi * np.clip((waves - 0.6) / 0.8, 0, 1))) / 2,
    "butterworth": lambda waves: 1 / (1 + waves**6),
    "gaussian": lambda waves: 2.0 ** -(waves**2),
}


def node_weights(wavelength: Array, shape: str) -> Array:
    """(observations, 2 REACH): what each node adds to the filtered field's mean over the two middle nodes' stretches.

    `wavelength` is each observation's filter in nodes, and 0 for none.
    """
    distinct, which = np.unique(wavelength, return_inverse=True)
    response = GAINS[shape](np.outer(distinct, _FREQUENCIES)) * np.sinc(2 * _FREQUENCIES)
    offsets = np.arange(-REACH, REACH) + 0.5
    weights = response @ np.cos(2 * np.pi * np.outer(_FREQUENCIES, offsets))
    weights /= weights.sum(axis=1, keepdims=True)
    furthest = np.where(abs(weights) > _NEGLIGIBLE, abs(offsets), 0).max(axis=1, keepdims=True)
    weights[abs(offsets) > furthest] = 0
    return (weights / weights.sum(axis=1, keepdims=True))[which]
