"""Bad measurements, of any observable, are rejected and do not pull the fit."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.environment.constants import SPEED_OF_LIGHT

from support import small

METHODS = ["least-squares", "kalman", "adaptive"]
RANGED = {"tracking__range": {"interval": "15 min", "bias": "1 km"}}


@pytest.fixture(scope="module")
def simulation():
    return pod.simulate(small())


@pytest.fixture(scope="module")
def ranged():
    return pod.simulate(small(**RANGED))


def assert_unmoved(fit, clean):
    assert fit.summary["converged"] and not fit.summary["unannounced_manoeuvres"]
    for one, other in zip(fit.solution.fits, clean.solution.fits, strict=True):
        assert (np.abs(one.values["state"] - other.values["state"]) < 2 * one.sigmas["state"]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("first", "end", "offset"), [(20, 45, 3e-3), (5, 35, 40.0), (0, 20, 0.1)])
def test_a_run_of_bad_counts_is_rejected(simulation, method, first, end, offset):
    size = len(simulation.data.arcs[1].observations)
    run = (np.arange(size) >= first) & (np.arange(size) < end)
    scenario = small(estimators__fit__method=method)
    fit = pod.estimate(scenario, spoiled(simulation, lambda _: offset * run))
    assert np.array_equal(fit.solution.fits[1].used, ~run)
    assert_unmoved(fit, pod.estimate(scenario, simulation))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("which", ["three", "every fourth", "a whole pass"])
def test_wild_ranges_are_rejected(ranged, method, which):
    arcs = list(ranged.data.arcs)
    ranges = arcs[0].others["range"]
    rows, passes = np.arange(len(ranges)), ranges.passes()
    wild, metres = {
        "three": (np.isin(rows, [2, 3, 5]), 125e3),
        "every fourth": (rows % 4 == 1, 150.0),
        "a whole pass": (passes == passes[-1], 125e3),
    }[which]
    bad = replace(ranges, round_trip=ranges.round_trip + 2 * metres / SPEED_OF_LIGHT * wild)
    arcs[0] = replace(arcs[0], others={"range": bad})
    scenario = small(**RANGED, estimators__fit__method=method)
    fit = pod.estimate(scenario, replace(ranged.data, arcs=tuple(arcs)))
    assert np.array_equal(fit.solution.fits[0].used[-len(ranges) :], ~wild)
    assert fit.summary["observations_rejected"] == 0
    assert_unmoved(fit, pod.estimate(scenario, ranged))


def spoiled(simulation, change, arc=1):
    arcs = list(simulation.data.arcs)
    counts = arcs[arc].observations
    arcs[arc] = replace(
        arcs[arc], observations=replace(counts, doppler=counts.doppler + change(len(counts)))
    )
    return replace(simulation, data=replace(simulation.data, arcs=tuple(arcs)))


@pytest.mark.parametrize("method", ["least-squares", "kalman"])
def test_outliers_are_rejected_and_counted(simulation, method):
    bad = spoiled(
        simulation,
        lambda size: np.where(np.arange(size) % 25 == 3, np.resize([30, -0.01, 2e-3], size), 0),
    )
    summary = pod.estimate(small(estimators__fit__method=method), bad).summary
    assert summary["observations_rejected"] == len(range(3, len(bad.data.arcs[1].observations), 25))
    assert summary["observations_used"] + summary["observations_rejected"] == len(
        bad.data.observations
    )
    assert 0.9 < summary["normalized_residual_rms"] < 1.1


def test_a_pass_that_no_orbit_could_explain_does_not_lead_the_first_fit_astray(simulation):
    passes = simulation.data.arcs[1].observations.passes()
    wild = passes == passes[-1]
    fit = pod.estimate(small(), spoiled(simulation, lambda size: 1e5 * wild))
    assert fit.summary["converged"] and not fit.summary["arcs_left_out"]
    assert wild.any() and np.array_equal(fit.solution.fits[1].used, ~wild)


def test_editing_can_be_turned_off(simulation):
    bad = spoiled(simulation, lambda size: 1e-3 * (np.arange(size) == 3))
    summaries = [
        pod.estimate(small(estimation__outlier_sigma=each), bad).summary for each in (5, False)
    ]
    assert [each["observations_rejected"] for each in summaries] == [1, 0]


@pytest.mark.parametrize("size", [3e-3, 1.0, 3000.0])
def test_one_bad_arc_is_reported_and_left_out(simulation, size):
    bad = spoiled(simulation, lambda count: size * np.random.default_rng(0).standard_normal(count))
    summary = pod.estimate(small(), bad).summary
    assert summary["converged"] and [each["arc"] for each in summary["arcs_left_out"]] == [2]
    assert summary["observations_rejected"] == len(bad.data.arcs[1].observations)
    without = pod.estimate(small(), replace(bad.data, arcs=bad.data.arcs[::2])).summary
    assert abs(summary["k2"]["value"] - without["k2"]["value"]) < 0.1 * without["k2"]["sigma"]


def test_sound_ranges_are_kept_when_their_noise_is_taken_as_coloured(ranged):
    summary = pod.estimate(small(**RANGED, estimation__noise_model__coloured=0.5), ranged).summary
    assert summary["converged"] and summary["range"]["rejected"] == 0


@pytest.mark.parametrize("method", METHODS)
def test_bad_counts_at_the_end_of_an_arc_are_no_manoeuvre(simulation, method):
    def garbage(size):
        return np.pad(np.random.default_rng(0).normal(10, 2, 12), (size - 12, 0))

    summary = pod.estimate(
        small(estimators__fit__method=method), spoiled(simulation, garbage)
    ).summary
    assert summary["converged"] and summary["observations_rejected"] == 12
    assert not summary["unannounced_manoeuvres"]
