"""Quadratic B-splines on whole-numbered knots, as sparse matrices. Positions are counted in knot intervals from 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, chunks
from ..base.progress import checkpoint

# Three splines reach each position.
_REACHING = 3
# Overlaps are summed for so many positions at once, which bounds the memory and the wait for a cancel.
_POSITIONS_AT_ONCE = 20_000


class _Basis(NamedTuple):
    #: (n,): the index of the first spline that reaches each position. Spline k is centred on k − 1.
    first: Array
    #: (n, 3): the values of that spline and the next two, which sum to 1.
    values: Array


def design_on_line(position: Array, spline_count: int) -> sparse.csr_matrix:
    """(n, splines): the value of each spline at the positions (n,)."""
    basis = _basis(position)
    return _sparse_rows(basis.first[:, None] + np.arange(_REACHING), basis.values, spline_count)


def design_in_plane(position: Array, spline_counts: tuple[int, int]) -> sparse.csr_matrix:
    """(n, splines): the tensor products Bᵢ(x) Bⱼ(y) at the positions (n, 2), with j running fastest."""
    x_count, y_count = spline_counts
    in_x = _basis(position[:, 0])
    in_y = _basis(position[:, 1])
    first = in_x.first * y_count + in_y.first
    offsets = (np.arange(_REACHING)[:, None] * y_count + np.arange(_REACHING)).ravel()
    values = (in_x.values[:, :, None] * in_y.values[:, None, :]).reshape(-1, _REACHING**2)
    return _sparse_rows(first[:, None] + offsets, values, x_count * y_count)


def overlaps(position: Array, others: Array) -> sparse.csr_matrix:
    """(n, n): some entries of BBᵀ, where B is `design_in_plane` at the positions (n, 2).

    Row i has the entries of the columns `others[i]`. Each is the product of a sum over the splines in x and one in y.
    """
    overlap = np.ones(others.shape)
    for coordinate in position.T:
        basis = _basis(coordinate)
        # Three zeros on either side stand for the splines that do not reach the other position.
        padded = np.pad(basis.values, ((0, 0), (_REACHING, _REACHING)))
        flat = padded.ravel()
        for part in chunks(len(others), _POSITIONS_AT_ONCE):
            checkpoint()
            shift = np.clip(basis.first[part, None] - basis.first[others[part]], -_REACHING, _REACHING)
            # Where `flat` has the value at the other position of this position's first spline.
            start = others[part] * padded.shape[1] + _REACHING + shift
            overlap[part] *= sum(basis.values[part, k, None] * flat[start + k] for k in range(_REACHING))
    return _sparse_rows(others, overlap, len(others))


def _sparse_rows(columns: Array, values: Array, width: int) -> sparse.csr_matrix:
    """(n, width), with the `values` (n, k) in the `columns` (n, k) of each row."""
    row_starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_matrix((values.ravel(), columns.ravel(), row_starts), shape=(len(columns), width))


def _basis(position: Array) -> _Basis:
    nearest = np.floor(position + 0.5)
    offset = position - nearest
    values = np.column_stack([0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2])
    return _Basis(nearest.astype(np.int32), values)
