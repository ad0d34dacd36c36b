"""QR factorisations by Householder's reflections, in LAPACK's blocked form."""

import numpy as np
from scipy.linalg import lapack

from pod.arrays import Array

_FEWEST, _MOST = 16, 96  # reflections that are applied in one pass


def reflections(matrix: Array, more_columns: int = 0) -> tuple[Array, Array]:
    """Its QR, as LAPACK packs it. Wide panels are slow to find, but quick to apply."""
    panel = max((matrix.shape[1] + more_columns) // 8, _FEWEST)
    return lapack.dgeqrt(min(panel, _MOST, *matrix.shape), matrix)[:2]


def reflect(left: Array, right: Array) -> Array:
    """R of `left` = QR. `right`, which must be row-major, becomes Qᵀ `right`."""
    assert right.flags.c_contiguous  # or else LAPACK would be given a copy
    packed, blocks = reflections(left, right.shape[1])
    # A row-major matrix is its own transpose to LAPACK, so Q is applied from the right.
    lapack.dgemqrt(packed, blocks, right.T, "R", "N", overwrite_c=True)
    return np.triu(packed[: left.shape[1]])


def orthonormal(matrix: Array) -> Array:
    """Q of its QR."""
    size, (packed, blocks) = min(matrix.shape), reflections(matrix)
    units = np.eye(len(matrix), size, order="F")
    return lapack.dgemqrt(packed[:, :size], blocks, units, overwrite_c=True)[0]
