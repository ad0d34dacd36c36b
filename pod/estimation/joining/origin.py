"""Where some normal equations come from, and whether they fit together with others."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import (
    MERIDIAN,
    MOMENT_OF_INERTIA,
    POLE,
    SIDEREAL_DAY,
    TURNING,
    turning_values,
)
from pod.environment.day_variation import STEADY
from pod.environment.rotation import Rotation
from pod.environment.time import format_utc
from pod.estimation.joining.counts import Counts
from pod.estimation.problem import Problem
from pod.gravity.field import terms_to

OF_DEGREE = "gravity of degree"


@dataclass(frozen=True, eq=False)
class Origin:
    """The first of the `counts` are the fit's own, and any others are of its prior run.

    The fit reports the field to that `degree`, and starts from that `rotation`. Of Venus, it has
    `solved` some parameters and has `held` others, with a checksum for each held degree. Any other
    parameter is that of another fit only if it has the same one of the `meanings` there. A
    simulation's `truth` has the shared values that the fit solves.
    """

    title: str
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
    counts: list[Counts]
    truth: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        counts: list[Counts],
        is_idealised: bool,
        degree: int,
        meanings: dict[str, str],
    ) -> "Origin":
        arc = problem.arcs[0]
        gravity = arc.dynamics.gravity
        values = arc.dynamics.values()
        free = {*problem.priors, *arc.priors}
        described = arc.dynamics.descriptions().items()
        of_venus = [k for k, each in described if each.of_venus and not each.numerous]
        held = {k: values[k].tolist() for k in of_venus if k not in (*free, *TURNING)}
        solved = [k for k in of_venus if k in free]
        terms = gravity.field.terms(gravity.field.degree)
        for n in range(2, gravity.field.degree + 1):
            if n <= max(gravity.solved_degree, gravity.highest_degree):
                solved.append(f"{OF_DEGREE} {n}")
            else:
                held[f"{OF_DEGREE} {n}"] = [
                    zlib.crc32(terms[terms_to(n - 1) : terms_to(n)].tobytes())
                ]
        return cls(
            title="this scenario",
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
            counts=counts,
        )

    @property
    def solves_rotation(self) -> bool:
        return bool(set(self.solved) & set(TURNING))

    def agrees_with(self, other: "Origin") -> bool:
        """Whether both have values, and of a real Venus or else of a simulated one."""
        are_real = {each.counts[0].seed is None for each in (self, other)}
        return self.has_values and other.has_values and len(are_real) == 1

    def shares(self, name: str, other: "Origin") -> bool:
        """Whether a parameter of that name is one and the same in both."""
        return self.meanings.get(name) == other.meanings.get(name)

    def takes_as_known(self, other: "Origin") -> list[str]:
        """What the other solves."""
        return [name for name in other.solved if name not in self.solved]

    def conflicts(self, other: "Origin", in_values: bool) -> Iterator[str]:
        """Why their equations cannot be added, for sigmas alone or `in_values` too."""
        both = f"{self.title} and {other.title}"
        if tags := [k for a in self.counts for b in other.counts for k in a.in_common(b)]:
            when = format_utc(np.array([min(tags)]), 0)[0]
            yield f"{both} hold the same data, from {when} UTC. Those would count twice."
        if self.radius != other.radius:
            yield f"{both} have fields of different reference radii. Give both the same field."
        are_apart = self.rotation.epoch != other.rotation.epoch
        can_be_referred = self._can_be_referred and other._can_be_referred
        if are_apart and self.solves_rotation and other.solves_rotation and not can_be_referred:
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
        apart = {*self.meanings, *(TURNING if are_apart else ())}
        for name in sorted(self.truth.keys() & other.truth.keys() - apart):
            size = min(len(self.truth[name]), len(other.truth[name]))
            if not _are_close(self.truth[name][:size], other.truth[name][:size]):
                yield f"{both} are simulations of different planets: their true {name} differs."

    def _known(self, epoch: float) -> dict[str, list[float]]:
        turning = turning_values(self.rotation.referred_to(epoch))
        turning[MERIDIAN.name] = np.r_[
            np.cos(turning[MERIDIAN.name]), np.sin(turning[MERIDIAN.name])
        ]
        return self.held | {name: each.tolist() for name, each in turning.items()}

    @property
    def _can_be_referred(self) -> bool:
        """To another epoch, where a wrong day moves the meridian, and a wrong C/MR² the pole."""
        needs = {
            SIDEREAL_DAY.name: {MERIDIAN.name},
            MOMENT_OF_INERTIA.name: {MERIDIAN.name, POLE.name},
        }
        return all(needs.get(name, set()) <= set(self.solved) for name in self.solved)


def _are_close(ours: Array | list[float], theirs: Array | list[float]) -> bool:
    return bool(np.allclose(ours, theirs, rtol=1e-10, atol=1e-16))
