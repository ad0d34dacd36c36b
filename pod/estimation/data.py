"""All that an analyst has: the tracking, and a first guess of each arc's state."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pod.arrays import Array
from pod.dynamics.manoeuvres import Manoeuvre
from pod.environment.time import Epoch
from pod.tracking.observations import Observations, Records
from pod.tracking.radar import TiePoints

# Among the starting values: a whole field, which gives a model the terms that it does not solve.
UNSOLVED_GRAVITY = "unsolved_gravity"


@dataclass(frozen=True, eq=False)
class ArcData:
    """`states` are the a priori ones at the start of each of the arc's equal segments.

    If `follows`, the state is a placeholder for one propagated from the previous arc's solution.
    `observations` are the Doppler counts, and `others` any other measurements, by their set's name.
    `burns` are those that trimmed a simulated orbit, as the navigators reported them.
    """

    number: int
    epoch: Epoch
    length: float
    states: Array
    observations: Observations
    follows: bool = False
    others: Mapping[str, Records] = field(default_factory=dict)
    burns: tuple[Manoeuvre, ...] = ()

    @property
    def joints(self) -> Array:
        return np.arange(len(self.states)) * self.length / len(self.states)


@dataclass(frozen=True, eq=False)
class Data:
    """The arcs that have tracking.

    A simulation's `starting_values` are its wrong a priori values of shared parameters. `unused`
    counts a file's records that are in no arc, by reason. Data are `noise_free` if they were
    simulated with their sigmas but with no noise.
    """

    arcs: tuple[ArcData, ...]
    starting_values: dict[str, Array] = field(default_factory=dict)
    unused: dict[str, int] = field(default_factory=dict)
    sigmas_known: bool = True
    noise_free: bool = False
    tie_points: TiePoints | None = None

    def __repr__(self) -> str:
        counts = sum(len(arc.observations) for arc in self.arcs)
        return f"<Data: {counts:,} counts in {len(self.arcs)} arcs>"

    @property
    def observations(self) -> Observations:
        return Observations.joined([arc.observations for arc in self.arcs])

    @property
    def others(self) -> dict[str, Records]:
        names = dict.fromkeys(name for arc in self.arcs for name in arc.others)
        parts = {k: [arc.others[k] for arc in self.arcs if k in arc.others] for k in names}
        return {name: each[0].joined(each) for name, each in parts.items()}
