"""Any parameter can belong to an arc or to the mission."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.estimation.priors import Prior
from pod.study.setup import Study

from support import equations, small


@pytest.mark.parametrize("method", ["least-squares", "kalman", "adaptive"])
@pytest.mark.parametrize(
    ("name", "per", "truth"),
    [
        ("k2", "arc", 0.295),
        ("gm", "arc", None),
        ("drag_scale", "mission", 1.0),
        ("range_bias", "mission", 0.0),
        ("drag_offset", "mission", 0.0),
        ("ionosphere_delay", "mission", 0.0),
    ],
)
def test_a_parameter_can_be_local_or_global(method, name, per, truth):
    given = {
        name: {"per": per} | ({"sigma": "5 m"} if name == "range_bias" else {}),
        "phase_lag": False,
    }
    keys = {
        "tracking__range": {"bias": "0 m"},
        "estimators__fit": {"method": method, "parameters": given},
    }
    fit = pod.estimate(small(**keys))
    truth = Study(small()).truth.field.gm if truth is None else truth
    assert fit.summary["converged"] and (name in fit.solution.values) == (per == "mission")
    for each in fit.solution.fits if per == "arc" else [fit.solution]:
        assert (np.abs(each.values[name] - truth) < 4 * each.sigmas[name]).all()


@pytest.mark.parametrize("consider", [False, True])
def test_a_global_prior_that_is_correlated_equals_its_dense_form(consider):
    rng, total = np.random.default_rng(0), equations(7)
    rows = rng.standard_normal((20, 8))
    total.add_rows(rows.copy())
    chain = replace(
        Prior.of(rng.standard_normal(4), 0.3, consider), correlation=np.array([0, 0.9, 0.9, 0.9])
    )
    factor = total.factorise({"free": Prior.of(np.zeros(3), np.inf), "chain": chain})
    known = 0.3**2 * 0.9 ** np.abs(np.subtract.outer(*[np.arange(4)] * 2))
    if consider:
        response = np.vstack([-np.linalg.pinv(rows[:, :3]) @ rows[:, 3:7], np.eye(4)])
        expected = response @ known @ response.T
        expected[:3, :3] += np.linalg.inv(rows[:, :3].T @ rows[:, :3])
    else:
        prior = np.pad(np.linalg.inv(known), (3, 0))
        expected = np.linalg.inv(rows[:, :7].T @ rows[:, :7] + prior)
        right = rows[:, :7].T @ rows[:, 7] + prior @ np.append([0, 0, 0], chain.centre)
        assert factor.step()[0] == pytest.approx(expected @ right)
    assert factor.covariance() == pytest.approx(expected)
