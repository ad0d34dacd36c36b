"""What the higher terms do to one arc, cut to what rises above their prior.

Venus turns only 10 km under each low orbit, so an arc sees one strip of it again and again. With
each term in units of its prior's sigma, and each count in units of its noise, thousands of rows
then have only a few hundred singular values that matter. A sketch finds their directions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from pod.arrays import Array
from pod.estimation.field.rows import FAINT, in_double, inner_products, leading, times
from pod.estimation.field.runs import Runs
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.priors import Prior
from pod.numerics.decompositions import eigh
from pod.numerics.sketching import sketch

AMPLITUDES = "amplitudes of the higher terms"

_SKETCH = 1024  # sums of columns from which the directions are found
_FULL = 0.75  # of those: if there are more directions, some may have been missed


class Thin(NamedTuple):
    """Rows as `mixing @ directions`, which are orthonormal.

    Single precision then keeps a weak combination of the rows beside a strong one.
    """

    mixing: Array
    directions: Array

    @classmethod
    def none(cls, rows: int) -> "Thin":
        return cls(np.empty((rows, 0)), np.empty((0, 0), np.float32))


class Parts(NamedTuple):
    """What an arc's local parameters cannot affect is `rows`, with the `others` beside them.

    Those are the columns of the other global values, and then the residuals.
    """

    thin: Thin
    samples: Array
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
        runs, scale = Runs(linear, sigma), prior.sigma
        columns, strong, samples = runs.by_first_states(scale)
        width = min(_SKETCH, 2 * len(sigma))
        while True:  # a sketch understates the weakest directions, by up to half
            sums = np.empty((len(sigma), min(width, len(scale))))
            for run, partials in runs:
                sums[run] = sketch(partials, scale, width)
            axes = leading(sums, FAINT / 2).astype(np.float32)
            if axes.shape[1] <= _FULL * width or width >= len(scale):
                break
            width += width // 2
        rows = np.zeros((len(strong) + axes.shape[1], len(scale)), np.float32)
        rows[: len(strong)], weak = strong, rows[len(strong) :].T
        for run, partials in runs if weak.size else ():
            single = np.multiply(partials, scale, out=runs.single[: len(run)], casting="same_kind")
            blas.sgemm(1.0, single.T, axes[run], 1.0, weak, overwrite_c=True)
        squares, turn = eigh(inner_products(rows))
        root = (turn * np.sqrt(np.abs(squares)))[:, squares > (FAINT / 4) ** 2]
        return cls(np.hstack([columns, axes]) * sigma[:, None], rows, samples, root, offset)

    def as_local(self, linear: Linearisation) -> tuple[Linearisation, dict[str, Prior]]:
        """The arc as it is if no other tells anything of the terms, and the prior that it gains.

        Outliers and noise are judged on this, so that an error of the field is taken for neither.
        """
        moved = self.columns @ times(self.rows, self.offset)
        alone = linear.with_direct(AMPLITUDES, self.columns @ self.root, moved)
        return alone, {AMPLITUDES: Prior.of(np.zeros(self.root.shape[1]), 1.0)}

    def in_system(self, system: ArcSystem) -> ArcSystem:
        """The same arc, with the amplitudes as its global values."""
        linear = system.linear.with_direct(AMPLITUDES, self.columns)
        return ArcSystem(linear, system.weighing, [AMPLITUDES])

    def parts(self, system: ArcSystem, thin: Array) -> Parts:
        """Along the orthonormal `thin` basis of the system's rows, and across it.

        The system's residuals become those of terms that are at their prior's centre.
        """
        own = self.in_system(system).equations
        columns, shared = own.shared[own.own.shape[1] :, :-1], system.equations.shared
        along, shared = thin.T @ columns, shared[own.own.shape[1] :]
        turn, mixing = np.linalg.qr((along @ self.root).T)
        turn = self.root / np.sum(self.root**2, axis=0) @ turn
        directions, samples = turn.T.astype(np.float32) @ self.rows, self.samples
        if own.shared_samples.any():
            samples = samples + in_double(own.shared_samples, self.rows.T)

        columns -= thin @ along
        axes, rows = self._cut(columns)
        axes -= thin @ (thin.T @ axes)
        shared[:, -1] += axes @ times(rows, self.offset)
        shared[:, -1] += thin @ (mixing.T @ times(directions, self.offset))
        return Parts(Thin(mixing.T, directions), samples.astype(np.float32), rows, axes.T @ shared)

    def eliminated(self, system: ArcSystem) -> tuple[Array, tuple[Array, Array]]:
        """Once the local parameters are: their gain and the samples', and the rows that are left.

        Beside those are the rows that the same elimination has left of the system's own columns.
        """
        count, others = self.columns.shape[1], system.result.rows
        result = self.in_system(system).result
        gain, (axes, rows) = result.gain[:, :count] @ self.rows, self._cut(result.rows[:, :count])
        gain[len(gain) - len(self.samples) :] += self.samples
        return gain, (rows, axes.T @ others)

    def _cut(self, columns: Array) -> tuple[Array, Array]:
        """From whitened `columns`: the directions that matter, and the rows along them."""
        axes = leading(columns @ self.root, FAINT)
        return axes, (axes.T @ columns).astype(np.float32) @ self.rows
