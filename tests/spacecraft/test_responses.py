import numpy as np
import pytest

from pod.compiled import run
from pod.environment.points import POINT_COLUMNS
from pod.spacecraft.responses import GivenAcceleration, Sphere

AIRSPEED = np.array([[3000.0, 0.0, -4000.0]])


@pytest.mark.parametrize("kind", [Sphere, GivenAcceleration])
def test_a_unit_of_air_drags_as_its_density_would_on_a_sphere(kind):
    response, out = kind(0.04), AIRSPEED.copy()
    run(response.program(), np.zeros((1, POINT_COLUMNS)), out)
    density = response.density_of_a_unit(AIRSPEED)
    assert out == pytest.approx(-0.5 * density * 0.04 * 5000.0 * AIRSPEED, rel=1e-14)
