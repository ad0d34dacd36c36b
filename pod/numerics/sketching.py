"""A few sums of a matrix's columns, with random signs. They span what the columns do."""

import numpy as np

from pod.arrays import Array
from pod.compiled import fused


def sketch(rows: Array, scale: Array, width: int) -> Array:
    """Of as many of the first columns as have a `scale`, by which they are multiplied."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(scale))
    return _folded(rows, signs * scale, min(width, max(len(scale), 1)))


@fused
def _folded(rows: Array, scale: Array, width: int) -> Array:
    out = np.zeros((len(rows), width))
    for i in range(len(rows)):
        for first in range(0, len(scale), width):
            row, factors, sums = rows[i, first:], scale[first : first + width], out[i]
            for j in range(len(factors)):
                sums[j] += row[j] * factors[j]
    return out
