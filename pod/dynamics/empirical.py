"""Accelerations with no physics of their own, which soak up what a model lacks."""

from dataclasses import dataclass, replace

import numpy as np

from pod.compiled import Array, Kernel, add_to, cross, norm, vector
from pod.dynamics.force import POSITION, SECONDS, VELOCITY, Force, Points, intervals
from pod.environment.frames import to_rtn


@dataclass(frozen=True, eq=False)
class OncePerOrbit(Force):
    """A sine and a cosine of 2πt/`period` along each of R, T and N, with t from the arc's start.

    `periodic` holds the amplitudes: (interval between `edges`, direction, sine or cosine).
    """

    period: float
    edges: Array
    periodic: Array

    parameters = ("periodic",)

    def split(self, edges: Array) -> "OncePerOrbit":
        """The same force, with amplitudes of its own in each interval between `edges`."""
        which = np.searchsorted(self.edges[1:-1], (edges[:-1] + edges[1:]) / 2, side="right")
        return replace(self, edges=edges, periodic=self.periodic[which])

    def program(self) -> Array:
        return _once_per_orbit.program(self.period, len(self.periodic), self.edges, self.periodic)

    def breaks(self) -> Array:
        return self.edges[1:-1]

    def partials(self, points: Points, name: str) -> Array:
        phase = 2 * np.pi * points.seconds / self.period
        waves = np.stack([np.sin(phase), np.cos(phase)], axis=-1)
        active = intervals(self.edges, points.seconds)
        partials = np.einsum("ni,ndx,nw->nxidw", active, to_rtn(points.states), waves)
        return partials.reshape(len(points), 3, -1)


@Kernel
def _once_per_orbit(data: Array, points: Array, out: Array) -> None:
    n = int(data[1])
    for i, point in enumerate(points):
        terms = data[3 + n + 6 * np.searchsorted(data[3 : 2 + n], point[SECONDS], side="right") :]
        phase = 2 * np.pi * point[SECONDS] / data[0]
        sin, cos = np.sin(phase), np.cos(phase)
        r = vector(point, POSITION)
        normal = cross(r, vector(point, VELOCITY))
        for d, direction in enumerate((r, cross(normal, r), normal)):
            size = terms[2 * d] * sin + terms[2 * d + 1] * cos
            add_to(out[i], size / norm(direction), direction)
