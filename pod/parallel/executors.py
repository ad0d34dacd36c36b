"""Where a study's work runs, what it shows of its progress, and what it remembers."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
import threadpoolctl

from pod.errors import PodError
from pod.estimation.executor import Executor
from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.solution import Solution
from pod.parallel import worker
from pod.parallel.cluster import Cluster
from pod.parallel.processes import Processes
from pod.parallel.progress import announce, tracked
from pod.parallel.tasks import Workers, groups
from pod.results.checkpoints import Checkpoints

T = TypeVar("T")


@dataclass(frozen=True)
class Runner(Executor):
    """With no `workers`, the work runs in this process. `prefix` goes before a stage's title."""

    workers: Workers | None = None
    progress: bool = False
    prefix: str = ""
    checkpoints: Checkpoints | None = None

    def map(self, function: Callable[[Any], T], items: Sequence[Any], title: str) -> Iterator[T]:
        if self.workers is None or len(items) < 2:
            results = super().map(function, items, title)
        else:
            results = self.workers.map(worker.packed(function, item) for item in items)
        return self._shown(results, len(items), title)

    def accumulate(
        self,
        function: Callable[[Any, Sum], T],
        items: Sequence[Any],
        total: NormalEquations,
        title: str,
        is_bulky: bool = False,
    ) -> Iterator[T]:
        if self.workers is None or len(items) < 2:
            results = super().accumulate(function, items, total, title)
        else:
            payloads = (
                worker.packed(worker.summed, function, total.size, group)
                for group in groups(items, len(items) if is_bulky else self.workers.count())
            )
            results = itertools.chain.from_iterable(self.workers.accumulate(payloads, total))
        return self._shown(results, len(items), title)

    def counted(self, items: Iterable[T], total: int, title: str) -> Iterable[T]:
        shown = self.progress and total > 2
        return tracked(items, total, self.prefix + title, minor=True) if shown else items

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        def announced() -> Solution:
            solution = compute()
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
    pool = Cluster(scheduler) if scheduler else Processes(count) if count > 1 else None
    try:
        with threadpoolctl.threadpool_limits(min(count, joblib.cpu_count())):
            yield Runner(pool, progress)
    finally:
        if pool:
            pool.close()
