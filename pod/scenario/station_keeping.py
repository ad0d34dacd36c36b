"""One flight for a whole mission, which real burns keep near its altitudes."""

from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.burns import Burns
from pod.dynamics.kepler import period_of
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS

_SAMPLES = 720  # in an orbit
_BEFORE_THE_END = 1800.0  # seconds: the next arc's first signals may have left so long before it
_SMALL = 0.05  # m/s: a lesser manoeuvre does not change where the apses belong


@dataclass
class Navigator:
    """Once either apsis is off by that `band` of its altitude, two burns put both back.

    They belong at the radii that they have on the first orbit, or on the first after a listed burn.
    The sigma of a burn on each axis is that `error` of its size.
    """

    band: float
    error: float
    _radii: Array | None = None

    def flown(self, dynamics: Dynamics, length: float) -> tuple[Dynamics, Array]:
        """The next arc with the burns that it needs, and its last state."""
        trajectory, since = propagate(dynamics, length), 0.0
        for start, end in [*_listed(dynamics, length), (length - _BEFORE_THE_END, None)]:
            while burns := self._burns(trajectory, dynamics.gm, since, start):
                every = sorted([*dynamics.manoeuvres, *burns], key=lambda each: each.seconds)
                dynamics, since = replace(dynamics, manoeuvres=tuple(every)), burns[-1].seconds
                trajectory = propagate(dynamics, length)
            if end is not None:
                self._radii, since = None, max(since, end)
        return dynamics, trajectory.states(length)[0]

    def _burns(
        self, trajectory: Trajectory, gm: float, first: float, last: float
    ) -> list[Manoeuvre]:
        """At the apses of the first whole orbit in that time that is out of the band."""
        period = period_of(trajectory.states(min(first + 1.0, trajectory.span[1]))[0], gm)
        if (count := int((last - first) / period)) < 1:
            return []
        seconds = first + period * (np.arange(count * _SAMPLES) + 0.5).reshape(count, -1) / _SAMPLES
        distances = np.linalg.norm(trajectory.states(seconds.ravel())[:, :3], axis=1)
        distances = distances.reshape(seconds.shape)
        at = np.column_stack([distances.argmin(axis=1), distances.argmax(axis=1)])
        seconds, radii = (np.take_along_axis(each, at, 1) for each in (seconds, distances))
        wanted = self._radii = radii[0] if self._radii is None else self._radii
        if not (is_out := (np.abs(radii - wanted) > self.band * (wanted - VENUS_RADIUS))).any():
            return []
        k, burns = is_out.any(axis=1).argmax(), []
        now = radii[k].copy()
        for here in np.argsort(seconds[k]):  # each burn moves the other apsis
            others = np.array([now[1 - here], wanted[1 - here]])
            before, after = np.sqrt(2 * gm * others / (now[here] * (now[here] + others)))
            now[1 - here], step = others[1], np.array([0.0, after - before, 0.0])
            sigma = max(self.error * abs(step[1]), 1e-6)
            burns.append(
                Manoeuvre(float(np.round(seconds[k, here], 3)), step, sigma=sigma, trims=True)
            )
        return burns


def _listed(dynamics: Dynamics, length: float) -> list[tuple[float, float]]:
    """When each of the scenario's own burns starts and ends."""
    spans = [(m.seconds,) * 2 for m in dynamics.manoeuvres if np.linalg.norm(m.delta_v) > _SMALL]
    spans += map(tuple, burns.spans) if (burns := dynamics.find(Burns)) else []
    return sorted((start, end) for start, end in spans if end >= 0 and start < length)
