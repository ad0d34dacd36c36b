"""Whitening against dense algebra, and the noise that a fit learns against what was put in."""

import numpy as np
import pytest

import pod
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.weights.whitening import Series, Whitener

from support import small

FAST = {"tracking__count_time": "20 s", "tracking__stations": ["Cebreros"]}
LEARNS = {"estimation__noise_model__learn": True}
COLOURED = {"tracking__noise__spectrum": "kolmogorov"}


def covariance(times, share):
    """Of fractional Gaussian noise with a Hurst exponent of 5/6, and white noise."""
    lag = np.abs(times[:, None] - times)
    fractional = ((lag + 1) ** (5 / 3) - 2 * lag ** (5 / 3) + np.abs(lag - 1) ** (5 / 3)) / 2
    return share * fractional + (1 - share) * np.eye(len(times))


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_whitened_rows_are_independent_across_gaps(share):
    times = np.r_[0:300, 340:500, 9000:9200].astype(float)
    times = np.delete(times, [7, 8, 50, 400])
    dense, whitener = covariance(times, share), np.eye(len(times))
    (own := Whitener(Series("", np.arange(len(times)), times), share)).apply(whitener)
    determinant = own.log_determinant
    variances = np.linalg.eigvalsh(whitener @ dense @ whitener.T)
    assert variances == pytest.approx(1, abs=0.06)
    assert determinant / len(times) == pytest.approx(
        np.linalg.slogdet(dense)[1] / len(times), abs=0.01
    )


def test_a_fit_with_a_given_spectrum_has_the_sigmas_of_generalised_least_squares():
    keys = {
        "arcs__count": 1,
        "estimation__parameters__phase_lag": False,
        "tracking__stations": ["Cebreros"],
    }
    keys |= {"estimation__parameters__gravity": False, "estimation__covariance_only": True}
    scenario = small(**keys, estimation__noise_model__coloured=1.0)
    result = pod.estimate(scenario)
    (arc,) = result.problem.arcs
    design = Linearisation(arc, {}, np.empty(0)).local([*arc.priors, "k2"])[0]
    data = arc.observations
    root = np.linalg.cholesky(covariance((data.tags - data.tags[0]) / 120e9, 1.0))
    prior = np.diag(1 / np.concatenate([*(p.sigma for p in arc.priors.values()), [np.inf]]))
    rows = np.vstack([np.linalg.solve(root, design / data.sigma[:, None]), prior])
    expected = 1 / abs(np.linalg.qr(rows).R[-1, -1])
    white = pod.estimate(small(**keys)).summary["k2"]["sigma"]
    assert result.summary["k2"]["sigma"] == pytest.approx(expected, rel=0.02)
    assert white != pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(("keys", "share"), [({}, 0.0), (COLOURED, 1.0)])
def test_the_level_and_the_colour_are_learnt_in_spite_of_outliers(keys, share):
    scenario = small(**FAST, **LEARNS, **keys)
    simulation = pod.simulate(scenario)
    for arc in simulation.data.arcs:
        arc.observations.sigma[:] /= 2
        arc.observations.doppler[100::150] += 0.01
    result = pod.estimate(scenario, simulation)
    (noise,) = result.summary["learnt"]["noise"].values()
    spoilt = sum(len(arc.observations.doppler[100::150]) for arc in simulation.data.arcs)
    assert result.summary["converged"] and result.summary["observations_rejected"] == spoilt > 5
    assert noise["level"] == pytest.approx(2, rel=0.08)
    assert noise["coloured"] == pytest.approx(share, abs=0.1)
    short = result.assessment.isel(mean=slice(4))
    assert short["mean_allan"].values == pytest.approx(short["mean_model_allan"].values, rel=0.15)


def test_the_allan_deviation_shows_colour_that_a_fit_ignores():
    found = pod.estimate(small(**FAST, **COLOURED)).assessment
    ratio = (found["mean_allan"] / found["mean_model_allan"]).values
    assert ratio[0] < 0.8 and ratio[4] > 1.2


def test_a_filter_with_process_noise_learns_the_colour_too():
    kalman = {"method": "kalman", "acceleration_noise": "1e-15 m2/s3"}
    summary = pod.estimate(small(**FAST, **LEARNS, **COLOURED, estimators__fit=kalman)).summary
    (noise,) = summary["learnt"]["noise"].values()
    assert summary["converged"] and noise["coloured"] > 0.9
    assert noise["level"] == pytest.approx(1, rel=0.08)
