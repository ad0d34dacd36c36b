from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal

import pod
from pod.environment.time import NANO, Epoch
from pod.scenario.inputs import Inputs
from pod.tracking.light_time import Link
from pod.tracking.noise import Conditions, NoiseBudget
from pod.tracking.observations import DUAL

from support import rms, small


def conditions(sun_angle=30.0, at_sun=110.0, count_time=10.0, size=1, day=0):
    tags = (day * 86_400 + np.arange(size) * int(count_time)) * NANO
    values = count_time, np.pi / 2, 1.0, np.radians(sun_angle), np.radians(at_sun)
    return Conditions(tags, *(np.full(size, each) for each in values))


@pytest.mark.parametrize(("angle", "expected"), [(46, 0.031e-3), (15, 0.109e-3)])
def test_plasma_on_an_endless_ray_is_the_handbooks(angle, expected):
    assert NoiseBudget(plasma=1).sigma(conditions(angle, 180 - angle, 60))[0] == pytest.approx(
        expected, rel=0.02
    )


def test_the_ray_ends_at_venus():
    angle, at_sun = np.radians([20, 8.2])
    length = np.sin(at_sun) / np.sin(angle + at_sun)
    near, whole = (
        integrate.quad(lambda s: (1 + s * s - 2 * s * np.cos(angle)) ** -1.725, 0, end)[0]
        for end in (length, np.inf)
    )
    sigmas = [NoiseBudget(plasma=1).sigma(conditions(20, each))[0] for each in (8.2, 160)]
    assert (sigmas[0] / sigmas[1]) ** 2 == pytest.approx(near / whole, rel=1e-6)


@pytest.mark.parametrize(("correlation", "cut"), [(0.0, 0.19), (1.0, 0.42)])
def test_the_dual_link_removes_the_downlinks_plasma(correlation, cut):
    budget = NoiseBudget(DUAL, plasma=1, leg_correlation=correlation)
    both = budget.observables(conditions(size=100_000), np.random.default_rng(0))
    assert rms(budget.combine(both)) / rms(both["X/X"]) == pytest.approx(1 - cut, abs=0.01)
    assert budget.combine({"X/X": np.ones(1), "X/Ka": np.ones(1)}) == pytest.approx(1)


@pytest.mark.parametrize("link", ["S/S", "S/X", "X/X", "X/Ka", DUAL])
def test_the_noise_that_is_drawn_has_the_budgets_sigma(link):
    budget, given = (
        NoiseBudget(link, 100, 3e-5, 0.5, 1.0, 0.3, 1e-5),
        conditions(size=100_000, count_time=1),
    )
    drawn = budget.combine(budget.observables(given, np.random.default_rng(0)))
    assert rms(drawn / budget.sigma(given)) == pytest.approx(1, abs=0.01)


def test_plasma_scales_as_the_inverse_square_of_the_frequency():
    s_band, x_band = (NoiseBudget(link, plasma=1).sigma(conditions())[0] for link in ("S/S", "X/X"))
    assert s_band / x_band == pytest.approx(
        np.hypot(2.115**-2, 2.297**-2) / np.hypot(7.17**-2, 8.424**-2), rel=1e-3
    )


def test_the_troposphere_is_worst_in_the_stations_summer():
    budget = NoiseBudget(troposphere=1.0, seasonal=0.5)
    july, january = conditions(day=200), conditions(day=17)
    assert budget.sigma(july) / budget.sigma(january) == pytest.approx(3, rel=1e-3)
    assert budget.sigma(replace(july, northern=-july.northern)) == pytest.approx(
        budget.sigma(january), rel=1e-3
    )


def test_the_kolmogorov_spectrum_falls_as_two_thirds():
    noise = NoiseBudget(plasma=1, kolmogorov=True).observables(
        conditions(size=2**17), np.random.default_rng(0)
    )
    frequency, power = signal.welch(noise["X/X"], nperseg=4096)
    assert np.polyfit(np.log(frequency[4:200]), np.log(power[4:200]), 1)[0] == pytest.approx(
        -2 / 3, abs=0.05
    )


def test_envision_has_its_three_conjunctions_and_a_noise_of_0_07_mm_s():
    scenario = pod.load_scenario("envision", {"tracking.count_time": "10 s"})
    inputs, variances, silent = Inputs(scenario), [], []
    for day in range(3, 1460, 8):
        epoch = scenario.settings.orbit.epoch.plus(day * 86_400)
        if len(counts := inputs.schedule.counts(epoch, 86_400, inputs.medium)):
            assert len(counts) <= 1260
            variances.append(
                np.mean(inputs.budget.sigma(Conditions.of(Link(counts[::60], inputs.medium))) ** 2)
            )
        else:
            silent.append(epoch.iso(0)[:10])
    gaps = ("2035-06-16", "2035-10-04"), ("2037-01-19", "2037-05-18"), ("2038-08-23", "2038-12-18")
    assert all(any(first <= date <= last for first, last in gaps) for date in silent)
    assert len(silent) == pytest.approx(346 / 8, abs=2)
    assert np.sqrt(np.mean(variances)) == pytest.approx(0.07e-3, rel=0.02)


def test_the_highest_station_has_each_count_and_none_is_below_the_mask():
    tracking = {
        "stations": ["DSS-14", "DSS-43", "DSS-63"],
        "pass_length": "24 h",
        "elevation_mask": "20 deg",
    }
    inputs = Inputs(small(tracking=tracking))
    counts = inputs.schedule.counts(Epoch.parse("2036-03-01 TDB"), 86_400, inputs.medium)
    heights = []
    for station in range(3):
        same = np.full(len(counts), station)
        link = Link(replace(counts, receiver=same, transmitter=same), inputs.medium)
        heights.append(link.geometry.elevation[link.first])
    own = np.choose(counts.receiver, heights)
    assert own.min() >= np.radians(20) and set(counts.receiver) == {0, 1, 2}
    assert np.all(
        own > np.max(heights, axis=0) - np.radians(10)
    )  # the uplink left up to 25 min before
    assert np.all(np.diff(counts.tags) > 0)


def test_venus_hides_the_spacecraft_for_part_of_an_edge_on_orbit():
    sizes = [
        len(pod.simulate(small(orbit__node=f"{node} deg", arcs__count=1)).data.observations)
        for node in range(0, 180, 30)
    ]
    assert max(sizes) == 240 and 0.5 < min(sizes) / 240 < 0.7  # 39% of each orbit is hidden
