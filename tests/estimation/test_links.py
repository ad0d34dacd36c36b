"""Linked arcs, against one long arc."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.environment.constants import DAY, VENUS_RADIUS
from pod.estimation.problem import fitted
from pod.study.setup import Study
from pod.study.simulation import true_dynamics

from support import rms, small

LINKED = {"count": 3, "length": "1 d", "spacing": False, "linked": True}
DAILY = {"per": "day", "sigma": 0.5}
KINDS = {
    "least squares": {},
    "a smooth drag": {"estimation__parameters__drag_scale": DAILY | {"correlation_time": "2 d"}},
    "process noise": {"estimators__fit": {"method": "kalman", "acceleration_noise": "1e-15 m2/s3"}},
    "shared drag": {"estimation__parameters__band_factors": {"edges": ["320 km"], "sigma": 1}},
    "nothing global": {
        "estimation__parameters": dict.fromkeys(["gravity", "k2", "phase_lag"], False)
    },
    "the whole field": {"starting_errors__unsolved_gravity": 1},
    "all of those": {
        "estimators__fit": {"method": "kalman", "acceleration_noise": "1e-15 m2/s3"},
        "estimation__parameters__band_factors": {"edges": ["320 km"], "sigma": 1},
        "starting_errors__unsolved_gravity": 1,
    },
    "a covariance study": {
        "estimation__covariance_only": True,
        "starting_errors__velocity": "0 m/s",
        "starting_errors__position": "0 m",
    },
}


def scenario(arcs=LINKED, **keys):
    usual = {
        "estimation__parameters__drag_scale": DAILY,
        "estimation__parameters__phase_lag": False,
    }
    return small(arcs=arcs, **usual | keys)


def as_one_arc(data):
    return replace(
        data, arcs=(replace(data.arcs[0], length=3 * DAY, observations=data.observations),)
    )


def trajectories(fit):
    pairs = zip(fit.problem.arcs, fit.solution.fits, strict=True)
    return [propagate(fitted(arc, own, fit.solution.values), arc.length) for arc, own in pairs]


@pytest.mark.parametrize("kind", KINDS)
def test_linked_arcs_equal_one_long_arc(kind):
    keys = KINDS[kind]
    data = pod.simulate(scenario(**keys)).data
    linked = pod.estimate(scenario(estimation__orbit_samples=4, **keys), data)
    one = {"count": 1, "length": "3 d"}
    long = pod.estimate(scenario(one, estimation__orbit_samples=12, **keys), as_one_arc(data))
    ours, (theirs,) = linked.solution.fits, long.solution.fits
    assert linked.solution.converged and linked.summary["linked_joints"] == 2
    print(linked.solution.iterations, long.solution.iterations)

    def same(values, sigmas, true_values, true_sigmas):
        assert sigmas == pytest.approx(true_sigmas, 0.01, 0)
        assert np.abs((values - true_values) / true_sigmas).max() < 0.1

    for name, values in long.solution.values.items():
        same(
            linked.solution.values[name],
            linked.solution.sigmas[name],
            values,
            long.solution.sigmas[name],
        )
    for name in ("manoeuvres", "drag_scale"):
        joined = (
            np.concatenate([getattr(fit, k)[name] for fit in ours]) for k in ("values", "sigmas")
        )
        same(*joined, theirs.values[name], theirs.sigmas[name])
    sigmas = [np.sqrt(np.einsum("nii->ni", fit.orbit_covariance)) for fit in (*ours, theirs)]
    states = [
        t.states(fit.orbit_seconds) for t, fit in zip(trajectories(linked), ours, strict=True)
    ]
    true_states = trajectories(long)[0].states(theirs.orbit_seconds)
    if kind == "a covariance study":
        states = [true_states]
    same(np.vstack(states), np.vstack(sigmas[:3]), true_states, sigmas[3])


@pytest.mark.parametrize("kind", ["least squares", "process noise", "the whole field"])
def test_the_joints_are_tested_before_they_are_linked_and_have_no_gap_after(kind):
    simulation = pod.simulate(scenario(**KINDS[kind]))
    linked = pod.estimate(scenario(**KINDS[kind]), simulation)
    apart = pod.estimate(
        scenario(LINKED | {"linked": False, "trim": False}, **KINDS[kind]), simulation
    )
    ours, theirs = linked.assessment, apart.assessment
    # Orbits 100 m apart have other radial axes, which is worth a millimetre.
    assert ours["joint_sigma"].values == pytest.approx(theirs["joint_sigma"].values, 0.01, 1e-3)
    assert (
        np.abs(
            (ours["joint_difference"] - theirs["joint_difference"]) / theirs["joint_sigma"]
        ).max()
        < 0.1
    )
    flown = trajectories(linked)
    gaps = [b.states(0.0) - a.states(DAY) for a, b in pairwise(flown)]
    assert np.abs(gaps).max() < 0.01 < 1.0 < rms(ours["joint_difference"])


def test_real_burns_keep_one_flight_in_its_band_and_are_solved():
    lumpy = {"terms": [{"degree": 3, "C": 1e-5}]}
    arcs = LINKED | {"count": 4, "length": "2 d"}
    case = scenario(arcs, truth__gravity=lumpy, orbit__argument_of_periapsis="0 deg")
    flown = [propagate(each, 2 * DAY) for each in true_dynamics(Study(case))]
    for a, b in pairwise(flown):
        assert a.states(2 * DAY) == pytest.approx(b.states(0.0), abs=1e-6)
    radii = np.linalg.norm(
        np.vstack([t.states(np.arange(0, 2 * DAY, 30))[:, :3] for t in flown]), axis=1
    )
    lowest = radii[: len(radii) // 200 * 200].reshape(-1, 200).min(axis=1) - VENUS_RADIUS
    simulation = pod.simulate(case)
    burns = [each for arc in simulation.data.arcs for each in arc.burns]
    print(lowest.min(), lowest.max(), [(b.seconds, b.delta_v) for b in burns])
    assert len(burns) >= 4 and np.abs(lowest / lowest[0] - 1).max() < 0.07
    assert all(0 < abs(each.delta_v[0]) < 5 * each.sigma for each in burns)
    found = pod.estimate(case, simulation).summary
    assert found["converged"] and max(found["orbit_normalized_error"].values()) < 2.5
