"""Which way the spacecraft faces.

An attitude's program fills nine columns with the body's x, y and z axes, in ICRF.
"""

from dataclasses import dataclass, field

import numpy as np

from pod.arrays import Array
from pod.compiled import (
    Kernel,
    Vector,
    chebyshev_vector,
    combine,
    cross,
    dot,
    inlined,
    inner,
    run,
    unit,
    vector,
)
from pod.environment.points import POSITION, SUN, TDB, VELOCITY, Points, evaluate

LAWS = ("nadir", "earth", "sun")
_NADIR, _EARTH, _SUN = range(3)


class Attitude:
    def program(self) -> Array:
        raise NotImplementedError

    def breaks(self) -> Array:
        """TDB seconds at which it jumps."""
        return np.empty(0)

    def require(self, tdb: Array) -> None:
        """Raise a `PodError` if it is not known at those times, for which its program gives NaN."""

    def to_body(self, points: Points) -> Array:
        """Matrices from ICRF to the body's axes."""
        self.require(points.tdb)
        return evaluate(self.program(), points, 9).reshape(-1, 3, 3)


@dataclass(frozen=True, eq=False)
class Pointing(Attitude):
    """One of the `LAWS`. `earth` is the Earth's position from Venus, as Chebyshev pieces.

    - nadir: +z points at the centre of Venus, and +y against the orbit's normal.
    - earth: −z points at the Earth, and +y along z × the Sun's direction.
    - sun: −z points at the Sun, and +y is as near as it can be to the nadir law's.
    """

    law: str = "nadir"
    earth: Array = field(default_factory=lambda: np.empty(0))

    def program(self) -> Array:
        return _pointing.program(LAWS.index(self.law), self.earth)


@dataclass(frozen=True, eq=False)
class ByTurns(Attitude):
    """`usual`, but `other` within each of the `windows`, in TDB. A slew takes no time."""

    usual: Attitude
    other: Attitude
    windows: Array

    def program(self) -> Array:
        edges, usual = self.windows.ravel(), self.usual.program()
        return _by_turns.program(len(edges), len(usual), edges, usual, self.other.program())

    def breaks(self) -> Array:
        return np.concatenate([self.windows.ravel(), self.usual.breaks(), self.other.breaks()])

    def require(self, tdb: Array) -> None:
        inside = np.searchsorted(self.windows.ravel(), tdb) % 2 == 1
        self.usual.require(tdb[~inside])
        self.other.require(tdb[inside])


@dataclass(frozen=True, eq=False)
class Antenna:
    """Its phase centre is at `offset` from the centre of mass, in the body's axes."""

    offset: Array
    attitude: Attitude

    def from_centre(self, points: Points) -> Array:
        """The offset in ICRF axes."""
        return self.offset @ self.attitude.to_body(points)


@inner
def put_axes(y: Vector, z: Vector, out: Array) -> None:
    out[0], out[1], out[2] = cross(y, z)
    out[3], out[4], out[5] = y
    out[6], out[7], out[8] = z


@inlined
def _from(target: Vector, r: Vector) -> Vector:
    return unit(combine(1.0, r, -1.0, target))


@Kernel
def _pointing(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        y, z = cross(vector(point, VELOCITY), r), _from(r, (0.0, 0.0, 0.0))
        if data[0] == _EARTH:
            z = _from(chebyshev_vector(data[1:], point[TDB]), r)
            y = cross(z, combine(1.0, sun, -1.0, r))
        elif data[0] == _SUN:
            z = _from(sun, r)
            y = combine(1.0, y, -dot(y, z), z)
        put_axes(unit(y), z, out[i])


@Kernel
def _by_turns(data: Array, points: Array, out: Array) -> None:
    usual_at = 2 + int(data[0])
    other_at = usual_at + int(data[1])
    for i in range(len(points)):
        inside = np.searchsorted(data[2:usual_at], points[i, TDB]) % 2
        run(
            data[other_at:] if inside else data[usual_at:other_at],
            points[i : i + 1],
            out[i : i + 1],
        )
