"""Steps that go too far."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import pod
from pod.atmosphere.corrections import TREND
from pod.dynamics.force import NoForce
from pod.estimation.frozen import _best_own
from pod.estimation.local import fit_locally
from pod.estimation.priors import Prior
from pod.estimation.problem import Executor
from pod.study.setup import Study

from support import small


def level_found(start):
    """One precise count says that exp(level) is 1. A weak prior says that the level is 10."""

    def equations(values):
        drag = np.exp(values[TREND.name])
        return 1e3 * drag[:, None], 1e3 * (1 - drag)

    prior = replace(Prior.of(np.array([10.0]), np.array([1.0])), parameter=TREND)
    arc = SimpleNamespace(priors={TREND.name: prior})
    pieces = SimpleNamespace(points=None, lengths=None)
    return _best_own(arc, {TREND.name: np.array([start])}, equations, NoForce(), pieces)[0]


def test_a_frozen_arc_that_does_not_settle_keeps_the_values_that_fitted_best():
    assert level_found(-3.0)[TREND.name] == -3.0  # the first step overshoots to 16


def test_a_frozen_arc_that_settles_ends_at_its_fit():
    assert level_found(-0.002)[TREND.name] == pytest.approx(0.0, abs=3e-4)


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
