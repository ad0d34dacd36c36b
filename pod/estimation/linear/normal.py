"""Normal equations of the global parameters. They are worked in place, because they can be huge."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pod.arrays import Array
from pod.compiled import jit
from pod.errors import EstimationError, WorkLost
from pod.estimation.linear.condensing import condensed
from pod.estimation.priors import Label, Prior, Priors, undetermined
from pod.numerics import tiles

_SMALLEST_PIVOT = 3e-7  # of a matrix with a unit diagonal; its square is near the rounding error


class Sum(abc.ABC):
    """[A b]ᵀ[A b] for `size` global values, and how much went into it."""

    def __init__(self, size: int) -> None:
        self.size, self.arcs, self.counts = size, 0, 0

    def add_rows(self, rows: Array) -> None:
        """One arc's: a row for each count that it uses."""
        self.add_condensed(condensed(rows), len(rows))

    def add_condensed(self, rows: Array, counts: int) -> None:
        """One arc's, which stand for that many counts."""
        self.arcs, self.counts = self.arcs + 1, self.counts + counts
        self.add_more(rows)

    def add_more(self, rows: Array) -> None:
        """Further rows of arcs that have been counted."""
        if len(rows):
            self._add_products(rows)

    @abc.abstractmethod
    def _add_products(self, rows: Array) -> None: ...


class NormalEquations(Sum):
    """They are about the `point` of the values that have `labels`, and hold no prior of those.

    The sum is in the upper triangle of a column-major matrix.
    """

    def __init__(self, labels: Sequence[Label], point: Array) -> None:
        super().__init__(len(labels))
        self.labels, self.point = tuple(labels), point
        self.matrix: Array = np.zeros((self.size + 1, self.size + 1), order="F")

    @property
    def cost(self) -> float:
        return float(self.matrix[-1, -1])

    def _add_products(self, rows: Array) -> None:
        tiles.add_products(self.matrix, rows)

    def copy(self) -> "NormalEquations":
        return self.about(self.point)

    def about(self, point: Array) -> "NormalEquations":
        """A copy about another point: b becomes b − A (point − self.point)."""
        new, moved = NormalEquations(self.labels, point), np.append(self.point - point, 1.0)
        new.matrix[:], new.arcs, new.counts = self.matrix, self.arcs, self.counts
        new.matrix[:, -1] = blas.dsymv(1.0, self.matrix, moved)
        new.matrix[-1, -1] = moved @ new.matrix[:, -1]
        return new

    def mirrored(self) -> Array:
        """The matrix, with its lower triangle filled in."""
        _mirror(self.matrix.T, np.ones(len(self.matrix)))
        return self.matrix

    def require(self, arcs: int, counts: int) -> None:
        if (self.arcs, self.counts) != (arcs, counts):
            raise WorkLost(
                f"the normal equations hold {self.arcs} arcs and {self.counts:,} counts, and "
                f"should hold {arcs} and {counts:,}. Run the same command again to resume, with "
                "--workers 1 if this recurs."
            )

    def factorise(self, priors: Priors) -> "Factor":
        """Add the priors, and factorise. This uses the equations up."""
        prior, matrix, values = Prior.joined(priors), self.matrix, self.point
        self.matrix = np.empty((0, 0))
        diagonal = np.einsum("ii->i", matrix)
        right, (own, with_next) = matrix[:-1, -1] + prior.pull(values), prior.information()
        diagonal[:-1] += own
        np.einsum("ii->i", matrix[:-2, 1:-1])[:] += with_next

        # The right-hand side and the considered parameters become rows of the identity.
        considered = np.flatnonzero(prior.consider)
        coupling = np.zeros((len(matrix), len(considered)))
        for k, j in enumerate(considered):
            coupling[:, k] = np.append(matrix[:j, j], matrix[j, j:])
        idle = np.append(considered, len(values))
        matrix[idle], matrix[:, idle], coupling[idle], right[considered] = 0.0, 0.0, 0.0, 0.0
        diagonal[idle] = 1.0

        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        matrix *= scale
        matrix *= scale[:, None]
        failed = tiles.cholesky(matrix)
        weak = ~(np.diag(matrix) > _SMALLEST_PIVOT)
        if failed is not None:
            weak[failed] = True
        if weak.any():
            raise EstimationError(undetermined(priors, int(np.argmax(weak))))
        return Factor(matrix, scale, np.append(right, 0.0), coupling, prior)


@dataclass(frozen=True, eq=False)
class Factor:
    root: Array
    scale: Array
    right: Array
    coupling: Array
    prior: Prior

    def step(self) -> tuple[Array, float]:
        """The correction, and how much it would take from the cost."""
        step = self.solve(self.right)
        return step[:-1], max(float(step @ self.right), 0.0)

    def solve(self, right: Array) -> Array:
        """For a vector, or for each row of a matrix."""
        return self.scale * lapack.dpotrs(self.root, (self.scale * right).T)[0].T

    def covariance(self) -> Array:
        """With what the considered parameters add. This uses the factor up."""
        tiles.invert(inverse := self.root)
        _mirror(inverse.T, self.scale)
        considered = np.flatnonzero(self.prior.consider)
        if len(considered):
            response = -inverse @ self.coupling
            response[considered] = np.eye(len(considered))
            response = self.prior.spread(response, considered)
            inverse[considered, considered] = 0.0
            inverse = blas.dgemm(
                1.0, response, response, 1.0, inverse, trans_b=True, overwrite_c=True
            )
        return inverse[:-1, :-1]


@jit
def _mirror(lower: Array, scale: Array) -> None:
    """Undo the scaling and fill the other triangle, in tiles that stay in the cache."""
    for first in range(0, len(lower), 64):
        for i in range(first, len(lower)):
            for j in range(first, min(first + 64, i + 1)):
                lower[i, j] = lower[j, i] = lower[i, j] * scale[i] * scale[j]
