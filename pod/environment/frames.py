"""The frames of Venus and of an orbit. Inertial vectors are Venus-centred, in ICRF axes."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.environment.constants import DAY

# IAU_VENUS. The prime meridian's angle falls with time: Venus turns backwards about its north pole.
POLE_RIGHT_ASCENSION = np.radians(272.76)
POLE_DECLINATION = np.radians(67.16)
PRIME_MERIDIAN = np.radians(160.20)
SPIN_RATE = np.radians(-1.4813688) / DAY

# From ICRF to the Venus equator. Its x axis is that equator's ascending node on the ICRF equator.
TO_EQUATOR: Array = erfa.rx(
    np.pi / 2 - POLE_DECLINATION, erfa.rz(np.pi / 2 + POLE_RIGHT_ASCENSION, np.eye(3))
)
POLE: Array = TO_EQUATOR[2].copy()

RTN = ("radial", "transverse", "normal")


def to_body(tdb: ArrayLike) -> Array:
    """Matrices from ICRF to the body-fixed frame, at TDB seconds from J2000."""
    return erfa.rz(PRIME_MERIDIAN + SPIN_RATE * np.asarray(tdb), TO_EQUATOR)


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None]


def angle_between(a: Array, b: Array) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.vecdot(a, b))


def to_rtn(states: Array) -> Array:
    """Matrices whose rows are the radial, transverse and normal directions of each state."""
    radial = unit(states[..., :3])
    normal = unit(erfa.pxp(states[..., :3], states[..., 3:]))  # `np.cross` is slow on a few
    return np.stack([radial, erfa.pxp(normal, radial), normal], axis=-2)
