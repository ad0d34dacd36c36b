"""What a radar that looks to the right of its track sees of Venus."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pod.arrays import Array, Integers
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import unit
from pod.environment.rotation import Rotation
from pod.tracking.radar import closest_approach, in_body

_STEP = 10.0  # seconds between the samples of the swath
_FASTEST = 12e3  # m/s, of the swath over the ground
_SAME = 60.0  # seconds within which two closest approaches to a place are one


@dataclass(frozen=True)
class Swath:
    """Its middle is `look_angle` from the nadir, where the range does not change."""

    look_angle: float
    width: float

    def sightings(
        self, trajectory: Trajectory, rotation: Rotation, places: Array
    ) -> tuple[Integers, Array]:
        """Which places are in it at their closest approach, and when, in order of time."""
        samples = np.arange(*trajectory.span, _STEP)
        middles = self._middles(in_body(trajectory, rotation, samples))
        reaches = np.flatnonzero(np.isfinite(middles[:, 0]))
        near = KDTree(middles[reaches]).sparse_distance_matrix(
            KDTree(places), (self.width + _FASTEST * _STEP) / 2, output_type="ndarray"
        )
        which, seconds = near["j"], samples[reaches[near["i"]]]
        order = np.lexsort((seconds, which))
        order = order[_starts(which[order], seconds[order])]
        which, own = which[order], places[which[order]]
        seconds = closest_approach(trajectory, rotation, own, seconds[order])
        across = np.linalg.norm(self._middles(in_body(trajectory, rotation, seconds)) - own, axis=1)
        first, last = trajectory.span
        seen = np.flatnonzero((across <= self.width / 2) & (seconds > first) & (seconds < last))
        seen = seen[np.argsort(seconds[seen])]
        return which[seen], seconds[seen]

    def _middles(self, states: Array) -> Array:
        """On the reference sphere. They are NaN where the beam misses it."""
        positions, velocities = states[:, :3], unit(states[:, 3:])
        right = unit(np.cross(velocities, positions))
        beams = np.sin(self.look_angle) * right + np.cos(self.look_angle) * np.cross(
            velocities, right
        )
        along = -np.vecdot(positions, beams)
        with np.errstate(invalid="ignore"):
            inside = np.sqrt(along**2 - np.vecdot(positions, positions) + VENUS_RADIUS**2)
        return positions + (along - inside)[:, None] * beams


def _starts(which: Integers, seconds: Array) -> Array:
    """The first of each run of samples that pass one place."""
    return (np.diff(which, prepend=-1) != 0) | (np.diff(seconds, prepend=-np.inf) > _SAME)
