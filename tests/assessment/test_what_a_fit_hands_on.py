"""Considered values, orbit numbers, the map of the air, and the search for manoeuvres."""

import tracemalloc

import numpy as np
import pytest

import pod
from pod.assessment.densities import density_table
from pod.assessment.recovered_air import recovered_grid
from pod.estimation.kicks import likeliest_kick
from pod.formats.table import write_table

from support import case, small

CONSIDERED = {
    "band_factors": {"edges": ["320 km"], "sigma": 0.3, "consider": True},
    "k2": {"sigma": 0.05, "consider": True},
    "gm": {"sigma": "0.01 km3/s2", "consider": True},
    "solar_pressure_scale": {"sigma": 0.1, "consider": True, "per": "mission"},
}


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman", "adaptive"])
def test_a_considered_parameter_keeps_its_value(method):
    keys = {
        "truth__atmosphere__profile": {"altitudes": ["200 km", "600 km"], "factors": [0.6, 0.6]},
        "model__atmosphere__profile": False,
        "truth__radiation": ["solar"],
        "estimation__parameters": CONSIDERED | {"density_correction": False},
        "estimation__arcs_per_batch": 1,
    }
    table = pod.estimate(small(**keys, estimators__fit__method=method)).table("parameter")
    held = table[table["considered"]]
    assert len(held) == 5 and list(held["value"]) == list(held["prior"])


@pytest.mark.parametrize("spacing", ["1 d", "3.3 d"])
def test_orbits_are_numbered_by_their_revolutions_across_joints_and_gaps(spacing):
    keys = {
        "arcs": {"spacing": spacing, "trim": False},
        "estimation__parameters__drag_scale": {"per": "orbit", "sigma": 10},
        "tracking__pass_length": "10 h",
    }
    table = density_table(pod.estimate(small(**keys)).assessment, simulated=True)
    seconds = np.diff(np.array(table["time_tdb"], "M8[s]")).astype(float)
    assert len(seconds) > 20
    assert list(np.diff(table["orbit"])) == list(np.round(seconds / seconds.min()))


def test_the_map_of_an_aerobraking_orbit_starts_where_the_model_does():
    fit = pod.estimate(case("aerobraking-no-map/study"), estimator="ad")
    grid = recovered_grid(fit.problem, fit.solution, fit.assessment)
    assert 116.2 <= grid["altitude"][0] < 117 and (grid["density"] > 0).all()


def test_the_search_for_a_manoeuvre_needs_little_memory():
    keys = {
        "arcs__count": 1,
        "tracking__count_time": "1 s",
        "estimation__parameters__gravity": False,
    }
    result = pod.estimate(small(**keys))
    (arc,), (fit,) = result.problem.arcs, result.solution.fits
    tracemalloc.start()
    found = likeliest_kick(arc, {}, fit, result.solution.values, result.problem.options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found is None and len(fit.used) > 15_000 and peak < 1e8  # all trials at once take 1e9


def series(folder, scatter, noise, seed, **more):
    rng = np.random.default_rng(seed)
    sigma = 1e-12 * rng.choice(noise, 2000)
    density = 1e-12 * np.exp(scatter * rng.standard_normal(2000)) + sigma * rng.standard_normal(
        2000
    )
    columns = {"altitude_km": np.full(2000, 165.0), "density_kg_m3": density, "sigma_kg_m3": sigma}
    columns |= {"orbit": np.arange(2000)} | more
    write_table(folder / "a.csv", {name: each[density > 0] for name, each in columns.items()})
    return pod.analyse_variability(folder / "a.csv")


@pytest.mark.parametrize("noise", [[1e-4], [0.1], [0.03, 0.05, 0.1, 0.7]])
def test_the_variability_has_the_densities_own_noise_taken_out(noise, tmp_path):
    found = series(tmp_path, 0.1, noise, seed=3)
    assert found["groups"][0]["exponential"]["sigma"] == pytest.approx(0.1, abs=0.012)
    assert found["ratios"][0]["sigma"] == pytest.approx(0.1 * np.sqrt(2), abs=0.025)


def test_orbit_numbers_that_do_not_follow_the_times_are_counted_again(tmp_path):
    right = np.cumsum(1 + 4 * (np.arange(2000) % 7 == 0))
    times = (np.datetime64("1993-04-03T00:00:00") + 11_656 * right).astype(str)
    with pytest.warns(pod.PodWarning, match="do not follow the times"):
        mended = series(tmp_path, 0.1, [0.01], 1, time_tdb=times)
    assert mended["ratios"] == series(tmp_path, 0.1, [0.01], 1, orbit=right)["ratios"]
