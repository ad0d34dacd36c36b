"""All the forces on one arc."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pod.compiled import Array
from pod.dynamics.force import Force, Values
from pod.dynamics.gravitation import Gravity
from pod.dynamics.manoeuvres import Manoeuvre
from pod.environment.time import Epoch

F = TypeVar("F", bound=Force)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """An initial state at `epoch` and what acts on it: all that a trajectory depends on.

    Its parameters are `state`, `manoeuvres` and those of its forces, each a flat array.
    """

    epoch: Epoch
    state: Array
    gravity: Gravity
    forces: tuple[Force, ...] = ()
    manoeuvres: tuple[Manoeuvre, ...] = ()
    step_factor: float = 1.0

    @property
    def gm(self) -> float:
        return self.gravity.field.gm

    def find(self, kind: type[F]) -> F | None:
        return next((force for force in self.forces if isinstance(force, kind)), None)

    def with_force(self, force: Force) -> "Dynamics":
        """With `force` in place of any of its type."""
        others = (each for each in self.forces if type(each) is not type(force))
        return replace(self, forces=(*others, force))

    def owner(self, name: str) -> Force:
        return next(force for force in (self.gravity, *self.forces) if name in force.parameters)

    def values(self) -> dict[str, Array]:
        values = {"state": self.state, "manoeuvres": np.ravel([m.delta_v for m in self.manoeuvres])}
        for force in (self.gravity, *self.forces):
            values |= force.values()
        return values

    def with_values(self, values: Values) -> "Dynamics":
        manoeuvres = self.manoeuvres
        if "manoeuvres" in values:
            pairs = zip(manoeuvres, values["manoeuvres"].reshape(-1, 3), strict=True)
            manoeuvres = tuple(replace(each, delta_v=delta_v) for each, delta_v in pairs)
        return replace(
            self,
            state=values.get("state", self.state),
            gravity=self.gravity.with_values(values),
            forces=tuple(force.with_values(values) for force in self.forces),
            manoeuvres=manoeuvres,
        )
