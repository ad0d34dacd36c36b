"""Where some normal equations come from, and whether they fit together with others."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics.gravitation import (
    DAY_VARIATION,
    HARMONICS,
    MERIDIAN,
    MOMENT_OF_INERTIA,
    POLE,
    SIDEREAL_DAY,
    TURNING,
    turning_values,
)
from pod.environment.day_variation import STEADY
from pod.environment.rotation import Rotation
from pod.environment.time import NANO, format_utc
from pod.estimation.data import Data
from pod.estimation.problem import Problem
from pod.gravity.field import terms_to

_SAME_ORBIT = 1.0, 100.0  # m/s of Doppler, and Hz of a received frequency
_NEAR = 600 * NANO  # between two counts of one pass


class Counts(NamedTuple):
    """Each one's tag, its receiver among the `stations`, and its Doppler or else its frequency."""

    tags: Integers
    receiver: Integers
    value: Array
    stations: list[str]

    def of(self, station: str) -> tuple[Integers, Array]:
        own = self.receiver == self.stations.index(station)
        return self.tags[own], self.value[own]


@dataclass(frozen=True, eq=False)
class Origin:
    """A simulation has a `seed`, and its `truth` has the shared values that the fit solves.

    The fit reports the field to that `degree`, and starts from that `rotation`. Of Venus, it has
    `solved` some parameters and has `held` others, with a checksum for each held degree. Any other
    parameter is that of another fit only if it has the same one of the `meanings` there.
    """

    title: str
    spacecraft: str
    seed: int | None
    has_values: bool
    is_idealised: bool
    degree: int
    gm: float
    radius: float
    tide_system: str
    rotation: Rotation
    solved: list[str]
    held: dict[str, list[float]]
    meanings: dict[str, str]
    counts: Counts
    truth: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        data: Data,
        seed: int | None,
        is_idealised: bool,
        degree: int,
        meanings: dict[str, str],
    ) -> "Origin":
        arc, counts = problem.arcs[0], data.observations
        gravity, values = arc.dynamics.gravity, arc.dynamics.values()
        of_venus = [k for k, each in arc.dynamics.descriptions().items() if each.of_venus]
        of_venus.remove(DAY_VARIATION.name)
        free = {*problem.priors, *arc.priors, HARMONICS.name, *TURNING}
        held = {name: values[name].tolist() for name in of_venus if name not in free}
        terms, last = (
            gravity.field.terms(gravity.field.degree),
            max(gravity.solved_degree, gravity.highest_degree, 1),
        )
        for n in range(last + 1, gravity.field.degree + 1):
            held[f"gravity of degree {n}"] = [
                zlib.crc32(terms[terms_to(n - 1) : terms_to(n)].tobytes())
            ]
        solved = [name for name in of_venus if name in (*problem.priors, *arc.priors)]
        solved += [f"gravity of degree {n}" for n in range(2, last + 1)]
        value = np.where(np.isnan(counts.doppler), counts.received_hz, counts.doppler)
        return cls(
            title="this scenario",
            spacecraft=problem.spacecraft,
            seed=seed,
            has_values=not problem.options.covariance_only,
            is_idealised=is_idealised,
            degree=degree,
            gm=gravity.field.gm,
            radius=gravity.field.radius,
            tide_system=gravity.field.tide_system,
            rotation=replace(gravity.rotation, variation=STEADY),
            solved=solved,
            held=held,
            meanings=meanings,
            counts=Counts(
                counts.tags, counts.receiver, value, [each.name for each in counts.stations]
            ),
        )

    def agrees_with(self, other: "Origin") -> bool:
        """Whether both have values, and of a real Venus or else of a simulated one."""
        return self.has_values and other.has_values and (self.seed is None) == (other.seed is None)

    def shares(self, name: str, other: "Origin") -> bool:
        """Whether a parameter of that name is one and the same in both."""
        return self.meanings.get(name) == other.meanings.get(name)

    def takes_as_known(self, other: "Origin") -> list[str]:
        """What the other solves."""
        return [name for name in other.solved if name not in self.solved]

    def conflicts(self, other: "Origin", in_values: bool) -> Iterator[str]:
        """Why their equations cannot be added, for sigmas alone or `in_values` too."""
        both = f"{self.title} and {other.title}"
        if when := self._common_data(other):
            yield f"{both} hold the same data, from {when} UTC. Those would count twice."
        if self.radius != other.radius:
            yield f"{both} have fields of different reference radii. Give both the same field."
        are_apart = self.rotation.epoch != other.rotation.epoch and self._turns and other._turns
        if are_apart and not (self._can_be_referred and other._can_be_referred):
            yield (
                f"{both} take the planet's orientation as known at different epochs. Give both the "
                "same rotation.epoch, or solve the meridian and the pole in both."
            )
        if not in_values:
            return
        ours, theirs = self._known(self.rotation.epoch), other._known(self.rotation.epoch)
        for name in dict.fromkeys([*ours, *theirs]):
            is_solved = name in self.solved or name in other.solved
            if not (is_solved or _are_close(ours.get(name, [0.0]), theirs.get(name, [0.0]))):
                yield f"{both} hold {name} at different values. Make them agree, or solve it."
        for name in (self.truth.keys() & other.truth.keys()) - set(TURNING):
            size = min(len(self.truth[name]), len(other.truth[name]))
            if name not in self.meanings and not _are_close(
                self.truth[name][:size], other.truth[name][:size]
            ):
                yield f"{both} are simulations of different planets: their true {name} differs."

    def _known(self, epoch: float) -> dict[str, list[float]]:
        turning = turning_values(self.rotation.referred_to(epoch))
        turning[MERIDIAN.name] = np.r_[
            np.cos(turning[MERIDIAN.name]), np.sin(turning[MERIDIAN.name])
        ]
        return self.held | {name: each.tolist() for name, each in turning.items()}

    @property
    def _turns(self) -> bool:
        return bool(set(self.solved) & set(TURNING))

    @property
    def _can_be_referred(self) -> bool:
        """To another epoch, where a wrong day moves the meridian, and a wrong C/MR² the pole."""
        needs = {
            SIDEREAL_DAY.name: {MERIDIAN.name},
            MOMENT_OF_INERTIA.name: {MERIDIAN.name, POLE.name},
        }
        return all(needs.get(name, set()) <= set(self.solved) for name in self.solved)

    def _common_data(self, other: "Origin") -> str:
        """When they first have the same counts. Simulations with other seeds have other noise."""
        if self.seed != other.seed and None not in (self.seed, other.seed):
            return ""
        is_named = self.seed is other.seed is None and self.spacecraft == other.spacecraft
        stations = set(self.counts.stations) & set(other.counts.stations)
        pairs = ((self.counts.of(name), other.counts.of(name)) for name in stations)
        found = [tag for ours, theirs in pairs for tag in _common(ours, theirs, is_named)[:1]]
        return format_utc(np.array([min(found)]), 0)[0] if found else ""


def _common(
    ours: tuple[Integers, Array], theirs: tuple[Integers, Array], is_named: bool
) -> Integers:
    """Tags that both have, if their values there are mostly of one orbit.

    A real spacecraft that `is_named` in both need only have the same passes: its counts may have
    been compressed otherwise.
    """
    tags, a, b = np.intersect1d(ours[0], theirs[0], return_indices=True)
    limits = np.take(_SAME_ORBIT, np.abs(ours[1][a]) > 1e6)
    if len(tags) and np.mean(np.abs(ours[1][a] - theirs[1][b]) < limits) > 0.5:
        return tags
    before, after = (np.searchsorted(theirs[0], ours[0] + k * _NEAR) for k in (-1, 1))
    middle = np.searchsorted(theirs[0], ours[0])
    return ours[0][(before < middle) & (middle < after) & is_named]


def _are_close(ours: Array | list[float], theirs: Array | list[float]) -> bool:
    return bool(np.allclose(ours, theirs, rtol=1e-10, atol=1e-16))
