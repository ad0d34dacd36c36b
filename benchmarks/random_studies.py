"""Small studies drawn at random, whose model is right. Arguments: how many, and the first seed."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import pod
from pod.study.setup import Study
from pod.study.simulation import true_dynamics

SMALL = Path(__file__).parents[1] / "tests" / "fixtures" / "small.toml"
METHODS = ["adaptive", "least-squares", "kalman", "adaptive", "batch-sequential"]


def drawn(seed):
    """A scenario, and its simulation with outliers. The state's prior is its true spread."""
    rng, method = np.random.default_rng(seed), METHODS[seed % len(METHODS)]
    periapsis, error = rng.uniform(190e3, 300e3), 10 ** rng.uniform(1, 3)
    state = {"position": error, "velocity": error / 1e3}
    parameters = {"state": state, "phase_lag": bool(rng.integers(2))}
    parameters["drag_scale"] = {"per": str(rng.choice(["arc", "orbit"])), "sigma": 0.1}
    changes = {
        "seed": seed,
        "orbit": {
            "epoch": f"2036-{rng.integers(1, 5):02}-{rng.integers(1, 29):02}T00:00:00 TDB",
            "periapsis_altitude": periapsis,
            "apoapsis_altitude": periapsis + 10 ** rng.uniform(5.3, 6.9),
            "inclination": rng.uniform(0.5, 1.8),
            **{
                k: rng.uniform(0, 2 * np.pi)
                for k in ("node", "argument_of_periapsis", "mean_anomaly")
            },
        },
        "arcs": {"count": int(rng.integers(2, 5)), "length": f"{rng.integers(24, 49)} h"},
        "tracking": {
            "stations": rng.choice(["Cebreros", "New Norcia", "DSS-14"], 2, replace=False).tolist(),
            "pass_length": f"{rng.integers(3, 9)} h",
            "count_time": f"{rng.choice([60, 120])} s",
            "range": bool(rng.random() < 0.3),
        },
        "starting_errors": state,
        "estimators.fit": {"method": method, "parameters": parameters},
    }
    scenario, arcs = pod.load_scenario(SMALL, changes), []
    simulation, share = pod.simulate(scenario), rng.choice([0.0, 0.02, 0.08])
    for arc in simulation.data.arcs:
        counts, size = arc.observations, len(arc.observations)
        wild = (
            (rng.random(size) < share)
            * rng.choice([-1, 1], size)
            * 10 ** rng.uniform(-2.7, 1.5, size)
        )
        arcs.append(replace(arc, observations=replace(counts, doppler=counts.doppler + wild)))
    return scenario, replace(simulation, data=replace(simulation.data, arcs=tuple(arcs)))


def outcome(seed):
    """Why it failed, if it did; and the errors in sigmas of the tide and of one state's value."""
    scenario, simulation = drawn(seed)
    fit = pod.estimate(scenario, simulation)
    summary, first = fit.summary, fit.solution.fits[0]
    if why := summary["message"] or summary["arcs_left_out"] or summary["unannounced_manoeuvres"]:
        return str(why), np.full(2, np.nan)
    tide = summary["parameters"].get("k2_cos_2lag") or summary["parameters"]["k2"]
    truth = true_dynamics(Study(scenario))[first.number - 1].state
    state = (first.values["state"] - truth) / first.sigmas["state"]
    return "", np.array([tide["error"] / tide["sigma"], state[seed % 6]])


def chance(errors):
    """Of a χ² as small as theirs, for each column."""
    return stats.chi2.cdf(np.sum(errors**2, axis=0), len(errors))


if __name__ == "__main__":
    seeds = range(first := int([*sys.argv, 1][2]), first + int(sys.argv[1]))
    whys, errors = zip(*map(outcome, seeds), strict=True)
    errors = np.array(errors)
    for seed, why, each in zip(seeds, whys, errors, strict=True):
        if why or np.abs(each).max() > 3.5:
            print(seed, METHODS[seed % len(METHODS)], why, each)
    sound = errors[np.isfinite(errors[:, 0])]
    print(
        f"{len(errors) - len(sound)} of {len(errors)} failed; RMS {np.sqrt(np.mean(sound**2, 0))}"
    )
