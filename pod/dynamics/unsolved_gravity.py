"""What the errors of a field's unsolved terms could do, from a sample of such errors.

There are too many of those terms to consider each. So a fit considers a few random fields that have
their sigmas. The mean of what those do to a covariance is what all the terms would do.
"""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pod.arrays import Array
from pod.dynamics.force import NoForce
from pod.dynamics.gravitation import Gravity
from pod.dynamics.kepler import periapsis_of
from pod.environment.points import Points, evaluate
from pod.environment.rotation import Rotation
from pod.gravity import harmonics
from pod.gravity.field import GravityField, degree_of, term_indices
from pod.parameters import Parameter

DRAWS = Parameter("gravity_draws", "random field of unsolved terms", per="mission", numerous=True)

_FADED = 4.0  # powers of e by which a degree is weaker than the first is at periapsis


@dataclass(frozen=True, eq=False)
class _Sample:
    """It is compared by value, so that a worker makes the fields once for all its arcs."""

    field: GravityField
    rotation: Rotation
    sigmas: Array
    count: int
    depth: float

    @property
    def key(self) -> object:
        sizes = self.field.gm, self.field.radius, self.count, self.depth
        return *sizes, self.rotation, self.sigmas.tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Sample) and self.key == other.key


@dataclass(frozen=True, eq=False)
class UnsolvedGravity(NoForce):
    """`gravity_draws` are the amounts of the random fields. They stay at zero."""

    sample: _Sample
    reach: float  # the radius above which even the first degree has faded
    gravity_draws: Array

    parameters = (DRAWS,)

    @classmethod
    def above(cls, degree: int, gravity: Gravity, sigmas: Array, count: int, state: Array) -> Self:
        """For the terms above `degree`, among all that have `sigmas`, on an orbit like that one."""
        field, unsolved = gravity.field, term_indices(degree_of(sigmas))[1] > degree
        height = max(np.log(periapsis_of(state, field.gm) / field.radius), 0.0)
        depth = (degree + 1) * height + _FADED
        sample = _Sample(field, gravity.rotation, sigmas * unsolved, count, depth)
        return cls(sample, field.radius * np.exp(depth / (degree + 1)), np.zeros(count))

    def harmonic_degree(self, name: str) -> int:
        return self.sample.field.degree

    def partials(self, points: Points, name: str) -> Array:
        low = np.linalg.norm(points.position, axis=1) < self.reach
        partials, felt = np.zeros((len(points), 3, self.sample.count)), Points(points.rows[low])
        partials[low] = np.stack([evaluate(each, felt) for each in _programs(self.sample)], axis=-1)
        return partials


@functools.lru_cache(maxsize=1)
def _programs(sample: _Sample) -> list[Array]:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (sample.count, len(sample.sigmas)))
    empty = replace(sample.field, coefficients=np.zeros_like(sample.field.coefficients))
    fields = map(empty.with_terms, signs * sample.sigmas)
    return [harmonics.acceleration_program(each, sample.rotation, sample.depth) for each in fields]
