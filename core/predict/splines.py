"""Quadratic B-splines on whole-numbered knots, as sparse matrices. Positions are counted in knot intervals from 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, chunks
from ..base.linalg import row_squares
from ..base.progress import checkpoint

# Three splines reach each position.
_REACHING = 3
# A design is filled for so many positions at once, which bounds the memory and the wait for a cancel.
_POSITIONS_AT_ONCE = 20_000


class _Basis(NamedTuple):
    #: (n,): the index of the first spline that reaches each position. Spline k is centred on k − 1.
    first: Array
    #: (n, 3): the values of that spline and the next two, which sum to 1.
    values: Array


class Design(NamedTuple):
    #: B, (n, splines), and the diagonal of BBᵀ, (n,).
    matrix: sparse.csr_matrix
    own_overlaps: Array


def design_on_line(position: Array, spline_count: int) -> sparse.csr_matrix:
    """(n, splines): the value of each spline at the positions (n,)."""
    basis = _basis(position)
    return _sparse_rows(basis.first[:, None] + np.arange(_REACHING), basis.values, spline_count)


def design_in_plane(position: Array, spline_counts: tuple[int, int]) -> Design:
    """The tensor products Bᵢ(x) Bⱼ(y) at the positions (n, 2), with j running fastest."""
    x_count, y_count = spline_counts
    steps = np.arange(_REACHING)
    offsets = (steps[:, None] * y_count + steps).ravel()
    columns = np.empty((len(position), _REACHING**2), np.int32)
    values = np.empty(columns.shape)
    for part in chunks(len(position), _POSITIONS_AT_ONCE):
        checkpoint()
        in_x = _basis(position[part, 0])
        in_y = _basis(position[part, 1])
        columns[part] = (in_x.first * y_count + in_y.first)[:, None] + offsets
        values[part] = np.einsum("ni,nj->nij", in_x.values, in_y.values).reshape(-1, _REACHING**2)
    return Design(_sparse_rows(columns, values, x_count * y_count), own_overlaps=row_squares(values))


def overlaps(position: Array, others: Array) -> Array:
    """(n, k): entries of BBᵀ, where B is `design_in_plane`, between positions (n, 2) and `others` of each, (n, k, 2).

    Each is the product of a sum over the splines in x and one in y.
    """
    overlap = np.ones(others.shape[:2])
    for axis in (0, 1):
        own = _basis(position[:, axis])
        other = _basis(others[:, :, axis].ravel())
        # Three zeros on either side stand for the splines that do not reach the position.
        padded = np.pad(own.values, ((0, 0), (_REACHING, _REACHING)))
        shift = np.clip(other.first.reshape(overlap.shape) - own.first[:, None], -_REACHING, _REACHING)
        # Where the flat `padded` has the value at the position of the other's first spline.
        start = (np.arange(len(position))[:, None] * padded.shape[1] + _REACHING + shift).ravel()
        overlap *= sum(other.values[:, k] * padded.take(start + k) for k in range(_REACHING)).reshape(overlap.shape)
    return overlap


def _sparse_rows(columns: Array, values: Array, width: int) -> sparse.csr_matrix:
    """(n, width), with the `values` (n, k) in the `columns` (n, k) of each row."""
    row_starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), row_starts), shape=(len(columns), width))


def _basis(position: Array) -> _Basis:
    nearest = np.floor(position + 0.5)
    offset = position - nearest
    values = np.column_stack([0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2])
    return _Basis(nearest.astype(np.int32), values)
