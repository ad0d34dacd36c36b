"""The workers of a Dask cluster."""

import operator
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from pod.errors import PodError, WorkerLost, WorkLost
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.linear.partial_sums import Strip, add_strips, spans
from pod.parallel import worker
from pod.parallel.tasks import in_order

_CONNECT_TIMEOUT = 20
_WORKER_TIMEOUT = 1800  # a batch queue can be slow to start the first one
_PATIENCE = 5  # seconds between checks that there still are workers


def _strip_of(result: tuple[list[Any], list[Strip]], number: int) -> Strip:
    return result[1][number]


class Cluster:
    """Workers may come and go at any time: the scheduler redoes whatever a lost one held."""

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

    def count(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except TimeoutError:
            raise PodError(
                "the Dask scheduler has no workers. Start some with dask worker."
            ) from None
        return max(len(self._client.nthreads()), 1)

    def map(self, payloads: Iterable[bytes]) -> Iterator[Any]:
        return map(self._result, in_order(map(self._submit, payloads), self.count))

    def accumulate(self, payloads: Iterable[bytes], total: NormalEquations) -> Iterator[list[Any]]:
        """The sums stay on the cluster and are added in a tree, strip by strip.

        Only the root is fetched.
        """
        branches: list[tuple[int, list[Any]]] = []  # each with the number of tasks under it
        strips = range(len(spans(total.size)))

        def join_last_two() -> None:
            (m, a), (n, b) = branches.pop(), branches.pop()
            branches.append((m + n, [self._then(operator.add, a[k], b[k]) for k in strips]))

        def submit(payload: bytes) -> Any:
            task = self._submit(payload)
            branches.append((1, [self._then(_strip_of, task, k) for k in strips]))
            while len(branches) > 1 and branches[-1][0] == branches[-2][0]:
                join_last_two()
            return self._then(operator.getitem, task, 0)

        yield from map(self._result, in_order(map(submit, payloads), self.count))
        while len(branches) > 1:
            join_last_two()
        if branches:
            add_strips(total, map(self._result, branches[0][1]))

    def close(self) -> None:
        self._client.close()

    def _submit(self, payload: bytes) -> Any:
        return self._client.submit(worker.call, payload, pure=False)

    def _then(self, function: Any, *arguments: Any) -> Any:
        """Ahead of new work, because it frees memory."""
        return self._client.submit(function, *arguments, pure=False, priority=1)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=_PATIENCE)
            except KilledWorker:
                raise WorkerLost from None
            except CancelledError:
                raise WorkLost(
                    "the Dask scheduler has stopped or restarted. Run the same command again to "
                    "resume."
                ) from None
            except TimeoutError:
                self.count()
