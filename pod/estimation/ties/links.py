"""Arcs that share their state at a joint (Alessi et al. 2012)."""

from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import SCALE
from pod.environment.frames import to_rtn
from pod.estimation.problem import LOOSENED, Arc
from pod.parameters import Values

_NUDGES = np.repeat([1.0, 1e-3], 3)
_CLOSED = np.repeat([1e-2, 1e-5], 3)  # m and m/s


class Joint(NamedTuple):
    """`before @ x + after @ y = right`, with noise of those `sigmas`.

    x and y are the changes of the state and then of the drag scale, on either side.
    """

    before: Array
    after: Array
    right: Array
    sigmas: Array


def joint(arcs: tuple[Arc, Arc], values: tuple[Values, Values], states: Array) -> Joint:
    """From each side's values, and its state at the joint."""
    assert arcs[1].link is not None
    axes, gm, kept = to_rtn(states[1]), arcs[1].dynamics.gm, arcs[1].link.drag_correlation
    found, slopes = _elements(states, axes, gm), np.zeros((2, 6 + bool(kept), 7))
    above, below = (_elements(states[:, None] + k * np.diag(_NUDGES), axes, gm) for k in (1, -1))
    slopes[:, :6, :6] = (above - below).mT / (2 * _NUDGES)
    right, sigmas = found[0] - found[1], np.zeros(6)
    if kept:  # the next step of the scale's Gauss–Markov process
        last, first = (
            v[SCALE.name] - a.priors[SCALE.name].centre for a, v in zip(arcs, values, strict=True)
        )
        slopes[:, 6, 6], right = (kept, 1.0), np.append(right, kept * last[-1] - first[0])
        sigma = arcs[1].priors[SCALE.name].sigma[0] / LOOSENED
        sigmas = np.append(sigmas, sigma * np.sqrt(1 - kept**2))
    return Joint(-slopes[0], slopes[1], right, sigmas)


def is_closed(last: Array, first: Array) -> bool:
    return bool((np.abs(first - last) < _CLOSED).all())


def _elements(states: Array, axes: Array, gm: float) -> Array:
    """The energy, two components each of the pole and of the eccentricity, and the longitude.

    Only the last changes along the orbit. So a gap of kilometres along the track, which is poorly
    known, does not leak into the energy, which is known to millimetres.
    """
    r, v = states[..., :3] @ axes.T, states[..., 3:] @ axes.T
    pole, radius = np.cross(r, v), np.linalg.norm(r, axis=-1, keepdims=True)
    energy = np.vecdot(v, v)[..., None] / 2 - gm / radius
    eccentricity = np.cross(v, pole) / gm - r / radius
    longitude = np.arctan2(r[..., 1:2], r[..., :1])
    return np.concatenate([energy, pole[..., :2], eccentricity[..., :2], longitude], axis=-1)
