"""Where along a trajectory the parameter partials are sampled."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from pod.arrays import Array, Integers, Mask
from pod.compiled import jit
from pod.dynamics.integrator import FRACTIONS, NODES, WEIGHTS
from pod.dynamics.trajectory import Steps

_PANEL_GROUPS = 6
_PANEL_PHASE = 140.0  # radians of a wave that the panel's 48 Gauss points integrate to 1e-8
_LOWEST_DEGREE = 50  # a panel stays short enough for an eccentric orbit's periapsis

# Row 0 of each table is a step's own rule, and the others are a panel's.
_x, _w = legendre.leggauss(_PANEL_GROUPS * NODES)
_FRACTIONS = np.append(FRACTIONS, (_x + 1) / 2).reshape(-1, NODES)
_WEIGHTS = np.append(WEIGHTS, _w / 2).reshape(-1, NODES)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Groups of eight times and weights, in order.

    `of_step` is the group of each step kept whole.
    """

    times: Array
    weights: Array
    of_step: Integers

    @classmethod
    def of_steps(cls, steps: Steps) -> "Quadrature":
        weights = steps.lengths[:, None] * WEIGHTS
        return cls(steps.node_times.reshape(-1, NODES), weights, np.arange(len(weights)))

    @classmethod
    def thinned(cls, steps: Steps, kept: Mask, degree: int) -> "Quadrature":
        """For a force with no detail above a harmonic `degree`.

        Between the steps that are `kept`, only the whole integral is wanted, and long Gauss panels
        give it with a quarter of the points. Most of an arc has no tracking.
        """
        r, v = (np.linalg.norm(steps.starts[:, k : k + 3], axis=1) for k in (0, 3))
        pull = np.linalg.norm(steps.nodes[:, 0], axis=1)
        rates = np.maximum(v / r, np.sqrt(pull / r)) * (max(degree, _LOWEST_DEGREE) + 3)
        firsts = _panels(steps.edges, rates, kept)
        is_panel = np.diff(firsts) > 1
        sizes = np.where(is_panel, _PANEL_GROUPS, 1)
        part = np.repeat(np.arange(len(sizes)), sizes)
        row = (np.arange(len(part)) - (np.cumsum(sizes) - sizes)[part] + 1) * is_panel[part]
        fractions, weights = _FRACTIONS[row], _WEIGHTS[row]
        edges = steps.edges[firsts]
        starts, lengths = edges[part, None], np.diff(edges)[part, None]
        of_step = np.repeat(np.cumsum(sizes) - 1, np.diff(firsts))
        return cls(starts + lengths * fractions, lengths * weights, of_step)


@jit
def _panels(edges: Array, rates: Array, kept: Mask) -> Integers:
    """The first step of each panel or lone step, and then the number of steps."""
    firsts, count = np.zeros(len(edges), np.int64), 0
    while firsts[count] < len(rates):
        first = end = firsts[count]
        fastest = 0.0
        while end < len(rates) and not kept[end]:
            fastest = max(fastest, rates[end])
            if fastest * (edges[end + 1] - edges[first]) > _PANEL_PHASE:
                break
            end += 1
        count += 1
        firsts[count] = end if end - first > _PANEL_GROUPS else first + 1
    return firsts[: count + 1]
