"""Radar tie points (Cascioli et al. 2021).

A *landmark* is a point fixed to Venus. Each time that the radar sees it, that *sighting* gives its
distance from the spacecraft and the rate of that distance. The light time is a millisecond, and is
taken as allowed for: a sighting's time is that of the echo at the ground.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.dynamics.gravitation import Gravity
from pod.dynamics.trajectory import Trajectory
from pod.environment.rotation import Rotation
from pod.parameters import Owner, Parameter

BIAS = Parameter("radar_bias", "radar's range bias", "m")

_ROUNDS = 4  # of the search for a closest approach; each gains a factor of ten or more


@dataclass(frozen=True, eq=False)
class Sightings:
    """Each has the number of its `landmark`. `values` and `sigma` are of the range and its rate."""

    landmark: Integers
    tdb: Array
    values: Array
    sigma: Array

    @classmethod
    def columns(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    @classmethod
    def joined(cls, parts: Sequence["Sightings"]) -> "Sightings":
        return cls(*(np.concatenate([getattr(e, name) for e in parts]) for name in cls.columns()))

    def __len__(self) -> int:
        return len(self.tdb)

    def __getitem__(self, which: slice | Mask | Integers) -> "Sightings":
        return Sightings(*(getattr(self, name)[which] for name in self.columns()))


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Their a priori `places` in the body's axes, each within `sigma` on each axis."""

    names: Array
    places: Array
    sigma: float


@dataclass(frozen=True, eq=False)
class TiePoints:
    """The sightings are in order of time."""

    landmarks: Landmarks
    sightings: Sightings

    def between(self, first_tdb: float, end_tdb: float) -> Sightings:
        return self.sightings[slice(*np.searchsorted(self.sightings.tdb, [first_tdb, end_tdb]))]


class Echoes(NamedTuple):
    """The range and its rate, and their `slopes` by the spacecraft's state in the body's frame."""

    values: Array
    slopes: Array

    @classmethod
    def of(cls, states: Array, places: Array) -> "Echoes":
        offsets, velocities = states[:, :3] - places, states[:, 3:]
        ranges = np.linalg.norm(offsets, axis=1, keepdims=True)
        lines = offsets / ranges
        rates = np.vecdot(lines, velocities)[:, None]
        by_position = np.stack([lines, (velocities - rates * lines) / ranges], axis=1)
        by_velocity = np.stack([0 * lines, lines], axis=1)
        return cls(np.hstack([ranges, rates]), np.concatenate([by_position, by_velocity], axis=2))


@dataclass(frozen=True, eq=False)
class Radar(Owner):
    """One arc's sightings, and the place of each one's landmark as far as a fit knows it.

    `radar_bias` adds to every range, for the air below.
    """

    sightings: Sightings
    places: Array
    radar_bias: Array = field(default_factory=lambda: np.zeros(1))

    name, parameters = "sighting", (BIAS,)

    @property
    def measured(self) -> Array:
        """Less the bias."""
        return self.sightings.values - [self.radar_bias[0], 0.0]

    def seconds(self, trajectory: Trajectory) -> Array:
        return np.clip(self.sightings.tdb - trajectory.epoch.seconds, *trajectory.span)

    def at_closest_approach(self, trajectory: Trajectory, rotation: Rotation) -> "Radar":
        """As it would have seen the same places from that orbit."""
        seconds = closest_approach(trajectory, rotation, self.places, self.seconds(trajectory))
        return replace(
            self, sightings=replace(self.sightings, tdb=trajectory.epoch.seconds + seconds)
        )

    def states(self, trajectory: Trajectory, rotation: Rotation) -> Array:
        return in_body(trajectory, rotation, self.seconds(trajectory))

    def slopes(self, trajectory: Trajectory, rotation: Rotation) -> Array:
        """By the spacecraft's state in ICRF, shape (sightings, 2, 6)."""
        echoes = Echoes.of(self.states(trajectory, rotation), self.places)
        return echoes.slopes @ _to_body(rotation, self.sightings.tdb)

    def by_turning(self, slopes: Array, gravity: Gravity, name: str) -> Array:
        """The partials by a parameter of the rotation, which carries the landmarks round.

        What it adds to their speed is too little to count.
        """
        tdb = self.sightings.tdb
        places = np.vecdot(gravity.rotation.to_body(tdb).mT, self.places[:, None])
        return np.cross(slopes[..., :3], places[:, None]) @ gravity.turns(name, tdb)


def in_body(trajectory: Trajectory, rotation: Rotation, seconds: Array) -> Array:
    """The spacecraft's states as seen from the turning planet."""
    to_body = _to_body(rotation, trajectory.epoch.seconds + seconds)
    return np.vecdot(to_body, trajectory.states(seconds)[:, None])


def closest_approach(
    trajectory: Trajectory, rotation: Rotation, places: Array, seconds: Array
) -> Array:
    """To each of the places, near those seconds. One beyond the trajectory is at its end."""
    for _ in range(_ROUNDS):
        positions, velocities = np.hsplit(in_body(trajectory, rotation, seconds), 2)
        # On a circular orbit, this is the rate of the numerator.
        slope = np.vecdot(velocities, velocities) * np.vecdot(positions, places)
        slope /= np.vecdot(positions, positions)
        seconds = np.clip(
            seconds - np.vecdot(positions - places, velocities) / slope, *trajectory.span
        )
    return seconds


def _to_body(rotation: Rotation, tdb: Array) -> Array:
    """Matrices for whole states."""
    found, turn = np.zeros((len(tdb), 6, 6)), rotation.to_body(tdb)
    found[:, :3, :3] = found[:, 3:, 3:] = turn
    found[:, 3:, :3] = np.cross(rotation.spin(tdb)[:, None], turn)
    return found
