"""The sigmas of a field's terms, and what is assumed where it has none."""

import numpy as np

from pod.arrays import Array
from pod.gravity.field import GravityField, kaula, term_indices

SIGMA_OF_A_BARE_FIELD = 1e-9


def field_sigmas(field: GravityField, degree: int) -> Array:
    """The field's own sigmas, or an assumed 1e-9 where it has none.

    An error is no larger than a term, so Kaula's rule caps them. MGNP180U's pass it near degree 70.
    """
    sigmas = field.padded(degree).sigmas
    own = 0.0 if sigmas is None else sigmas[term_indices(degree)]
    return np.minimum(np.where(np.greater(own, 0), own, SIGMA_OF_A_BARE_FIELD), kaula(degree))


def has_sigmas(field: GravityField, degree: int) -> bool:
    """The stand-in's are the assumed ones, and every result says that it is a stand-in."""
    own = field.sigmas is not None and (field.sigmas[term_indices(degree)] > 0).all()
    return bool(own or field.is_stand_in)
