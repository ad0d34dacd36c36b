import numpy as np
import pytest
from scipy import stats

import pod
from pod.dynamics.gravitation import Gravity, ThirdBody
from pod.dynamics.kepler import Elements
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.environment import ephemeris, frames
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import Epoch
from pod.gravity.field import stand_in_field
from pod.products.aerobraking.campaign import (
    Campaign,
    chance_of_exceeding,
    limit_for_risk,
    solar_periapsis_change,
)

from support import column, rows

FIELD = stand_in_field(0)


def orbit(hours, *angles):
    a = (FIELD.gm * (hours * 1800 / np.pi) ** 2) ** (1 / 3)
    return Elements(VENUS_RADIUS + 140e3, 2 * a - VENUS_RADIUS - 140e3, *angles, np.pi)


@pytest.mark.parametrize(("hours", "expected"), [(24, 8.3), (5, 0.1)])
def test_the_corrected_equation_gives_the_papers_figures(hours, expected):
    sun = 108.21e9 * frames.unit(np.array([1.0, 1, 0]))
    assert round(solar_periapsis_change(orbit(hours, 0, 0, 0), sun, FIELD.gm) / 1e3, 1) == expected


@pytest.mark.parametrize("hours", [24, 5])
def test_the_equation_agrees_with_the_propagator_over_sun_directions(hours):
    epoch, period, pairs = Epoch.parse("2035-01-01 TDB"), hours * 3600.0, []
    sun = ephemeris.from_venus(ephemeris.SUN, np.array([epoch.seconds]))[0]
    for angles in np.random.default_rng(0).uniform(0, [np.pi, 2 * np.pi, 2 * np.pi], (60, 3)):
        elements = orbit(hours, *angles)
        state = elements.state(FIELD.gm)
        flown = propagate(
            Dynamics(epoch, state, Gravity(FIELD), (ThirdBody.named("Sun", 0, 0),)),
            -period / 2,
            period / 2,
        )
        # From one periapsis to the next, the spacecraft passes the apoapsis at the epoch.
        before, after = (
            Elements.of(each, FIELD.gm).periapsis
            for each in flown.states([-period / 2, period / 2])
        )
        pairs.append(
            (
                after - before,
                solar_periapsis_change(
                    elements, frames.to_rtn(state) @ sun * [-1, -1, 1], FIELD.gm
                ),
            )
        )
    numerical, formula = np.transpose(pairs)
    print(np.abs(numerical - formula).max() / np.abs(formula).max())
    assert np.abs(numerical - formula).max() < 0.05 * np.abs(formula).max()


def test_the_risk_is_that_of_independent_lognormal_passes():
    campaigns = [Campaign({"mean_peak": np.full(100, 2.0), "sigma": np.full(100, 0.1)}, 0.0, "")]
    limit = 2 * np.exp(0.1 * stats.norm.ppf(0.99**0.01))
    assert chance_of_exceeding(campaigns, limit) == pytest.approx(0.01) and limit_for_risk(
        campaigns, 0.01
    ) == pytest.approx(limit)


def test_with_a_known_atmosphere_every_pass_stays_in_its_corridor(tmp_path):
    air = {"coefficients": "vira", "variability": False}
    plan = {
        "runs": 1,
        "final_apoapsis": "6500 km",
        "walk_out": {"apoapsis": "6700 km"},
        "walk_in": {"orbits": 2},
    }
    summary = pod.aerobrake(
        pod.load_scenario("magellan-aerobraking", {"truth.atmosphere": air, "aerobraking": plan}),
        tmp_path,
    )
    passes = tmp_path / "passes.csv"
    peak, phase = (
        column(passes, "peak_dynamic_pressure (Pa)"),
        np.array([row["phase"] for row in rows(passes)]),
    )
    for name, level in (("main", 1.0), ("walk-out", 0.6)):
        assert (peak[phase == name] / level).min() > 0.195 and (
            peak[phase == name] / level
        ).max() < 0.285
    assert list(phase[7:9]) == ["walk-in", "main"] and np.all(np.diff(peak[:9:2]) > 0)
    assert summary["chance_of_exceeding"] == summary["runs_over_limit"] == 0
    assert np.all(np.diff(column(passes, "apoapsis_km")) < 0)


@pytest.mark.usefixtures("laid_out")
def test_at_night_the_counted_and_the_computed_risk_agree(tmp_path, cli):
    keys = (
        "--set",
        "aerobraking.runs=40",
        "--set",
        "aerobraking.final_apoapsis=64000 km",
        "--set",
        "aerobraking.limit=3500 W/m2",
    )
    assert (
        cli("aerobrake", "night-aerobraking", "--out", tmp_path, "--workers", 1, *keys).status == 0
    )
    summary = pod.results.folder.read_json(tmp_path / "summary.json")
    assert (
        0.001
        < stats.binom.cdf(summary["runs_over_limit"], 40, summary["chance_of_exceeding"])
        < 0.999
    )
    assert 0 < summary["runs_over_limit"] < 40 and summary["margin_for_risk"] > 1
    assert (
        cli(
            "atmosphere", "variability", tmp_path / "passes.csv", "--out", tmp_path / "again"
        ).status
        == 0
    )
