"""The attitude of a frame of the SPICE kernels, as a table that the integrator can read."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pod.arrays import Array
from pod.compiled import Kernel
from pod.environment.points import TDB
from pod.environment.spice import Kernels, spice_errors, toolkit
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.spacecraft.attitude import Attitude, put_axes
from pod.spacecraft.kernel_frames import coverage

TOLERANCE = 1e-6  # radians between the table and SPICE

_FIRST_STEP, _FINEST = 8.0, 1e-3
_JUMP = 1e-3  # radians within the finest step
# A coverage's ends are rounded to the spacecraft's clock. So SPICE is asked only this far inside
# them, and its answer is held for that far outside.
_INSET, _HELD = 1e-4, 0.01  # seconds


@dataclass(frozen=True, eq=False)
class KernelAttitude(Attitude):
    """Quaternions (x, y, z, w) from the body to ICRF at TDB `times`. They are NaN inside `gaps`."""

    frame: str
    times: Array
    quaternions: Array
    gaps: Array
    jumps: Array

    def program(self) -> Array:
        return _interpolated.program(self.times, self.quaternions)

    def breaks(self) -> Array:
        return np.append(self.gaps[np.isfinite(self.gaps)], self.jumps)

    def require(self, tdb: Array) -> None:
        for first, last in self.gaps:
            if ((first < tdb) & (tdb < last)).any():
                ends = (("from", first), ("until", last))
                when = " ".join(f"{word} {Epoch(0).plus(t)}" for word, t in ends if np.isfinite(t))
                raise PodError(
                    f"the kernels have no attitude of {self.frame} {when}. Add a kernel for that "
                    "gap, or keep the arcs out of it."
                )


@functools.lru_cache(maxsize=64)
def sampled(frame: str, start: float, end: float, kernels: Kernels) -> KernelAttitude:
    """Between two times in TDB. The result depends on the loaded `kernels`."""
    windows = coverage(frame) + np.array([_INSET, -_INSET])
    if not len(windows := windows[windows[:, 0] < windows[:, 1]]):
        raise PodError(f"no CK among the kernels has {frame} over any length of time. Add one.")
    gaps = np.r_[-np.inf, windows.ravel(), np.inf].reshape(-1, 2) + np.array([_HELD, -_HELD])
    parts = [_sampled(frame, *each) for each in windows.clip(start, end) if each[0] < each[1]]
    times, turns = [np.array([start - 1])], [unknown := np.full((1, 4), np.nan)]
    for k, (own, quaternions) in enumerate(parts):
        if k == 0 or own[0] - parts[k - 1][0][-1] > 2 * _HELD:
            times.append(own[:1] - _HELD)
            turns.append(quaternions[:1])
        times.append(own)
        turns.append(quaternions)
        if k == len(parts) - 1 or parts[k + 1][0][0] - own[-1] > 2 * _HELD:
            times.append(own[-1] + np.array([_HELD, _HELD]))
            turns += [quaternions[-1:], unknown]
    every, table = np.concatenate([*times, [end + 1]]), np.vstack([*turns, unknown])
    cosines = np.nan_to_num(np.vecdot(table[1:], table[:-1]), nan=1.0)
    table *= np.cumprod(np.append(1.0, np.where(cosines < 0, -1.0, 1.0)))[:, None]
    jumps = every[1:][(np.diff(every) <= 2 * _HELD) & (np.abs(cosines) < np.cos(_JUMP / 2))]
    wanted = (gaps[:, 0] < gaps[:, 1]) & (gaps[:, 1] > start) & (gaps[:, 0] < end)
    return KernelAttitude(frame, every, table, gaps[wanted], jumps)


def _sampled(frame: str, first: float, last: float) -> tuple[Array, Array]:
    """Each step is halved until a straight line through it is as good as SPICE."""

    def at(times: Array) -> Array:
        with spice_errors(frame):
            matrices = [toolkit().pxform(frame, "J2000", each) for each in times.tolist()]
        return Rotation.from_matrix(np.array(matrices)).as_quat()

    times = np.linspace(first, last, int((last - first) / _FIRST_STEP) + 2)
    turns, doubtful = at(times), np.arange(len(times) - 1)
    while len(doubtful):
        a, b, middles = (
            turns[doubtful],
            turns[doubtful + 1],
            (times[doubtful] + times[doubtful + 1]) / 2,
        )
        found, guess = at(middles), a + b * np.sign(np.vecdot(a, b))[:, None]
        errors = (Rotation.from_quat(found) * Rotation.from_quat(guess).inv()).magnitude()
        rough = (errors > TOLERANCE) & (middles - times[doubtful] > _FINEST)
        times = np.insert(times, doubtful + 1, middles)
        turns = np.insert(turns, doubtful + 1, found, axis=0)
        halves = (doubtful + np.arange(len(doubtful)))[rough]
        doubtful = np.union1d(halves, halves + 1)
    return times, turns


@Kernel
def _interpolated(data: Array, points: Array, out: Array) -> None:
    size = len(data) // 5
    for i in range(len(points)):
        k = min(max(int(np.searchsorted(data[:size], points[i, TDB])) - 1, 0), size - 2)
        part, q = (points[i, TDB] - data[k]) / (data[k + 1] - data[k]), data[size + 4 * k :]
        x, y = q[0] + part * (q[4] - q[0]), q[1] + part * (q[5] - q[1])
        z, w = q[2] + part * (q[6] - q[2]), q[3] + part * (q[7] - q[3])
        s = 2 / (x * x + y * y + z * z + w * w)
        second = s * (x * y - z * w), 1 - s * (x * x + z * z), s * (y * z + x * w)
        third = s * (x * z + y * w), s * (y * z - x * w), 1 - s * (x * x + y * y)
        put_axes(second, third, out[i])
