"""Progress on standard error: a bar on a terminal, and a line for each stage elsewhere."""

import math
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from pod.estimation.solution import Solution
from pod.scenario.loading import Scenario

T = TypeVar("T")

MANY = 20  # arcs or runs

_SILENCE = 120.0  # seconds between a long stage's lines
_FIRST_SILENCE = 10.0


def tracked(results: Iterable[T], total: int, title: str, minor: bool = False) -> Iterator[T]:
    """A `minor` stage leaves no line unless it is slow."""
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track

        results = track(results, escape(title), total, console=Console(stderr=True), transient=True)
    else:
        results = _logged(results, total, title)
    yield from results
    seconds = time.monotonic() - started
    if not minor or seconds > _FIRST_SILENCE:
        say(f"{title}: {total} done in {seconds:.1f} s")


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def announce_size(scenario: Scenario) -> None:
    """Of a job that will take a while even to check."""
    if (arcs := scenario.settings.arcs) and arcs.count > MANY:
        say(f"{scenario.name}: {arcs.count:,} arcs of {arcs.length / 3600:.4g} h")


def announce(solution: Solution, title: str) -> None:
    """How an iteration of a joint fit went."""
    if solution.origin and solution.message:
        say(f"{title}: no step: {solution.message}")
    elif solution.cost > 0:
        say(f"{title}: residuals {math.sqrt(solution.cost):.4g}σ, step {solution.change:.3g}σ")


def _logged(results: Iterable[T], total: int, title: str) -> Iterator[T]:
    spoke = time.monotonic() - _SILENCE + _FIRST_SILENCE
    for count, result in enumerate(results, start=1):
        if time.monotonic() - spoke > _SILENCE and count < total:
            say(f"{title}: {count} of {total}")
            spoke = time.monotonic()
        yield result
