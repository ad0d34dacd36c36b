"""What the higher terms do to one arc, cut to what rises above their prior.

Venus turns only 10 km under each low orbit, so an arc sees one strip of it again and again. With
each term in units of its prior's sigma, and each count in units of its noise, thousands of rows
then have only a few hundred singular values that matter. A sketch finds their directions.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cholesky

from pod.arrays import Array
from pod.dynamics.gravitation import Band
from pod.estimation.field.rows import FAINT, LONG, inner_products, leading
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.priors import Prior
from pod.numerics.decompositions import svd
from pod.numerics.householder import orthonormal
from pod.numerics.sketching import sketch

AMPLITUDES = "amplitudes of the higher terms"

_BAND = 11_000  # terms whose partials are formed together, so that they stay in the cache
_STRONG_SKETCH, _SKETCH = 96, 1024  # columns
_FULL = 0.7  # of a sketch's columns: if it has more directions, it may have missed some
_JITTER = 1e-5  # of a row's square, since rows may depend on one another


class Seen(NamedTuple):
    """Rows as `mixing @ directions`. Single precision then keeps a weak row beside a strong one.

    The first `thin` are an arc's thin rows, and need only so many of the orthonormal `directions`.
    The others are the partials of its samples.
    """

    mixing: Array
    directions: Array
    thin: int


class Parts(NamedTuple):
    """What an arc's local parameters cannot affect is `rows`, with the `others` beside them.

    Those are the columns of the other global values, and then the residuals.
    """

    seen: Seen
    rows: Array
    others: Array


@dataclass(frozen=True, eq=False)
class Effect:
    """Terms that are u sigmas from their prior's centre add `columns @ rows @ u` to the counts.

    They add `samples @ u` to the samples. `rows @ u` are the *amplitudes*, and `root @ root.T` is
    their prior covariance. `offset` is the u at which the arc was flown.
    """

    columns: Array
    rows: Array
    samples: Array
    root: Array
    offset: Array

    @classmethod
    def of(cls, linear: Linearisation, prior: Prior, offset: Array, sigma: Array) -> "Effect":
        """For measurements whose noise is no less than `sigma`."""
        count, size = len(sigma), len(offset)
        weak, strong, along = np.empty((count, size), np.float32), np.empty(0), []
        samples = np.empty((6 * len(linear.samples), size))
        for band, at in _bands(linear):
            partials, scale = linear.by_band(band, 1 / sigma), prior.sigma[at]
            counts, samples[:, at] = partials[:count], partials[count:] * scale
            if not along:  # the drifts along the track, which single precision could not hold
                axes, sizes, _ = svd(sketch(counts, scale, _STRONG_SKETCH))
                strong = axes[:, : max(np.sum(sizes > LONG), 1)].copy()
            found = strong.T @ counts
            blas.dgemm(-1.0, found.T, strong.T, 1.0, counts.T, overwrite_c=True)
            np.multiply(counts, scale, out=weak[:, at], casting="same_kind")
            along.append(found * scale)
            del partials, counts
        axes = _directions(weak).astype(np.float32)
        rows = np.vstack([np.hstack(along), axes.T @ weak], dtype=np.float32, casting="same_kind")
        products = inner_products(rows)
        np.einsum("ii->i", products)[:] += _JITTER * np.maximum(products.diagonal(), FAINT**2)
        columns = np.hstack([strong, axes]) * sigma[:, None]
        return cls(columns, rows, samples, cholesky(products, lower=True), offset)

    def as_local(self, linear: Linearisation) -> tuple[Linearisation, dict[str, Prior]]:
        """The arc as it is if no other tells anything of the terms, and the prior that it gains.

        Outliers and noise are judged on this, so that an error of the field is taken for neither.
        """
        moved = self.columns @ np.einsum("ij,j->i", self.rows, self.offset)
        alone = linear.with_direct(AMPLITUDES, self.columns @ self.root, moved)
        return alone, {AMPLITUDES: Prior.of(np.zeros(len(self.root)), 1.0)}

    def parts(self, system: ArcSystem, thin: Array) -> Parts:
        """Along the orthonormal `thin` basis of the system's rows, and across it.

        The system's residuals become those of terms that are at their prior's centre.
        """
        linear = system.linear.with_direct(AMPLITUDES, self.columns)
        own = ArcSystem(linear, system.weighing, [AMPLITUDES]).equations
        columns, shared = own.shared[own.own.shape[1] :, :-1], system.equations.shared
        along, shared = thin.T @ columns, shared[own.own.shape[1] :]
        exact = np.vstack([along, own.shared_samples]) @ self.rows
        exact[len(along) :] += self.samples
        directions = orthonormal(exact.T).T
        seen = Seen(exact @ directions.T, directions.astype(np.float32, "C"), len(along))

        columns -= thin @ along
        axes = leading(columns @ self.root, FAINT)
        axes -= thin @ (thin.T @ axes)
        rows = (axes.T @ columns).astype(np.float32) @ self.rows
        shared[:, -1] += axes @ np.einsum("ij,j->i", rows, self.offset)
        shared[:, -1] += thin @ seen.mixing[: seen.thin] @ (seen.directions @ self.offset)
        return Parts(seen, rows, axes.T @ shared)


def _bands(linear: Linearisation) -> Iterator[tuple[Band, slice]]:
    """Whole degrees, with about as many terms in each."""
    gravity = linear.dynamics.gravity
    first, end = (gravity.solved_degree or 1) + 1, gravity.highest_degree + 1
    squares = np.linspace(first**2, end**2, (end**2 - first**2) // _BAND + 2)
    for low, high in itertools.pairwise(np.unique(np.round(np.sqrt(squares)).astype(int)).tolist()):
        yield Band(gravity, low, high - 1), slice(low**2 - first**2, high**2 - first**2)


def _directions(rows: Array) -> Array:
    """The left singular vectors that matter. A sketch understates the weakest, by up to half."""
    ones, width = np.ones(rows.shape[1]), min(_SKETCH, 2 * len(rows))
    while True:
        found = leading(sketch(rows, ones, width), FAINT / 2)
        if found.shape[1] <= _FULL * width or width >= rows.shape[1]:
            return found
        width += width // 2
