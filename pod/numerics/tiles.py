"""Large symmetric matrices, column-major, held in the upper triangle and worked in place.

OpenBLAS's threaded `dsyrk`, which `dpotrf` and `dpotri` call, crashes from about 16,000 columns. So
each call here takes a tile.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import blas

from pod.arrays import Array
from pod.compiled import jit

TILE = 4096  # columns


def add_products(matrix: Array, rows: Array, sign: float = 1.0) -> None:
    """Add ± rowsᵀ rows."""
    columns = np.ascontiguousarray(rows, float).T
    for j in _tiles(len(matrix)):
        width, above = j.stop - j.start, matrix[: j.start, j]
        _blas("dsyrk", "U", "N", width, len(rows), sign, columns[j], 1.0, matrix[j, j])
        _blas("dgemm", "N", "T", *above.shape, len(rows), sign, columns, columns[j], 1.0, above)


def cholesky(matrix: Array) -> int | None:
    """It becomes U, of which UᵀU is what it was. Returns the first column with no pivot, if any."""
    for i in _tiles(len(matrix)):
        width, own, right = i.stop - i.start, matrix[i, i], matrix[i, i.stop :]
        done, beyond = matrix[: i.start, i], matrix[: i.start, i.stop :]
        _blas("dsyrk", "U", "T", width, i.start, -1.0, done, 1.0, own)
        if failed := _lapack("dpotrf", "U", width, own):
            return i.start + failed - 1
        _blas("dgemm", "T", "N", *right.shape, i.start, -1.0, done, beyond, 1.0, right)
        _blas("dtrsm", "L", "U", "T", "N", *right.shape, 1.0, own, right)
    return None


def invert(root: Array) -> None:
    """From U to the inverse of UᵀU, as U⁻¹ U⁻ᵀ."""
    _lapack("dtrtri", "U", "N", len(root), root)
    for j in _tiles(len(root)):
        width, own, above = j.stop - j.start, root[j, j], root[: j.start, j]
        right, corner, rest = root[j, j.stop :], root[: j.start, j.stop :], len(root) - j.stop
        _blas("dtrmm", "R", "U", "T", "N", *above.shape, 1.0, own, above)
        _lapack("dlauum", "U", width, own)
        _blas("dgemm", "N", "T", *above.shape, rest, 1.0, corner, right, 1.0, above)
        _blas("dsyrk", "U", "N", width, rest, 1.0, right, 1.0, own)


def times_lower(matrix: Array, vector: Array) -> Array:
    """For one that is held in the lower triangle instead."""
    return blas.dsymv(1.0, matrix, vector, lower=True)


@jit
def copy_transposed(lower: Array, upper: Array) -> None:
    """From one's lower triangle to the other's upper one, in squares that stay in the cache."""
    for first in range(0, len(lower), 64):
        for j in range(first, len(lower)):
            for i in range(first, min(first + 64, j + 1)):
                upper[i, j] = lower[j, i]


def _tiles(size: int) -> list[slice]:
    return [slice(first, min(first + TILE, size)) for first in range(0, size, TILE)]


def _lapack(name: str, *arguments: Any) -> int:
    status = ctypes.c_int()
    _routine("lapack", name)(*_for_fortran(arguments), ctypes.byref(status))
    return status.value


def _blas(name: str, *arguments: Any) -> None:
    """SciPy's own wrappers would copy a tile, because they take no leading dimension."""
    if all(each.size for each in arguments if isinstance(each, np.ndarray)):
        _routine("blas", name)(*_for_fortran(arguments))


@functools.cache
def _routine(library: str, name: str) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)


def _for_fortran(arguments: tuple[Any, ...]) -> list[Any]:
    """Each by its address, and each matrix with its leading dimension after it."""
    found: list[Any] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            assert each.dtype == float and (len(each) == 1 or each.strides[0] == each.itemsize)
            leading = max(each.strides[1] // each.itemsize, len(each))
            found += [ctypes.c_void_p(each.ctypes.data), ctypes.byref(ctypes.c_int(leading))]
        elif isinstance(each, str):
            found.append(each.encode())
        else:
            found.append(
                ctypes.byref((ctypes.c_int if isinstance(each, int) else ctypes.c_double)(each))
            )
    return found
