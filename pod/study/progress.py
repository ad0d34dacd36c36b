"""Progress on standard error: a bar on a terminal, and a line for each stage elsewhere."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def tracked(results: Iterable[T], total: int, title: str) -> Iterator[T]:
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track

        results = track(results, escape(title), total, console=Console(stderr=True), transient=True)
    yield from results
    print(
        f"{title}: {total} done in {time.monotonic() - started:.1f} s", file=sys.stderr, flush=True
    )
