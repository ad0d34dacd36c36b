"""Steps that go too far."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import pod
from pod.dynamics.force import NoForce
from pod.errors import PropagationError
from pod.estimation.executor import Executor
from pod.estimation.initial import fit_locally
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.study.setup import Study

from support import small


class Curve:
    """Gauss–Newton for one value x, with the residual `f` and its slope `d`."""

    resolution = 0.0

    def __init__(self, f, d):
        self.f, self.d, self.flights = f, d, 0

    def linearise(self, x):
        self.flights += 1
        r = self.f(x)
        return SimpleNamespace(x=x, cost=Cost(r @ r, r @ r), r=r)

    def reweigh(self, at):
        slope = self.d(at.x)
        step = -(slope @ at.r) / (slope @ slope)
        stop = Stop.CONVERGED if abs(step) < 1e-6 else None
        return Step((at.x, step), at.cost, np.sum((at.r + slope * step) ** 2), stop)

    def plus(self, move, share):
        return move[0] + share * move[1]

    def from_(self, x, iterations=40):
        return minimise(self, self.reweigh(self.linearise(x)), iterations)


def test_a_step_that_overshoots_is_shortened_and_a_good_one_costs_one_flight():
    arctan = Curve(lambda x: np.arctan([x]), lambda x: np.array([1 / (1 + x * x)]))
    assert (last := arctan.from_(10.0)).stop is Stop.CONVERGED and abs(last.move[0]) < 1e-5
    line = Curve(lambda x: np.array([x - 3.0]), lambda x: np.ones(1))
    assert line.from_(10.0).move[0] == 3.0 and line.flights == 2


def test_a_fit_that_would_swing_about_its_minimum_for_ever_is_brought_to_it():
    swings = Curve(lambda x: np.array([x + 1, x - 1 - x * x]), lambda x: np.array([1, 1 - 2 * x]))
    assert (last := swings.from_(0.3)).stop is Stop.CONVERGED and abs(last.move[0]) < 1e-5


@pytest.mark.filterwarnings("error")
def test_a_flight_that_fails_or_overflows_is_a_rejected_step():
    def root(x):
        if x < 0:
            raise PropagationError("it comes down")
        return np.sqrt([x]) - 0.1

    assert Curve(root, lambda x: 0.5 / np.sqrt([x])).from_(4.0).move[0] == pytest.approx(0.01, 1e-3)
    steep = Curve(lambda x: np.exp([x]) - 1, lambda x: np.exp([x]))
    assert steep.from_(-20.0).stop is Stop.DIVERGED
    assert steep.from_(30.0, iterations=5).stop is Stop.OUT_OF_ITERATIONS


class Unstable(NoForce):
    """An error in the position grows by a factor of e in 15 minutes."""

    def quick_gradient(self, points):
        return np.tile(np.eye(3, 6) * 900.0**-2, (len(points), 1, 1))


def test_an_arc_whose_transition_matrix_cannot_be_inverted_is_left_out():
    scenario = small(arcs__length="1 d")
    problem = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data)
    first, second = problem.arcs[:2]
    forces = (*first.dynamics.forces, Unstable())
    first = replace(first, dynamics=replace(first.dynamics, forces=forces))
    fits = fit_locally(replace(problem, arcs=(first, second)).roughly(), Executor()).fits
    assert "too unstable" in fits[0].failure and not fits[1].failure
