"""The 10.7 cm solar flux at 1 au, in solar flux units, on the side of the Sun that faces Venus."""

from dataclasses import dataclass, field

import numpy as np

from pod.arrays import Array
from pod.compiled import jit
from pod.environment import ephemeris
from pod.environment.constants import DAY
from pod.environment.time import Epoch
from pod.errors import PodError

FLUX_RANGE = (30, 1000)

_STEP = 3600.0
_SYNODIC_ROTATION = 27.2753 * DAY  # Carrington's
_ECLIPTIC_POLE = np.array([0.0, -np.sin(np.radians(23.4393)), np.cos(np.radians(23.4393))])


@dataclass(frozen=True, eq=False)
class SolarFlux:
    """The first TDB, then hourly pairs of the daily flux and its 81-day mean.

    One pair is for ever.
    """

    table: Array

    @classmethod
    def constant(cls, daily: float, mean: float) -> "SolarFlux":
        return cls(np.array([0.0, daily, mean]))

    @classmethod
    def hourly(cls, tdb: Array, daily: Array, mean: Array) -> "SolarFlux":
        return cls(np.append(tdb[0], np.column_stack([daily, mean])))

    def covers(self, tdb: float) -> bool:
        return bool(np.isfinite(flux_at(self.table, tdb)[0]))

    def at(self, tdb: Array) -> Array:
        """The daily flux and its mean, shape (n, 2)."""
        return np.reshape([flux_at(self.table, each) for each in tdb], (-1, 2))


@jit
def flux_at(table: Array, tdb: float) -> tuple[float, float]:
    if len(table) == 3:
        return table[1], table[2]
    place = (tdb - table[0]) / _STEP
    if not 0 <= place < len(table) // 2 - 1:
        return np.nan, np.nan
    at, part = 1 + 2 * int(place), place % 1
    daily = table[at] + part * (table[at + 2] - table[at])
    return daily, table[at + 1] + part * (table[at + 3] - table[at + 1])


@dataclass(frozen=True)
class Trend:
    """A mean that runs straight between two dates and is held outside them, plus a sine."""

    start: float
    end: float
    first_mean: float
    last_mean: float
    amplitude: float = 0.0
    period: float = 27 * DAY

    def over(self, start: float, end: float) -> SolarFlux:
        tdb = _hours(start, end)
        mean = np.interp(tdb, [self.start, self.end], [self.first_mean, self.last_mean])
        wave = self.amplitude * np.sin(2 * np.pi * (tdb - self.start) / self.period)
        return SolarFlux.hourly(tdb, mean + wave, mean)


@dataclass(frozen=True, eq=False)
class History:
    """Values measured at the Earth, one for each day from `first`. NaN marks a day with none.

    `fills` says, by the day's number, where the file has a mark for a missing value.
    """

    name: str
    first: float
    daily: Array
    mean: Array
    fills: dict[int, str] = field(default_factory=dict)

    def over(self, start: float, end: float) -> SolarFlux:
        tdb = _hours(start, end)
        days = (tdb - _delay(tdb) - self.first) / DAY
        columns = [
            np.interp(days, np.arange(len(values)), values, np.nan, np.nan)
            for values in (self.daily, self.mean)
        ]
        for what, column in zip(("flux", "81-day mean"), columns, strict=True):
            if np.isnan(column).any():
                lacking = days[np.isnan(column)][0], 0, len(self.daily) - 1
                day, first, last = (
                    Epoch(0).plus(self.first + d * DAY).iso(0)[:10] for d in lacking
                )
                near = min(self.fills, key=lambda k: abs(k - lacking[0]), default=None)
                if near is not None and abs(near - lacking[0]) <= 41:
                    raise PodError(
                        f"{self.name}, {self.fills[near]}, which marks a missing value. So there "
                        f"is no {what} around {day}. Put an estimate in its place."
                    )
                raise PodError(
                    f"{self.name}: there is no {what} around {day}; the file runs from {first} to "
                    f"{last}. Give every day from 55 days before the study to 55 days after it."
                )
        return SolarFlux.hourly(tdb, *columns)


def running_mean(daily: Array) -> Array:
    """Over the 81 days centred on each."""
    return np.convolve(np.pad(daily, 40, constant_values=np.nan), np.ones(81) / 81, "valid")


def _hours(start: float, end: float) -> Array:
    return np.arange(np.floor(start / _STEP) - 1, np.ceil(end / _STEP) + 2) * _STEP


def _delay(tdb: Array) -> Array:
    """How long ago the side of the Sun that now faces Venus faced the Earth, within half a turn."""
    venus = -ephemeris.from_venus(ephemeris.SUN, tdb)
    earth = venus + ephemeris.from_venus(ephemeris.THIRD_BODIES["Earth"], tdb)
    ahead = np.arctan2(np.cross(earth, venus) @ _ECLIPTIC_POLE, np.vecdot(earth, venus))
    return ahead / (2 * np.pi) * _SYNODIC_ROTATION
