"""How the length of Venus's day varies about its mean."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from pod.arrays import Array
from pod.compiled import inlined
from pod.environment.constants import DAY


@dataclass(frozen=True)
class DayVariation:
    """The day is longer than its mean by `excess` seconds, at knots `step` apart from TDB `start`.

    It changes linearly between them. With no knots, the day is constant.
    """

    start: float = 0.0
    step: float = DAY
    excess: tuple[float, ...] = ()

    @classmethod
    def none(cls, start: float, length: float, step: float) -> "DayVariation":
        """With knots over that length, but no excess at any."""
        return cls(start, step, (0.0,) * (int(np.ceil(length / step)) + 1))

    @property
    def knots(self) -> Array:
        return self.start + self.step * np.arange(len(self.excess))

    def with_excess(self, excess: Array) -> "DayVariation":
        return replace(self, excess=tuple(excess.tolist()))

    def drawn(
        self, wave: float, period: float, sigma: float, time: float, rng: np.random.Generator
    ) -> "DayVariation":
        """A sine, plus a Gauss–Markov process with that correlation `time`."""
        kept, steps = np.exp(-self.step / time), sigma * rng.standard_normal(len(self.excess))
        steps[1:] *= np.sqrt(1 - kept**2)
        sine = wave * np.sin(2 * np.pi * (self.knots - self.start) / period)
        return self.with_excess(sine + lfilter([1.0], [1.0, -kept], steps))

    def nearest_to(self, other: "DayVariation") -> "DayVariation":
        """On these knots, the one whose integral is nearest to the other's."""
        tdb = np.linspace(self.start, self.knots[-1], 4 * len(self.excess))
        return self.with_excess(np.linalg.lstsq(self.shapes(tdb), other.integral(tdb))[0])

    def integral(self, tdb: ArrayLike) -> Array:
        """Of the excess, from the start."""
        if not self.excess:
            return np.zeros(np.shape(tdb))
        (piece, part), rows = self._places(tdb), self.table(1.0)[3:].reshape(-1, 3)
        return rows[piece, 0] + part * (rows[piece, 1] + part * rows[piece, 2])

    def shapes(self, tdb: Array) -> Array:
        """That integral for a second of excess at each knot: a column for each."""
        (piece, part), rows = self._places(tdb), np.arange(len(tdb))
        found = (np.arange(len(self.excess)) < piece[:, None]).astype(float)
        found[rows, piece] = 0.5 + part - part**2 / 2
        found[rows, piece + 1] = part**2 / 2
        found[:, 0] -= 0.5
        return self.step * found

    def table(self, scale: float) -> Array:
        """For `integral_from`: a quadratic for each piece, times `scale`."""
        if not self.excess:
            return np.empty(0)
        rates = scale * self.step * np.array(self.excess)
        so_far = np.append(0.0, np.cumsum(rates[:-2] + rates[1:-1]) / 2)
        rows = np.column_stack([so_far, rates[:-1], np.diff(rates) / 2])
        return np.append([self.start, self.step, len(rows)], rows)

    def _places(self, tdb: ArrayLike) -> tuple[Array, Array]:
        count = len(self.excess) - 1
        place = np.clip((np.asarray(tdb) - self.start) / self.step, -1.0, count + 1.0)
        piece = np.clip(place.astype(int), 0, count - 1)
        return piece, place - piece


STEADY = DayVariation()


@inlined
def integral_from(data: Array, at: int, tdb: float) -> float:
    """From a `table` that starts there. A step beyond either end, the day is its mean again."""
    place = min(max((tdb - data[at]) / data[at + 1], -1.0), data[at + 2] + 1.0)
    piece = min(max(int(place), 0), int(data[at + 2]) - 1)
    row, part = at + 3 + 3 * piece, place - piece
    return data[row] + part * (data[row + 1] + part * data[row + 2])
