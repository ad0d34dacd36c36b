"""Worker processes on this machine."""

import os
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from joblib.externals import loky

from pod.errors import WorkerLost
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.linear.partial_sums import add_strips
from pod.parallel import worker
from pod.parallel.tasks import in_order

_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_TRIES = 3


class Processes:
    """Each starts when it is first needed, and again if it has died. Its task is then repeated."""

    def __init__(self, count: int) -> None:
        self._count, self._closed = count, False
        self._pools: dict[str, Any] = {}
        self._submitting = threading.Lock()
        # Loky replaces a worker that has grown, between two tasks. That loses nothing.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)

    def count(self) -> int:
        return self._count

    def map(self, payloads: Iterable[bytes]) -> Iterator[Any]:
        return self._spread(payloads, lambda result: result)

    def accumulate(self, payloads: Iterable[bytes], total: NormalEquations) -> Iterator[list[Any]]:
        """A worker gets no new task until its sum is added, so that sums cannot pile up."""
        adding = threading.Lock()

        def add(result: Any) -> list[Any]:
            with adding:
                add_strips(total, result[1])
            return result[0]

        return self._spread(payloads, add)

    def call(self, name: str, payload: bytes) -> Any:
        for _ in range(_TRIES):
            try:
                return self._submit(name, payload).result()
            except loky.process_executor.TerminatedWorkerError:
                self._pools.pop(name).shutdown(kill_workers=True)
        raise WorkerLost

    def close(self) -> None:
        with self._submitting:
            self._closed = True
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=True)

    def _spread(self, payloads: Iterable[bytes], finish: Callable[[Any], Any]) -> Iterator[Any]:
        free: queue.SimpleQueue[str] = queue.SimpleQueue()
        for k in range(self._count):
            free.put(str(k))

        def one(payload: bytes) -> Any:
            name = free.get()
            try:
                return finish(self.call(name, payload))
            finally:
                free.put(name)

        threads = ThreadPoolExecutor(self._count)
        try:
            for future in in_order((threads.submit(one, each) for each in payloads), self.count):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _submit(self, name: str, payload: bytes) -> Future[Any]:
        with self._submitting:
            if self._closed:
                raise WorkerLost
            if name not in self._pools:
                self._pools[name] = loky.ProcessPoolExecutor(
                    1, initializer=worker.serve, initargs=(os.getpid(),), env=_ENVIRONMENT
                )
            future = self._pools[name].submit(worker.call, payload)
            # Loky's own thread crashes if a pool is shut down before it has taken up a task.
            while not (future.running() or future.done()):
                time.sleep(1e-4)
            return future
