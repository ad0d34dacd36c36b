from dataclasses import replace

import numpy as np
import pyshtools
import pytest
from scipy.special import eval_legendre

import pod
from pod.dynamics.drag import places
from pod.dynamics.gravitation import Gravity
from pod.dynamics.propagator import propagate
from pod.dynamics.radiation import SolarPressure
from pod.dynamics.thermal_tide import ThermalTide
from pod.dynamics.tides import ThirdDegreeTide
from pod.environment import ephemeris, frames
from pod.environment.constants import DAY, GM_SUN, YEAR
from pod.environment.day_variation import DayVariation
from pod.environment.points import Points, evaluate
from pod.environment.rotation import IAU_VENUS, ORBIT_NORMAL, Rotation
from pod.environment.time import Epoch
from pod.gravity import harmonics
from pod.gravity.field import stand_in_field
from pod.study.propagation import Flight
from pod.study.setup import Study
from pod.study.simulation import true_dynamics

from support import data_file, small, write_scenario

EPOCH = Epoch.parse("2036-03-01 TDB")
MARGOT = Rotation(EPOCH.seconds, day=243.0226 * DAY, moment_of_inertia=0.337, j2=4.404e-6)


def shell_points(count, low, high):
    rng = np.random.default_rng(0)
    states = rng.standard_normal((count, 6))
    states[:, :3] = frames.unit(states[:, :3]) * rng.uniform(low, high, (count, 1))
    return Points.at(EPOCH, rng.uniform(0, 3 * YEAR, count), states)


def test_without_keys_venus_turns_as_the_iau_has_it():
    tdb = np.array([-3e8, 0.0, 1.2e9])
    for rotation in (IAU_VENUS, IAU_VENUS.referred_to(1.1e9)):
        assert rotation.to_body(tdb) == pytest.approx(frames.to_body(tdb), abs=1e-12)


def test_the_pole_precesses_at_the_rate_of_the_closed_form():
    poles = MARGOT.to_body(EPOCH.seconds + np.array([0.0, 4 * YEAR]))[:, 2]
    state = ephemeris.states(ephemeris.VENUS, EPOCH.seconds, ephemeris.SUN)[0]
    normal = frames.unit(np.cross(state[:3], state[3:]))
    assert frames.angle_between(normal, ORBIT_NORMAL) < 2e-4  # the planets turn it by 0.6″ a year
    before, after = np.cross(ORBIT_NORMAL, poles)
    rate = frames.angle_between(before, after) / (4 * YEAR)
    n, spin = 2 * np.pi / (224.7008 * DAY), 2 * np.pi / (243.0226 * DAY)
    closed_form = 1.5 * n**2 / spin * 4.404e-6 * (poles[0] @ normal) / 0.337
    assert rate == pytest.approx(closed_form, rel=1e-5)
    assert np.degrees(rate) * 3600 * YEAR == pytest.approx(44.58, abs=0.1)  # Margot et al. (2021)
    assert np.cross(before, after) @ ORBIT_NORMAL > 0  # against the spin, which is backwards
    assert 6051.8e3 * frames.angle_between(*poles) == pytest.approx(240, abs=2)


def test_a_precessing_venus_keeps_the_length_of_its_day():
    before, after = MARGOT.to_body(EPOCH.seconds + YEAR + np.array([0.0, 1000.0]))
    turn = (after @ before.T)[0, 1] / 1000
    assert -2 * np.pi / turn / DAY == pytest.approx(243.0226, abs=1e-5)


def test_the_field_turns_with_the_planet():
    field, points = stand_in_field(8), shell_points(50, 6.2e6, 7e6)
    turn = MARGOT.to_body(points.tdb)
    expected = harmonics.acceleration(field, np.vecdot(turn, points.position[:, None]))
    found = evaluate(Gravity(field, rotation=MARGOT).program(), points)
    assert np.vecdot(turn, found[:, None]) == pytest.approx(expected, abs=1e-15)


def test_the_table_of_a_field_is_its_series_inside_the_shell_and_out():
    series, points = Gravity(stand_in_field(120), rotation=MARGOT), shell_points(3000, 6.2e6, 7e6)
    table = Gravity(series.field, rotation=MARGOT, shell_bottom=6.23e6)
    errors = [np.abs(table.acceleration(points) - series.acceleration(points)).max()]
    errors.append(np.abs(table.gradient(points) - series.gradient(points)).max())
    print(errors)
    assert 0 < errors[0] < 1e-10 and 0 < errors[1] < 1e-13


def test_a_studys_table_moves_an_arc_by_less_than_a_millimetre():
    scenario = pod.load_scenario(
        "envision-demo", {"arcs": {"count": 6, "length": "4 d", "spacing": "4 d"}}
    )
    tabulated = true_dynamics(Study(scenario))[0]
    exact = replace(tabulated, gravity=replace(tabulated.gravity, shell_bottom=0.0))
    ends = [propagate(each, 4 * DAY).states(4 * DAY)[0, :3] for each in (tabulated, exact)]
    print(np.linalg.norm(np.subtract(*ends)))
    assert 0 < np.linalg.norm(np.subtract(*ends)) < 1e-3


def test_the_thermal_tide_is_a_sectoral_term_with_its_crest_at_nine():
    flight = Flight(small(truth__thermal_tide=True))
    flight.fly(60.0)
    tide, points = flight.dynamics.find(ThermalTide), shell_points(20, 6.2e6, 7e6)
    assert tide.coefficient == pytest.approx(3 * 0.7 * 100 / (5 * 8.872 * 5245 * 6.051e6), rel=2e-3)
    terms, where = np.zeros((2, 3, 3)), places(points)
    terms[0, 2, 2] = tide.coefficient
    sites = (
        np.linalg.norm(points.position, axis=1),
        np.degrees(where.latitude),
        15 * (9 - where.local_time_h),
    )
    expected = [
        pyshtools.gravmag.MakeGravGridPoint(terms, tide.gm, tide.radius, *site)
        for site in zip(*sites, strict=True)
    ]
    up = frames.unit(points.position)
    east = frames.unit(np.cross(frames.POLE, up))
    found = np.vecdot(
        np.stack([up, np.cross(east, up), east], 1), tide.acceleration(points)[:, None]
    )
    assert found == pytest.approx(np.array(expected), rel=1e-8, abs=1e-18)


def test_parker_solar_probe_flies_by_as_jpl_reconstructed_it(tmp_path):
    data_file("shgj180u.a01")
    orbit = {"ephemeris": str(data_file("spp_recon_20200705_20200802_v001.bsp")), "target": -96}
    keys = {
        "orbit": orbit | {"epoch": "2020-07-11T02:23:40 UTC"},
        "truth": {
            "gravity": {"field": "MGNP180U"},
            "third_bodies": ["Sun", "Earth", "Jupiter"],
            "relativity": True,
        },
    }
    seconds = np.linspace(0, 7200, 25)

    def errors(area):
        body = {"mass": "1 kg", "area": f"{area} m2", "reflectivity": 1.0}
        light = {"spacecraft": body, "truth": {"radiation": ["solar"]}}
        flight = Flight(pod.load_scenario(write_scenario(tmp_path, keys, light)))
        ours = flight.fly(7200.0).states(seconds)
        assert flight.dynamics.find(SolarPressure)
        return (ours - [flight.orbit.ephemeris.state(flight.orbit.epoch.plus(t)) for t in seconds])[
            :, :3
        ]

    dark = errors(0.0)
    slope = (errors(0.01) - dark).ravel() / 0.01
    area_to_mass = -slope @ dark.ravel() / (slope @ slope)
    without, lit = (np.linalg.norm(each[-1]) for each in (dark, errors(area_to_mass)))
    print(f"{without:.2f} m without sunlight; {lit:.2f} m with C_R A/m = {area_to_mass:.4f} m2/kg")
    assert lit < without < 5 and 0.005 < area_to_mass < 0.03


def test_a_force_at_a_point_does_not_depend_on_the_points_beside_it():
    """Kernels take eight at once. These are by day and night, in the air and above it."""
    dynamics = true_dynamics(Study(pod.load_scenario("envision-demo")))[0]
    points = shell_points(27, 6.25e6, 7.3e6)
    points = Points.at(dynamics.epoch, points.seconds % DAY, points.states)
    assert dynamics.gravity.shell_bottom
    for force in (dynamics.gravity, *dynamics.forces):
        alone = np.vstack([force.acceleration(points[k : k + 1]) for k in range(len(points))])
        together = force.acceleration(Points(points.rows))
        assert together.any() and together == pytest.approx(alone, rel=1e-12, abs=0)


def test_the_tide_of_degree_3_is_the_gradient_of_its_potential():
    rows = np.array([[0.0, 4e6, -3e6, 4.2e6, 0, 0, 0, 6e10, 8e10, -4e10, 0]])
    force, sun = ThirdDegreeTide(6051e3, 0.1), rows[0, 7:10]

    def potential(r):
        d, distance = np.linalg.norm(sun), np.linalg.norm(r)
        return (
            0.1
            * GM_SUN
            * 6051e3**7
            * eval_legendre(3, r @ sun / d / distance)
            / (d * distance) ** 4
        )

    expected = [
        (potential(rows[0, 1:4] + k) - potential(rows[0, 1:4] - k)) / 200 for k in 100 * np.eye(3)
    ]
    assert force.acceleration(Points(rows))[0] == pytest.approx(expected, 1e-7, 0)


def test_a_day_that_is_always_longer_is_a_longer_day_in_every_kernel():
    start, field = 1.1e9, stand_in_field(60)
    steady = replace(IAU_VENUS.referred_to(start), moment_of_inertia=0.33, j2=4.4e-6)
    longer = replace(steady, day=steady.day + 60.0)
    varying = replace(steady, variation=DayVariation(start, 86_400.0, (60.0,) * 40))
    rows = np.zeros((16, 11))
    rows[:, 0], rows[:, 1:4] = start + np.linspace(0, 3e6, 16), [4e6, -3e6, 3.9e6]
    rows[8:, 1:4] *= 2  # outside the table
    for bottom in (0.0, 6.2e6):
        ours, theirs, neither = (
            Gravity(field, 0, k, bottom).acceleration(Points(rows))
            for k in (varying, longer, steady)
        )
        assert (
            np.abs(ours - theirs)[1:].max(axis=1) < 1e-3 * np.abs(neither - theirs)[1:].max(axis=1)
        ).all()


def test_the_truths_day_varies_as_stated_and_no_model_knows_how():
    study = Study(
        small(truth__rotation={"day_variation": True}, arcs={"count": 200, "spacing": "200 d"})
    )
    excess = np.array(study.truth.gravity.rotation.variation.excess)
    days = np.arange(len(excess))
    random = excess - 60 * np.sin(2 * np.pi * days / 58.4)
    assert random.std() == pytest.approx(180, 0.1)
    assert np.corrcoef(random[30:], random[:-30])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)
    assert not study.model.gravity.rotation.varies
    with pytest.raises(pod.PodError, match="only a simulation's truth"):
        Study(small(model__rotation={"day_variation": True}))
