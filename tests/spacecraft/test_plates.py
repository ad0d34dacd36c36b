"""Plates, burns and relativity against Orekit, and light from Venus against a sum of rays."""

import numpy as np
import pytest
import spiceypy

import pod
from pod.dynamics.drag import Drag
from pod.dynamics.radiation import SolarPressure, VenusRadiation
from pod.environment import ephemeris
from pod.environment.constants import SPEED_OF_LIGHT, VENUS_RADIUS
from pod.environment.frames import unit
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.study.propagation import Flight
from pod.study.setup import Study

from support import data_file, reference, reference_scenario, small, spice_with, write_scenario

BOX = pod.load_scenario("envision-realistic").document.tree["spacecraft"]["plates"]
ONE_PLATE = {"normal": [1, 0, 0], "area": "1 m2", "drag_coefficient": 2.0}
BURN = {
    "epoch": "2036-03-01T02:00:00 TDB",
    "duration": "600 s",
    "thrust": "30 N",
    "specific_impulse": "220 s",
    "direction": [0, 1, 0],
}
MARS_EXPRESS = ("ATNM_PTR00012_100531_002.BC", "MEX_100921_STEP.TSC", "MEX_V10.TF")


def keys_of(name, case):
    keys = reference_scenario(case | {"degree": 20, "sun": True})
    keys["truth"] |= {
        "relativity": "relativity" in name and "schwarzschild",
        "radiation": ["solar"] * ("srp" in name),
    }
    keys["truth"]["burns"] = [
        {
            "epoch": f"{each['start_tdb']} TDB",
            "duration": f"{each['duration_s']} s",
            "thrust": f"{each['thrust_n']} N",
            "specific_impulse": f"{each['isp_s']} s",
        }
        | {key: each[key] for key in ("direction", "frame")}
        for each in case.get("burns", [])
    ]
    return keys | {"spacecraft": {"mass": "1500 kg", "plates": BOX}}


@pytest.mark.parametrize("orbit", ["envision", "magellan"])
@pytest.mark.parametrize("force", ["boxwing_srp", "boxwing_drag", "burn", "relativity"])
def test_a_day_matches_orekit(orbit, force, tmp_path):
    data_file("shgj180u.a01")
    case = reference(f"spacecraft/{orbit}_{force}_1d")
    result = pod.propagate(write_scenario(tmp_path, keys_of(force, case)), "1 d", "1 h")
    error = np.linalg.norm((result.states - case["states"])[:, :3], axis=1).max()
    print(f"{orbit} {force}: {error * 1e3:.4f} mm")
    assert error < 3e-4


def flown(length=6000.0, **keys):
    flight = Flight(small(**keys))
    return flight.fly(length), flight.dynamics


def test_venus_lights_a_plate_as_a_sum_of_rays_does():
    plate = {"normal": [1, 0.5, 0.7], "area": "3 m2", "specular": 0.3, "diffuse": 0.2}
    keys = {"truth__radiation": ["albedo", "infrared"], "truth__atmosphere": False, "model": False}
    trajectory, dynamics = flown(spacecraft={"mass": "100 kg", "plates": [plate]}, **keys)
    points, light = trajectory.points(np.linspace(0, 5600, 12)), dynamics.find(VenusRadiation)
    z = (np.arange(400_000) + 0.5) / 200_000 - 1
    turn = np.arange(len(z)) * np.pi * (3 - np.sqrt(5))
    ground = np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )
    normals = unit(np.array(plate["normal"])) @ light.plates.attitude.to_body(points)
    expected = []
    for r, sun, n in zip(points.position, points.sun, normals, strict=True):
        rays = VENUS_RADIUS * ground - r
        s, flux = unit(rays), 1361 * (1.495978707e11 / np.linalg.norm(sun)) ** 2
        radiance = (0.76 * flux * np.maximum(ground @ unit(sun), 0) + 156) / np.pi
        seen = np.maximum(-np.vecdot(ground, s), 0) / np.vecdot(rays, rays)
        c = np.maximum(s @ n, 0)
        pressures = radiance * seen * c * 4 * np.pi * VENUS_RADIUS**2 / len(z) / SPEED_OF_LIGHT
        expected.append(-0.03 * pressures @ (0.7 * s + 2 * np.outer(0.3 * c + 0.2 / 3, n)))
    errors = np.linalg.norm(light.acceleration(points) - expected, axis=1)
    print(errors / np.linalg.norm(expected, axis=1))
    assert (errors < 0.02 * np.linalg.norm(expected, axis=1)).all()


@pytest.mark.parametrize("law", ["nadir", "earth", "sun"])
def test_each_law_points_where_it_says(law):
    keys = {"spacecraft": {"plates": BOX, "attitude": law}, "truth__radiation": ["solar"]}
    trajectory, dynamics = flown(**keys)
    points = trajectory.points(np.linspace(0, 5600, 9))
    x, y, z = dynamics.find(SolarPressure).plates.attitude.to_body(points).transpose(1, 0, 2)
    sun, south = (
        unit(points.sun - points.position),
        unit(np.cross(points.velocity, points.position)),
    )
    earth = ephemeris.states(ephemeris.EARTH, points.tdb, ephemeris.VENUS)[:, :3] - points.position
    wanted_z = {"nadir": -unit(points.position), "earth": -unit(earth), "sun": -sun}[law]
    wanted_y = np.cross(z, sun) if law == "earth" else np.cross(z, np.cross(south, z))
    assert z == pytest.approx(wanted_z, abs=1e-9) and y == pytest.approx(unit(wanted_y), abs=1e-9)
    assert x == pytest.approx(np.cross(y, z))


def test_it_faces_the_earth_exactly_while_its_counts_are_sent():
    keys = {"spacecraft": {"plates": BOX, "attitude_in_passes": "earth"}, "arcs__count": 1}
    arc = pod.simulate(small(**keys)).data.arcs[0]
    trajectory, dynamics = flown(arc.length, **keys)
    points = trajectory.points(np.arange(0, arc.length, 30.0))
    z = dynamics.find(Drag).response.plates.attitude.to_body(points)[:, 2]
    turned = points.tdb[np.vecdot(z, unit(points.position)) > -1 + 1e-9]
    light_time = np.linalg.norm(ephemeris.from_venus(ephemeris.EARTH, turned[:1])) / SPEED_OF_LIGHT
    sent = arc.observations.tags / 1e9 + 32.184 - light_time
    assert np.abs(sent[:, None] - turned).min(axis=1).max() < 90
    assert 30 * len(turned) == pytest.approx(2 * 4 * 3600, abs=60)  # two stations' passes


def with_a_ck(epoch):
    kernels = [str(data_file(f"MarsExpress_{name}")) for name in MARS_EXPRESS]
    body = {"plates": BOX, "attitude": "MEX_SPACECRAFT"}
    return {"kernels": kernels, "spacecraft": body, "orbit__epoch": epoch}


def test_the_attitude_from_a_ck_is_spices_own():
    flight = Flight(small(**with_a_ck("2010-06-01T06:00:00 TDB")))
    points = flight.fly(20_000.0).points(np.random.default_rng(0).uniform(0, 20_000, 3000))
    ours = flight.dynamics.find(Drag).response.plates.attitude.to_body(points)
    with spice_with(*flight.inputs.settings.kernels):
        theirs = [spiceypy.pxform("J2000", "MEX_SPACECRAFT", each) for each in points.tdb]
    print(np.abs(ours - theirs).max(), np.ptp(ours, axis=0).max())
    assert np.abs(ours - theirs).max() < 1e-6 and np.ptp(ours, axis=0).max() > 0.5
    assert not [each for each in flight.notices if "MarsExpress" in each]


def test_a_gap_in_a_ck_is_named():
    with pytest.raises(pod.PodError, match=r"no attitude of MEX_SPACECRAFT until 2010-05-31"):
        pod.propagate(small(**with_a_ck("2010-05-20T00:00:00 TDB")), "1 h")


@pytest.mark.parametrize("body", [{}, {"plates": BOX}])
def test_the_air_and_the_light_push_a_lighter_spacecraft_harder(body):
    keys = {"spacecraft": body | {"mass": "100 kg"}, "truth__radiation": ["solar", "albedo"]}
    burn = BURN | {
        "epoch": small().document.tree["orbit"]["epoch"],
        "thrust": "1 N",
        "specific_impulse": "2 s",
    }
    (trajectory, heavy), (_, light) = flown(**keys), flown(**keys, truth__burns=[burn])
    points = trajectory.points(np.linspace(700, 6000, 20))
    ratio = 100 / (100 - 600 / (2 * 9.80665))
    for kind in (Drag, SolarPressure, VenusRadiation):
        pushes = [each.find(kind).acceleration(Points(points.rows)) for each in (heavy, light)]
        assert pushes[0].any() and pushes[1] == pytest.approx(ratio * pushes[0], rel=1e-12, abs=0)


def test_a_trimmed_orbit_keeps_what_a_burn_has_done():
    start = Epoch.parse(small().document.tree["orbit"]["epoch"])
    burn = BURN | {"epoch": f"{start.plus(3600).iso()} TDB"}
    exact = {"arcs__count": 2, "starting_errors": {"position": "0 m", "velocity": "0 m/s"}}
    states = [
        pod.simulate(small(truth__burns=[burn], arcs__trim=trim, **exact)).data.arcs[1].states[0]
        for trim in (True, False)
    ]
    axes = [1 / (2 / np.linalg.norm(s[:3]) - s[3:] @ s[3:] / 3.24858592e14) for s in states]
    assert abs(axes[0] - axes[1]) < 1500 and axes[1] > VENUS_RADIUS + 380e3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"spacecraft__plates": [ONE_PLATE | {"normal": [0, 0, 0]}]},
            r"plates\[0\].normal: .* zero",
        ),
        (
            {"spacecraft__plates": [ONE_PLATE | {"specular": 0.7, "diffuse": 0.4}]},
            r"\[0\]: .* up to 1.1",
        ),
        ({"spacecraft__plates": [ONE_PLATE | {"turns_about": [0, 1, 0]}]}, "just one of them"),
        ({"spacecraft__plates": [ONE_PLATE | {"drag_coefficient": False}]}, "drag needs this key"),
        ({"spacecraft": {"plates": BOX, "area": "2 m2"}}, "spacecraft.area: .* describes a sphere"),
        (
            {"model__spacecraft": {"plates": BOX, "reflectivity": 1.2}},
            "model.spacecraft.reflectivity",
        ),
        ({"spacecraft": {"plates": BOX, "attitude": "nadri"}}, "Did you mean nadir"),
        ({"truth__burns": [BURN | {"thrust": "30 kN"}]}, r"burns\[0\]: it uses 8343.* has only"),
        ({"truth__burns": [BURN, BURN]}, r"burns\[1\]: it starts during"),
        ({"truth__burns": [BURN | {"direction": [0, 0, 0]}]}, "direction: .* zero"),
        ({"estimation__parameters__burn_scale": True}, "the model lacks burns"),
        ({"estimation__parameters__moment_of_inertia": True}, "lacks rotation.moment_of_inertia"),
    ],
)
def test_a_spacecraft_that_cannot_be_is_refused(keys, message):
    with pytest.raises(pod.PodError, match=message):
        pod.simulate(small(**keys))


def test_a_model_may_take_plates_for_a_sphere():
    sphere = {"area": "20 m2", "drag_coefficient": 2.2}
    study = Study(small(spacecraft__plates=BOX, model__spacecraft=sphere))
    truth, model = (
        f.dynamics(study.orbit.epoch, study.orbit.state, 60.0) for f in (study.truth, study.model)
    )
    assert truth.find(Drag).response.plates.turns.sum() == 1
    assert model.find(Drag).response.area_to_mass == pytest.approx(
        44 / study.settings.spacecraft.mass
    )
