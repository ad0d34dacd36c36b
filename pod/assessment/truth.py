"""What a simulation keeps of the truth, for scoring."""

from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.assessment.orbits import orbit_table
from pod.atmosphere.modifiers import Variability
from pod.dynamics.drag import Drag
from pod.dynamics.model import Dynamics, orbit_edges
from pod.dynamics.trajectory import Trajectory
from pod.parameters import sizes_of

ArcTruth = dict[str, Array]
LANDMARKS = "landmarks"  # among a truth's values, their places
PER_ORBIT = ("altitude", "density", "scale_height", "drag_integral", "delta_v")

_STEP = 300.0


@dataclass(frozen=True, eq=False)
class Truth:
    """The shared parameters, and the record of each arc that has data."""

    values: dict[str, Array]
    arcs: tuple[ArcTruth, ...]

    def __repr__(self) -> str:
        return f"<Truth: {len(self.arcs)} arcs; shared {sizes_of(self.values)}>"


def sample_seconds(length: float) -> Array:
    """Times spread evenly over an arc."""
    samples = max(int(length / _STEP), 16)
    return (np.arange(samples) + 0.5) * length / samples


def without_scatter(drag: Drag) -> Drag:
    steady = tuple(each for each in drag.atmosphere.modifiers if not isinstance(each, Variability))
    return replace(drag, atmosphere=replace(drag.atmosphere, modifiers=steady))


def record(dynamics: Dynamics, trajectory: Trajectory, length: float) -> ArcTruth:
    """The states and the mean air at the samples; the edges of the orbits, and the air on each."""
    seconds, edges = sample_seconds(length), orbit_edges(dynamics, length)
    drag, points = dynamics.find(Drag), trajectory.points(seconds)
    table = orbit_table(drag, trajectory, edges) if drag else {}
    air = {name: table.get(name, np.zeros(len(edges) - 1)) for name in PER_ORBIT}
    air["mean_density"] = without_scatter(drag).density(points) if drag else 0 * seconds
    return {"seconds": seconds, "states": points.states.ravel(), "edges": edges} | air
