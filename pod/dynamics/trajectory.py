"""The solution of the equations of motion, at any time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Integers
from pod.compiled import jit
from pod.dynamics.integrator import FRACTIONS, NODES, interpolate, rate_at_nodes, value_at_nodes
from pod.environment.constants import VENUS_RADIUS
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.numerics.simd import put_column

_COARSE = 4  # steps
_STEEP, _AIR = 80e3, 600e3  # of a piece's change in altitude, and of its lowest one
_COARSE_RULE = np.polynomial.legendre.leggauss(3)
_SLACK = 1e-6  # seconds by which rounding may carry a time past either end


@dataclass(frozen=True, eq=False)
class Steps:
    """k functions of time, as the integrator's polynomials, in ascending order.

    `starts` holds each step's k values and k rates; `nodes`, the second rates at its nodes.
    """

    edges: Array
    starts: Array
    nodes: Array

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
        starts = np.concatenate([part.starts for part in parts])
        return cls(edges, starts, np.concatenate([part.nodes for part in parts]))

    @functools.cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    @property
    def node_times(self) -> Array:
        return (self.edges[:-1, None] + self.lengths[:, None] * FRACTIONS).ravel()

    def locate(self, seconds: Array, offsets: ArrayLike = 0.0) -> tuple[Integers, Array]:
        """The step and the fraction of it. A time on an edge belongs to the step before."""
        times = seconds + np.asarray(offsets)
        if not np.all((times >= self.edges[0] - _SLACK) & (times <= self.edges[-1] + _SLACK)):
            raise ValueError(f"the trajectory covers only {self.edges[0]} to {self.edges[-1]} s")
        step = np.searchsorted(self.edges[1:-1], times).astype(np.int64)
        return step, ((seconds - self.edges[step]) + offsets) / self.lengths[step]

    def at(self, seconds: Array, offsets: ArrayLike = 0.0) -> Array:
        return _dense(self.lengths, self.starts, self.nodes, *self.locate(seconds, offsets))

    def at_nodes(self) -> Array:
        return _at_nodes(self.lengths, self.starts, self.nodes)


@jit
def _dense(lengths: Array, starts: Array, nodes: Array, step: Integers, fractions: Array) -> Array:
    out = np.empty((len(step), starts.shape[1]))
    for i, k in enumerate(step):
        interpolate(starts[k], lengths[k], nodes[k], fractions[i], out[i])
    return out


@jit
def _at_nodes(lengths: Array, starts: Array, nodes: Array) -> Array:
    out, k = np.empty((NODES * len(lengths), starts.shape[1])), nodes.shape[2]
    for step, h in enumerate(lengths):
        rows = out[NODES * step :]
        for c in range(k):
            value, rate = starts[step, c], starts[step, k + c]
            put_column(rows, c, value_at_nodes(value, rate, h, nodes[step], c))
            put_column(rows, k + c, rate_at_nodes(rate, h, nodes[step], c))
    return out


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Times are TDB seconds from `epoch`. At a manoeuvre's time, the state is the one before it."""

    epoch: Epoch
    steps: Steps

    @property
    def span(self) -> tuple[float, float]:
        return float(self.steps.edges[0]), float(self.steps.edges[-1])

    def states(self, seconds: ArrayLike, offsets: ArrayLike = 0.0) -> Array:
        """States at `seconds + offsets`. The two are kept apart, so that neither loses digits."""
        return self.steps.at(np.atleast_1d(np.asarray(seconds, dtype=float)), offsets)

    def between(self, first: float, last: float) -> "Trajectory":
        """The part between two manoeuvres. Its state at `first` is the one after the manoeuvre."""
        edges = self.steps.edges
        a = int(np.searchsorted(edges[1:-1], first, side="right"))
        b = max(int(np.searchsorted(edges[1:-1], last)), a) + 1
        steps = Steps(edges[a : b + 1], self.steps.starts[a:b], self.steps.nodes[a:b])
        return Trajectory(self.epoch, steps)

    def points(self, seconds: Array) -> Points:
        return Points.at(self.epoch, seconds, self.states(seconds))

    def coarse_edges(self) -> Array:
        """Of pieces of a few steps each, between which the drag may be sampled.

        A piece that climbs far through the air is left as its steps.
        """
        edges, radii = self.steps.edges, np.linalg.norm(self.steps.starts[:, :3], axis=1)
        firsts = np.arange(0, len(radii), _COARSE)
        low, high = (f.reduceat(radii, firsts) for f in (np.minimum, np.maximum))
        is_steep = (high - low > _STEEP) & (low < VENUS_RADIUS + _AIR) | (len(firsts) < 3)
        kept = np.repeat(is_steep, _COARSE)[: len(radii)]
        kept[firsts] = True
        return edges[np.append(kept, True)]

    def coarse_points(self) -> tuple[Points, Array]:
        """Three Gauss points in each of those pieces, and the seconds that each stands for."""
        edges, (x, w) = self.coarse_edges(), _COARSE_RULE
        halves = np.diff(edges)[:, None] / 2
        return self.points((edges[:-1, None] + halves * (x + 1)).ravel()), (halves * w).ravel()

    def node_points(self) -> Points:
        """The same ones each time, with what they remember."""
        return self._node_points

    @functools.cached_property
    def _node_points(self) -> Points:
        return Points.at(self.epoch, self.steps.node_times, self.steps.at_nodes())
