"""Process noise, taken out of an arc's rows by a square-root Kalman filter and smoother.

As in Reasenberg and Goldberg (1992, section 4), the measurements come in batches, and the state at
the epoch stands for the state at any time. The filter's state z is what the noise has done so far:
its effect at the epoch, the last batch's values, and what it has left in the filters of any
coloured noise. With the new batch's values v,

    y = H [z; v] + white noise,    z′ = T [z; v],    z = M + L u,    v = σ w,    u, w ~ N(0, I).

One QR of [I; H diag(L, σ)] turns any columns y into independent rows, and updates u and w. So the
cost is linear in the arc's length, and what is left is plain least squares.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pod.arrays import Array, Integers
from pod.estimation.linear.linearisation import NoisePartials
from pod.estimation.weights.whitening import Whitener
from pod.numerics.householder import reflections

Updates = list[Array | float]  # of [u; w] in each batch, by column, times its R


@dataclass(frozen=True, eq=False)
class _Batch:
    """`inverse` is R⁻¹, and `spread` is diag(L, σ) R⁻¹. `turn` parts the next u from the rest."""

    rows: Integers
    design: Array
    reflections: tuple[Array, Array]
    inverse: Array
    spread: Array
    transition: Array
    turn: Array


class Smoother:
    """For the measurements that have `weights`, after the `whiteners` of their coloured noise.

    Its results are the noise's values in units of their `sigma`.
    """

    def __init__(
        self, partials: NoisePartials, weights: Array, whiteners: Sequence[Whitener], sigma: Array
    ) -> None:
        used, size = np.flatnonzero(weights), 12 + Whitener.size * len(whiteners)
        self._partials, self._size, self._columns = partials, size, np.r_[:12, size : size + 6]
        design, batch = np.zeros((len(used), size + 6)), partials.batch[used]
        design[:, self._columns] = partials.design[used] * weights[used, None]
        numbers, order = np.arange(len(partials.effects) + 1), np.argsort(batch, kind="stable")
        starts = [np.searchsorted(batch[each.rows], numbers) for each in whiteners]
        unit, root, self._batches = np.eye(size + 6), np.zeros((size, size)), list[_Batch]()
        for k, ends in enumerate(itertools.pairwise(np.searchsorted(batch[order], numbers))):
            transition, rows = unit[:size].copy(), order[slice(*ends)]
            transition[:6, 6:12], transition[6:12] = partials.effects[k - 1], unit[size:]
            for j, (each, at) in enumerate(zip(whiteners, starts, strict=True)):
                states = transition[12 + j * each.size :][: each.size]
                if at[k + 1] > at[k]:
                    states[:] = each.apply(design, slice(at[k], at[k + 1]), states)
            prior = np.zeros_like(unit)
            prior[:size, :size], prior[size:, size:] = root, np.diag(sigma[6 * k : 6 * k + 6])
            packed = reflections(np.vstack([unit, design[rows] @ prior]))
            inverse = np.triu(lapack.dtrtri(packed[0][: size + 6])[0])
            spread = prior @ inverse
            turn, factor = np.linalg.qr((transition @ spread).T, "complete")
            root, of_state = factor[:size].T, design[rows, :size]
            self._batches.append(_Batch(rows, of_state, packed, inverse, spread, transition, turn))

    def filter(self, rows: Array) -> Updates:
        """Make them independent, in place."""
        size, mean, updates = self._size, np.zeros((self._size, rows.shape[1])), Updates()
        for each in self._batches:
            following = each.transition[:, :size] @ mean
            updates.append(0.0)
            if len(each.rows):
                right = np.zeros((size + 6 + len(each.rows), rows.shape[1]))
                right[size + 6 :] = rows[each.rows] - each.design @ mean
                lapack.dgemqrt(*each.reflections, right.T, "R", "N", overwrite_c=True)
                updates[-1], rows[each.rows] = right[: size + 6].copy(), right[size + 6 :]
                following += each.transition @ each.spread @ right[: size + 6]
            mean = following
        return updates

    def smooth(self, updates: Updates, width: int, rng: np.random.Generator | None = None) -> Array:
        """The noise that best explains each column, plus a draw of its error if given an `rng`."""
        size, values = self._size, np.empty((len(self._batches), 6, width))
        later = rng.standard_normal((size, width)) if rng else np.zeros((size, width))
        for k, each in reversed(list(enumerate(self._batches))):
            rest = each.turn[:, size:] @ rng.standard_normal((6, width)) if rng else 0.0
            found = each.inverse @ (updates[k] + each.turn[:, :size] @ later + rest)
            later, values[k] = found[:size], found[size:]
        return values.reshape(-1, width)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.smooth([0.0] * len(self._batches), count, rng)

    def covariances(self, samples: int) -> tuple[Array, float]:
        """What the noise's error adds at each of the last `samples`; and tr(I − P) of the noise."""
        size, first = self._size, len(self._partials.batch) - 6 * samples
        design = self._partials.design[first:].reshape(samples, 6, 18)
        added, freedom, later = np.empty((samples, 6, 6)), 0.0, np.eye(size + 6)
        for k, each in reversed(list(enumerate(self._batches))):
            errors = each.turn @ later @ each.turn.T
            if len(here := np.flatnonzero(self._partials.batch[first::6] == k)):
                slopes = design[here] @ each.spread[self._columns]
                added[here] = slopes @ errors @ slopes.mT
            found = each.inverse @ errors @ each.inverse.T
            later[:size, :size], freedom = (
                found[:size, :size],
                freedom + 6 - found.diagonal()[size:].sum(),
            )
        return added, freedom
