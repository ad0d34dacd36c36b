"""The spacecraft and the Sun at several times, as the kernels of forces read them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pod.arrays import Array, Mask
from pod.compiled import run
from pod.environment import ephemeris
from pod.environment.time import Epoch

# Columns of `Points.rows`, which is what a force's kernel reads.
TDB, POSITION, VELOCITY, SUN, SECONDS = 0, 1, 4, 7, 10
POINT_COLUMNS = 11

_RELATIVE_NUDGE = 1e-8


@dataclass(frozen=True, eq=False)
class Points:
    """Where and when a force is wanted.

    Vectors are Venus-centred, in ICRF axes, of shape (n, 3).
    """

    rows: Array
    _known: dict[object, Array] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @classmethod
    def at(cls, epoch: Epoch, seconds: Array, states: Array) -> "Points":
        tdb = epoch.seconds + seconds
        return cls(
            np.column_stack([tdb, states, ephemeris.from_venus(ephemeris.SUN, tdb), seconds])
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Mask) -> "Points":
        part = Points(np.ascontiguousarray(self.rows[which]))
        part._known.update({key: values[which] for key, values in self._known.items()})
        return part

    def remembered(self, key: object, compute: Callable[["Points"], Array]) -> Array:
        """Something costly at each point, worked out once for these and for slices of them."""
        if key not in self._known:
            self._known[key] = compute(self)
        return self._known[key]

    @property
    def tdb(self) -> Array:
        """Seconds from J2000."""
        return self.rows[:, TDB]

    @property
    def seconds(self) -> Array:
        """Seconds from the start of the arc."""
        return self.rows[:, SECONDS]

    @property
    def position(self) -> Array:
        return self.rows[:, POSITION:VELOCITY]

    @property
    def velocity(self) -> Array:
        return self.rows[:, VELOCITY:SUN]

    @property
    def states(self) -> Array:
        return self.rows[:, POSITION:SUN]

    @property
    def sun(self) -> Array:
        """The Sun's geometric position."""
        return self.rows[:, SUN:SECONDS]


def evaluate(program: Array, points: Points, columns: int = 3) -> Array:
    out = np.zeros((len(points), columns))
    run(program, points.rows, out)
    return out


def differences(
    function: Callable[[Points], Array], points: Points, column: int, base: Array
) -> Array:
    """Forward differences along the vector that starts at `column`, on a new last axis."""
    nudge = _RELATIVE_NUDGE * np.linalg.norm(points.rows[:, column : column + 3], axis=1)
    slopes = []
    for axis in range(column, column + 3):
        rows = points.rows.copy()
        rows[:, axis] += nudge
        slopes.append(((function(Points(rows)) - base).T / nudge).T)
    return np.stack(slopes, axis=-1)
