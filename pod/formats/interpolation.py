"""A state between those of a table."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array, Integers

LAGRANGE_DEGREE = 7

_HERMITE_ROWS = 6
_CROWDED = 0.1  # of the usual step: two rows this close would magnify their rounding
_DISAGREEMENT = 3.0


@dataclass(frozen=True, eq=False)
class Interpolated:
    """`changes` are what each of the last two rows did to the position and the velocity."""

    state: Array
    changes: Array

    @property
    def error(self) -> Array:
        return self.changes[0]


def interpolated(offsets: Array, states: Array, lagrange_degree: int | None) -> Interpolated:
    """At an offset of zero. `lagrange_degree` is given if the table asks for that method.

    Hermite's polynomial is far the better one for exact rows. But it takes the velocity from the
    positions, and so magnifies any rounding of those or of the times. Lagrange's does not. It is
    used if it differs from Hermite's by more than its own error can explain; or if the table asks
    for it, and it seems the better one.
    """
    count = (lagrange_degree or LAGRANGE_DEGREE) + 1
    rows = _nearest(offsets, max(count, _HERMITE_ROWS))
    hermite = _by_order(offsets, states, rows[:_HERMITE_ROWS], True)
    if len(rows) < 4 or count < 4:
        return hermite
    lagrange = _by_order(offsets, states, rows[:count], False)
    doubt = lagrange.changes.max(axis=0)
    apart = _sizes(hermite.state - lagrange.state) > _DISAGREEMENT * doubt
    if lagrange_degree is None:
        apart &= hermite.changes.max(axis=0) > doubt
    else:
        apart |= lagrange.error < hermite.error
    return lagrange if apart.any() else hermite


def _nearest(offsets: Array, count: int) -> Integers:
    near = np.argsort(np.abs(offsets), kind="stable")[: 3 * count]
    least = _CROWDED * np.median(np.diff(np.sort(offsets[near]))) if len(near) > 1 else 0.0
    rows = [near[0]]
    for row in near[1:]:
        if np.abs(offsets[rows] - offsets[row]).min() > least:
            rows.append(row)
    return np.array(rows[:count])


def _by_order(offsets: Array, states: Array, rows: Integers, hermite: bool) -> Interpolated:
    from scipy.interpolate import KroghInterpolator  # slow to import

    def through(some: Integers) -> Array:
        if not len(some):
            return np.full(6, np.inf)
        if not hermite:
            return KroghInterpolator(offsets[some], states[some])(0.0)
        curve = KroghInterpolator(np.repeat(offsets[some], 2), states[some].reshape(-1, 3))
        return curve.derivatives(0.0, 2).ravel()

    fine, coarse = through(rows), through(rows[:-1])
    coarser = through(rows[:-2]) if len(rows) > 2 else fine
    return Interpolated(fine, np.array([_sizes(fine - coarse), _sizes(coarse - coarser)]))


def _sizes(difference: Array) -> Array:
    return np.linalg.norm(difference.reshape(2, 3), axis=1)
