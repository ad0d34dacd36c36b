"""What a simulation keeps of the truth, for scoring."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.assessment.orbits import orbit_table
from pod.dynamics.drag import Drag
from pod.dynamics.model import Dynamics
from pod.dynamics.trajectory import Trajectory
from pod.estimation.priors import orbit_edges

ArcTruth = dict[str, Array]
PER_ORBIT = ("altitude", "density", "scale_height", "drag_integral", "delta_v")

_STEP = 300.0


@dataclass(frozen=True, eq=False)
class Truth:
    """The shared parameters, and the record of each arc that has data."""

    values: dict[str, Array]
    arcs: tuple[ArcTruth, ...]


def record(dynamics: Dynamics, trajectory: Trajectory, length: float) -> ArcTruth:
    """States spread evenly over the arc, the edges of its orbits, and the air on each."""
    samples = max(int(length / _STEP), 16)
    seconds, edges = (np.arange(samples) + 0.5) * length / samples, orbit_edges(dynamics, length)
    drag = dynamics.find(Drag)
    table = orbit_table(drag, trajectory, edges) if drag else {}
    air = {name: table.get(name, np.zeros(len(edges) - 1)) for name in PER_ORBIT}
    return {"seconds": seconds, "states": trajectory.states(seconds).ravel(), "edges": edges} | air
