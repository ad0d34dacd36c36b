"""All the forces on one arc."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pod.arrays import Array
from pod.dynamics.force import Force, Values
from pod.dynamics.gravitation import Gravity
from pod.dynamics.manoeuvres import Manoeuvre, Restart
from pod.environment.time import Epoch

F = TypeVar("F", bound=Force)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """An initial state at `epoch` and what acts on it: all that a trajectory depends on.

    Its parameters are `state`, `manoeuvres` and those of its forces, each a flat array.

    If it is `careful`, steps are shorter, and are divided at the kinks of the atmosphere. Those
    can cost some millimetres a day, which depend on where the steps happen to fall.
    """

    epoch: Epoch
    state: Array
    gravity: Gravity
    forces: tuple[Force, ...] = ()
    manoeuvres: tuple[Manoeuvre, ...] = ()
    step_factor: float = 1.0
    restarts: tuple[Restart, ...] = ()
    careful: bool = False

    @property
    def gm(self) -> float:
        return self.gravity.field.gm

    @property
    def events(self) -> list[Manoeuvre | Restart]:
        """In order of time."""
        events: list[Manoeuvre | Restart] = [*self.restarts, *self.manoeuvres]
        return sorted(events, key=lambda each: each.seconds)

    def find(self, kind: type[F]) -> F | None:
        return next((force for force in self.forces if isinstance(force, kind)), None)

    def with_force(self, force: Force) -> "Dynamics":
        """With `force` in place of any of its type."""
        others = (each for each in self.forces if type(each) is not type(force))
        return replace(self, forces=(*others, force))

    def owner(self, name: str) -> Force:
        return next(force for force in (self.gravity, *self.forces) if name in force.parameters)

    def active_spans(self, name: str) -> Array:
        """For each value of a local parameter, the seconds from and to which it acts."""
        if name == "manoeuvres":
            return np.repeat([each.seconds for each in self.manoeuvres], 6).reshape(-1, 2)
        force = self.owner(name)
        edges = force.edges_of(name)
        edges = np.r_[-np.inf, [] if edges is None else edges[1:-1], np.inf]
        each = len(force.values()[name]) // (len(edges) - 1)
        return np.repeat(np.column_stack([edges[:-1], edges[1:]]), each, axis=0)

    def values(self) -> dict[str, Array]:
        values = {"state": self.state, "manoeuvres": np.ravel([m.delta_v for m in self.manoeuvres])}
        for force in (self.gravity, *self.forces):
            values |= force.values()
        return values

    def with_values(self, values: Values) -> "Dynamics":
        manoeuvres, restarts = self.manoeuvres, self.restarts
        if "restarts" in values:  # with no states, the trajectory is in one piece
            states = zip(restarts, values["restarts"].reshape(-1, 6), strict=False)
            restarts = tuple(replace(each, state=state) for each, state in states)
        if "manoeuvres" in values:
            pairs = zip(manoeuvres, values["manoeuvres"].reshape(-1, 3), strict=True)
            manoeuvres = tuple(replace(each, delta_v=delta_v) for each, delta_v in pairs)
        return replace(
            self,
            state=values.get("state", self.state),
            gravity=self.gravity.with_values(values),
            forces=tuple(force.with_values(values) for force in self.forces),
            manoeuvres=manoeuvres,
            restarts=restarts,
        )
