"""Learn the level and the colour of each kind of data from the residuals, across arcs.

A fit absorbs some of the noise, and most of it at low frequencies, so residuals look whiter than
the noise is. What the parameters may have absorbed is added back, from their covariance. Repeated
from one iteration to the next, that gives the restricted likelihood's maximum.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pod.arrays import Array, Mask
from pod.estimation.whitening import Noise, NoiseModel, series, whiten
from pod.tracking.observations import Observations

_ANGLES = np.linspace(0, np.pi / 2, 13)  # a coloured share is the square of the sine of one
_FINE = np.linspace(0, np.pi / 2, 1201)
_FEWEST = 50  # counts, beyond what the fit absorbs, from which a kind's noise is learnt
_LOWEST_LEVEL = 0.01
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


def scatter_of(
    data: Observations, used: Mask, sigma: Array, model: NoiseModel, residuals: Array, spread: Array
) -> dict[str, Scatter]:
    """The covariance of the fitted counts is `spread @ spread.T`."""
    columns, found = (np.column_stack([residuals, spread]) / sigma[:, None])[used], {}
    for kind, members, times in series(data[used]):
        noise, sums = model.of(kind), []
        for share in (*np.sin(_ANGLES) ** 2, noise.coloured):
            rows = columns[members]
            determinant = whiten(rows, np.arange(len(rows)), times, share)
            squares = np.einsum("ij,ij->j", rows, rows)
            sums.append([determinant, squares[0], squares[1:].sum() / noise.level**2])
        found[kind] = Scatter(len(members), sums[-1][2], *np.transpose(sums[:-1]))
    return found


def learnt_noise(
    arcs: Iterable[Mapping[str, Scatter]], model: NoiseModel, shared_freedom: float
) -> dict[str, Noise]:
    """The shared parameters absorb little from any one arc, and are taken to do so evenly."""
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
    """Of the logarithm of each kind's sigma, for one count and for a mean of a hundred."""
    return [
        float(np.log(new.sigma_of_mean(counts) / before.of(kind).sigma_of_mean(counts)))
        for kind, new in after.items()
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
