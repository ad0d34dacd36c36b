"""Rows by the higher terms, in units of their prior's sigmas, and their products.

The rows are kept in single precision, and most are multiplied in it, which is twice as fast. The
rounding of a product must stay small beside the prior's 1, so a `LONG` row is multiplied in double.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from pod.arrays import Array, Mask
from pod.compiled import summing
from pod.numerics.decompositions import eigh

T = TypeVar("T")

FAINT = 0.02  # a shorter row is dropped: it has 1/2,500 of the prior's information
LONG = 50.0
BATCH = 4096  # rows that are multiplied together
_TILE = 2048  # columns
_ROUNDING = 1e-15  # of the largest eigenvalue


def tiles_of(size: int) -> list[slice]:
    return [slice(first, min(first + _TILE, size)) for first in range(0, size, _TILE)]


def leading(matrix: Array, least: float) -> Array:
    """Its left singular vectors whose values pass `least`, the strongest first."""
    is_wide = matrix.shape[1] >= len(matrix)
    squares, axes = eigh(matrix @ matrix.T if is_wide else matrix.T @ matrix)
    kept = np.flatnonzero(squares > max(least**2, _ROUNDING * squares.max(initial=0.0)))[::-1]
    return axes[:, kept] if is_wide else matrix @ (axes[:, kept] / np.sqrt(squares[kept]))


def inner_products(rows: Array, others: Array | None = None) -> Array:
    """rows @ others.T, or else rows @ rows.T."""
    others = rows if others is None else others
    out, own, other = np.empty((len(rows), len(others))), _are_long(rows), _are_long(others)
    for at in tiles_of(len(rows)):  # OpenBLAS's threads crash on a large symmetric product
        if others is rows:
            out[at, at], out[at, : at.start] = rows[at] @ rows[at].T, rows[at] @ rows[: at.start].T
            out[: at.start, at] = out[at, : at.start].T
        else:
            out[at] = rows[at] @ others.T
    out[own] = in_double(rows[own], others)
    out[:, other] = out[own].T if others is rows else in_double(rows, others[other])
    return out


@summing
def times(rows: Array, terms: Array) -> Array:
    """rows @ terms, in double precision."""
    out = np.empty(len(rows))
    for i in range(len(rows)):
        total = 0.0
        for j in range(len(terms)):
            total += rows[i, j] * terms[j]
        out[i] = total
    return out


def in_double(rows: Array, others: Array) -> Array:
    """rows @ others.T, with no whole copy of either."""
    out = np.zeros((len(rows), len(others)))
    for at in tiles_of(rows.shape[1] * bool(out.size)):
        out += np.asarray(rows[:, at], float) @ np.asarray(others[:, at], float).T
    return out


def add_outer_products(upper: Array, rows: Array) -> None:
    """Add rows.T @ rows to the upper triangle of a matrix, and leave the rest of it alone."""
    is_long, tiles = _are_long(rows), tiles_of(len(upper))
    short, long, rows[is_long] = rows, rows[is_long].astype(float), 0.0
    is_by_columns = upper.strides[0] < upper.strides[1]

    def add(i: slice, j: slice) -> None:
        a, b = (j, i) if is_by_columns else (i, j)  # so that it lies in memory as the matrix does
        found = long[:, a].T @ long[:, b]
        found += short[:, a].T @ short[:, b]
        found = found.T if is_by_columns else found
        upper[i, j] += np.triu(found) if i == j else found

    # The workers are busy meanwhile, and BLAS's own threads would spin while they wait for a core.
    threads = max((each["num_threads"] for each in threadpool_info()), default=1)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(add, *zip(*itertools.combinations_with_replacement(tiles, 2), strict=True)))
    rows[is_long] = long


def batches(items: Iterable[T], size_of: Callable[[T], int]) -> Iterator[list[T]]:
    """Each has `BATCH` rows or a few more, unless it is the last."""
    batch, size = list[T](), 0
    for each in items:
        batch.append(each)
        if (size := size + size_of(each)) >= BATCH:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _are_long(rows: Array) -> Mask:
    return np.vecdot(rows, rows) > LONG**2
