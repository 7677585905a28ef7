"""Cholesky algebra, in place on row-major arrays.

scipy.linalg's wrappers hold the GIL, which would serialise the tiles and freeze the QGIS window. The same routines
are therefore called through the function pointers that scipy publishes for Cython.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from .arrays import Array, chunks
from .errors import GravigridError
from .progress import SILENT, Progress, checkpoint

# Large matrices are worked on in squares of this size, so that a cancel is noticed in time.
_PANEL = 512


class NotPositiveDefinite(GravigridError):
    def __init__(self) -> None:
        super().__init__(
            "The covariance matrix is singular: stations lie too close together for so smooth a model and so "
            "little noise. Raise the noise or shorten the correlation length."
        )


def cholesky(matrix: Array, progress: Progress = SILENT) -> Array:
    """Overwrite a symmetric matrix, of which only the lower triangle is read, with L."""
    count = len(matrix)
    for rows in chunks(count, _PANEL):
        for columns in chunks(rows.stop, _PANEL):
            progress((rows.start / count) ** 3)
            if columns.start:
                matrix[rows, columns] -= product(matrix[rows, : columns.start], matrix[columns, : columns.start].T)
            if columns != rows:
                whiten(matrix[columns, columns], matrix[rows, columns])
        corner = matrix[rows, rows]
        if _lapack("potrf", corner, b"U"):
            raise NotPositiveDefinite
        matrix[rows, rows.stop :] = 0
        if len(corner) > 1:
            upper, zero = corner[:-1, 1:], np.zeros(1, matrix.dtype)
            _call("laset", matrix, b"L", len(upper), len(upper), zero, zero, upper, _stride(upper))
    return matrix


def invert_lower(lower: Array, progress: Progress = SILENT) -> Array:
    """Overwrite L with its inverse."""
    for rows in chunks(len(lower), _PANEL):
        _lapack("trtri", lower[rows, rows], b"U", b"N")
        for columns in chunks(rows.start, _PANEL):
            progress((rows.start / len(lower)) ** 3)
            between = slice(columns.start, rows.start)
            lower[rows, columns] = -product(lower[rows, rows], product(lower[rows, between], lower[between, columns]))
    return lower


def inverses(matrices: Array) -> tuple[Array, Array]:
    """Of a stack of small positive definite matrices, and the logarithms of their determinants."""
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise NotPositiveDefinite from None
    return np.linalg.inv(matrices), 2 * np.log(np.einsum("pii->pi", lower)).sum(axis=1)


def whiten(lower: Array, rows: Array) -> Array:
    """Overwrite each row r with L⁻¹r."""
    return _triangular("trsm", lower, rows, b"T")


def times_lower(lower: Array, rows: Array) -> Array:
    """Overwrite each row r with Lr."""
    checkpoint()
    return _triangular("trmm", lower, rows, b"T")


def solve(lower: Array, values: Array) -> Array:
    """K⁻¹ times the columns of `values`, where K = LLᵀ."""
    rows = np.array(values.T, dtype=lower.dtype, order="C")
    return _triangular("trsm", lower, whiten(lower, rows), b"N").T


def product(left: Array, right: Array) -> Array:
    """`left @ right`, for matrices or equal stacks of them, at the speed of the real BLAS."""
    if not _numpy_has_slow_blas() or left.shape[-2] * left.shape[-1] * right.shape[-1] < 30_000:
        return left @ right
    return np.stack([gemm(*pair) for pair in zip(left, right)]) if left.ndim == 3 else gemm(left, right)


def gemm(left: Array, right: Array) -> Array:
    if left.shape[1] != right.shape[0]:
        raise ValueError("The matrices do not fit one another.")
    result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    flags, operands = [], []
    for matrix in (right.astype(result.dtype, copy=False), left.astype(result.dtype, copy=False)):
        turned = not _is_row_major(matrix) and _is_row_major(matrix.T)
        stored = matrix.T if turned else matrix if _is_row_major(matrix) else matrix.copy()
        flags.append(b"T" if turned else b"N")
        operands += [stored, _stride(stored)]
    one, zero = np.array([[1], [0]], result.dtype)
    _call("gemm", result, *flags, *result.shape[::-1], len(right), one, *operands, zero, result, _stride(result))
    return result


@cache
def _numpy_has_slow_blas() -> bool:
    """On Linux, QGIS loads GSL first, whose plain CBLAS then takes numpy's products at a twentieth of the speed."""
    try:
        return hasattr(ctypes.CDLL(None), "gsl_blas_dgemm")
    except (OSError, TypeError):
        return False


def _is_row_major(matrix: Array) -> bool:
    return matrix.strides[1] == matrix.itemsize and matrix.strides[0] >= matrix.shape[1] * matrix.itemsize


def row_squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _lapack(name: str, square: Array, *flags: bytes) -> int:
    info = np.zeros(1, np.intc)
    _call(name, square, *flags, len(square), square, _stride(square), info)
    return int(info[0])


def _triangular(routine: str, lower: Array, rows: Array, transpose: bytes) -> Array:
    if rows.dtype != lower.dtype or rows.shape[1] != len(lower):
        raise ValueError("The factor and the rows differ in type or size.")
    if rows.size:
        one = np.ones(1, rows.dtype)
        shape = rows.shape[::-1]
        _call(routine, rows, b"L", b"U", transpose, b"N", *shape, one, lower, _stride(lower), rows, _stride(rows))
    return rows


def _stride(matrix: Array) -> int:
    if matrix.shape[1] > 1 and matrix.strides[1] != matrix.itemsize:
        raise ValueError("The matrix must be row-major.")
    return max(matrix.strides[0] // matrix.itemsize, matrix.shape[1])


def _call(name: str, typed_like: Array, *arguments: bytes | int | Array) -> None:
    prefix = {"f": "s", "d": "d"}[typed_like.dtype.char]
    _routine(prefix + name)(*map(_pointer, arguments))


def _pointer(argument: bytes | int | Array) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return argument if isinstance(argument, bytes) else _pointer_to(argument)


@cache
def _pointer_to(number: int) -> Any:
    """The routines only read their sizes, so each is made once."""
    return ctypes.byref(ctypes.c_int(number))


@cache
def _routine(name: str) -> Any:
    capsule = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}[name]
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(address(capsule, signature(capsule)))
