"""Learn the level and the colour of each kind of data from the residuals, across arcs.

A fit absorbs some of the noise, and most of it at low frequencies, so residuals look whiter than
the noise is. What the parameters may have absorbed is added back, from their covariance. Repeated
from one iteration to the next, that gives the restricted likelihood's maximum.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pod.arrays import Array
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.problem import Arc
from pod.estimation.solution import ArcFit
from pod.estimation.weights.whitening import Noise, NoiseModel, Series, Whitener

_ANGLES = np.linspace(0, np.pi / 2, 13)  # a coloured share is the square of the sine of one
_FINE = np.linspace(0, np.pi / 2, 1201)
_FEWEST = 50  # counts, beyond what the fit absorbs, from which a kind's noise is learnt
_LOWEST_LEVEL = 0.01
_DRAWS = 63  # of the fit's own error, from which what it has absorbed is summed
_SETTLED, _UNDERSTATED = 0.03, 0.2  # relative changes of a sigma


@dataclass(frozen=True, eq=False)
class Scatter:
    """One kind's sums at each trial share, with counts in units of their stated sigma.

    The `absorbed` squares are those of the fit's own uncertainty, which has `freedom` degrees.
    """

    counts: int
    freedom: float
    log_determinant: Array
    residual: Array
    absorbed: Array

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def scatter_of(arc: Arc, fit: ArcFit, model: NoiseModel, system: ArcSystem) -> dict[str, Scatter]:
    columns, found = np.column_stack([system.residuals, system.spread(_DRAWS)]), {}
    for each in arc.series():
        noise, sums, own = model.of(each.kind), [], fit.used[each.rows]
        alone = Series(each.kind, np.arange(own.sum()), each.times[own])
        for share in (*np.sin(_ANGLES) ** 2, noise.coloured) if own.any() else ():
            rows = columns[each.rows[own]] / fit.sigma[each.rows[own], None]
            (whitener := Whitener(alone, share)).apply(rows)
            squares = np.einsum("ij,ij->j", rows, rows)
            sums.append([whitener.log_determinant, squares[0], squares[1:].sum() / noise.level**2])
        if sums:
            found[each.kind] = Scatter(int(own.sum()), sums[-1][2], *np.transpose(sums[:-1]))
    return found


def learnt_noise(
    arcs: Iterable[Mapping[str, Scatter]], model: NoiseModel, shared_freedom: float
) -> dict[str, Noise]:
    """The global parameters absorb little from any one arc, and are taken to do so evenly."""
    totals: dict[str, Scatter] = {}
    for kind, each in (pair for arc in arcs for pair in arc.items()):
        totals[kind] = totals[kind] + each if kind in totals else each
    kept = 1 - shared_freedom / max(sum(each.counts for each in totals.values()), 1)
    return {
        kind: _most_likely(each, model.of(kind), kept)
        for kind, each in totals.items()
        if kept * each.counts - each.freedom >= _FEWEST
    }


def has_settled(before: NoiseModel, after: Mapping[str, Noise]) -> bool:
    return all(abs(each) < _SETTLED for each in _growths(before, after))


def was_understated(before: NoiseModel, after: Mapping[str, Noise]) -> bool:
    return any(each > _UNDERSTATED for each in _growths(before, after))


def _growths(before: NoiseModel, after: Mapping[str, Noise]) -> list[float]:
    """Of the logarithm of each kind's sigma, for one count and for a mean of a hundred.

    A kind that has changed by less than half of its own uncertainty has not changed.
    """
    return [
        float(np.log(new.sigma_of_mean(counts) / before.of(kind).sigma_of_mean(counts)))
        for kind, new in after.items()
        if abs(new.level - before.of(kind).level) > (new.level_sigma or 0.0) / 2
        or abs(new.coloured - before.of(kind).coloured) > (new.coloured_sigma or 0.0) / 2
        for counts in (1, 100)
    ]


def _most_likely(scatter: Scatter, now: Noise, kept: float) -> Noise:
    determinant, residual, absorbed = (
        CubicSpline(_ANGLES, each, bc_type="clamped")
        for each in (scatter.log_determinant, scatter.residual, scatter.absorbed)
    )
    left = kept * scatter.counts - scatter.freedom
    variance = max(float(residual(np.arcsin(np.sqrt(now.coloured)))) / left, _LOWEST_LEVEL**2)
    variances = (residual(_FINE) + variance * absorbed(_FINE)) / (kept * scatter.counts)
    variances = np.maximum(variances, _LOWEST_LEVEL**2)
    misfit = scatter.counts * np.log(variances) + determinant(_FINE)
    best, shares, levels = np.argmin(misfit), np.sin(_FINE) ** 2, np.sqrt(variances)
    chances = np.exp((misfit[best] - misfit) / 2) * np.gradient(shares)
    share_variance, level_variance = (
        np.average((each - each[best]) ** 2, weights=chances) for each in (shares, levels)
    )
    level_sigma = np.sqrt(level_variance + variances[best] / (2 * left))
    sigmas = float(level_sigma), float(np.sqrt(share_variance))
    return Noise(float(levels[best]), float(shares[best]), *sigmas, scatter.counts)
