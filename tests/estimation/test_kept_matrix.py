"""A fit that keeps its normal matrix, against one that forms it in every pass."""

import numpy as np
import pytest

import pod
from pod.estimation import joint, kept
from pod.parallel.executors import Runner
from pod.study.estimation import estimated
from pod.study.setup import Study

from support import small

GRAVITY = {"degree": 3, "consider_degree": 4, "kaula": True}
KEYS = {"estimation__parameters": {"gravity": GRAVITY, "phase_lag": False}}


@pytest.fixture(scope="module")
def simulation():
    return pod.simulate(small(**KEYS))


@pytest.fixture(scope="module")
def formed(simulation):
    return pod.estimate(small(**KEYS), simulation).solution


@pytest.fixture
def kept_steps(monkeypatch):
    """Whether each try of a kept matrix gave a step."""
    taken, kept_step = [], joint.kept_step

    def counted(*arguments):
        solution = kept_step(*arguments)
        taken.append(not np.isnan(solution.change))
        return solution

    monkeypatch.setattr(kept, "_WORTH_KEEPING", 0)
    monkeypatch.setattr(joint, "kept_step", counted)
    return taken


def assert_same(solution, formed):
    assert solution.converged
    for name, sigma in formed.sigmas.items():
        assert (np.abs(solution.values[name] - formed.values[name]) < 0.01 * sigma).all()
        assert solution.sigmas[name] == pytest.approx(sigma, rel=0.01, abs=0)
    for one, other in zip(solution.fits, formed.fits, strict=True):
        assert one.sigmas["state"] == pytest.approx(other.sigmas["state"], rel=0.01, abs=0)


def test_a_kept_matrix_gives_the_same_fit(simulation, formed, kept_steps):
    assert_same(pod.estimate(small(**KEYS), simulation).solution, formed)
    assert any(kept_steps)


def change_the_matrix(monkeypatch, factor):
    add = kept.KeptEquations.add

    def changed(self, products, counts):
        products[:-1, :-1] *= factor
        add(self, products, counts)

    monkeypatch.setattr(kept.KeptEquations, "add", changed)


def test_a_matrix_that_nearly_holds_gives_a_step_but_no_sigmas(
    simulation, formed, kept_steps, monkeypatch
):
    change_the_matrix(monkeypatch, 1.05)
    monkeypatch.setattr(kept.KeptFactor, "covariance", lambda self: 1.1 * self.old_covariance)
    assert_same(pod.estimate(small(**KEYS), simulation).solution, formed)
    assert kept_steps and all(kept_steps)


def test_the_last_iteration_forms_a_matrix_that_only_nearly_holds(
    simulation, formed, kept_steps, monkeypatch
):
    change_the_matrix(monkeypatch, 1.05)
    scenario = small(**KEYS, estimation__max_iterations=formed.iterations)
    assert_same(pod.estimate(scenario, simulation).solution, formed)
    assert not kept_steps[-1]


def test_a_matrix_that_has_changed_is_formed_again(
    simulation, formed, kept_steps, monkeypatch, capsys
):
    change_the_matrix(monkeypatch, 1.2)
    setup = Study(small(**KEYS)).setups["fit"]
    assert_same(estimated(setup, simulation.data, None, Runner(progress=True)).solution, formed)
    assert kept_steps and not any(kept_steps)
    assert "no step: the normal matrix has changed by" in capsys.readouterr().err
