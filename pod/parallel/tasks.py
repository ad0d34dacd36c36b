"""How work is cut into tasks and handed out, on this machine or on a cluster."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from pod.estimation.linear.normal import NormalEquations

T = TypeVar("T")

_MOST_ARCS = 8  # in a task, whose results wait in memory until it ends
_AHEAD = 4  # tasks for each worker that are handed out before their results are wanted


class Workers(Protocol):
    """A payload is from `worker.packed`. Results come in the order of the payloads."""

    def count(self) -> int:
        """How many there are now."""

    def map(self, payloads: Iterable[bytes]) -> Iterator[Any]: ...

    def accumulate(self, payloads: Iterable[bytes], total: NormalEquations) -> Iterator[list[Any]]:
        """For calls of `worker.summed`: their results, while their sums go into `total`."""

    def close(self) -> None: ...


def groups(items: Sequence[T], workers: int) -> Iterator[Sequence[T]]:
    """Large groups first, since each sends a matrix back; small ones last, to end together."""
    first = 0
    while first < len(items):
        size = min(math.ceil((len(items) - first) / (workers + 1)), _MOST_ARCS)
        yield items[first : first + size]
        first += size


def in_order(futures: Iterable[T], workers: Callable[[], int]) -> Iterator[T]:
    """The same futures, drawn far enough ahead to keep the workers busy."""
    waiting: deque[T] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > _AHEAD * workers():
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()
