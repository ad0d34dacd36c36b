"""Fewer rows [A b] with the same normal equations, to 1e-9.

Counts come faster than the partials change: at degree 50, a run of 10 s counts has about a quarter
of full rank. Each run is turned onto the directions that it spans. What that leaves of b is noise.
It is the direction of one last row, which makes the right-hand side exact.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from pod.arrays import Array
from pod.numerics.decompositions import eigh
from pod.numerics.householder import orthonormal, reflect
from pod.numerics.sketching import sketch

_WIDE = 1000  # columns from which it pays to condense the rows
_RUN = 384  # rows that are condensed together
_SKETCH = 480  # sums of columns from which a run's directions are found
_STRONG = 12  # directions: the six of the state at a run's start are far stronger than the others
_UNSPANNED = 1e-10  # of a column's information: as small as the partials' own errors
_ROUNDING = 1e-14  # of the largest sum of squares
_NEGLIGIBLE = 1e-12  # of the square of a unit vector


def condensed(rows: Array) -> Array:
    """Narrow or few rows stay as they are."""
    return _Directions(rows, _squares(rows)).coordinates(rows) if _is_large(rows) else rows


def parted(rows: Array, basis: Array, exact: Sequence[slice] = ()) -> tuple[Array, Array]:
    """The coordinates of the rows along an orthonormal `basis`, and few rows for what is left.

    To take the basis out first would put its directions into every run, so the rows are condensed
    as they are. The `exact` columns lose nothing along the basis, and what is left of them is kept
    to 1e-9 of their whole information. The others keep 1e-9 of what is left.
    """
    stride = len(rows) // (3 * basis.shape[1]) if basis.size else 0
    if stride < 2 or not _is_large(rows):  # a basis that is not thin leaves little to gain
        along = basis.T @ rows
        return along, condensed(rows - basis @ along)

    # A sample of the rows tells how much the basis leaves of each column.
    sample, sample_basis = rows[::stride], orthonormal(basis[::stride])
    whole, left = _squares(sample), _squares(sample - sample_basis @ (sample_basis.T @ sample))
    left += _UNSPANNED * whole  # of a column that lies along the basis, only rounding is left
    for at in exact:
        left[at] = whole[at]
    directions = _Directions(rows, stride * left)

    # The basis needs a few more directions, along which the rows have next to nothing.
    inside = directions.coordinates(basis)
    outside = basis - directions.vectors(inside)
    sizes, axes = eigh(outside.T @ outside)
    lengths, axes = np.sqrt(sizes[sizes > _NEGLIGIBLE]), axes[:, sizes > _NEGLIGIBLE]
    few, more = directions.coordinates(rows, spare=len(lengths)), outside @ (axes / lengths)
    for at in exact:
        few[len(inside) :, at] = more.T @ rows[:, at]
    factor = reflect(np.vstack([inside, (axes * lengths).T]), few)
    return factor.T @ few[: len(factor)], few[len(factor) :]


class _Directions:
    """Orthonormal ones that span the rows, to a small part of the `squares` of their columns."""

    def __init__(self, rows: Array, squares: Array) -> None:
        scale = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))[:-1]
        runs = (rows[first : first + _RUN] for first in range(0, len(rows), _RUN))
        self._bases = [_spanning(sketch(run, scale, _SKETCH)) for run in runs]
        self._noise = rows[:, -1].copy()
        for run, _, basis in self._runs():
            left = self._noise[run]
            for _ in range(2):  # it may be all rounding, some of which lies along the basis
                left -= basis @ (left @ basis) if basis.shape[1] < len(basis) else left
        self._noise /= np.linalg.norm(self._noise) or 1.0

    def coordinates(self, columns: Array, spare: int = 0) -> Array:
        """With `spare` rows of zeros at the end."""
        count = sum(basis.shape[1] for basis in self._bases)
        out = np.empty((count + 1 + spare, columns.shape[1]))
        out[count:] = 0.0
        for run, found, basis in self._runs():
            np.matmul(basis.T, columns[run], out=out[found])
            out[count] += self._noise[run] @ columns[run]
        return out

    def vectors(self, coordinates: Array) -> Array:
        along_runs = np.vstack([basis @ coordinates[found] for _, found, basis in self._runs()])
        return along_runs + np.outer(self._noise, coordinates[-1])

    def _runs(self) -> Iterator[tuple[slice, slice, Array]]:
        """Each one's rows, its coordinates and its basis."""
        row = found = 0
        for basis in self._bases:
            yield slice(row, row + len(basis)), slice(found, found + basis.shape[1]), basis
            row, found = row + len(basis), found + basis.shape[1]


def _is_large(rows: Array) -> bool:
    return rows.shape[1] > _WIDE and len(rows) > _RUN


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->j", rows, rows)


def _spanning(sums: Array) -> Array:
    """An orthonormal basis of their columns. This uses them up.

    Weak directions are lost in the rounding of strong ones, so those are taken out first.
    """
    basis, rounding = orthonormal(sums[:, :_STRONG]), np.inf
    while rounding > _UNSPANNED:
        sums -= basis @ (basis.T @ sums)
        gram = blas.dsyrk(1.0, sums.T, trans=True, lower=True)
        rounding = _ROUNDING * gram.diagonal().max()
        factor, order, rank, _ = lapack.dpstrf(gram, max(_UNSPANNED, rounding), lower=True)
        basis = orthonormal(np.hstack([basis, np.tril(factor[:, :rank])[np.argsort(order)]]))
    return basis
