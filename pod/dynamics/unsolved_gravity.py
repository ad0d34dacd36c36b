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
from pod.environment.points import Points
from pod.environment.rotation import Rotation
from pod.gravity.ensemble import Ensemble
from pod.gravity.field import GravityField
from pod.parameters import Parameter

DRAWS = Parameter("gravity_draws", "random field of unsolved terms", per="mission", numerous=True)

_FADED = 4.0  # powers of e by which a degree is weaker than the first is at periapsis


@dataclass(frozen=True, eq=False)
class _Sample:
    """It is compared by value, so that a worker makes the fields once for all its arcs."""

    field: GravityField
    sigmas: Array
    lowest: int
    count: int

    @property
    def key(self) -> object:
        return self.field.gm, self.field.radius, self.lowest, self.count, self.sigmas.tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Sample) and self.key == other.key


@dataclass(frozen=True, eq=False)
class UnsolvedGravity(NoForce):
    """`gravity_draws` are the amounts of the random fields. They stay at zero.

    Degrees for which (R/r)ⁿ < exp(−`depth`) have faded, and are skipped.
    """

    sample: _Sample
    rotation: Rotation
    depth: float
    gravity_draws: Array

    parameters = (DRAWS,)

    @classmethod
    def above(cls, degree: int, gravity: Gravity, sigmas: Array, count: int, state: Array) -> Self:
        """For the terms above `degree`, among all that have `sigmas`, on an orbit like that one."""
        field = gravity.field
        height = max(np.log(periapsis_of(state, field.gm) / field.radius), 0.0)
        sample = _Sample(field, sigmas, degree + 1, count)
        return cls(sample, gravity.rotation, (degree + 1) * height + _FADED, np.zeros(count))

    def harmonic_degree(self, name: str) -> int:
        return self.sample.field.degree

    def partials(self, points: Points, name: str) -> Array:
        turn = self.rotation.to_body(points.tdb)
        positions = np.vecdot(turn, points.position[:, None])
        return turn.mT @ _fields(self.sample).accelerations(positions, self.depth)


@functools.lru_cache(maxsize=1)
def _fields(sample: _Sample) -> Ensemble:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (sample.count, len(sample.sigmas)))
    empty = replace(sample.field, coefficients=np.zeros_like(sample.field.coefficients))
    return Ensemble.of(map(empty.with_terms, signs * sample.sigmas), sample.lowest)
