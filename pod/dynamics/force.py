"""What a force is."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pod.arrays import Array
from pod.compiled import run
from pod.environment import ephemeris
from pod.environment.time import Epoch

# Columns of `Points.rows`, which is what a force's kernel reads.
TDB, POSITION, VELOCITY, SUN, SECONDS = 0, 1, 4, 7, 10
POINT_COLUMNS = 11

Values = Mapping[str, Array]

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

    def __getitem__(self, which: slice) -> "Points":
        part = Points(self.rows[which])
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


class Force:
    """Base of every force. A subclass is a frozen dataclass.

    It gives `acceleration` in Python, or a compiled `program`. The derivatives are numerical unless
    it has better ones. `parameters` names those of its fields, numbers or arrays, that can be
    estimated. A force `is_faint` if its gradient is under a millionth of gravity's. One in
    Python that `may_hide_breaks` is searched for jumps and pulses.
    """

    parameters: ClassVar[tuple[str, ...]] = ()
    depends_on_velocity: ClassVar[bool] = True
    is_faint: ClassVar[bool] = False
    may_hide_breaks: ClassVar[bool] = True

    def acceleration(self, points: Points) -> Array:
        """Shape (n, 3), in m/s²."""
        program = self.program()
        if program is None:
            raise NotImplementedError(f"{type(self).__name__} needs an acceleration method")
        return evaluate(program, points)

    def program(self) -> Array | None:
        """A program that adds the acceleration to its output.

        Without one, the force is tabulated.
        """
        return None

    def breaks(self) -> Array:
        """Seconds from the start of the arc at which the force is not smooth."""
        return np.empty(0)

    def breaks_tdb(self) -> Array:
        """The same for a force that goes by `points.tdb`: seconds from J2000."""
        return np.empty(0)

    def switches(self) -> list[Array]:
        """Programs whose first output changes sign where the force is not smooth."""
        return []

    def edges_of(self, name: str) -> Array | None:
        """If a parameter's values take turns, the seconds between which each group of them acts."""
        return None

    def values(self) -> dict[str, Array]:
        return {name: np.ravel(getattr(self, name)).astype(float) for name in self.parameters}

    def with_values(self, values: Values) -> Self:
        """A copy with those of `values` that are this force's."""
        changes: dict[str, Any] = {}
        for name in values.keys() & self.parameters:
            shape = np.shape(getattr(self, name))
            changes[name] = np.reshape(values[name], shape) if shape else float(values[name][0])
        return dataclasses.replace(self, **changes) if changes else self  # type: ignore[type-var]

    def gradient(self, points: Points) -> Array:
        """∂a/∂(r, v), shape (n, 3, 6)."""
        gradient = np.zeros((len(points), 3, 6))
        base = self.acceleration(points)
        gradient[..., :3] = differences(self.acceleration, points, POSITION, base)
        if self.depends_on_velocity:
            gradient[..., 3:] = differences(self.acceleration, points, VELOCITY, base)
        return gradient

    def quick_gradient(self, points: Points) -> Array:
        """A gradient that gives the transition matrix to half a percent: enough for a fit."""
        return np.zeros((len(points), 3, 6)) if self.is_faint else self.gradient(points)

    def partials(self, points: Points, name: str) -> Array:
        """∂a/∂(one of the parameters), shape (n, 3, its size)."""
        value = self.values()[name]
        columns = []
        for nudge in np.diag(1e-5 * np.maximum(np.abs(value), 1.0)):
            above, below = (self.with_values({name: value + sign * nudge}) for sign in (1, -1))
            columns.append(
                (above.acceleration(points) - below.acceleration(points)) / (2 * nudge.sum())
            )
        return np.stack(columns, axis=-1)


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


def intervals(edges: Array, seconds: Array) -> Array:
    """One column for each interval between `edges`: 1 inside it. The outer two are open-ended."""
    return np.eye(len(edges) - 1)[np.searchsorted(edges[1:-1], seconds, side="right")]
