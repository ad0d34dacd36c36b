"""The attitude of a frame of the SPICE kernels, as a table that the integrator can read."""

import functools
from dataclasses import dataclass

import numpy as np
import spiceypy
from scipy.spatial.transform import Rotation

from pod.arrays import Array
from pod.compiled import Kernel
from pod.environment import ephemeris
from pod.environment.points import TDB
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.spacecraft.attitude import Attitude, put_axes

TOLERANCE = 1e-6  # radians between the table and SPICE

_CK, _FIXED = 3, 4  # SPICE's classes of frame
_FIRST_STEP, _FINEST = 8.0, 1e-3
_INSET = 1e-4  # seconds: a coverage's ends are rounded on their way from the spacecraft's clock
_MOST_WINDOWS = 200_000


@dataclass(frozen=True, eq=False)
class KernelAttitude(Attitude):
    """Quaternions (x, y, z, w) from the body to ICRF at TDB `times`. They are NaN inside `gaps`."""

    frame: str
    times: Array
    quaternions: Array
    gaps: Array

    def program(self) -> Array:
        return _interpolated.program(self.times, self.quaternions)

    def breaks(self) -> Array:
        return self.gaps[np.isfinite(self.gaps)]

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
def sampled(frame: str, start: float, end: float, kernels: tuple[str, ...]) -> KernelAttitude:
    """Between two times in TDB. The result depends on the loaded `kernels`."""
    covered, unknown = coverage(frame), np.full((1, 4), np.nan)
    gaps = np.r_[-np.inf, covered.ravel(), np.inf].reshape(-1, 2)
    times, quaternions = [np.array([start - 1])], [unknown]
    for first, last in covered.clip(start, end):
        if first < last:
            own, turns = _sampled(frame, first, last)
            times.append(np.append(own, own[-1] + _INSET / 2))
            quaternions += [turns, unknown]
    table = np.concatenate([*times, [end + 1]]), np.vstack([*quaternions, unknown])
    return KernelAttitude(frame, *table, gaps[(gaps[:, 1] > start) & (gaps[:, 0] < end)])


def is_a_frame(name: str) -> bool:
    ephemeris.load_kernels()
    return bool(name.strip() and spiceypy.namfrm(name))


def ck_objects(frame: str) -> list[int]:
    """The instrument whose CK turns that frame, if one does, through any fixed offsets."""
    code = spiceypy.namfrm(frame)
    while (found := spiceypy.frinfo(code))[1] == _FIXED:
        code = spiceypy.tkfram(found[2])[1]
    return [found[2]] if found[1] == _CK else []


def coverage(frame: str) -> Array:
    """The TDB windows in which the kernels have the frame."""
    with ephemeris.spice_errors(frame):
        if not (objects := ck_objects(frame)):
            return np.array([[-np.inf, np.inf]])
        windows = spiceypy.cell_double(2 * _MOST_WINDOWS)
        spiceypy.wninsd(-1e30, -1e30, windows)  # SpiceyPy 6 would take an empty cell for none
        for k in range(spiceypy.ktotal("CK")):
            path = spiceypy.kdata(k, "CK", 1024)[0]
            if objects[0] in spiceypy.ckobj(path):
                spiceypy.ckcov(path, objects[0], False, "INTERVAL", 0.0, "TDB", windows)
    found = np.reshape(list(windows), (-1, 2)) + np.array([_INSET, -_INSET])
    if not len(found := found[found[:, 0] < found[:, 1]]):
        raise PodError(f"no CK among the kernels has {frame} over any length of time. Add one.")
    return found


def _sampled(frame: str, first: float, last: float) -> tuple[Array, Array]:
    """Each step is halved until a straight line through it is as good as SPICE."""

    def at(times: Array) -> Array:
        with ephemeris.spice_errors(frame):
            matrices = [spiceypy.pxform(frame, "J2000", each) for each in times.tolist()]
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
    signs = np.cumprod(np.append(1.0, np.sign(np.vecdot(turns[1:], turns[:-1]))))
    return times, turns * signs[:, None]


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
