"""Normal equations as a worker holds them and hands them on: the upper triangle, in strips.

That is half the memory of the square. A strip is small, so a cluster can move it, add to it or put
it on disk without a second copy of the whole.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.errors import WorkLost
from pod.estimation.linear.normal import NormalEquations, Sum

_WIDTH = 512  # columns


@dataclass(frozen=True, eq=False)
class Strip:
    """A row for each of some columns, as far as the diagonal; and how much went into them."""

    columns: Array
    arcs: int
    counts: int

    def __add__(self, other: "Strip") -> "Strip":
        return Strip(
            self.columns + other.columns, self.arcs + other.arcs, self.counts + other.counts
        )

    def __sizeof__(self) -> int:
        return self.columns.nbytes  # for Dask, which decides by it what to move and what to spill


class PartialSum(Sum):
    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._strips = [np.zeros((each.stop - each.start, each.stop)) for each in spans(size)]

    def strips(self) -> list[Strip]:
        return [Strip(each, self.arcs, self.counts) for each in self._strips]

    def _add_products(self, rows: Array) -> None:
        for span, strip in zip(spans(self.size), self._strips, strict=True):
            own = rows[:, span]
            strip[:, : span.start] += own.T @ rows[:, : span.start]
            strip[:, span] += np.tril(own.T @ own)


def spans(size: int) -> list[slice]:
    """The columns of each strip. The right-hand side is the last one."""
    return [slice(k, min(k + _WIDTH, size + 1)) for k in range(0, size + 1, _WIDTH)]


def add_strips(total: NormalEquations, strips: Iterable[Strip]) -> None:
    """They come one at a time, and must all hold the same arcs."""
    contents = set()
    for span, strip in zip(spans(total.size), strips, strict=True):
        total.matrix[: span.stop, span] += strip.columns.T
        contents.add((strip.arcs, strip.counts))
    if len(contents) > 1:
        raise WorkLost(
            "the parts of the normal equations hold different arcs. Run the same command again to "
            "resume, with --workers 1 if this recurs."
        )
    arcs, counts = contents.pop()
    total.arcs, total.counts = total.arcs + arcs, total.counts + counts
