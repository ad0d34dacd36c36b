"""All the forces on one arc."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pod.arrays import Array
from pod.dynamics.force import Curve, Force
from pod.dynamics.gravitation import Gravity
from pod.dynamics.kepler import apoapsis_times, energy
from pod.dynamics.manoeuvres import Manoeuvre, Restart
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.parameters import Parameter, Values

F = TypeVar("F", bound=Force)


def _state_component(index: int, size: int) -> str:
    return ("x", "y", "z", "vx", "vy", "vz")[index]


STATE = Parameter("state", loose=np.repeat([1e4, 10.0], 3), component=_state_component)
MANOEUVRES = Parameter("manoeuvres", unit="m/s", loose=1.0)
# Four values for each: its seconds, and its step in ICRF.
UNANNOUNCED = Parameter("unannounced_manoeuvres", "unannounced manoeuvre")
RESTARTS = "restarts"  # among a fit's values, the states from which its segments start


@dataclass(frozen=True, eq=False)
class Dynamics:
    """An initial state at `epoch` and what acts on it: all that a trajectory depends on.

    Its parameters are `STATE`, `MANOEUVRES`, any `UNANNOUNCED` ones and those of its forces, each a
    flat array.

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

    @property
    def manoeuvre_sigmas(self) -> Array:
        """Of each of the values of `MANOEUVRES`. It is zero for one that has none of its own."""
        return np.repeat([each.sigma for each in self.manoeuvres if not each.unannounced], 3)

    def find(self, kind: type[F]) -> F | None:
        return next((force for force in self.forces if isinstance(force, kind)), None)

    def with_force(self, force: Force) -> "Dynamics":
        """With `force` in place of any of its type."""
        kinds = [type(each) for each in self.forces]
        at = kinds.index(type(force)) if type(force) in kinds else len(kinds)
        return replace(self, forces=(*self.forces[:at], force, *self.forces[at + 1 :]))

    def descriptions(self) -> dict[str, Parameter]:
        found = {each.name: each for each in (STATE, MANOEUVRES)}
        for force in (self.gravity, *self.forces):
            found |= force.descriptions()
        return found

    def curves(self) -> list[Curve]:
        return [curve for force in self.forces for curve in force.step_curves()]

    def measures(
        self, points: Points, lengths: Array, shared: Collection[str], own: Collection[str]
    ) -> list[Array | None]:
        """What each of the `curves` must know of the orbit."""
        return [curve.measure(points, lengths, shared, own) for curve in self.curves()]

    def curved(
        self,
        steps: Values,
        values: Values,
        measures: list[Array | None],
        straight: Values,
        curved: Values,
    ) -> Values:
        """An arc's local `steps`, bent along those curves, as `Curve.own_steps` has it."""
        for curve, measure in zip(self.curves(), measures, strict=True):
            if measure is not None:
                steps = {**steps, **curve.own_steps(steps, values, measure, straight, curved)}
        return steps

    def stepped(self, values: Values, steps: Values) -> dict[str, Array]:
        """`values` plus `steps`, along the curves of the states and of the forces."""
        new = dict(values) | {name: values[name] + step for name, step in steps.items()}
        for force in (self.gravity, *self.forces):
            new |= force.stepped(values, steps)
        for name in steps.keys() & {STATE.name, RESTARTS}:
            pairs = zip(values[name].reshape(-1, 6), steps[name].reshape(-1, 6), strict=True)
            new[name] = np.ravel([_stepped_state(state, step, self.gm) for state, step in pairs])
        return new

    def owners(self, name: str) -> list[Force]:
        """Forces that meet the same surface share its parameters."""
        return [force for force in (self.gravity, *self.forces) if name in force.parameters]

    def values(self) -> dict[str, Array]:
        values = {
            STATE.name: self.state,
            MANOEUVRES.name: np.ravel([m.delta_v for m in self.manoeuvres if not m.unannounced]),
        }
        if found := [np.r_[m.seconds, m.delta_v] for m in self.manoeuvres if m.unannounced]:
            values[UNANNOUNCED.name] = np.ravel(found)
        for force in (self.gravity, *self.forces):
            values |= force.values()
        return values

    def with_values(self, values: Values) -> "Dynamics":
        restarts = self.restarts
        listed, found = ([m for m in self.manoeuvres if m.unannounced is k] for k in (False, True))
        if RESTARTS in values:  # with no states, the trajectory is in one piece
            states = zip(restarts, values[RESTARTS].reshape(-1, 6), strict=False)
            restarts = tuple(replace(each, state=state) for each, state in states)
        if MANOEUVRES.name in values:
            pairs = zip(listed, values[MANOEUVRES.name].reshape(-1, 3), strict=True)
            listed = [replace(each, delta_v=delta_v) for each, delta_v in pairs]
        if UNANNOUNCED.name in values:
            rows = values[UNANNOUNCED.name].reshape(-1, 4)
            found = [Manoeuvre(float(row[0]), row[1:], True, True) for row in rows]
        return replace(
            self,
            state=values.get(STATE.name, self.state),
            gravity=self.gravity.with_values(values),
            forces=tuple(force.with_values(values) for force in self.forces),
            manoeuvres=(*listed, *found),
            restarts=restarts,
        )


def orbit_edges(dynamics: Dynamics, length: float) -> Array:
    """The arc's ends, and the apoapses of its first ellipse that are well inside them."""
    times = apoapsis_times(dynamics.state, dynamics.gm, 0.0, length)
    margin = (times[1] - times[0]) / 20
    return np.r_[0.0, times[(times > margin) & (times < length - margin)], length]


def _stepped_state(state: Array, step: Array, gm: float) -> Array:
    """Keep the energy's change linear.

    Doppler fixes the period to microseconds but the orbit's plane only to kilometres. A straight
    step of that size would change the period in the second order, and spoil the fit.
    """
    r, v, new = state[:3], state[3:], state + step
    wanted = energy(state, gm) + v @ step[3:] + gm * (r @ step[:3]) / np.linalg.norm(r) ** 3
    excess = 2 * (wanted - energy(new, gm)) / (new[3:] @ new[3:])
    return np.append(new[:3], new[3:] * np.sqrt(1 + excess)) if abs(excess) < 0.5 else new
