"""Normal equations of the shared parameters. They are worked in place, because they can be huge."""

import abc
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from pod.arrays import Array
from pod.compiled import jit
from pod.errors import EstimationError, WorkLost
from pod.estimation import tiles
from pod.estimation.condensing import condensed
from pod.estimation.priors import Prior, Priors, undetermined

_SMALLEST_PIVOT = 3e-7  # of a matrix with a unit diagonal; its square is near the rounding error


class Sum(abc.ABC):
    """[A b]ᵀ[A b] for `size` shared values, and how much went into it."""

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
    """The sum is in the upper triangle of a column-major matrix."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.matrix: Array = np.zeros((size + 1, size + 1), order="F")

    @property
    def cost(self) -> float:
        return float(self.matrix[-1, -1])

    def _add_products(self, rows: Array) -> None:
        tiles.add_products(self.matrix, rows)

    def after(self, step: Array) -> "NormalEquations":
        """A copy, about the values to which that step leads."""
        new, moved = NormalEquations(self.size), np.append(-step, 1.0)
        new.matrix[:], new.arcs, new.counts = self.matrix, self.arcs, self.counts
        new.matrix[:, -1] = blas.dsymv(1.0, self.matrix, moved)
        new.matrix[-1, -1] = moved @ new.matrix[:, -1]
        return new

    def require(self, arcs: int, counts: int) -> None:
        if (self.arcs, self.counts) != (arcs, counts):
            raise WorkLost(
                f"the normal equations hold {self.arcs} arcs and {self.counts:,} counts, and "
                f"should hold {arcs} and {counts:,}. Run the same command again to resume, with "
                "--workers 1 if this recurs."
            )

    def factorise(self, priors: Priors, values: Array) -> "Factor":
        """Add the priors, about `values`, and factorise. This uses the equations up."""
        prior, matrix = Prior.joined(priors), self.matrix
        self.matrix = np.empty((0, 0))
        diagonal = np.einsum("ii->i", matrix)
        right = matrix[:-1, -1] + (prior.centre - values) / prior.sigma**2
        diagonal[:-1] += 1 / prior.sigma**2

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

    def step(self, trusted: Array | None = None) -> tuple[Array, float]:
        """The correction, and its length in sigmas.

        The few values for which `trusted` is finite take Levenberg's step: it is the sigma of a
        prior on their correction.
        """
        right = self.right.copy()
        if trusted is not None and len(damped := np.flatnonzero(np.isfinite(trusted))):
            units = np.zeros((len(damped), len(right)))
            units[np.arange(len(damped)), damped] = 1.0
            rows = np.array([self.solve(each) for each in units])
            spread = rows[:, damped] + np.diag(trusted[damped] ** 2)
            right[damped] -= np.linalg.solve(spread, rows @ right)
        step = self.solve(right)
        return step[:-1], float(np.sqrt(max(float(step @ right), 0.0)))

    def solve(self, right: Array) -> Array:
        return self.scale * lapack.dpotrs(self.root, self.scale * right)[0]

    def covariance(self) -> Array:
        """With what the considered parameters add. This uses the factor up."""
        tiles.invert(inverse := self.root)
        _mirror(inverse.T, self.scale)
        considered = np.flatnonzero(self.prior.consider)
        if len(considered):
            response = -inverse @ self.coupling
            response[considered] = np.eye(len(considered))
            response *= self.prior.sigma[considered]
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
