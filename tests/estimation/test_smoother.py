"""Process noise and coloured noise together, against one dense solve with the noise as values."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.priors import Prior, flat
from pod.study.setup import Study

from support import linearised, small


@pytest.mark.parametrize("coloured", [0.0, 0.7])
@pytest.mark.parametrize("noise", [{"acceleration_noise": 1e-13}, {"gravity_noise": 1e-11}])
def test_the_smoother_equals_a_dense_solve(coloured, noise):
    keys = noise | {
        "method": "kalman",
        "batch_length": "40 min",
        "noise_model": {"coloured": coloured},
    }
    scenario = small(estimators__fit=keys, arcs={"count": 1, "length": "18 h"})
    problem = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data)
    (arc,), fit = problem.arcs, pod.estimate(scenario).solution.fits[0]
    values = fit.values | {"process_noise": 3 * fit.values["process_noise"]}
    fit = replace(fit, values=values, used=np.arange(len(fit.used)) % 7 != 3)
    local = linearised(problem, 0, fit)
    linear, weighing = local.linear, local.weighing
    ours = ArcSystem(linear, weighing, ["k2"])

    (own, samples), (shared, of_shared) = linear.local(list(arc.priors)), linear.local(["k2"])
    rows = weighing.weighted(np.column_stack([own, shared, linear.residuals]))
    for each in weighing.whiteners:
        each.apply(rows)
    prior, size = Prior.joined(arc.priors), own.shape[1]
    of_priors = np.column_stack(
        [prior.rows(), np.zeros(size), prior.misfit(flat(values, arc.priors))]
    )
    factor = np.linalg.qr(np.vstack([of_priors, rows]), "r")
    root = np.linalg.inv(factor[:size, :size])
    step, gain = root @ factor[:size, -1], -root @ factor[:size, -2]
    sigmas, few = np.linalg.norm(root, axis=1), len(ours.result.step)

    assert np.abs((flat(ours.steps, arc.priors) - step) / sigmas).max() < 1e-4
    assert np.abs((ours.residuals - linear.residuals + own @ step) / fit.sigma).max() < 1e-3
    left = factor[size:, size:]
    assert ours.result.rows.T @ ours.result.rows == pytest.approx(left.T @ left, rel=1e-4)
    spread = np.append(sigmas[:few], np.linalg.norm(samples @ root, axis=1))
    covariance = ours.result.root @ ours.result.root.T + ours.from_noise()
    assert np.sqrt(np.diag(covariance)) == pytest.approx(spread, rel=1e-4)
    expected = np.append(gain[:few], samples @ gain + of_shared[:, 0])
    assert np.abs((ours.result.gain[:, 0] - expected) / spread).max() < 1e-3
    taken = np.sum((ours.noise[:, :-1] @ ours.result.root[:few]) ** 2)
    freedom = np.sum(1 - (sigmas / prior.sigma)[few:] ** 2)
    assert weighing.smoother.covariances(0)[1] - taken == pytest.approx(freedom, rel=1e-4)
    drawn = np.sum(weighing.weighted(ours.spread(2000)) ** 2)
    assert drawn == pytest.approx(np.sum(weighing.weighted(own @ root) ** 2), rel=0.05)
