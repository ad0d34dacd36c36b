"""The rotation, burns and plates: over seeds, each error is as large as its sigma."""

import numpy as np
import pytest

import pod

from support import rms, small

SEEDS = range(1, 13)
BOX = pod.load_scenario("envision-realistic").document.tree["spacecraft"]["plates"]
FIELD = {"field": "MGNP180U", "degree": 30, "fallback": "kaula", "terms": False}
TURNING = {
    "truth__gravity": FIELD,
    "truth__rotation": {"day": "243.0226 d", "moment_of_inertia": 0.337},
    "model__rotation": {"day": False, "moment_of_inertia": 0.32, "declination": "67.161 deg"},
    "arcs__spacing": "160 d",
    "arcs__count": 4,
    "tracking__noise__sigma": "0.001 mm/s",
    "truth__wheel_offloading": False,
    "estimation__parameters": {"pole": True, "day": True, "moment_of_inertia": True},
}


def errors_of(fit, prefix):
    found = fit.summary["parameters"]
    assert fit.summary["converged"]
    return [found[key]["error"] / found[key]["sigma"] for key in found if key.startswith(prefix)]


def test_the_rotation_is_recovered():
    fits = [pod.estimate(small(seed=seed, arcs__length="12 h", **TURNING)) for seed in SEEDS]
    for name in ("pole", "day", "precession_rate"):
        scatter = rms([errors_of(fit, name) for fit in fits])
        print(name, scatter, fits[0].summary["parameters"].get(name))
        assert 0.5 < scatter < 1.55  # the χ² of twelve, to 1%
    day = fits[0].summary["parameters"]["day"]
    assert day["truth"] == pytest.approx(243.0226) and day["sigma"] < 0.1 * (
        day["truth"] - day["prior"]
    )


@pytest.mark.parametrize("method", ["batch-sequential", "kalman", "adaptive"])
def test_every_estimator_solves_the_rotation(method):
    fit = pod.estimate(small(**TURNING, estimators__fit__method=method))
    assert np.abs(errors_of(fit, ("pole", "day", "precession_rate"))).max() < 4


def test_a_burns_size_and_direction_are_recovered():
    burn = {"epoch": "2036-03-01T07:00:00 TDB", "duration": "10 min", "specific_impulse": "220 s"}
    errors = []
    for seed in SEEDS:
        size, x, z = np.random.default_rng(seed).normal(0, [0.01, 0.005, 0.005])
        fit = pod.estimate(
            small(
                seed=seed,
                arcs__count=1,
                truth__burns=[burn | {"thrust": f"{1 + size} N", "direction": [x, 1, z]}],
                model__burns=[burn | {"thrust": "1 N", "direction": [0, 1, 0]}],
                estimation__parameters={
                    "burn_scale": {"sigma": 0.01},
                    "burn_direction": {"sigma": "0.005 rad"},
                    **dict.fromkeys(["gravity", "k2", "phase_lag"], False),
                },
            )
        ).solution.fits[0]
        names = "burn_scale", "burn_direction"
        values, sigmas = (
            np.concatenate([each[k] for k in names]) for each in (fit.values, fit.sigmas)
        )
        errors.append((values - [1 + size, z, x]) / sigmas)
    print(np.sqrt(np.mean(np.square(errors), axis=0)), sigmas)
    assert sigmas[0] < 1e-3 and all(0.5 < rms(each) < 1.55 for each in np.transpose(errors))


def test_the_plates_are_recovered():
    priors = {
        "plate_area": {"sigma": 0.03},
        "plate_specular": {"sigma": 0.015},
        "plate_diffuse": {"sigma": 0.015},
    }
    errors = {name: [] for name in priors}
    for seed in SEEDS[:6]:
        rng = np.random.default_rng(seed)
        true = [
            each
            | {"area": f"{float(each['area'][:-3]) * rng.normal(1, 0.03)} m2"}
            | {key: each[key] + rng.normal(0, 0.015) for key in ("specular", "diffuse")}
            for each in BOX
        ]
        keys = {"spacecraft": {"mass": "20 kg", "plates": true}, "model__spacecraft__plates": BOX}
        keys |= {"truth": {"radiation": ["solar", "albedo"], "atmosphere": False}}
        fit = pod.estimate(
            small(seed=seed, estimation__parameters=priors | {"drag_scale": False}, **keys)
        )
        for name, found in errors.items():
            found += errors_of(fit, name)
    print({name: rms(found) for name, found in errors.items()})
    assert all(0.7 < rms(found) < 1.3 for found in errors.values())
    assert fit.summary["parameters"]["plate_area 7"]["sigma"] < 0.6 * 0.03 * 15


def test_the_budget_has_the_thermal_tide():
    found = pod.budget(small(truth__thermal_tide=True, model__thermal_tide=False))
    biases = found["sources"]["thermal tide"]
    # With its crest at 9 h it is square to the solid tide, so it turns the bulge and leaves k2.
    assert abs(biases["phase_lag_deg"]) > 0.3 and abs(biases["k2"]) < 0.003
    assert found["total"]["phase_lag_deg"] == pytest.approx(found["fit"]["phase_lag_deg"], abs=0.05)


def test_a_budget_that_tries_only_the_turn_of_the_field_equals_one_that_tries_all(monkeypatch):
    keys = {"model__atmosphere__scale_height": "59.99 km"}
    scenario = small(**TURNING, **keys, truth__rotation__epoch="2036-03-01T00:00:00 TDB")
    quick = pod.budget(scenario)
    monkeypatch.setattr("pod.assessment.sources._SMALL_TURN", 0.0)
    whole = pod.budget(scenario)
    for key, sigma in whole["sigma"].items():
        assert quick["total"][key] == pytest.approx(whole["total"][key], abs=0.01 * sigma)
    assert quick["total"] != whole["total"]
