"""Normal equations whose matrix is that of an earlier iteration. Only their right-hand side is new.

Late in a fit the orbits move by metres, and the matrix hardly changes. The right-hand side is
exact, so the fit ends where it would have. The new matrix is never formed, but its products with a
few trial vectors are, and those show whether the old one still holds. One that nearly holds still
gives a good step, but no covariance.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pod.arrays import Array
from pod.errors import EstimationError
from pod.estimation.priors import Prior, Priors, each_value

T = TypeVar("T")

WORTH_REUSING = 1000  # global values, from which the matrix is much of an iteration's cost
_RANDOM_TRIALS = 4
# The most by which the matrix may have changed along any trial vector: for a fit to end on it, and
# for a step. Such a step is wrong by about that share of its length.
_HOLDS, _NEARLY_HOLDS = 0.01, 0.1


class MatrixChanged(EstimationError):
    """The arcs must be flown again, for a new matrix."""


@dataclass(eq=False)
class Products:
    """[A b]ᵀ[A b] times `vectors`, for one arc."""

    vectors: Array
    found: Array | float = 0.0
    counts: int = 0

    def add_rows(self, rows: Array) -> None:
        self.found, self.counts = ((rows @ self.vectors).T @ rows).T, len(rows)


def _multiplied(
    work: Callable[[Any, Products], T], vectors: Array, item: Any
) -> tuple[T, Products]:
    products = Products(vectors)
    return work(item, products), products


class ReusedEquations:
    """`covariance` is the earlier one. There is a trial for each result, and a few at random."""

    def __init__(self, covariance: Array, priors: Priors, point: Array) -> None:
        self._covariance, self._prior = covariance, Prior.joined(priors)
        self.point = point
        self._considered = np.flatnonzero(self._prior.consider)
        solved, size = ~self._prior.consider, len(covariance)
        few = np.flatnonzero(solved & ~each_value(priors, lambda each: each.numerous).astype(bool))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _RANDOM_TRIALS))
        spread = signs / np.sqrt(np.diag(covariance))[:, None]
        self._trials = np.hstack([np.arange(size)[:, None] == few, spread]) * solved[:, None]
        self.vectors = np.pad(self._solve(self._trials), [(0, 1), (0, 1)])
        self.vectors[-1, -1] = 1.0
        self._sums, self.counts = np.zeros_like(self.vectors), 0

    @property
    def cost(self) -> float:
        return float(self._sums[-1, -1])

    def worker(self, work: Callable[[Any, Products], T]) -> Callable[[Any], tuple[T, Products]]:
        """For work that adds an arc's rows to a sum."""
        return functools.partial(_multiplied, work, self.vectors)

    def summed(self, results: Iterable[tuple[T, Products]]) -> Iterator[T]:
        for result, products in results:
            self._sums, self.counts = self._sums + products.found, self.counts + products.counts
            yield result

    def factorise(self, priors: Priors) -> "ReusedFactor":
        """As `NormalEquations` has it. It raises `MatrixChanged` if the old one will not do."""
        prior, solutions = Prior.joined(priors), self.vectors[:-1, :-1]
        misses = self._sums[:-1, :-1] + solutions / prior.sigma[:, None] ** 2 - self._trials
        misses[self._considered] = 0.0
        squares = (misses * self._solve(misses)).sum(axis=0)
        change = np.sqrt(np.abs(squares / (self._trials * solutions).sum(axis=0))).max()
        if not change < _NEARLY_HOLDS:
            raise MatrixChanged(
                f"the normal matrix has changed by {change:.1%}, so it is formed again."
            )
        right = self._sums[:-1, -1] + (prior.centre - self.point) / prior.sigma**2
        right[self._considered] = 0.0
        return ReusedFactor(self._solve(right), right, self._covariance, bool(change < _HOLDS))

    def _solve(self, right: Array) -> Array:
        """By the old matrix. Its inverse is the covariance, less what is only considered."""
        cross = self._covariance[:, self._considered] / self._prior.sigma[self._considered]
        solution = self._covariance @ right - cross @ (cross.T @ right)
        solution[self._considered] = 0.0
        return solution


@dataclass(frozen=True, eq=False)
class ReusedFactor:
    correction: Array
    right: Array
    old_covariance: Array
    holds: bool = True

    def step(self) -> tuple[Array, float]:
        return self.correction, max(float(self.correction @ self.right), 0.0)

    def covariance(self) -> Array:
        return self.old_covariance
