"""Eigenvalues and singular values that are always found.

NumPy's method, divide and conquer, is the fastest. But on rare occasions it fails on a
sound matrix whose values cluster. QR iteration then takes over.
"""

import numpy as np
from scipy import linalg

from pod.arrays import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        return linalg.eigh(matrix, driver="ev")


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin one."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def root_of(covariance: Array) -> Array:
    """An upper triangle U whose UᵀU is that, even if rounding has made it singular."""
    try:
        return np.linalg.cholesky(covariance).T
    except np.linalg.LinAlgError:
        sigmas = np.sqrt(np.diag(covariance))
        variances, axes = eigh(covariance / np.outer(sigmas, sigmas))
        return np.linalg.qr((axes * np.sqrt(np.maximum(variances, 0.0))).T * sigmas).R
