import os
import subprocess
import sys

import erfa
import numpy as np
import pytest

from pod.gravity import harmonics
from pod.gravity.field import degree_rms, stand_in_field
from pod.gravity.synthesis import ORDERS

ON_THE_OTHER_PROCESSOR = """
import numpy as np
from pod.numerics import simd

simd.HAS_AVX512 = not simd.HAS_AVX512
from pod.gravity import field, harmonics, synthesis

points = np.load("points.npy")
np.save("found.npy", [harmonics.acceleration(field.stand_in_field(n), points) for n in (7, 180)])
print(synthesis.ORDERS)
"""


def positions(count, radius=6.25e6):
    directions = np.random.default_rng(0).standard_normal((count, 3))
    return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize("degree", [2, 7, 50, 180, 360])
def test_the_acceleration_equals_makegravgridpoint(degree):
    from pyshtools.gravmag import MakeGravGridPoint

    field, points = stand_in_field(degree), positions(11)
    for point, ours in zip(points, harmonics.acceleration(field, points), strict=True):
        longitude, latitude = erfa.c2s(point)
        up, south, east = MakeGravGridPoint(
            field.coefficients, field.gm, field.radius, 6.25e6, *np.degrees([latitude, longitude])
        )
        axes = erfa.s2c(
            [longitude, longitude, longitude + np.pi / 2], [latitude, latitude - np.pi / 2, 0]
        )
        assert (
            np.abs(np.array([up + field.gm / 6.25e6**2, south, east]) @ axes - ours).max() < 1e-13
        )


def test_vectors_of_four_and_of_eight_orders_give_the_same(tmp_path):
    np.save(tmp_path / "points.npy", points := positions(11))
    orders = subprocess.check_output(
        [sys.executable, "-c", ON_THE_OTHER_PROCESSOR],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    ours = [harmonics.acceleration(stand_in_field(n), points) for n in (7, 180)]
    assert {int(orders), ORDERS} == {4, 8}
    assert np.abs(np.load(tmp_path / "found.npy") - ours).max() < 1e-16


def test_the_pole_is_no_special_place():
    at, beside = harmonics.acceleration(
        stand_in_field(180), np.array([[0, 0, 6.2e6], [1e-3, 0, 6.2e6]])
    )
    assert np.abs(at - beside).max() < 1e-10 < np.abs(at).min()


def test_the_gradient_equals_differences_of_the_acceleration():
    field, points = stand_in_field(180), positions(5)
    slopes = [
        (harmonics.acceleration(field, points + d) - harmonics.acceleration(field, points - d)) / 2
        for d in np.eye(3)
    ]
    gradient = harmonics.gradient(field, points)
    assert np.abs(np.stack(slopes, axis=-1) - gradient).max() < 1e-7 * np.abs(gradient).max()


def test_the_coefficient_partials_add_up_to_the_acceleration():
    field, points = stand_in_field(60), positions(5)
    partials = harmonics.coefficient_partials(field, 60, points, np.tile(np.eye(3), (5, 1, 1)))
    assert np.abs(partials @ field.terms(60) - harmonics.acceleration(field, points)).max() < 1e-16


def test_the_stand_in_follows_kaulas_rule():
    spectrum = degree_rms(stand_in_field(180).terms(180)) * np.arange(2, 181) ** 2
    assert np.mean(spectrum[3:]) == pytest.approx(1.2e-5, rel=0.02)
