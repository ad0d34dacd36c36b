"""The decorators that kernels are made with."""

import gc

import numba
import numpy as np
import pytest

from pod.compiled import inlined, inner, jit


@inner
def last_of(values):
    return values[-1]


@inlined
def halves(count):
    return np.full(count, 0.5)


def test_a_part_gives_the_same_from_python_as_from_compiled_code():
    def whole(count):
        return count * last_of(halves(count))

    assert numba.njit(whole)(3) == whole(3) == 1.5


def test_an_inner_part_that_makes_an_array_is_refused():
    leaky = inner(lambda count: np.empty(count)[0])
    with pytest.raises(numba.TypingError):
        numba.njit(lambda: leaky(3))()


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collecting, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (gc.enable if collecting else gc.disable)()
    try:
        one = jit(lambda: 1)
        assert one() == 1 and one.stats.cache_misses and gc.isenabled() == collecting
    finally:
        gc.enable()
