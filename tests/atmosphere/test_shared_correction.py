from dataclasses import replace

import numpy as np
import pyshtools
import pytest

from pod.atmosphere.shared_correction import SHARED, SharedCorrection
from pod.dynamics.drag import places
from pod.environment.points import Points
from pod.environment.time import Epoch


@pytest.mark.parametrize("count", [1, 8, 19])  # they are worked out eight at a time
def test_its_level_is_harmonics_in_local_time_and_its_value_is_its_partials_summed(count):
    random, epoch = np.random.default_rng(count), Epoch(0)
    states = random.standard_normal((count, 6))
    states *= (random.uniform(6.2e6, 6.6e6, count) / np.linalg.norm(states[:, :3], axis=1))[:, None]
    points = Points.at(epoch, random.uniform(0, 1e7, count), states)
    source, scale = 10 ** random.uniform(-16, -12, count), random.uniform(1, 2, count)
    zero = SharedCorrection.zero(np.array([2e5, 3e5, 5e5]), 3, (0.0, 1e7), 4e6, 1e-12)
    values = random.standard_normal(len(zero.density_correction))

    partials = zero.partials(points, source, SHARED.name, scale) / scale[:, None]
    found = replace(zero, density_correction=values).value(points, source)
    assert found == pytest.approx(partials @ values, abs=1e-11)
    where = places(points)
    for row, latitude, hour in zip(partials, where.latitude, where.local_time_h, strict=True):
        cos, sin = pyshtools.expand.spharm(
            6, np.pi / 2 - latitude, (hour - 12) * np.pi / 12, degrees=False
        )
        level = [(sin if m < 0 else cos)[n, abs(m)] for n in range(7) for m in range(-n, n + 1)]
        assert row[:49] == pytest.approx(level, abs=1e-11)
