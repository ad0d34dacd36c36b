"""What a force is."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from pod.arrays import Array
from pod.compiled import chain
from pod.environment.points import POSITION, VELOCITY, Points, differences, evaluate
from pod.parameters import Owner, Values


class Curve:
    """A path for a step of the shared parameters, along which the data change linearly.

    Each method returns only the steps that it changes.
    """

    def measure(
        self, points: Points, lengths: Array, shared: Collection[str], own: Collection[str]
    ) -> Array | None:
        """What the curve must know of one arc, in which those parameters are estimated.

        The points are samples of the orbit, each of which stands for so many seconds.
        """
        return None

    def shared_steps(self, steps: Values, values: Values, measures: list[Array]) -> Values:
        """In place of the straight `steps` from `values`."""
        return {}

    def own_steps(
        self, steps: Values, values: Values, measure: Array, straight: Values, curved: Values
    ) -> Values:
        """An arc's, which assumed the `straight` shared steps, now that those are `curved`."""
        return {}


class Force(Owner):
    """Base of every force. A subclass is a frozen dataclass.

    It gives `acceleration` in Python, or a compiled `program`. The derivatives are numerical unless
    it has better ones. `parameters` lists those of its fields, numbers or arrays, that can be
    estimated. A force `is_faint` if its gradient is under a millionth of gravity's. One in
    Python that `may_hide_breaks` is searched for jumps and pulses.
    """

    depends_on_velocity: ClassVar[bool] = True
    is_faint: ClassVar[bool] = False
    may_hide_breaks: ClassVar[bool] = True
    known_as: ClassVar[str] = ""  # in an error budget, if not by its class's name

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

    def breaks_tdb(self) -> Array:
        """As `breaks`, for a force that goes by `points.tdb`: seconds from J2000."""
        return np.empty(0)

    def step_curves(self) -> tuple[Curve, ...]:
        """Those that depend on the orbit. There are none if a straight step will do."""
        return ()

    def stepped(self, values: Values, steps: Values) -> Values:
        """Those of `values` plus `steps` that are to move along a curve that no orbit affects."""
        return {}

    def harmonic_degree(self, name: str) -> int | None:
        """If that parameter's partials have no finer detail than some degree, that degree."""
        return None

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


class NoForce(Force):
    """It moves nothing, but has a force's place in an arc, for its parameters or its breaks."""

    is_faint = True

    def program(self) -> Array:
        return chain([])

    def partials(self, points: Points, name: str) -> Array:
        return np.zeros((len(points), 3, len(self.values()[name])))


class Directed(Force):
    """A force whose parameters change only its strength, and not its direction."""

    def direction(self, points: Points) -> Array:
        """The acceleration for a unit of strength."""
        raise NotImplementedError

    def strength(self, points: Points) -> Array:
        raise NotImplementedError

    def strength_partials(self, points: Points, name: str) -> Array:
        """Shape (n, the parameter's size)."""
        raise NotImplementedError

    def acceleration(self, points: Points) -> Array:
        return self.strength(points)[:, None] * self.direction(points)

    def partials(self, points: Points, name: str) -> Array:
        return self.direction(points)[:, :, None] * self.strength_partials(points, name)[:, None, :]


def intervals(edges: Array, seconds: Array) -> Array:
    """One column for each interval between `edges`: 1 inside it. The outer two are open-ended."""
    return np.eye(len(edges) - 1)[np.searchsorted(edges[1:-1], seconds, side="right")]
