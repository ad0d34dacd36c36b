"""The estimators see only rows, so an observable that they have never met will do."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.estimation.problem import Executor
from pod.study.setup import Study
from pod.study.simulation import true_dynamics
from pod.tracking.observable import Observable, Rows

from support import small

SIGMA = 0.01  # m


class Range(Observable):
    """A stand-in: half the path of each count's last signal, kept in the column `doppler`."""

    def rows(self, trajectory):
        signals = self.signals(trajectory)
        return Rows(
            residuals=self.observations.doppler - signals.path[self.last] / 2,
            seconds=signals.seconds,
            slopes=np.pad(signals.slope, [(0, 0), (0, 3)]),
            signals=self.last[:, None],
            weights=np.full((len(self.last), 1), 0.5),
        )


def ranged(arc, truth, rng):
    link, count = Range(arc.observations, arc.medium), len(arc.observations)
    path = link.signals(propagate(truth, *link.span(truth.epoch))).path[link.last]
    measured = path / 2 + SIGMA * rng.standard_normal(count)
    observations = replace(arc.observations, doppler=measured, sigma=np.full(count, SIGMA))
    return replace(arc, observations=observations, kind=Range)


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman"])
def test_each_estimator_recovers_k2_from_range_alone(method):
    scenario, rng = small(estimators__fit__method=method), np.random.default_rng(0)
    study = Study(scenario)
    setup = study.setups["fit"]
    problem = setup.problem(pod.simulate(scenario).data)
    pairs = zip(problem.arcs, true_dynamics(study), strict=True)
    problem = replace(problem, arcs=tuple(ranged(arc, truth, rng) for arc, truth in pairs))

    solution = setup.estimator.solve(problem, Executor())
    print(solution.values["k2"], solution.sigmas["k2"], solution.cost)
    assert solution.converged and 0.6 < solution.cost < 1.2
    assert abs(solution.values["k2"] - 0.295) < 4 * solution.sigmas["k2"] < 0.295
