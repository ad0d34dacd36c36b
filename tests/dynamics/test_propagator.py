from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pod
from pod.dynamics.drag import Drag
from pod.dynamics.propagator import propagate
from pod.environment import frames
from pod.environment.points import Points
from pod.study.propagation import Flight

from support import small

BURN = [{"epoch": "2036-03-01T00:30:00 TDB", "delta_v": ["1 m/s", "2 m/s", "-3 m/s"]}]


def dynamics_of(scenario, *ends):
    flight = Flight(scenario)
    flight.fly(*ends)
    return flight.dynamics


def test_all_the_forces_together_match_scipys_integrator():
    air = {
        "model": "vira",
        "f107": 150,
        "rotating": True,
        "bands": {"edges": ["300 km"], "factors": [2, 0.5]},
    }
    radiation = ["solar", "albedo", "infrared"]
    dynamics = dynamics_of(
        small(truth__atmosphere=air, truth__radiation=radiation, orbit__node="120 deg"), 6000.0
    )

    def rates(seconds, state):
        point = Points.at(dynamics.epoch, np.array([seconds]), state[None])
        return np.append(
            state[3:], sum(f.acceleration(point)[0] for f in (dynamics.gravity, *dynamics.forces))
        )

    expected = solve_ivp(
        rates, (0, 6000), dynamics.state, "DOP853", rtol=3e-14, atol=1e-12, max_step=4
    ).y[:, -1]
    assert np.linalg.norm((propagate(dynamics, 6000.0).states(6000.0)[0] - expected)[:3]) < 2e-4


def test_flying_back_through_a_manoeuvre_and_shadows_returns_to_the_start():
    keys = {"truth__manoeuvres": BURN, "truth__radiation": ["solar"]}
    out = pod.propagate(small(**keys), "1 d")
    orbit = {
        "epoch": "2036-03-02 TDB",
        "position": [f"{x} m" for x in out.states[-1, :3]],
        "velocity": [f"{v} m/s" for v in out.states[-1, 3:]],
    }
    back = pod.propagate(small(orbit=orbit, **keys), "-1 d")
    assert back.seconds[-1] == -86_400
    assert np.abs(back.states[::-1] - out.states).max() < 1e-4


def test_a_manoeuvre_steps_the_velocity_along_its_axes():
    before, after = (
        Flight(small(truth__manoeuvres=BURN)).fly(3600.0).states([1800.0, 1800.0 + 1e-7])
    )
    assert frames.to_rtn(before) @ (after - before)[3:] == pytest.approx([1, 2, -3], abs=1e-5)


def test_shadow_edges_cost_no_accuracy_and_partials_do_not_move_the_orbit():
    for node in range(0, 180, 15):  # from no eclipse, through grazing ones, to long ones
        scenario = small(truth__radiation=["solar"], orbit__node=f"{node} deg")
        plain, fine = (
            propagate(replace(dynamics_of(scenario, 1.0), step_factor=f), 86_400.0)
            for f in (1.0, 0.25)
        )
        assert np.abs(plain.states(86_400.0) - fine.states(86_400.0)).max() < 1e-3
    assert np.array_equal(pod.propagate(scenario).states, pod.propagate(scenario, stm=True).states)


def test_a_rotating_atmosphere_turns_with_the_planet():
    air = {"rotating": True, "rotation_period": "4 d"}
    dynamics = dynamics_of(small(truth__atmosphere=air), 1.0)
    position = 6.3e6 * frames.TO_EQUATOR[0]
    westwards = -2 * np.pi * 6.3e6 / (4 * 86_400) * frames.TO_EQUATOR[1]
    point = Points.at(dynamics.epoch, np.zeros(1), np.append(position, westwards)[None])
    assert np.abs(dynamics.find(Drag).airspeed(point)).max() < 1e-9


def test_vira_as_a_python_function_gives_the_same_four_day_orbit(tmp_path, monkeypatch):
    (tmp_path / "own_vira.py").write_text(
        "from pod.atmosphere.thermosphere import Thermosphere\n"
        "from pod.atmosphere.vira import coefficient_sets\n"
        "def density(altitude, latitude, local_time_h):\n"
        "    model = Thermosphere.vira(coefficient_sets()['vira'], polar_blend=True)\n"
        "    return model.at(altitude - 1200, latitude, local_time_h, 150, 150).density\n"
    )
    monkeypatch.chdir(tmp_path)
    compiled = {"model": "vira", "coefficients": "vira", "f107": 150, "profile": False}
    states = [
        pod.propagate(pod.load_scenario("envision", {"truth.atmosphere": air}), "4 d").states[:, :3]
        for air in (compiled, {"model": "own_vira:density"}, False)
    ]
    print(f"{1e3 * np.linalg.norm(states[0] - states[1], axis=1).max():.3f} mm")
    assert np.linalg.norm(states[0] - states[1], axis=1).max() < 5e-3
    assert np.linalg.norm(states[0] - states[2], axis=1).max() > 1e3
