"""Densities from tables, interpolated in the logarithm."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pod.arrays import Array
from pod.atmosphere.source import ALTITUDE, LATITUDE, LOCAL_TIME, TDB, Compiled, Places, fade
from pod.compiled import Kernel, inlined
from pod.environment.time import Epoch

Above = Literal["refuse", "zero", "extrapolate"]

_FADE = 10e3
_AXES = np.array([ALTITUDE, LATITUDE, LOCAL_TIME, TDB])


@dataclass(frozen=True, eq=False)
class Grid(Compiled):
    """Densities over altitude, latitude, local time and TDB.

    They are constant along an axis of one.

    The local times span 24 h, so the last repeats the first. Past the top, "extrapolate" keeps the
    last scale height, and "zero" does so while it fades to nothing over 10 km.
    """

    name: str
    axes: tuple[Array, Array, Array, Array]
    densities: Array
    above: Above = "refuse"

    def program(self) -> Array:
        flags = self.above != "refuse", self.above == "zero"
        return _grid.program(flags, self.densities.shape, *self.axes, np.log(self.densities))

    def refusal(self, place: Places) -> str:
        altitudes, latitudes, _, times = self.axes
        altitude, latitude = place.altitude[0], place.latitude[0]
        if altitude < altitudes[0] or (altitude > altitudes[-1] and self.above == "refuse"):
            remedy = ', or set above = "zero" or "extrapolate"' if altitude > altitudes[-1] else ""
            return (
                f"the altitude, {altitude / 1e3:.1f} km, is outside the range of {self.name}, "
                f"{altitudes[0] / 1e3:g} to {altitudes[-1] / 1e3:g} km. Extend the table{remedy}."
            )
        if len(latitudes) > 1 and not latitudes[0] <= latitude <= latitudes[-1]:
            low, high = np.degrees(latitudes[[0, -1]])
            return (
                f"the latitude, {np.degrees(latitude):.1f}°, is outside the range of {self.name}, "
                f"{low:g}° to {high:g}°. Extend the table."
            )
        return _outside(self.name, times)


@inlined
def _cell(axis: Array, x: float) -> tuple[int, float]:
    k = min(max(int(np.searchsorted(axis, x)) - 1, 0), len(axis) - 2)
    return k, (x - axis[k]) / (axis[k + 1] - axis[k])


@Kernel
def _grid(data: Array, places: Array, out: Array) -> None:
    values = data[6 + int(data[2:6].sum()) :]
    strides, parts = np.zeros(4, np.int64), np.zeros(4)
    for i, place in enumerate(places):
        at, first, stride, factor = 6, 0, len(values), 1.0
        for d in range(4):
            axis, x = data[at : at + int(data[2 + d])], place[_AXES[d]]
            at, stride = at + len(axis), stride // len(axis)
            if len(axis) == 1:
                continue
            if _AXES[d] == LOCAL_TIME:
                x = axis[0] + (x - axis[0]) % 24
            k, parts[d] = _cell(axis, x)
            first, strides[d] = first + k * stride, stride
            if d == 0 and x > axis[-1] and data[0]:
                factor = fade((x - axis[-1]) / _FADE) if data[1] else 1.0
            elif not -1e-9 <= parts[d] <= 1 + 1e-9:
                factor = np.nan
        total = 0.0
        for corner in range(16):
            weight, index = 1.0, first
            for d in range(4):
                upper = corner >> d & 1
                weight *= parts[d] if upper else 1 - parts[d]
                index += upper * strides[d]
            total += weight * values[index]
        out[i, 0] *= factor * np.exp(total) if factor else 0.0


@dataclass(frozen=True, eq=False)
class Series(Compiled):
    """Values along an orbit, by TDB. There are none between rows more than `max_gap` apart."""

    name: str
    tdb: Array
    values: Array
    max_gap: float

    def program(self) -> Array:
        return _series.program(self.max_gap, self.tdb, np.log(self.values))

    def refusal(self, place: Places) -> str:
        k = int(np.searchsorted(self.tdb, place.tdb[0]))
        if not 0 < k < len(self.tdb):
            return _outside(self.name, self.tdb)
        before, after = (Epoch(0).plus(each) for each in self.tdb[k - 1 : k + 1])
        return f"{self.name} has a gap from {before} to {after}. Fill it, or raise max_gap."


@Kernel
def _series(data: Array, places: Array, out: Array) -> None:
    size = len(data) // 2
    times, values = data[1 : 1 + size], data[1 + size :]
    for i, place in enumerate(places):
        k, part = _cell(times, place[TDB])
        known = 0 <= part <= 1 and times[k + 1] - times[k] <= data[0]
        out[i, 0] *= np.exp(values[k] + part * (values[k + 1] - values[k])) if known else np.nan


def _outside(name: str, times: Array) -> str:
    first, last = (Epoch(0).plus(each) for each in times[[0, -1]])
    return (
        f"the time is outside the range of {name}, {first} to {last}. Extend the table; tracking "
        "needs it from a light time before each arc."
    )
