"""Workers that can be addressed one by one: local processes, or those of a Dask cluster."""

import os
import threading
import time
from concurrent.futures import Future
from typing import Any, Protocol

from joblib.externals import loky

from pod.errors import PodError
from pod.study import worker

_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_CONNECT_TIMEOUT = 20
_WORKER_TIMEOUT = 1800  # a batch queue can be slow to start the first one


class WorkerLost(PodError):
    def __init__(self, *_: Any) -> None:
        super().__init__(
            "a worker process died, perhaps for lack of memory. Run the same command again to "
            "resume, with fewer --workers if need be."
        )


class Lanes(Protocol):
    def names(self) -> list[str]:
        """The workers that are there now."""

    def call(self, name: str, payload: bytes) -> Any:
        """`worker.call` on one of them."""

    def close(self) -> None: ...


class Processes:
    """Each starts when it is first needed, and again if it has died."""

    def __init__(self, count: int) -> None:
        self._count, self._closed = count, False
        self._pools: dict[str, Any] = {}
        self._submitting = threading.Lock()

    def names(self) -> list[str]:
        return [str(k) for k in range(self._count)]

    def call(self, name: str, payload: bytes) -> Any:
        try:
            return self._submit(name, payload).result()
        except loky.process_executor.TerminatedWorkerError:
            self._pools.pop(name).shutdown(kill_workers=True)
            raise WorkerLost from None

    def close(self) -> None:
        with self._submitting:
            self._closed = True
        for pool in list(self._pools.values()):
            pool.shutdown(kill_workers=True)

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


class Cluster:
    """Workers may join between stages."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise PodError(
                '--scheduler needs Dask. Run: pip install "venus-pod[cluster]"'
            ) from None
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_TIMEOUT, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise PodError(
                f"--scheduler {address}: {error}. Check that the scheduler is running."
            ) from None

    def names(self) -> list[str]:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except TimeoutError:
            raise PodError(
                "the Dask scheduler has no workers. Start some with dask worker."
            ) from None
        return list(self._client.nthreads())

    def call(self, name: str, payload: bytes) -> Any:
        from distributed import KilledWorker

        future = self._client.submit(worker.call, payload, workers=[name], pure=False)
        while True:
            try:
                return future.result(timeout=2)
            except KilledWorker:
                raise WorkerLost from None
            except TimeoutError:
                if name not in self._client.nthreads():
                    raise WorkerLost from None

    def close(self) -> None:
        self._client.close()
