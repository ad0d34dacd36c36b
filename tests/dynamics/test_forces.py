"""Each force against a formula of its own."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pod.dynamics.gravitation import ThirdBody
from pod.dynamics.radiation import SolarPressure, VenusRadiation
from pod.dynamics.tides import SolarTide
from pod.environment import ephemeris, frames
from pod.environment.constants import (
    ASTRONOMICAL_UNIT,
    GM_SUN,
    SPEED_OF_LIGHT,
    SUN_RADIUS,
    VENUS_RADIUS,
)
from pod.environment.points import Points
from pod.environment.time import Epoch

EPOCH = Epoch.parse("2035-11-01 TDB")
SUN = ephemeris.from_venus(ephemeris.SUN, np.array([EPOCH.seconds]))[0]
SUNWARDS = frames.unit(SUN)
SIDEWAYS = frames.unit(np.cross(SUN, [0, 0, 1.0]))
IRRADIANCE = 1361 * (ASTRONOMICAL_UNIT / np.linalg.norm(SUN)) ** 2


def at(position):
    return Points.at(EPOCH, np.zeros(1), np.append(position, [0, 7e3, 0])[None])


def from_sun(angle, altitude):
    return (VENUS_RADIUS + altitude) * (np.cos(angle) * SUNWARDS + np.sin(angle) * SIDEWAYS)


def test_the_tide_is_the_gradient_of_its_potential_with_the_bulge_to_the_west():
    lag, position = np.radians(7), np.array([3e6, -4e6, 4.2e6])
    bulge = Rotation.from_rotvec(-lag * frames.POLE).apply(SUNWARDS)
    east = [np.arctan2(*(frames.to_body(EPOCH.seconds) @ each)[1::-1]) for each in (bulge, SUN)]
    assert east[0] - east[1] == pytest.approx(-lag)

    def potential(r):
        cosine = bulge @ r / np.linalg.norm(r)
        return (
            0.3
            * GM_SUN
            * 6.051e6**5
            * (1.5 * cosine**2 - 0.5)
            / (np.linalg.norm(SUN) * np.linalg.norm(r)) ** 3
        )

    expected = [(potential(position + d) - potential(position - d)) / 20 for d in 10 * np.eye(3)]
    assert SolarTide(6.051e6, 0.3, lag).acceleration(at(position))[0] == pytest.approx(
        expected, rel=1e-7, abs=0
    )


def test_a_planet_pulls_as_a_point_mass():
    position = np.array([3e7, -4e7, 4e7])
    jupiter = ephemeris.states(5, EPOCH.seconds, ephemeris.VENUS)[0, :3]
    pulls = [s / np.linalg.norm(s) ** 3 for s in (jupiter - position, jupiter)]
    force = ThirdBody.named("Jupiter", EPOCH.seconds, EPOCH.seconds + 1)
    assert force.acceleration(at(position))[0] == pytest.approx(
        1.267127641e17 * (pulls[0] - pulls[1]), rel=1e-7, abs=0
    )


@pytest.mark.parametrize("altitude", [3e5, 6e7])
@pytest.mark.parametrize("into_shadow", [-1.2, -0.6, 0.0, 0.5, 1.2])
def test_the_shadow_equals_a_count_of_rays_to_the_suns_disc(altitude, into_shadow):
    limb = np.arcsin(VENUS_RADIUS / (VENUS_RADIUS + altitude))
    disc = SUN_RADIUS / np.linalg.norm(SUN)
    position = from_sun(np.pi - limb + into_shadow * disc, altitude)
    u, v = np.meshgrid(*[np.linspace(-1, 1, 601)] * 2)
    spots = SUN + SUN_RADIUS * (
        u[..., None] * SIDEWAYS + v[..., None] * np.cross(SUNWARDS, SIDEWAYS)
    )
    rays = frames.unit(spots[u**2 + v**2 <= 1] - position)
    lit = np.mean(np.linalg.norm(np.cross(rays, position), axis=1) > VENUS_RADIUS)
    full = 1361 * (ASTRONOMICAL_UNIT / np.linalg.norm(SUN - position)) ** 2 / SPEED_OF_LIGHT
    assert -SolarPressure(1.0).acceleration(at(position))[0] @ SUNWARDS / full == pytest.approx(
        lit, abs=2e-3
    )


@pytest.mark.parametrize("altitude", [1.4e5, 5e5, 6e7])
def test_the_infrared_of_a_uniform_sphere_matches_its_closed_form(altitude):
    position = from_sun(2.0, altitude)
    expected = (
        156
        / SPEED_OF_LIGHT
        * (VENUS_RADIUS / (VENUS_RADIUS + altitude)) ** 2
        * frames.unit(position)
    )
    assert VenusRadiation(1.0, 0.0, 156.0).acceleration(at(position))[0] == pytest.approx(
        expected, rel=1e-9, abs=0
    )


@pytest.mark.parametrize(("angle", "altitude"), [(0.3, 3e5), (1.4, 3e5), (1.2, 8e6), (2.0, 3e7)])
def test_the_albedo_equals_a_sum_over_the_surface(angle, altitude):
    position, count = from_sun(angle, altitude), 2_000_000
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    normals = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    )
    rays = position - VENUS_RADIUS * normals
    seen = np.maximum(np.vecdot(frames.unit(rays), normals), 0) * np.maximum(normals @ SUNWARDS, 0)
    flux = (
        0.76
        * IRRADIANCE
        / np.pi
        * seen
        * 4
        * np.pi
        * VENUS_RADIUS**2
        / count
        / np.vecdot(rays, rays)
    )
    expected = flux @ frames.unit(rays) / SPEED_OF_LIGHT
    error = VenusRadiation(1.0, 0.76, 0.0).acceleration(at(position))[0] - expected
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(expected)
