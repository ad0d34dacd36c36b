"""What runs in a worker process, whether pod or Dask started it.

A worker may be restarted at any moment, so it keeps nothing from one task to the next.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle
import threadpoolctl

from pod.environment import spice
from pod.estimation.linear.normal import Sum
from pod.estimation.linear.partial_sums import PartialSum, Strip
from pod.parallel.housekeeping import lessen_housekeeping

T = TypeVar("T")

_one_at_a_time = threading.Lock()  # SPICE is not thread-safe, and a Dask worker may have threads


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    return cloudpickle.dumps((spice.kernels_in_use(), function, arguments))


def call(payload: bytes) -> Any:
    kernels, function, arguments = cloudpickle.loads(payload)
    with _one_at_a_time, threadpoolctl.threadpool_limits(1):
        spice.use_kernels(kernels)
        return function(*arguments)


def summed(
    function: Callable[[Any, Sum], T], size: int, items: Sequence[Any]
) -> tuple[list[T], list[Strip]]:
    """The result of each item, and the sum of their normal equations."""
    total = PartialSum(size)
    return [function(item, total) for item in items], total.strips()


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    lessen_housekeeping()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
