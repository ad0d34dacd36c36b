"""The decorators that kernels are made with."""

import gc
import runpy
import threading
import time
from pathlib import Path

import filelock
import numba
import numpy as np
import pytest

from pod import compiling
from pod.compiled import Kernel, inlined, inner, jit, run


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


@pytest.fixture
def doubling(tmp_path):
    """A function with a cache of its own, and that function's lock."""
    (tmp_path / "kernels.py").write_text("def double(data, inputs, out): out[0, 0] = 2 * data[0]")
    function = runpy.run_path(str(tmp_path / "kernels.py"), run_name=__name__)["double"]
    folder = jit(function).stats.cache_path
    return function, filelock.FileLock(f"{folder}/{__name__}.double.lock")


def doubled(decorator, function):
    inputs, out = np.zeros((2, 1, 1))
    if decorator is Kernel:
        run(Kernel(function).program(21.0), inputs, out)
    else:
        jit(function)(np.array([21.0]), inputs, out)
    return out.item()


@pytest.mark.parametrize("decorator", [jit, Kernel])
def test_what_another_is_compiling_is_waited_for_and_then_loaded(decorator, doubling):
    function, lock = doubling
    doubled(decorator, function)
    (index,) = Path(lock.lock_file).parent.glob("*.nbi")
    saved, found = index.read_bytes(), []
    index.unlink()
    waiting = threading.Thread(target=lambda: found.append(doubled(decorator, function)))
    with lock:
        waiting.start()
        time.sleep(0.3)
        assert not found and not index.exists()
        index.write_bytes(saved)
        (code,) = index.parent.glob("*.nbc")
        written = code.stat().st_mtime_ns
    waiting.join()
    assert found == [42] and code.stat().st_mtime_ns == written


def test_a_lock_that_is_never_freed_only_delays_the_compiling(doubling, monkeypatch):
    function, lock = doubling
    monkeypatch.setattr(compiling, "_LONGEST_WAIT", 0.1)
    with lock:
        assert doubled(jit, function) == 42
