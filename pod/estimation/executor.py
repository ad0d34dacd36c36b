"""What an estimator is, and what runs its work."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution

T = TypeVar("T")


class Executor:
    """Runs the work. This one does so in the calling process, and remembers nothing."""

    def map(self, function: Callable[[Any], T], items: Sequence[Any], title: str) -> Iterator[T]:
        """The function of each item, in order."""
        return map(function, items)

    def accumulate(
        self,
        function: Callable[[Any, Sum], T],
        items: Sequence[Any],
        total: NormalEquations,
        title: str,
        is_bulky: bool = False,
    ) -> Iterator[T]:
        """As `map`, for a function that also adds to normal equations.

        In the end `total` has all. If each result `is_bulky`, no task holds more than one.
        """
        return (function(item, total) for item in items)

    def counted(self, items: Iterable[T], total: int, title: str) -> Iterable[T]:
        """The same items, for a loop in this process that may be long enough to want progress."""
        return items

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        """The result of `compute`, which a resumed run may read back instead."""
        return compute()


@runtime_checkable
class Estimator(Protocol):
    """An estimator may also have `prepare(problem) -> Problem`, to add forces of its own."""

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        """Fit the problem's data."""
