"""Noise that is not white, and how to make the rows of a fit independent again.

A count's noise is its sigma, times a *level*, times a series of unit variance. A *coloured* share
of that variance follows Kolmogorov's spectrum, f^(−2/3), and the rest is white. Each kind of data
is a series of its own.

The spectrum is written as a sum of a few Gauss–Markov processes, and a Kalman filter of those turns
each row into its innovation. So the cost is linear in the counts, and a gap is just a longer step.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from pod.arrays import Array, Integers, Mask
from pod.compiled import jit
from pod.environment.time import NANO
from pod.numerics.simd import WIDTH, fma, load, splat, store
from pod.tracking.noise import kolmogorov_correlation
from pod.tracking.observations import Records

_TIMES = 0.7 * 6.0 ** np.arange(7)  # the processes' correlation times, in counts


@dataclass(frozen=True)
class Noise:
    """Of one kind of data. If it was learnt, it has its sigmas and the number of its counts."""

    level: float = 1.0
    coloured: float = 0.0
    level_sigma: float | None = None
    coloured_sigma: float | None = None
    counts: int = 0

    def sigma_of_mean(self, counts: float) -> float:
        """Of so many counts in a row, in units of their stated sigma."""
        white, coloured = 1 / counts, counts ** (-1 / 3)
        return self.level * float(np.sqrt(white + self.coloured * (coloured - white)))

    def allan_variance(self, counts: int) -> float:
        """For means of so many counts, in units of one count's variance."""
        coloured = counts ** (-1 / 3) * (1 - float(kolmogorov_correlation(np.ones(1))[0]))
        return (1 - self.coloured) / counts + self.coloured * coloured


@dataclass(frozen=True)
class NoiseModel:
    """The noise of each kind of data that has one of its own, and the `usual` one of the rest."""

    usual: Noise = Noise()
    kinds: Mapping[str, Noise] = field(default_factory=dict)

    def of(self, kind: str) -> Noise:
        return self.kinds.get(kind, self.usual)

    @property
    def lowest_level(self) -> float:
        return min(each.level for each in (self.usual, *self.kinds.values()))


class Series(NamedTuple):
    """The `rows` of one `kind` of data, and their `times` in counts."""

    kind: str
    rows: Integers
    times: Array

    def among(self, used: Mask) -> "Series":
        """Those that are used, each numbered by its place among all that are."""
        own = used[self.rows]
        return Series(self.kind, (np.cumsum(used) - 1)[self.rows[own]], self.times[own])


def series(data: Records, what: str = "") -> Iterator[Series]:
    """For measurements of an instant, the usual time between two serves as their count."""
    for kind, rows in data.kinds(what).items():
        seconds = (data.tags[rows] - data.tags[rows[0]]) / NANO
        count = data.durations[rows[0]] or max(np.median(np.diff(seconds, prepend=-1)), 1e-3)
        yield Series(kind, rows, seconds / count)


class Whitener:
    """The Kalman filter of one series, of whose variance that `share` is coloured."""

    size = len(_TIMES)

    def __init__(self, series: Series, share: float) -> None:
        variances, self.rows = share * _variances(), series.rows
        decays = np.exp(-np.diff(series.times, prepend=-np.inf)[:, None] / _TIMES)
        self._gains, self._spreads = _gains(decays, variances, 1 - variances.sum())
        self._decays = np.roll(decays, -1, axis=0)  # from each count to the next

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._spreads).sum())

    def apply(self, rows: Array, some: slice = slice(None), states: Array | float = 0.0) -> Array:
        """To `some` of its rows, in place, from those `states`. Returns the states after them."""
        width = rows.shape[1]
        padded = np.zeros((self.size, -(-width // WIDTH) * WIDTH))
        padded[:, :width] = states
        tables = self._decays[some], self._gains[some], self._spreads[some]
        _innovations(rows, self.rows[some], *tables, padded)
        return padded[:, :width]


@functools.cache
def _variances() -> Array:
    """Of the processes whose sum is Kolmogorov's noise. What they leave of 1 is white."""
    lags = np.unique(np.round(np.geomspace(1, 3e4, 120)))
    shapes = np.exp(-lags[:, None] / _TIMES) / kolmogorov_correlation(lags)[:, None]
    weights = 1 + 10 / lags  # the first few lags make all the highest frequencies
    return nnls(shapes * weights[:, None], weights)[0]


@jit
def _gains(decays: Array, variances: Array, white: float) -> tuple[Array, Array]:
    """The filter's gain at each count, and the sigma of its innovation."""
    size = len(variances)
    gains, spreads, covariance = (
        np.zeros_like(decays),
        np.empty(len(decays)),
        np.zeros((size, size)),
    )
    for k in range(len(decays)):
        total = white
        for i in range(size):
            for j in range(size):
                covariance[i, j] *= decays[k, i] * decays[k, j]
            covariance[i, i] += variances[i] * (1 - decays[k, i] ** 2)
            for j in range(size):
                gains[k, i] += covariance[i, j]
            total += gains[k, i]
        for i in range(size):
            for j in range(size):
                covariance[i, j] -= gains[k, i] * gains[k, j] / total
        for i in range(size):
            gains[k, i] /= total
        spreads[k] = np.sqrt(total)
    return gains, spreads


@jit
def _innovations(
    rows: Array, members: Integers, decays: Array, gains: Array, spreads: Array, states: Array
) -> None:
    """A vector holds eight columns. Their states are kept as predicted for the next count."""
    width, size = rows.shape[1], len(_TIMES)
    padded = states.shape[1]
    row = np.zeros(padded)
    for k, member in enumerate(members):
        for c in range(width):
            row[c] = rows[member, c]
        scale = splat(1 / spreads[k])
        for c in range(0, padded, WIDTH):
            innovation = load(row, c)
            for j in range(size):
                innovation = innovation - load(states, j * padded + c)
            for j in range(size):
                state = fma(splat(gains[k, j]), innovation, load(states, j * padded + c))
                store(states, j * padded + c, splat(decays[k, j]) * state)
            store(row, c, scale * innovation)
        for c in range(width):
            rows[member, c] = row[c]
