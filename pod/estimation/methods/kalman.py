"""The Kalman filter-smoother (Reasenberg and Goldberg 1992), feeding the global inversion."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE, WhiteAcceleration
from pod.dynamics.propagator import propagate
from pod.environment.constants import VENUS_RADIUS
from pod.errors import PodError
from pod.estimation.methods.least_squares import LeastSquares, Parameters
from pod.estimation.priors import Prior
from pod.estimation.problem import Arc, Problem

_FALL_OFF = 8  # the variance of a degree-2 term falls as this power of the distance
_TURN = 0.1  # radians of orbit in a batch, if there is gravity noise
_LEAST = 1e-24  # m²/s³: as good as none


@dataclass(frozen=True)
class Kalman(LeastSquares):
    """`acceleration_noise` is the spectral density of a white acceleration on each axis, in m²/s³.

    A drag scale that is estimated for each orbit is the other process noise.

    `gravity_noise` stands for gravity that the model lacks. It is the density at the surface, and
    falls with height. It acts across the velocity only, because gravity does no net work over a
    pass; so it cannot be taken for drag, nor drag for it.
    """

    acceleration_noise: float = 0.0
    batch_length: float = 600.0
    gravity_noise: float = 0.0

    drag: ClassVar[Parameters] = {"drag_scale": {"per": "orbit", "sigma": 1.0}}

    def prepare(self, problem: Problem) -> Problem:
        """Add the process noise to each arc, as a force whose values the smoother solves."""
        if not (self.acceleration_noise or self.gravity_noise):
            return problem
        return replace(problem, arcs=tuple(map(self._with_noise, problem.arcs)))

    def _with_noise(self, arc: Arc) -> Arc:
        shortest = 1.01 * arc.observations.count_time.max()
        edges = np.linspace(0, arc.length, math.ceil(arc.length / self.batch_length) + 1)
        if len(edges) > 2 and edges[1] < shortest:
            raise PodError(f"{arc} has counts that are as long as a batch. Raise batch_length.")
        densities = np.full((len(edges) - 1, 3), self.acceleration_noise)
        if self.gravity_noise:
            edges, radii = _refined(arc, edges, shortest)
            across = self.gravity_noise * (VENUS_RADIUS / radii) ** _FALL_OFF
            densities = max(self.acceleration_noise, _LEAST) + np.outer(across, [0.0, 1.0, 1.0])
        white = WhiteAcceleration(edges, np.zeros((len(edges) - 1, 2, 3)), self.gravity_noise > 0)
        prior = Prior.of(white.process_noise.ravel(), white.sigmas(densities))
        prior = replace(prior, parameter=PROCESS_NOISE)
        return replace(
            arc,
            dynamics=arc.dynamics.with_force(white),
            priors=arc.priors | {PROCESS_NOISE.name: prior},
        )


def _refined(arc: Arc, edges: Array, shortest: float) -> tuple[Array, Array]:
    """Batches that each cover little of the orbit, and the distance from Venus in each."""
    trajectory = propagate(arc.dynamics, arc.length)
    steps = trajectory.steps
    radii, speeds = np.linalg.norm(steps.starts.reshape(-1, 2, 3), axis=2).T
    lengths = np.clip(_TURN * radii / speeds, shortest, max(edges[1], shortest))
    batches = np.append(0.0, np.cumsum(steps.lengths / lengths))
    edges = np.interp(
        np.linspace(0, batches[-1], max(int(batches[-1]), 1) + 1), batches, steps.edges
    )
    edges[[0, -1]] = 0.0, arc.length
    return edges, np.linalg.norm(trajectory.states((edges[:-1] + edges[1:]) / 2)[:, :3], axis=1)
