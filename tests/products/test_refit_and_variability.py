import json

import numpy as np
import pytest

import pod
from pod.atmosphere.vira import FITTED, coefficient_sets
from pod.formats.coefficients import read_coefficients
from pod.formats.table import write_table
from pod.products.refit.fitting import BIASES, Rules, refit
from pod.products.refit.synthetic import WHEEL_BIASES, synthetic_densities
from pod.study.propagation import Flight

from support import small

PLANTED = coefficient_sets()["one_step"]
START = PLANTED | {name: coefficient_sets()["vira"][name] for name in FITTED}


@pytest.fixture(scope="module")
def data():
    return synthetic_densities(PLANTED, seed=1)


@pytest.fixture(scope="module")
def fit(data):
    return refit(data, START, Rules())


def misses(fit, expected):
    return np.array(
        [
            (fit.values[name] - expected[name]) / fit.sigma(name)
            for name in fit.solved
            if name in expected
        ]
    )


def test_a_planted_set_and_the_planted_biases_are_recovered(data, fit):
    assert (np.sum(~data.wheel), np.sum(data.wheel)) == (1337, 2454)
    print(
        np.abs(misses(fit, PLANTED)).max(),
        fit.neighbour_biases,
        [fit.values[name] for name in BIASES],
    )
    assert (
        fit.converged and len(misses(fit, PLANTED)) == 19 and np.abs(misses(fit, PLANTED)).max() < 3
    )
    assert [fit.values[name] for name in BIASES] == pytest.approx(WHEEL_BIASES, rel=0.05)
    assert [fit.neighbour_biases[name][0] for name in BIASES] == pytest.approx(
        WHEEL_BIASES, rel=0.05
    )


@pytest.mark.parametrize("signs", [[1], [-1], [1, -1]])
def test_a_start_that_is_a_fifth_off_reaches_the_same_solution(data, fit, signs):
    off = START | {
        name: START[name] * (1 + 0.2 * sign)
        for name, sign in zip(FITTED, np.resize(signs, 19), strict=True)
    }
    again = refit(data, off, Rules())
    assert (
        again.converged
        and again.solved == fit.solved
        and np.abs(misses(again, fit.values)).max() < 0.01
    )


@pytest.mark.parametrize(
    "rules",
    [
        Rules(three_step=True),
        Rules(drag_only=True),
        Rules(printed_weights=True, biases=WHEEL_BIASES),
    ],
)
def test_the_other_methods_come_near_the_planted_set(data, rules):
    other = refit(data, START, rules)
    assert (
        other.converged
        and np.abs(np.log(data.modelled(other.values) / data.modelled(PLANTED))).mean() < 0.02
    )
    assert other.used.sum() == 1337 if rules.drag_only else other.used.sum() > 3780


def test_a_symmetric_fit_has_14_coefficients_and_fits_worse(data, fit):
    symmetric = refit(data, START, Rules(symmetric=True))
    assert len(set(symmetric.solved) - set(BIASES)) == 14 and symmetric.values["T_b11"] == 0
    assert np.std(symmetric.residuals / fit.sigmas) > 1.05 * np.std(fit.residuals / fit.sigmas)


def test_high_and_wild_wheel_points_are_dropped_and_a_prior_holds(data):
    edited = data[np.ones(len(data), bool)]
    edited.altitude[-1], edited.density[[0, -2]] = 221e3, 5 * data.density[[0, -2]]
    held = refit(edited, START, Rules(priors={"k_He": 1e-3}))
    assert list(held.used[[0, -2, -1]]) == [True, False, False]
    assert held.values["k_He"] == pytest.approx(START["k_He"], abs=1e-3)


def test_a_coefficient_that_the_data_cannot_determine_is_named(data):
    by_day = data[~data.wheel & (np.abs(data.local_time_h - 12) < 6.9)]
    assert "T_alpha" in refit(by_day, START, Rules()).undetermined


def test_the_coefficients_that_are_held_are_shown_since_they_can_bias_the_rest(cli, tmp_path):
    cli("atmosphere", "synthetic", "--out", tmp_path / "d.csv")
    worst = {}
    for start, held in (("kh93", "O_f = 0.00306"), ("vira", "O_f = 0.0012")):
        out = tmp_path / start
        done = cli("atmosphere", "fit", tmp_path / "d.csv", "--start", start, "--out", out)
        assert held in done.out and held in (out / "report.html").read_text()
        found = json.loads((out / "fit.json").read_text())["coefficients"]
        worst[start] = max(abs(v["value"] - PLANTED[k]) / v["sigma"] for k, v in found.items())
    assert worst["kh93"] < 3 and worst["vira"] > 10


@pytest.mark.usefixtures("laid_out")
def test_the_command_writes_a_set_that_loads_back_as_a_drag_source(cli, tmp_path):
    assert (
        cli(
            "atmosphere", "synthetic", "--out", tmp_path / "d.csv", "--planted", "three_step"
        ).status
        == 0
    )
    done = cli(
        "atmosphere", "fit", tmp_path / "d.csv", "--start", "one_step", "--out", tmp_path / "fit"
    )
    assert (
        done.status == 0
        and "synthetic" in done.err
        and "synthetic" in (tmp_path / "fit" / "report.html").read_text()
    )
    path = tmp_path / "fit" / "fit.json"
    assert (
        read_coefficients(path)["k_O"]
        == json.loads(path.read_text())["coefficients"]["k_O"]["value"]
    )
    ends = [
        pod.propagate(
            small(truth__atmosphere={"model": "vira", "f107": 120, "coefficients": c})
        ).states[-1, :3]
        for c in (path, "three_step", "hedin")
    ]
    assert np.linalg.norm(ends[0] - ends[1]) < 0.2 * np.linalg.norm(ends[2] - ends[1])


def series(tmp_path, altitude, hours, sigma=0.07, gradient=0.0, scale_height=5.0):
    noise = sigma * np.random.default_rng(0).standard_normal(len(altitude))
    density = 1e-8 * np.exp((140 - altitude) / scale_height + gradient * (hours - 12) + noise)
    write_table(
        tmp_path / "d.csv",
        {"altitude_km": altitude, "local_time_h": hours, "density_kg_m3": density},
    )
    return tmp_path / "d.csv"


def test_a_planted_scatter_scale_height_and_gradient_are_recovered(tmp_path):
    hours = np.linspace(16.01, 17.99, 600)
    altitude = 140 + 4 * np.sin(np.arange(600) / 10)
    summary = pod.analyse_variability(
        series(tmp_path, altitude, hours, gradient=-0.5), tmp_path / "out"
    )
    plain, sloped = (summary["groups"][0][key] for key in ("exponential", "with_gradient"))
    print(sloped)
    assert sloped["sigma"] == pytest.approx(0.07, rel=0.1) and plain["sigma"] > 0.25
    assert abs(sloped["scale_height"] - 5000) < 3 * sloped["scale_height_sigma"] < 100
    assert sloped["gradient_per_h"] == pytest.approx(-0.5, abs=0.02)
    assert sloped["gradient_sigma"] == pytest.approx(0.07 / np.std(hours) / np.sqrt(600), rel=0.1)

    air = {"variability": {"table": tmp_path / "out" / "scatter.csv"}}
    flight = Flight(small(truth__atmosphere=air))
    flight.fly(100.0)
    drawn = flight.dynamics.find(pod.dynamics.drag.Drag).atmosphere.modifiers[0]
    assert drawn.scatter.at(2e5, 3.0) == pytest.approx(sloped["sigma"])


@pytest.mark.parametrize(
    ("drift", "wiggle", "biased", "separable"),
    [(0.0, 1.0, False, True), (1.0, 0.3, True, True), (1.0, 0.0, True, False)],
)
def test_a_scale_height_that_a_gradient_biases_is_flagged(
    tmp_path, cli, drift, wiggle, biased, separable
):
    hours = np.linspace(12.01, 13.99, 600)
    altitude = 140 - drift * (hours - 12) + wiggle * np.cos(5 * np.pi * (hours - 13))
    path = series(tmp_path, altitude, hours, sigma=0.03, gradient=-0.1)
    done = cli("atmosphere", "variability", path, "--out", tmp_path / "out")
    (group,) = json.loads((tmp_path / "out" / "variability.json").read_text())["groups"]
    plain, sloped = group["exponential"], group["with_gradient"]
    assert (abs(plain["scale_height"] - 5000) > 3 * plain["scale_height_sigma"]) == biased
    assert ("may bias" in done.out, "many sigmas" in done.err) == (biased, biased)
    assert (sloped["scale_height"] is not None) == separable
    if separable:
        assert abs(sloped["scale_height"] - 5000) < 3 * sloped["scale_height_sigma"]
        assert f"{sloped['scale_height'] / 1e3:.2f} ±" in done.out


def test_ratios_scatter_root_two_times_as_much_and_arcs_split_at_trims(tmp_path):
    altitude = 140 - 0.01 * (np.arange(900) % 300)
    summary = pod.analyse_variability(
        series(tmp_path, altitude, np.full(900, 14.0), scale_height=3), by="arc", window=55
    )
    assert [group["orbits"] for group in summary["groups"]] == [[0, 299], [300, 599], [600, 899]]
    assert summary["groups"][0]["exponential"]["scale_height"] == 3900
    assert summary["ratios"][0]["sigma"] == pytest.approx(0.07 * np.sqrt(2), rel=0.1)
    assert [each["pairs"] for each in summary["ratios"][4:6]] == [885, 0]


def test_too_few_points_or_no_spread_give_a_message_and_no_scale_height(tmp_path, cli):
    done = cli(
        "atmosphere",
        "variability",
        series(tmp_path, np.arange(140.0, 144), np.full(4, 12.0)),
        "--out",
        tmp_path / "a",
    )
    assert done.status == 2 and "too few" in done.err
    for spread, cause in ((0.0, "no spread in altitude"), (0.15, "no clear fall")):
        summary = pod.analyse_variability(
            series(tmp_path, np.linspace(140, 140 + spread, 30), np.full(30, 12.0))
        )
        assert (
            summary["groups"][0]["exponential"]["scale_height"] is None
            and cause in summary["notices"][0]
        )
