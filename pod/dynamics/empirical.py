"""Accelerations with no physics of their own, which soak up what a model lacks."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pod.arrays import Array
from pod.compiled import Kernel, add_to, cross, norm, vector
from pod.dynamics.force import Force, intervals
from pod.environment.frames import to_rtn, unit
from pod.environment.points import POSITION, SECONDS, VELOCITY, Points
from pod.parameters import ArcShape, Parameter

PROCESS_NOISE = Parameter("process_noise", "process noise", "m/s2", is_noise=True)


@dataclass(frozen=True, eq=False)
class OncePerOrbit(Force):
    """A sine and a cosine of 2πt/`period` along each of R, T and N, with t = `head_start` at
    the arc's start.

    `periodic` holds the amplitudes: (interval between `edges`, direction, sine or cosine).
    """

    period: float
    edges: Array
    periodic: Array
    head_start: float = 0.0

    parameters = (Parameter("periodic", "once-per-orbit acceleration", "m/s2", loose=1e-5),)
    is_faint = True

    @classmethod
    def idle(cls, period: float, length: float) -> Self:
        """With no amplitude, for a fit to give it one."""
        return cls(period, np.array([0.0, length]), np.zeros((1, 3, 2)))

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        edges = arc.edges
        which = np.searchsorted(self.edges[1:-1], (edges[:-1] + edges[1:]) / 2, side="right")
        return replace(self, edges=edges, periodic=self.periodic[which])

    def program(self) -> Array:
        clock = self.period, self.head_start
        return _once_per_orbit.program(clock, len(self.periodic), self.edges, self.periodic)

    def breaks(self) -> Array:
        return self.edges[1:-1]

    def edges_of(self, name: str) -> Array:
        return self.edges

    def partials(self, points: Points, name: str) -> Array:
        phase = 2 * np.pi * (points.seconds + self.head_start) / self.period
        waves = np.stack([np.sin(phase), np.cos(phase)], axis=-1)
        active = intervals(self.edges, points.seconds)
        partials = np.einsum("ni,ndx,nw->nxidw", active, to_rtn(points.states), waves)
        return partials.reshape(len(points), 3, -1)


@Kernel
def _once_per_orbit(data: Array, points: Array, out: Array) -> None:
    n = int(data[2])
    for i, point in enumerate(points):
        terms = data[4 + n + 6 * np.searchsorted(data[4 : 3 + n], point[SECONDS], side="right") :]
        phase = 2 * np.pi * (point[SECONDS] + data[1]) / data[0]
        sin, cos = np.sin(phase), np.cos(phase)
        r = vector(point, POSITION)
        normal = cross(r, vector(point, VELOCITY))
        for d, direction in enumerate((r, cross(normal, r), normal)):
            size = terms[2 * d] * sin + terms[2 * d + 1] * cos
            add_to(out[i], size / norm(direction), direction)


@dataclass(frozen=True, eq=False)
class WhiteAcceleration(Force):
    """A white noise as far as an orbit can feel it: a level and a slope in each short interval.

    `process_noise` holds them as (interval between `edges`, level or slope, axis). The axes are
    along the velocity, across it in the orbit's plane, and normal to that plane. With the sigmas of
    `sigmas`, they give a free body the very position and velocity covariance that white noise does
    over the interval. If it `is_gravity`, it counts among the accelerations that the model lacks.
    """

    edges: Array
    process_noise: Array
    is_gravity: bool = False

    parameters = (PROCESS_NOISE,)

    def sigmas(self, spectral_densities: Array) -> Array:
        """From a density for each interval and axis."""
        per_density = np.outer(1 / np.diff(self.edges), [1.0, 3.0])
        return np.sqrt(per_density[:, :, None] * spectral_densities[:, None, :]).ravel()

    def program(self) -> Array:
        return _white.program(len(self.process_noise), self.edges, self.process_noise)

    def breaks(self) -> Array:
        return self.edges

    def edges_of(self, name: str) -> Array:
        return self.edges

    def own_partials(self, points: Points) -> Array:
        """∂a/∂(the six values of each point's own interval)."""
        k = np.searchsorted(self.edges[1:-1], points.seconds, side="right")
        x = 2 * (points.seconds - self.edges[k]) / np.diff(self.edges)[k] - 1
        shapes = np.stack([np.ones_like(x), x], axis=-1) * (np.abs(x) <= 1)[:, None]
        along, normal = unit(points.velocity), to_rtn(points.states)[:, 2]
        axes = np.stack([along, np.cross(normal, along), normal], axis=-1)
        return np.einsum("ns,nxy->nxsy", shapes, axes).reshape(-1, 3, 6)

    def partials(self, points: Points, name: str) -> Array:
        active = intervals(self.edges, points.seconds)[:, None, :, None]
        return (active * self.own_partials(points)[:, :, None]).reshape(len(points), 3, -1)


@Kernel
def _white(data: Array, points: Array, out: Array) -> None:
    n = int(data[0])
    edges = data[1 : n + 2]
    for i, point in enumerate(points):
        k = np.searchsorted(edges, point[SECONDS], side="right") - 1
        if 0 <= k < n:
            x = 2 * (point[SECONDS] - edges[k]) / (edges[k + 1] - edges[k]) - 1
            v, terms = vector(point, VELOCITY), data[n + 2 + 6 * k :]
            normal = cross(vector(point, POSITION), v)
            for d, direction in enumerate((v, cross(normal, v), normal)):
                add_to(out[i], (terms[d] + x * terms[3 + d]) / norm(direction), direction)
