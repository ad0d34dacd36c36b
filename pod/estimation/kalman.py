"""The Kalman filter-smoother (Reasenberg and Goldberg 1992), feeding the global inversion."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from pod.dynamics.empirical import WhiteAcceleration
from pod.errors import PodError
from pod.estimation.elimination import NOISE
from pod.estimation.least_squares import LeastSquares
from pod.estimation.parameters import Prior
from pod.estimation.problem import Arc, Executor, Problem, Solution
from pod.estimation.smoother import filter_and_smooth


@dataclass(frozen=True)
class Kalman:
    """`acceleration_noise` is the spectral density of a white acceleration on each axis, in m²/s³.

    A drag scale that is estimated for each orbit is the other process noise.
    """

    acceleration_noise: float = 0.0
    batch_length: float = 600.0

    def prepare(self, problem: Problem) -> Problem:
        """Add the process noise to each arc, as a force whose values have a prior."""
        if any("state" not in arc.priors for arc in problem.arcs):
            raise PodError("the Kalman filter must estimate the state. Remove state = false.")
        if not self.acceleration_noise:
            return problem
        return replace(problem, arcs=tuple(map(self._with_noise, problem.arcs)))

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        """Iterate as least squares does, with the smoother solving for each arc's parameters."""
        smoother = functools.partial(filter_and_smooth, batch_length=self.batch_length)
        options = replace(problem.options, eliminate=smoother)
        return LeastSquares().solve(replace(problem, options=options), executor)

    def _with_noise(self, arc: Arc) -> Arc:
        batches = math.ceil(arc.length / self.batch_length)
        if batches > 1 and arc.length / batches < 1.01 * arc.observations.count_time.max():
            raise PodError(f"{arc} has counts that are as long as a batch. Raise batch_length.")
        white = WhiteAcceleration(
            np.linspace(0, arc.length, batches + 1), np.zeros((batches, 2, 3))
        )
        prior = Prior.of(white.values()[NOISE], white.sigmas(self.acceleration_noise))
        return replace(
            arc, dynamics=arc.dynamics.with_force(white), priors=arc.priors | {NOISE: prior}
        )
