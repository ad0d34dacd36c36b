"""The gravity of Venus and of third bodies."""

from dataclasses import dataclass, replace
from typing import Any, Self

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
    jit,
    norm,
    vector,
)
from pod.dynamics.force import Force
from pod.dynamics.kepler import Elements, is_closed
from pod.environment import ephemeris
from pod.environment.constants import DAY, GM_SUN
from pod.environment.points import POSITION, SUN, TDB, Points, evaluate
from pod.environment.rotation import IAU_VENUS, Rotation
from pod.gravity import harmonics, shell
from pod.gravity.field import GravityField, term_name, terms_to
from pod.gravity.synthesis import NEGLIGIBLE
from pod.parameters import Values, of_venus

_TABULATED, _CLEARANCE = range(51, 201), 40e3
_FELT = 5.0  # a fit's gradient has the degrees for which (R/r)ⁿ > exp(−5)


def _pole_angle(index: int, size: int) -> str:
    return ("right ascension", "declination")[index]


GM = of_venus("gm", "GM", "km3/s2", 1e-9)
HARMONICS = of_venus(
    "gravity",
    numerous=True,
    component=term_name,
    remedy="Lower the degree, set a kaula constraint",
)
HIGHER = of_venus("higher_gravity", numerous=True)
POLE = of_venus("pole", "pole's", "deg", 180 / np.pi, component=_pole_angle)
MERIDIAN = of_venus("meridian", "prime meridian", "deg", 180 / np.pi)
SIDEREAL_DAY = of_venus("day", "sidereal day", "d", 1 / DAY)
MOMENT_OF_INERTIA = of_venus("moment_of_inertia", "C/MR²")
DAY_VARIATION = of_venus("day_variation", "excess of the day", "min", 1 / 60, numerous=True)
# The fields of a `Rotation` that each one's values are.
_TURNING = {
    POLE.name: ("right_ascension", "declination"),
    MERIDIAN.name: ("meridian",),
    SIDEREAL_DAY.name: ("day",),
    MOMENT_OF_INERTIA.name: ("moment_of_inertia",),
}
TURNING = (*_TURNING, DAY_VARIATION.name)  # every parameter of the rotation


def turning_values(rotation: Rotation) -> dict[str, Array]:
    """Of its parameters, less the day's variation."""
    return {k: np.array([getattr(rotation, f) for f in fields]) for k, fields in _TURNING.items()}


def turned(rotation: Rotation, values: Values) -> Rotation:
    """With those of the values that are its own."""
    changes: dict[str, Any] = {
        each: float(value)
        for name in values.keys() & _TURNING
        for each, value in zip(_TURNING[name], values[name], strict=True)
    }
    if DAY_VARIATION.name in values:
        changes["variation"] = rotation.variation.with_excess(values[DAY_VARIATION.name])
    return replace(rotation, **changes)


@dataclass(frozen=True, eq=False)
class Gravity(Force):
    """The central term and the harmonics.

    `HARMONICS` holds the terms to `solved_degree`, and `HIGHER` the rest to `highest_degree`.

    The program leaves out the central term, which the integrator has built in. With a
    `shell_bottom`, the field is tabulated from that radius up.
    """

    field: GravityField
    solved_degree: int = 0
    rotation: Rotation = IAU_VENUS
    shell_bottom: float = 0.0
    highest_degree: int = 0

    parameters = (GM, HARMONICS, POLE, MERIDIAN, SIDEREAL_DAY, MOMENT_OF_INERTIA, DAY_VARIATION)

    def truncated(self, degree: int) -> "Gravity":
        """A lower degree has a thicker shell, which still holds the orbit."""
        bottom = self.shell_bottom if degree >= _TABULATED[0] - 1 else 0.0
        return Gravity(self.field.truncated(degree), 0, self.rotation, bottom)

    def tabulated_round(self, state: Array) -> "Gravity":
        """With a shell that holds that orbit, if one does and the degree makes it worth having."""
        if self.field.degree not in _TABULATED or not is_closed(state, self.field.gm):
            return self
        orbit = Elements.of(state, self.field.gm)
        bottom = round(orbit.periapsis - _CLEARANCE, -4)
        holds = self.field.radius < bottom and orbit.apoapsis < shell.top_of(
            bottom, self.field.degree
        )
        return replace(self, shell_bottom=bottom) if holds else self

    def program(self) -> Array:
        if self.shell_bottom:
            return shell.acceleration_program(self.field, self.rotation, self.shell_bottom)
        return harmonics.acceleration_program(self.field, self.rotation)

    def acceleration(self, points: Points) -> Array:
        distance = np.linalg.norm(points.position, axis=1, keepdims=True)
        return evaluate(self.program(), points) - self.field.gm * points.position / distance**3

    def values(self) -> dict[str, Array]:
        higher = self.field.terms(self.highest_degree)[terms_to(self.solved_degree) :]
        return {
            GM.name: np.array([self.field.gm]),
            HARMONICS.name: self.field.terms(self.solved_degree),
            **({HIGHER.name: higher} if len(higher) else {}),
            DAY_VARIATION.name: np.array(self.rotation.variation.excess),
            **turning_values(self.rotation),
        }

    def with_values(self, values: Values) -> Self:
        field = self.field
        if HARMONICS.name in values:
            field = field.with_terms(values[HARMONICS.name])
        if len(values.get(HIGHER.name, ())):
            field = field.with_terms(
                np.append(field.terms(self.solved_degree), values[HIGHER.name])
            )
        if GM.name in values:
            field = replace(field, gm=float(values[GM.name][0]))
        return replace(self, field=field, rotation=turned(self.rotation, values))

    def edges_of(self, name: str) -> Array | None:
        """Each knot of the day's variation stands for the half step on either side."""
        if name != DAY_VARIATION.name:
            return None
        return self.rotation.variation.step * np.arange(len(self.rotation.variation.excess) + 1)

    def turns(self, name: str, tdb: Array) -> Array:
        """The planet's small turn for a unit of each of a parameter's values: (n, 3, size)."""
        if name == DAY_VARIATION.name:
            return self.turns(MERIDIAN.name, tdb) * self.rotation.turn_by_excess(tdb)[:, None]
        return np.stack([self.rotation.turn_per_unit(k, tdb) for k in _TURNING[name]], axis=2)

    def stepped(self, values: Values, steps: Values) -> Values:
        """Straight in the rate of precession, which goes as the reciprocal of C/MR²."""
        if (name := MOMENT_OF_INERTIA.name) not in steps:
            return {}
        return {name: values[name] / (1 - steps[name] / values[name])}

    def harmonic_degree(self, name: str) -> int | None:
        return self.solved_degree if name == HARMONICS.name else None

    def quick_gradient(self, points: Points) -> Array:
        return self.gradient(points, _FELT)

    def gradient(self, points: Points, depth: float = NEGLIGIBLE) -> Array:
        gradient = _point_mass_gradient(self.field.gm, points.position.copy())
        gradient[..., :3] += self._harmonics_gradient(points, depth)
        return gradient

    def partials(self, points: Points, name: str) -> Array:
        if name == GM.name:
            return self.acceleration(points)[..., None] / self.field.gm
        if name == DAY_VARIATION.name:
            by_excess = self.rotation.turn_by_excess(points.tdb)[:, None]
            return self._turning_partials(points, MERIDIAN.name) * by_excess
        if name in _TURNING:
            return self._turning_partials(points, name)
        return Band(self, 2, self.solved_degree).partials(points, name)

    def _harmonics_gradient(self, points: Points, depth: float) -> Array:
        def compute(points: Points) -> Array:
            if self.shell_bottom:
                found = shell.gradient(self.program(), points.rows)
            else:
                found = np.full((len(points), 3, 3), np.nan)
            if (outside := np.isnan(found[:, 0, 0])).any():
                turn = self.rotation.to_body(points.tdb[outside])
                positions = np.vecdot(turn, points.position[outside, None])
                found[outside] = turn.mT @ harmonics.gradient(self.field, positions, depth) @ turn
            return found

        return points.remembered((self, depth), compute)

    def _turning_partials(self, points: Points, name: str) -> Array:
        """A small turn θ of the planet changes the acceleration by θ × a − (∂a/∂r)(θ × r)."""
        pull = points.remembered((self, "pull"), lambda each: evaluate(self.program(), each))
        turns = self.turns(name, points.tdb).mT
        moves = np.cross(turns, points.position[:, None])
        return (
            np.cross(turns, pull[:, None]).mT - self._harmonics_gradient(points, _FELT) @ moves.mT
        )


@dataclass(frozen=True, eq=False)
class Band(Force):
    """A field's terms from the `lowest` degree to the `highest`, for their partials."""

    gravity: Gravity
    lowest: int
    highest: int

    @property
    def size(self) -> int:
        return terms_to(self.highest) - terms_to(self.lowest - 1)

    def partials(self, points: Points, name: str) -> Array:
        turn, field = self.gravity.rotation.to_body(points.tdb), self.gravity.field
        positions = np.vecdot(turn, points.position[:, None])
        return harmonics.coefficient_partials(field, self.highest, positions, turn.mT, self.lowest)


@jit
def _point_mass_gradient(gm: float, offsets: Array) -> Array:
    """As a force's gradient, at those offsets from the mass."""
    out = np.zeros((len(offsets), 3, 6))
    for n, r in enumerate(offsets):
        squared = r[0] * r[0] + r[1] * r[1] + r[2] * r[2]
        scale = gm / (squared * squared * np.sqrt(squared))
        for j in range(3):
            for k in range(3):
                out[n, j, k] = scale * (3 * r[j] * r[k] - (squared if j == k else 0.0))
    return out


@dataclass(frozen=True, eq=False)
class ThirdBody(Force):
    """A point mass's pull on the spacecraft less its pull on Venus.

    `table` is the body's position as Chebyshev pieces. It is empty for the Sun, which every
    point carries.
    """

    gm: float
    table: Array
    body: str = "a body"

    depends_on_velocity = False

    @classmethod
    def named(cls, name: str, start: float, end: float) -> "ThirdBody":
        body = ephemeris.THIRD_BODIES[name]
        if body == ephemeris.SUN:
            return cls(GM_SUN, np.empty(0), "the Sun")
        table = ephemeris.table_from_venus(body, start, end)
        return cls(ephemeris.gravitational_parameter(body), table, name.title())

    def program(self) -> Array:
        return _third_body.program(self.gm, self.table)

    def gradient(self, points: Points) -> Array:
        if len(self.table):
            return super().gradient(points)
        return _point_mass_gradient(self.gm, points.position - points.sun)


@inlined
def _tidal_pull(r: Vector, s: Vector) -> Vector:
    """(s − r)/|s − r|³ − s/|s|³, in a form that does not subtract near-equal numbers."""
    q = dot(r, combine(1.0, r, -2.0, s)) / dot(s, s)
    growth = (1 + q) * np.sqrt(1 + q)  # (|s − r| / |s|)³
    scale = -1.0 / (growth * norm(s) ** 3)
    return combine(scale, r, scale * q * (3 + q * (3 + q)) / (1 + growth), s)


@Kernel
def _third_body(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        body = chebyshev_vector(data[1:], point[TDB]) if len(data) > 1 else vector(point, SUN)
        add_to(out[i], data[0], _tidal_pull(vector(point, POSITION), body))
