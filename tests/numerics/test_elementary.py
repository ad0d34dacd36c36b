import numba
import numpy as np
import pytest

from pod.numerics.elementary import arctan2, exp, log
from pod.numerics.simd import WIDTH, load, store

RANDOM = np.random.default_rng(0)


@numba.njit
def all_three(x, y):
    out = np.empty((3, len(x)))
    for at in range(0, len(x), WIDTH):
        store(out[0], at, exp(load(x, at)))
        store(out[1], at, log(load(x, at)))
        store(out[2], at, arctan2(load(y, at), load(x, at)))
    return out


def test_they_agree_with_the_c_library_to_a_few_last_bits():
    sizes = 10 ** RANDOM.uniform(-12, 2.8, (2, 80_000))
    x, y = sizes * RANDOM.choice([-1, 1], sizes.shape)
    y[:20_000] = x[:20_000] * RANDOM.uniform(-3, 3, 20_000)
    positive = np.r_[10 ** RANDOM.uniform(-299, 299, 8000), 1 + 1e-3 * RANDOM.normal(size=8000)]
    assert np.abs(all_three(x, y)[0] / np.exp(x) - 1).max() < 1e-15
    assert np.abs(all_three(positive, positive)[1] / np.log(positive) - 1).max() < 1e-15
    assert np.abs(all_three(x, y)[2] / np.arctan2(y, x) - 1).max() < 1e-15


def test_what_has_no_value_gets_no_plausible_one():
    x = np.array([np.nan, -np.inf, np.inf, -800.0, 800.0, 0.0, -1.0, 1.0])
    found = all_three(x, np.zeros(WIDTH))
    np.testing.assert_array_equal(found[0, :6], [np.nan, 0.0, np.inf, 0.0, np.inf, 1.0])
    assert np.isnan(found[1, [0, 1, 2, 3, 5, 6]]).all() and found[1, 7] == 0
    assert np.isnan(found[2, 0]) and found[2, 5:] == pytest.approx([0, np.pi, 0])
