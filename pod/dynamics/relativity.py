"""The terms in 1/c² of the motion round Venus."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pod.arrays import Array
from pod.compiled import (
    Kernel,
    Vector,
    add_to,
    chebyshev_vector,
    combine,
    dot,
    inlined,
    norm,
    scaled,
    vector,
)
from pod.dynamics.force import Force
from pod.environment import ephemeris
from pod.environment.constants import GM_SUN, SPEED_OF_LIGHT
from pod.environment.points import POSITION, SUN, TDB, VELOCITY


@dataclass(frozen=True, eq=False)
class Schwarzschild(Force):
    """The term of Venus alone: a = GM/(c² r³) [(4 GM/r − v²) r + 4 (r·v) v]."""

    gm: float

    is_faint = True
    known_as = "relativity"

    def program(self) -> Array:
        return _schwarzschild.program(self.gm)


@dataclass(frozen=True, eq=False)
class Relativity(Force):
    """Every term of the Sun and of a point-mass Venus (Einstein, Infeld and Hoffmann 1938).

    It is the spacecraft's acceleration less that of Venus, in the barycentric frame, whose time is
    TDB. `velocities` are those of Venus and of the Sun there, as two tables of one length.
    """

    gm: float
    velocities: Array

    is_faint = True

    @classmethod
    def over(cls, gm: float, start: float, end: float) -> Self:
        bodies = ephemeris.VENUS, ephemeris.SUN
        return cls(gm, np.array([ephemeris.table_of_velocity(b, start, end) for b in bodies]))

    def program(self) -> Array:
        return _einstein_infeld_hoffmann.program(self.gm, self.velocities)


@Kernel
def _schwarzschild(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        r, v = vector(point, POSITION), vector(point, VELOCITY)
        push = combine(4 * data[0] / norm(r) - dot(v, v), r, 4 * dot(r, v), v)
        add_to(out[i], data[0] / (SPEED_OF_LIGHT**2 * norm(r) ** 3), push)


@inlined
def _from_source(d: Vector, v: Vector, own: Vector, a: Vector, potentials: float) -> Vector:
    """[F d − (d·(4v − 3vⱼ)) (v − vⱼ)]/d³ + 3.5 aⱼ/d, for a unit of GMⱼ/c².

    F = −4U − Uⱼ + v² + 2vⱼ² − 4 v·vⱼ − 1.5 (d·vⱼ/d)² + 0.5 d·aⱼ. The source is at d from a body of
    velocity v. It has the velocity vⱼ, its `own`, and the acceleration aⱼ. `potentials` is 4U + Uⱼ.
    """
    inverse = 1 / norm(d)
    f = dot(v, v) + 2 * dot(own, own) - 4 * dot(v, own) - potentials
    f += 0.5 * dot(d, a) - 1.5 * (dot(d, own) * inverse) ** 2
    pull = combine(f, d, 3 * dot(d, own) - 4 * dot(d, v), combine(1.0, v, -1.0, own))
    return combine(inverse**3, pull, 3.5 * inverse, a)


@Kernel
def _einstein_infeld_hoffmann(data: Array, points: Array, out: Array) -> None:
    gm, middle, c2 = data[0], 1 + len(data) // 2, SPEED_OF_LIGHT**2
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        v_venus = chebyshev_vector(data[1:middle], point[TDB])
        v_sun = chebyshev_vector(data[middle:], point[TDB])
        v, to_sun = combine(1.0, vector(point, VELOCITY), 1.0, v_venus), combine(1.0, sun, -1.0, r)
        u_venus, u_sun = GM_SUN / norm(sun), gm / norm(sun)  # at each of them, from the other
        a_venus, a_sun = scaled(u_venus / dot(sun, sun), sun), scaled(-u_sun / dot(sun, sun), sun)
        u = gm / norm(r) + GM_SUN / norm(to_sun)
        add_to(out[i], gm / c2, _from_source(scaled(-1.0, r), v, v_venus, a_venus, 4 * u + u_venus))
        add_to(out[i], GM_SUN / c2, _from_source(to_sun, v, v_sun, a_sun, 4 * u + u_sun))
        add_to(out[i], -GM_SUN / c2, _from_source(sun, v_venus, v_sun, a_sun, 4 * u_venus + u_sun))
