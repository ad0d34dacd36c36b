"""What runs in a worker process, whether pod or Dask started it."""

import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import threadpoolctl

from pod.compiled import Array
from pod.environment import ephemeris
from pod.estimation.normal import NormalEquations

_one_at_a_time = threading.Lock()  # SPICE is not thread-safe, and a Dask worker may have threads
_sums: dict[str, NormalEquations] = {}


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    return cloudpickle.dumps((ephemeris.user_kernels(), function, arguments))


def call(payload: bytes) -> Any:
    kernels, function, arguments = cloudpickle.loads(payload)
    with _one_at_a_time, threadpoolctl.threadpool_limits(1):
        ephemeris.use_kernels(kernels)
        return function(*arguments)


def add_to_sum(
    key: str, size: int, function: Callable[[Any, NormalEquations], Any], item: Any
) -> Any:
    if key not in _sums:
        _sums[key] = NormalEquations(size)
    return function(item, _sums[key])


def columns_of_sum(key: str, first: int, end: int) -> Array:
    """The part of those columns that is on or above the diagonal."""
    return _sums[key].matrix[:end, first:end].copy(order="F")


def forget_sum(key: str) -> None:
    _sums.pop(key, None)


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
