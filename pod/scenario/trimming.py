"""An orbit that is kept at its altitudes, as a mission's own small burns would keep it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pod.arrays import Array
from pod.dynamics.gravitation import Gravity, ThirdBody
from pod.dynamics.kepler import Elements, is_closed
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.environment.time import Epoch
from pod.scenario.forces import Forces
from pod.scenario.loading import Scenario

_DEGREE = 8
_STEP_FACTOR = 4.0


def trimmed_starts(
    scenario: Scenario, forces: Forces, state: Array, epochs: Sequence[Epoch], spacing: float
) -> Iterator[Array]:
    """The state `spacing` after each epoch, with its apses put back where they belong.

    A listed burn acts, and moves where they belong. An open orbit has none, and flies free.
    """
    gm = forces.field.gm
    nominal = _apses(state, gm)
    for epoch in epochs:
        dynamics, burns = forces.dynamics(epoch, state, spacing), forces.burns(epoch, 0.0, spacing)
        if nominal:
            dynamics = replace(reference(dynamics), manoeuvres=tuple(burns))
        with scenario.blaming("orbit"):
            trajectory = propagate(dynamics, spacing)
        for burn in burns:
            before = _reset(trajectory.states(burn.seconds)[0], nominal, gm)
            nominal = _apses(burn.apply(before), gm)
        state = _reset(trajectory.states(spacing)[0], nominal, gm)
        yield state


def reference(dynamics: Dynamics) -> Dynamics:
    """The low degrees and the third bodies alone: what turns the orbit."""
    bodies = tuple(force for force in dynamics.forces if isinstance(force, ThirdBody))
    gravity = Gravity(dynamics.gravity.field.truncated(_DEGREE))
    return Dynamics(dynamics.epoch, dynamics.state, gravity, bodies, (), _STEP_FACTOR)


def _apses(state: Array, gm: float) -> dict[str, float]:
    if not is_closed(state, gm):
        return {}
    elements = Elements.of(state, gm)
    return {"periapsis": elements.periapsis, "apoapsis": elements.apoapsis}


def _reset(state: Array, apses: dict[str, float], gm: float) -> Array:
    if not (apses and is_closed(state, gm)):
        return state
    return replace(Elements.of(state, gm), **apses).state(gm)
