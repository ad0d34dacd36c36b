"""Progress on standard error: a bar on a terminal, and a line for each stage elsewhere."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from pod.estimation.problem import Solution

T = TypeVar("T")

_SILENCE = 120.0  # seconds between a long stage's lines


def tracked(results: Iterable[T], total: int, title: str) -> Iterator[T]:
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track

        results = track(results, escape(title), total, console=Console(stderr=True), transient=True)
    else:
        results = _logged(results, total, title)
    yield from results
    print(
        f"{title}: {total} done in {time.monotonic() - started:.1f} s", file=sys.stderr, flush=True
    )


def announce(solution: Solution, title: str) -> None:
    """How an iteration of a joint fit went."""
    if solution.cost > 0:
        outcome = f"residuals {math.sqrt(solution.cost):.4g}σ, step {solution.change:.3g}σ"
        print(f"{title}: {outcome}", file=sys.stderr, flush=True)


def _logged(results: Iterable[T], total: int, title: str) -> Iterator[T]:
    spoke = time.monotonic()
    for count, result in enumerate(results, start=1):
        if time.monotonic() - spoke > _SILENCE and count < total:
            print(f"{title}: {count} of {total}", file=sys.stderr, flush=True)
            spoke = time.monotonic()
        yield result
