"""Where a study's work runs, what it shows of its progress, and what it remembers."""

import contextlib
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
import threadpoolctl

from pod.errors import PodError
from pod.estimation.normal import NormalEquations
from pod.estimation.problem import Executor, Solution
from pod.results.folder import Checkpoints
from pod.study import worker
from pod.study.lanes import Cluster, Lanes, Processes, WorkerLost
from pod.study.progress import announce, tracked

T = TypeVar("T")

_TRIES = 3
_SLAB = 2**23  # doubles of a worker's sum fetched at one time


@dataclass(frozen=True)
class Runner(Executor):
    """With no `lanes`, the work runs in this process. `prefix` goes before each stage's title."""

    lanes: Lanes | None = None
    progress: bool = False
    prefix: str = ""
    checkpoints: Checkpoints | None = None

    def map(self, function: Callable[[Any], T], items: Sequence[Any], title: str) -> Iterator[T]:
        if self.lanes is None or len(items) < 2:
            results = super().map(function, items, title)
        else:
            pairs = _spread(self.lanes, lambda item: worker.packed(function, item), items, _TRIES)
            results = (result for _, result in pairs)
        return self._shown(results, len(items), title)

    def accumulate(
        self,
        function: Callable[[Any, NormalEquations], T],
        items: Sequence[Any],
        total: NormalEquations,
        title: str,
    ) -> Iterator[T]:
        if self.lanes is None or len(items) < 2:
            results = super().accumulate(function, items, total, title)
        else:
            results = _summed(self.lanes, function, items, total)
        return self._shown(results, len(items), title)

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        """A worker that dies takes its sums with it, so the stage starts again."""

        def retried() -> Solution:
            for _ in range(_TRIES - 1):
                with contextlib.suppress(WorkerLost):
                    return compute()
            return compute()

        def announced() -> Solution:
            solution = retried()
            if self.progress:
                announce(solution, self.prefix + name)
            return solution

        return self.checkpoints.stage(name, announced) if self.checkpoints else announced()

    def _shown(self, results: Iterator[T], total: int, title: str) -> Iterator[T]:
        return (
            tracked(results, total, self.prefix + title) if self.progress and total > 1 else results
        )


def worker_count(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise PodError(f"--workers is {workers}. Make it at least 1.")
    return workers or joblib.cpu_count(only_physical_cores=False)


@contextmanager
def runner(
    workers: int | None = 1, scheduler: str | None = None, progress: bool = False
) -> Iterator[Runner]:
    """`workers` of None is one for each core."""
    count = worker_count(workers)
    lanes = Cluster(scheduler) if scheduler else Processes(count) if count > 1 else None
    try:
        with threadpoolctl.threadpool_limits(min(count, joblib.cpu_count())):
            yield Runner(lanes, progress)
    finally:
        if lanes:
            lanes.close()


def _spread(
    lanes: Lanes, pack: Callable[[Any], bytes], items: Sequence[Any], tries: int
) -> Iterator[tuple[str, Any]]:
    """Each item on the next free worker. Yields the worker's name and the result, in order."""
    free: queue.SimpleQueue[str] = queue.SimpleQueue()
    for name in (names := lanes.names()):
        free.put(name)

    def one(item: Any) -> tuple[str, Any]:
        for attempt in range(1, tries + 1):
            name = free.get()
            try:
                return name, lanes.call(name, pack(item))
            except WorkerLost:
                if attempt == tries:
                    raise
                alive = lanes.names()
                name = name if name in alive else alive[0]
            finally:
                free.put(name)
        raise WorkerLost

    threads = ThreadPoolExecutor(len(names))
    try:
        yield from threads.map(one, items)
    except WorkerLost:
        threads.shutdown(cancel_futures=True)  # the others finish before their sums are dropped
        raise
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _summed(
    lanes: Lanes,
    function: Callable[[Any, NormalEquations], T],
    items: Sequence[Any],
    total: NormalEquations,
) -> Iterator[T]:
    """Each worker sums its own arcs, and hands over one matrix at the end."""
    key, size, users = uuid.uuid4().hex, len(total.matrix), set()

    def pack(item: Any) -> bytes:
        return worker.packed(worker.add_to_sum, key, size - 1, function, item)

    def forget() -> None:
        for name in lanes.names():
            with contextlib.suppress(WorkerLost):
                lanes.call(name, worker.packed(worker.forget_sum, key))

    try:
        for name, result in _spread(lanes, pack, items, tries=1):
            users.add(name)
            yield result
        width = max(_SLAB // size, 1)
        for name in sorted(users):
            for first in range(0, size, width):
                end = min(first + width, size)
                total.matrix[:end, first:end] += lanes.call(
                    name, worker.packed(worker.columns_of_sum, key, first, end)
                )
    except WorkerLost:
        forget()
        raise
    forget()
