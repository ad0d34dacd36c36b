"""The equations V u + B Δ = r of all the arcs, solved for the higher terms u, whose prior is I.

Given the other global values Δ, the terms have the covariance P = (I + VᵀV)⁻¹ and the mean
Z [−Δ; 1], where Z = P Vᵀ [B r]. A long study forms and factorises I + VᵀV. A short one has fewer
rows than terms, and factorises I + V Vᵀ, since P = I − Vᵀ (I + V Vᵀ)⁻¹ V.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular
from threadpoolctl import threadpool_limits

from pod.arrays import Array
from pod.errors import EstimationError
from pod.estimation.field.effect import Thin
from pod.estimation.field.rows import (
    BATCH,
    add_outer_products,
    batches,
    in_double,
    inner_products,
    tiles_of,
    times,
)
from pod.estimation.joining.kept import TermSums
from pod.estimation.linear.reduced import OnDisk
from pod.numerics import tiles

Block = tuple[Array, Array]  # some rows of V, and those of [B r]

SHORT = 0.5  # rows for each term, up to which a study is solved in the space of its rows
_KNOWN = 0.01  # of a prior's variance: single precision cannot tell less from the difference


class Spread(NamedTuple):
    """Of some rows D: D P Dᵀ is `plus` times its transpose, less `minus` times its own.

    `response` is D Z.
    """

    plus: Array
    minus: Array
    response: Array

    def covariance(self, other: "Spread") -> Array:
        return in_double(self.plus, other.plus) - self.minus @ other.minus.T


class Roots(NamedTuple):
    """A covariance, as `own` times I plus the sum of sign F Fᵀ over the `factors`."""

    own: float
    factors: list[tuple[float, Array]]

    def variances(self) -> Array:
        squares = (sign * np.einsum("ij,ij->i", f, f, dtype=float) for sign, f in self.factors)
        return self.own + np.sum(list(squares), axis=0)

    def add_to(self, covariance: Array) -> None:
        """That of as many of the first terms as it has room for."""
        np.einsum("ii->i", covariance)[:] += self.own
        for sign, factor in self.factors:
            for at in tiles_of(len(covariance)):
                covariance[at] += sign * in_double(factor[at], factor[: len(covariance)])


class FieldFactor(Protocol):
    explained: Array  # what the terms take from [B r]ᵀ[B r]

    def mean(self, weights: Array) -> Array:
        """Z times a vector, or times columns for which single precision is enough."""

    def spread(self, rows: Array) -> Spread: ...

    def roots(self) -> Roots:
        """Of P. This uses the factor up, and its sum too."""


def spreads(factor: FieldFactor, every: Iterable[Thin]) -> Iterator[tuple[Array, Spread]]:
    """Each one's mixing, and the spread of its directions. Many are worked together."""
    for batch in batches(every, lambda each: len(each.directions)):
        mixings, rows = zip(*batch, strict=True)
        ends = np.cumsum([len(each) for each in rows])[:-1]
        found = (np.split(each, ends) for each in factor.spread(np.vstack(rows)))
        yield from zip(mixings, map(Spread, *found), strict=True)


class FieldSum:
    """For `size` terms, beside `width` other columns. It keeps its rows for as long as it is short.

    After that it has Vᵀ[B r], and a matrix with one column to spare: VᵀV is in its lower triangle,
    and a factor in its upper one.
    """

    def __init__(self, size: int, width: int) -> None:
        self._size, self._width = size, width
        self._waiting = _Waiting(size, width, int(SHORT * size))
        self._matrix = self._cross = self._products = np.empty((0, 0))
        self.kept = TermSums()

    def add(self, block: Block) -> None:
        if not self._matrix.size and self._waiting.count + len(block[0]) > SHORT * self._size:
            self._lengthen()
        self._waiting.add(block)
        if self._matrix.size and self._waiting.count >= BATCH:
            self._settle()

    def add_strip(self, first: int, strip: Array, cross: Array) -> None:
        """Some columns of another sum's upper triangle, and its Vᵀ[B r] for those."""
        if not self._matrix.size:
            self._lengthen()
        self._matrix[first : len(strip), : len(strip)] += strip.T
        self._cross[first : len(strip)] += cross

    def times(self, terms: Array) -> tuple[Array, float]:
        """[B r]ᵀ V u, and the square of V u."""
        if self._matrix.size:
            self._settle()
            return terms @ self._cross, float(
                terms @ tiles.times_lower(self._matrix[:, :-1], terms)
            )
        rows, others = self._waiting.block()
        moved = times(rows, terms)
        return moved @ others, float(moved @ moved)

    def factorise(self, more: Iterable[Block] = (), keeps: bool = False) -> FieldFactor:
        """Of the sum and `more`, which it does not take in. Any earlier factor is used up.

        If it `keeps` both, they are then on disk as `kept`.
        """
        if self._matrix.size:
            self._settle()
            upper, cross = self._matrix[:, 1:], self._cross.copy()
            tiles.copy_transposed(self._matrix[:, :-1], upper)
            for batch in batches(more, lambda block: len(block[0])):
                for block in batch:
                    self._waiting.add(block)
                self._waiting.go_into(upper, cross)
            if keeps:
                strips = (np.triu(upper[: at.stop, at], -at.start) for at in tiles_of(len(upper)))
                self.kept = TermSums((), OnDisk(strips), cross)
            return _InColumns(upper, cross)
        if len(self._products) != (old := self._waiting.count):
            self._products = inner_products(self._waiting.block()[0])
        for block in more:
            self._waiting.add(block)
        (rows, others), self._waiting.count = self._waiting.block(), old
        if keeps:
            self.kept = TermSums(OnDisk((rows[at], others[at]) for at in tiles_of(len(rows))))
        products = np.zeros((len(rows), len(rows)), order="F")
        products[:old, :old], products[:, old:] = self._products.T, inner_products(rows, rows[old:])
        return _InRows(rows, others, products)

    def _lengthen(self) -> None:
        self._matrix = np.zeros((self._size, self._size + 1), order="F")
        self._cross = np.zeros((self._size, self._width))

    def _settle(self) -> None:
        self._waiting.go_into(self._matrix[:, :-1].T, self._cross)
        if self._waiting.room > 2 * BATCH:
            self._waiting = _Waiting(self._size, self._cross.shape[1], 2 * BATCH)


class _Waiting:
    """Room for rows. It takes memory only as far as it has been filled."""

    def __init__(self, size: int, width: int, room: int) -> None:
        self._arrays: list[Array] = [np.empty((room, size), np.float32), np.empty((room, width))]
        self.count = 0

    @property
    def room(self) -> int:
        return len(self._arrays[0])

    def add(self, block: Block) -> None:
        first, self.count = self.count, self.count + len(block[0])
        for k, (array, more) in enumerate(zip(self._arrays, block, strict=True)):
            if self.count > len(array):
                self._arrays[k] = np.empty((2 * self.count, array.shape[1]), array.dtype)
                self._arrays[k][:first] = array[:first]
            self._arrays[k][first : self.count] = more

    def block(self) -> Block:
        return self._arrays[0][: self.count], self._arrays[1][: self.count]

    def go_into(self, upper: Array, cross: Array) -> None:
        rows, others = self.block()
        for first in range(0, len(rows), 2 * BATCH):
            add_outer_products(upper, rows[first : first + 2 * BATCH])
        with threadpool_limits(1):  # as for those products
            for at in tiles_of(len(upper) * bool(len(rows))):
                cross[at] += rows[:, at].astype(float).T @ others
        self.count = 0


class _InColumns:
    def __init__(self, upper: Array, cross: Array) -> None:
        self._root = _root_with_prior(upper)
        half = solve_triangular(upper, cross, trans="T", check_finite=False)
        self.explained = half.T @ half
        self._mean = solve_triangular(upper, half, check_finite=False)

    def mean(self, weights: Array) -> Array:
        return self._mean @ weights

    def spread(self, rows: Array) -> Spread:
        response, root = in_double(rows, self._mean.T), self._root
        for at in tiles_of(len(root)):
            above, own = np.split(root[: at.stop, at].astype(np.float32), [at.start])
            left = rows[:, at] - rows[:, : at.start] @ above
            rows[:, at] = solve_triangular(own, left.T, trans="T", check_finite=False).T
        return Spread(rows, np.empty((len(rows), 0)), response)

    def roots(self) -> Roots:
        inverse = lapack.dtrtri(self._root, overwrite_c=True)[0]
        for k, column in enumerate(inverse.T):
            column[k + 1 :] = 0.0
        return Roots(0.0, [(1.0, inverse)])


class _InRows:
    def __init__(self, rows: Array, others: Array, products: Array) -> None:
        self._rows, self._root = rows, _root_with_prior(products)
        self._left = self._whitened(others)
        self.explained = others.T @ others - self._left.T @ self._left

    def mean(self, weights: Array) -> Array:
        amounts = solve_triangular(self._root, self._left @ weights, check_finite=False)
        if weights.dtype == np.float32:
            return self._rows.T @ amounts.astype(np.float32)
        return in_double(amounts[None], self._rows.T)[0]

    def spread(self, rows: Array) -> Spread:
        minus = self._whitened(inner_products(self._rows, rows)).T
        return Spread(rows, minus, minus @ self._left)

    def roots(self) -> Roots:
        rows, single = self._rows, self._root.astype(np.float32)
        for at in tiles_of(rows.shape[1]):
            found = solve_triangular(single, rows[:, at], trans="T", check_finite=False)
            is_known = 1 - np.einsum("ij,ij->j", found, found) < _KNOWN
            found[:, is_known] = self._whitened(rows[:, at][:, is_known])
            rows[:, at] = found
        return Roots(1.0, [(-1.0, rows.T)])

    def _whitened(self, columns: Array) -> Array:
        return solve_triangular(self._root, columns, trans="T", check_finite=False)


def _root_with_prior(upper: Array) -> Array:
    np.einsum("ii->i", upper)[:] += 1.0
    if tiles.cholesky(upper) is not None:
        raise EstimationError("the higher gravity terms cannot be solved. Tighten their prior.")
    return upper
