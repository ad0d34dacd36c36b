"""A fit that reuses its normal matrix, against one that forms it in every iteration."""

import numpy as np
import pytest

import pod
from pod.estimation.linear import reused
from pod.estimation.models import all_arcs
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
def reuses(monkeypatch):
    """Whether each try of a reused matrix gave a step."""
    taken, factorise = [], reused.ReusedEquations.factorise

    def counted(*arguments):
        taken.append(False)
        factor, taken[-1] = factorise(*arguments), True
        return factor

    monkeypatch.setattr(all_arcs, "WORTH_REUSING", 0)
    monkeypatch.setattr(reused.ReusedEquations, "factorise", counted)
    return taken


def assert_same(solution, formed):
    assert solution.converged
    for name, sigma in formed.sigmas.items():
        assert (np.abs(solution.values[name] - formed.values[name]) < 0.01 * sigma).all()
        assert solution.sigmas[name] == pytest.approx(sigma, rel=0.01, abs=0)
    for one, other in zip(solution.fits, formed.fits, strict=True):
        assert one.sigmas["state"] == pytest.approx(other.sigmas["state"], rel=0.01, abs=0)


def test_a_reused_matrix_gives_the_same_fit(simulation, formed, reuses):
    assert_same(pod.estimate(small(**KEYS), simulation).solution, formed)
    assert any(reuses)


def change_the_matrix(monkeypatch, factor):
    add = reused.Products.add_rows

    def changed(self, rows):
        add(self, rows)
        self.found[:-1, :-1] *= factor

    monkeypatch.setattr(reused.Products, "add_rows", changed)


def test_a_matrix_that_nearly_holds_gives_a_step_but_no_sigmas(
    simulation, formed, reuses, monkeypatch
):
    change_the_matrix(monkeypatch, 1.05)
    monkeypatch.setattr(reused.ReusedFactor, "covariance", lambda self: 1.1 * self.old_covariance)
    assert_same(pod.estimate(small(**KEYS), simulation).solution, formed)
    assert reuses and all(reuses)


def test_a_matrix_that_has_changed_is_formed_again(simulation, formed, reuses, monkeypatch, capsys):
    change_the_matrix(monkeypatch, 1.2)
    setup = Study(small(**KEYS)).setups["fit"]
    assert_same(estimated(setup, simulation.data, None, Runner(progress=True)).solution, formed)
    assert reuses and not any(reuses)
    assert "no step: the normal matrix has changed by" in capsys.readouterr().err
