"""How large each force is along one arc, and how far it moves the spacecraft."""

from dataclasses import replace
from typing import Any

import numpy as np

from pod.assessment.sources import MANOEUVRES, forces_by_title, title
from pod.dynamics.integrator import NODES, WEIGHTS
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.environment.frames import RTN, to_rtn
from pod.environment.points import Points
from pod.errors import PropagationError


def force_sizes(dynamics: Dynamics, length: float) -> dict[str, dict[str, Any]]:
    """Largest first. Gravity is taken without its central term."""
    trajectory = propagate(dynamics, length)
    points, steps = trajectory.node_points(), trajectory.steps
    round_planet = dynamics.gravity.truncated(0)
    found: dict[str, dict[str, Any]] = {}
    for name, forces in forces_by_title(dynamics).items():
        total = np.sum([force.acceleration(points) for force in forces], axis=0)
        without = replace(dynamics, forces=tuple(f for f in dynamics.forces if title(f) != name))
        if name == title(round_planet):
            total -= round_planet.acceleration(points)
            without = replace(dynamics, gravity=round_planet)
        sizes = np.linalg.norm(total, axis=1)
        found[name] = {
            "mean_m_s2": float(
                np.average(sizes.reshape(-1, NODES) @ WEIGHTS, weights=steps.lengths)
            ),
            "largest_m_s2": float(sizes.max()),
            "moves_m": _moved(without, trajectory, points, length),
        }
    found = dict(sorted(found.items(), key=lambda pair: -pair[1]["mean_m_s2"]))
    if any(0 <= each.seconds < length for each in dynamics.manoeuvres):
        moves = _moved(replace(dynamics, manoeuvres=()), trajectory, points, length)
        found[MANOEUVRES] = {"mean_m_s2": None, "largest_m_s2": None, "moves_m": moves}
    return found


def _moved(
    without: Dynamics, trajectory: Trajectory, points: Points, length: float
) -> dict[str, float] | None:
    """The largest distance on each axis. None if the orbit cannot be flown without the force."""
    try:
        others = propagate(without, length).states(points.seconds)
    except PropagationError:
        return None
    states = trajectory.states(points.seconds)
    offsets = np.vecdot(to_rtn(states), (others - states)[:, None, :3])
    return dict(zip(RTN, np.abs(offsets).max(axis=0).tolist(), strict=True))
