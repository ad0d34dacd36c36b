"""One harness: every force and every kind of parameter against finite differences."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.atmosphere.corrections import Bands
from pod.dynamics.drag import CORRECTIONS, Drag
from pod.dynamics.propagator import propagate
from pod.dynamics.variations import Variations
from pod.environment.points import POSITION, VELOCITY, Points
from pod.estimation.linear.linearisation import Linearisation
from pod.study.setup import Study
from pod.study.simulation import true_dynamics
from pod.tracking.doppler import Doppler

from support import ROOT, small

EVERYTHING = {
    "arcs": {"count": 1, "length": "27 h"},
    "orbit__epoch": "2036-03-01T15:00:00 TDB",  # in a pass, so that the orbit also runs backwards
    "search_path": [str(ROOT / "docs" / "examples")],
    "truth": {
        "gravity": {"field": "MGNP180U", "degree": 50, "fallback": "kaula"},
        "third_bodies": ["Sun", "Earth"],
        "tides": {"phase_lag": "2 deg", "k3": 0.1},
        "radiation": ["solar", "albedo", "infrared"],
        "atmosphere": {"model": "vira", "f107": 150, "rotating": True, "rotation_period": "4 d"},
        "drag": {"rate": "0.1 1/d"},
        "periodic": {"sine": ["1e-7 m/s2"] * 3, "cosine": ["-2e-7 m/s2"] * 3},
        "manoeuvres": [{"epoch": "2036-03-01T20:00:00 TDB", "delta_v": ["1 m/s"] * 3}],
        "rotation": {
            "epoch": "2036-03-01T15:00:00 TDB",
            "moment_of_inertia": 0.337,
            "day_variation": True,
        },
        "relativity": True,
        "thermal_tide": True,
        "burns": [
            {"epoch": f"2036-03-{when} TDB", "duration": "5 min", "thrust": "5 N", "frame": frame}
            | {"specific_impulse": "220 s", "direction": [0.3, 1, -0.5]}
            for when, frame in (("01T18:00:00", "rtn"), ("02T03:00:00", "icrf"))
        ],
        "forces": [{"name": "leak:Leak", "leak": 1e-7}],
    },
    "estimation__parameters": {
        "drag_scale": {"per": "day"},
        "drag_offset": True,
        "drag_dipole": True,
        "drag_trend": True,
        "drag_tilt": True,
        "drag_shape": True,
        "density_correction": {"degree": 3},
        "band_factors": {"edges": ["320 km", "420 km"]},
        "gravity": {"degree": 50},
        "periodic": True,
    },
    "estimators__fit": {
        "method": "kalman",
        "acceleration_noise": "1e-12 m2/s3",
        "batch_length": "3 h",
    },
}
NUDGES = {
    "state": np.repeat([1.0, 1e-3], 3),
    "manoeuvres": 1e-3,
    "gm": 1e7,
    "gravity": 1e-9,
    "k2": 0.1,
    "phase_lag": 1e-3,
    "solar_pressure_scale": 0.1,
    "solar_pressure_offset": 0.1,
    "albedo": 0.1,
    "albedo_offset": 0.1,
    "emitted_flux": 100.0,
    "drag_scale": 0.1,
    "drag_rate": 1e-6,
    "drag_offset": 0.1,
    "drag_dipole": 0.1,
    "drag_trend": 2e-3,
    "drag_tilt": 2e-3,
    "drag_shape": 6e-4,
    "density_correction": 3e-4,
    "band_factors": 0.3,
    "periodic": 1e-8,
    "process_noise": 1e-7,
    "leak": 1e-8,
    "pole": 1e-4,
    "meridian": 1e-4,
    "day": 1e4,
    "moment_of_inertia": 5e-4,
    "day_variation": 1e4,
    "k3": 1e3,
    "thermal_pressure": 1e3,
    "load_love_number": 10.0,
    "burn_scale": 1e-3,
    "burn_direction": 1e-3,
}
OF_PLATES = {"plate_area": 1.0, "plate_specular": 0.1, "plate_diffuse": 0.3}


@pytest.fixture(scope="module")
def arc():
    return arc_of(small(**EVERYTHING))


@pytest.fixture(scope="module")
def with_plates():
    body = pod.load_scenario("envision-realistic").document.tree["spacecraft"]
    return arc_of(small(**EVERYTHING, spacecraft=body))


def arc_of(scenario):
    arc = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data).arcs[0]
    noise = 1e-8 * np.random.default_rng(0).standard_normal(len(arc.priors["process_noise"].value))
    values = {
        "process_noise": noise,
        "drag_offset": np.array([0.15]),
        "drag_dipole": np.array([0.2, -0.1, 0.3]),
        "band_factors": np.array([0.9, 1.2, 0.7]),
        "drag_trend": np.array([-0.2, 0.1, 0.05, -0.02]),
        "drag_tilt": np.array([0.1, 0.2, -0.1]),
        "density_correction": 0.02
        * np.cos(np.arange(len(arc.dynamics.values()["density_correction"]))),
    }
    gravity = arc.dynamics.gravity  # made to precess fast enough to be felt in a day
    gravity = replace(gravity, rotation=replace(gravity.rotation, j2=10.0))
    return replace(arc, dynamics=replace(arc.dynamics, gravity=gravity).with_values(values))


def test_the_harness_has_every_parameter(arc, with_plates):
    assert set(with_plates.dynamics.values()) == {*NUDGES, *OF_PLATES}
    assert set(arc.dynamics.values()) == set(NUDGES)


def test_the_dipole_leaves_the_drag_at_periapsis_alone(arc):
    points = propagate(arc.dynamics, 6000.0).points(np.linspace(0, 5600, 500))
    drag = arc.dynamics.find(Drag)
    change = (
        drag.density(points) / drag.with_values({"drag_dipole": np.zeros(3)}).density(points) - 1
    )
    radii = np.linalg.norm(points.position, axis=1)
    assert abs(change[radii.argmin()]) < 0.03 and np.abs(change).max() > 0.3


def test_a_fits_transition_matrix_is_close_to_the_exact_one_at_full_degree():
    scenario = pod.load_scenario("envision-demo", {"arcs": {"count": 1, "length": "4 d"}})
    (dynamics,) = true_dynamics(Study(scenario))
    trajectory, end = propagate(dynamics, 345_600.0), np.array([345_600.0])
    quick, exact = (Variations(dynamics, trajectory, q).transition(end)[0] for q in (True, False))
    errors = np.linalg.norm((quick - exact)[:3], axis=0) / np.linalg.norm(exact[:3], axis=0)
    print(errors)
    assert errors.max() < 5e-3


def test_a_fits_gradient_has_the_drags_damping_where_the_air_is_thick(arc):
    points = propagate(arc.dynamics, 6000.0).points(np.linspace(10, 5900, 40))
    drag = arc.dynamics.find(Drag)
    drag = drag.with_values({"drag_scale": 1e3 * drag.values()["drag_scale"]})
    quick, exact = drag.quick_gradient(points)[..., 3:], drag.gradient(points)[..., 3:]
    assert np.abs(exact).max() > 2e-8 and np.abs(quick - exact).max() < 2e-9


def test_every_forces_gradient_equals_central_differences(arc):
    points = propagate(arc.dynamics, 6000.0).points(np.linspace(10, 5900, 40))
    for force in (arc.dynamics.gravity, *arc.dynamics.forces):
        gradient = force.gradient(points)
        for first, nudge in ((POSITION, 5.0), (VELOCITY, 0.1)):
            steps = nudge * np.eye(points.rows.shape[1])[first : first + 3]
            sides = [
                [force.acceleration(Points(points.rows + sign * step)) for step in steps]
                for sign in (1, -1)
            ]
            expected = np.moveaxis(np.subtract(*sides), 0, -1) / (2 * nudge)
            ours = gradient[..., first - POSITION : first - POSITION + 3]
            assert np.abs(ours - expected).max() <= 1e-4 * np.abs(expected).max(), type(
                force
            ).__name__


@pytest.mark.parametrize(
    ("name", "bands_add"),
    [
        *((name, False) for name in NUDGES),
        *((name, True) for each in CORRECTIONS for name in each.parameters),
    ],
)
def test_the_partials_equal_differences_through_the_whole_doppler_chain(arc, name, bands_add):
    check_partials(arc, name, bands_add)


@pytest.mark.parametrize(
    "name", [*OF_PLATES, "state", "solar_pressure_scale", "albedo", "drag_scale"]
)
def test_so_do_those_of_a_spacecraft_with_plates(with_plates, name):
    check_partials(with_plates, name, bands_add=False)


@functools.cache
def linearised(arc, bands_add, with_plug_in):
    """As a fit has it, and with the exact variational equations."""
    link = Doppler(arc.observations, arc.medium)
    drag = arc.dynamics.find(Drag)
    bands = replace(drag.correction(Bands), additive=bands_add)
    dynamics = arc.dynamics.with_force(drag.with_correction(bands))
    if not with_plug_in:  # which makes each flight take three
        others = tuple(each for each in dynamics.forces if "leak" not in each.values())
        dynamics = replace(dynamics, forces=others)
    quick, exact = (
        Linearisation(replace(arc, dynamics=dynamics), {}, np.array([arc.length])) for _ in range(2)
    )
    exact.variations = Variations(dynamics, exact.trajectory)
    return link, dynamics, quick, exact


def check_partials(arc, name, bands_add):
    link, dynamics, quick, linear = linearised(arc, bands_add, name in ("state", "leak"))
    assert linear.trajectory.span[0] < -100
    fitting = quick.weighted([name], np.ones(len(arc.observations)), 0)[0][:, :-1]
    exact, value = linear.local([name])[0], dynamics.values()[name]

    def doppler(change):
        moved = dynamics.with_values({name: value + change})
        return link.doppler(link.signals(propagate(moved, *link.span(dynamics.epoch))))

    rng = np.random.default_rng(1)
    for _ in range(2):  # random directions, which every value enters
        change = (
            (NUDGES | OF_PLATES)[name]
            * rng.choice([-1, 1], len(value))
            * rng.uniform(0.5, 1, len(value))
        )
        expected = (doppler(change) - doppler(-change)) / 2
        errors = [
            np.linalg.norm(each @ change - expected) / np.linalg.norm(expected)
            for each in (exact, fitting)
        ]
        print(name, errors)
        assert errors[0] < 2e-5 and errors[1] < 1e-3
