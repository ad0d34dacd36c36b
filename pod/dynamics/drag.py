"""Atmospheric drag: a density, its corrections, and the spacecraft's response."""

import functools
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.atmosphere import corrections, source
from pod.atmosphere.corrections import (
    EXPONENT,
    PRODUCT,
    SOURCE,
    SUM,
    Bands,
    Correction,
    Dipole,
    Offset,
    Scale,
    Tilt,
    Trend,
)
from pod.atmosphere.drag_shape import Shape
from pod.atmosphere.shared_correction import SharedCorrection
from pod.atmosphere.source import PLACE_COLUMNS, Atmosphere, Places, in_equator_axes
from pod.compiled import Kernel, add_to, chain, combine, cross, jit, run, vector
from pod.dynamics.drag_steps import Exponentials, ScaleTimesBands
from pod.dynamics.force import Curve, Directed
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import POLE, PRIME_MERIDIAN, SPIN_RATE, unit
from pod.environment.points import POSITION, SUN, TDB, VELOCITY, Points, differences, evaluate
from pod.environment.time import Epoch
from pod.numerics.elementary import arctan2
from pod.numerics.simd import WIDTH, floor, get_column, put_column, sqrt
from pod.parameters import ArcShape, Parameter, Values
from pod.spacecraft.mass import Mass
from pod.spacecraft.responses import Response

C = TypeVar("C", bound=Correction)

CORRECTIONS = (Scale, Offset, Dipole, Bands, Trend, Tilt, Shape, SharedCorrection)
_THINNED = 4
_SLIGHT_DAMPING = 1e-9  # of the speed, each second: under 0.1% of Φ in four days


@dataclass(frozen=True, eq=False)
class Drag(Directed):
    """a = f ρ × (the `response` to a unit of air), where the `corrections` make up f.

    Its parameters are theirs. The air turns about the pole at `rotation_rate`, which is negative in
    the planet's own sense.
    """

    epoch: Epoch
    atmosphere: Atmosphere
    corrections: tuple[Correction, ...]
    response: Response
    rotation_rate: float = 0.0
    mass: Mass = field(default_factory=Mass)

    may_hide_breaks = False

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for each in self.corrections for name in each.parameters)

    def correction(self, kind: type[C]) -> C:
        return next(each for each in self.corrections if isinstance(each, kind))

    def with_correction(self, new: Correction) -> Self:
        """With `new` in place of the one of its type."""
        kept = (new if type(each) is type(new) else each for each in self.corrections)
        return replace(self, corrections=tuple(kept))

    def descriptions(self) -> dict[str, Parameter]:
        return {k: v for each in self.corrections for k, v in each.descriptions().items()}

    def values(self) -> dict[str, Array]:
        return {k: v for each in self.corrections for k, v in each.values().items()}

    def with_values(self, values: Values) -> Self:
        return replace(self, corrections=tuple(c.with_values(values) for c in self.corrections))

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        return self.with_correction(self._owner(name).for_estimation(name, arc))

    def edges_of(self, name: str) -> Array | None:
        return self._owner(name).edges_of(name)

    def breaks(self) -> Array:
        own = (each.breaks() for each in self.corrections)
        return np.concatenate([*own, self.atmosphere.breaks() - self.epoch.seconds])

    def breaks_tdb(self) -> Array:
        return self.response.breaks()

    def switches(self) -> list[Array]:
        own = [switch for each in self.corrections for switch in each.switches()]
        return [*own, *self.response.switches(self.rotation_rate * POLE)]

    def step_curves(self) -> tuple[Curve, ...]:
        return ScaleTimesBands(self), Exponentials(self)

    def relative_sigmas(self, name: str) -> ArrayLike:
        return self._owner(name).relative_sigmas(name)

    def prior_groups(self, name: str, orbit: Trajectory) -> dict[str, Array] | None:
        points = orbit.points(orbit.steps.edges[1:])
        air = self.source(points) * orbit.steps.lengths
        night = np.vecdot(points.position, points.sun) < 0
        return self._owner(name).prior_groups(name, air @ night / air.sum() if air.any() else 0.0)

    def density(self, points: Points) -> Array:
        """f ρ: the density that gives this drag with the nominal coefficient."""
        return self.strength(points) * self._density_of_a_unit(points)

    def airspeed(self, points: Points) -> Array:
        return evaluate(self._airspeed_program(), points)

    def source(self, points: Points) -> Array:
        """ρ, before any correction."""
        return points.remembered(self.atmosphere, lambda p: self.atmosphere.density(places(p)))

    def direction(self, points: Points) -> Array:
        self.response.require(points.tdb)
        return points.remembered((self, "unit"), lambda each: evaluate(self._unit_program(), each))

    def strength(self, points: Points) -> Array:
        return corrections.factor(self._parts(points)) * self.source(points)

    def strength_partials(self, points: Points, name: str) -> Array:
        owner = self._owner(name)
        scale = self._strength_per_value(points, owner)
        return owner.partials(points, self.source(points), name, scale)

    def program(self) -> Array | None:
        density = self.atmosphere.program()
        if density is None:
            return None
        factor = corrections.program_of(self.corrections)
        return _drag.program(len(density), len(factor), density, factor, self._unit_program())

    def gradient(self, points: Points) -> Array:
        change = functools.partial(self._strength_change, points)
        slope = differences(change, points, POSITION, np.zeros(len(points)))
        by_position = self._by_strength(points, slope) + self._by_direction(points, POSITION)
        return np.concatenate([by_position, self._by_direction(points, VELOCITY)], axis=-1)

    def quick_gradient(self, points: Points) -> Array:
        """The position counts only by the density's slope, which is taken as vertical.

        The points follow an orbit, so that slope is found at some of them and scaled to the rest.
        The velocity counts only in thick air.
        """
        source, order = self.source(points), np.arange(len(points))
        some = points[::_THINNED]
        raised = Points(some.rows.copy())
        raised.position[:] += unit(some.position)
        change = self._strength_change(some, raised) / np.where(source, source, 1.0)[::_THINNED]
        slope = source * np.interp(order, order[::_THINNED], change)
        gradient, pull = np.zeros((len(points), 3, 6)), self.acceleration(points)
        gradient[..., :3] = self._by_strength(points, slope[:, None] * unit(points.position))
        squared_speeds = np.vecdot(points.velocity, points.velocity)
        if (thick := np.vecdot(pull, pull) > _SLIGHT_DAMPING**2 * squared_speeds).any():
            gradient[thick, :, 3:] = self._by_direction(points[thick], VELOCITY)
        return gradient

    def density_partials(self, points: Points, name: str) -> Array:
        return self.strength_partials(points, name) * self._density_of_a_unit(points)[:, None]

    def _by_strength(self, points: Points, slope: Array) -> Array:
        return self.direction(points)[:, :, None] * slope[:, None, :]

    def _by_direction(self, points: Points, column: int) -> Array:
        """The product rule spares the density, which is the costly part, these nudges."""
        slopes = differences(self.direction, points, column, self.direction(points))
        return self.strength(points)[:, None, None] * slopes

    def _strength_change(self, points: Points, moved: Points) -> Array:
        """For a small move. It leaves out the steps between bands."""
        before, after = self.source(points), self.source(moved)
        change = corrections.factor(self._parts(points)) * (after - before)
        for each in self.corrections:
            if each.varies_smoothly_in_space and not each.is_idle:
                lean = each.value(moved, after) - each.value(points, before)
                change += self._strength_per_value(points, each) * lean
        return change

    def _strength_per_value(self, points: Points, correction: Correction) -> Array:
        """∂(f ρ)/∂(that correction's value)."""

        def compute(each: Points) -> Array:
            slope = corrections.leverage(self.corrections, correction, each, self._parts(each))
            return self.source(each) * slope

        return points.remembered((self, correction), compute)

    def _owner(self, name: str) -> Correction:
        return next(each for each in self.corrections if name in each.parameters)

    def _parts(self, points: Points) -> Array:
        return points.remembered(
            (self, "f"),
            lambda each: corrections.parts_of(self.corrections, each, self.source(each)),
        )

    def _density_of_a_unit(self, points: Points) -> Array:
        return self.response.density_of_a_unit(self.airspeed(points))

    def _unit_program(self) -> Array:
        return chain([self._airspeed_program(), self.response.program(), self.mass.rescaler()])

    def _airspeed_program(self) -> Array:
        return _airspeed.program(self.rotation_rate * POLE)


def places(points: Points) -> Places:
    return Places(_places(points.rows))


@jit
def _places(points: Array) -> Array:
    rows = np.empty((len(points) + WIDTH, PLACE_COLUMNS))  # the last eight may run over
    for first in range(0, len(points), WIDTH):
        some, out = points[first:], rows[first:]
        (x, y, z), (sun_x, sun_y, _) = in_equator_axes(some, POSITION), in_equator_axes(some, SUN)
        tdb, angle = get_column(some, TDB), arctan2(y, x)
        longitude = (angle - PRIME_MERIDIAN - SPIN_RATE * tdb) / (2 * np.pi)
        # Venus turns backwards, so local time falls towards the east.
        day = 0.5 - (angle - arctan2(sun_y, sun_x)) / (2 * np.pi)
        put_column(out, source.TDB, tdb)
        put_column(out, source.ALTITUDE, sqrt(x * x + y * y + z * z) - VENUS_RADIUS)
        put_column(out, source.LATITUDE, arctan2(z, sqrt(x * x + y * y)))
        put_column(out, source.LONGITUDE, 2 * np.pi * (longitude - floor(longitude)))
        put_column(out, source.LOCAL_TIME, 24 * (day - floor(day)))
    return rows[: len(points)]


@Kernel
def _airspeed(spin: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        wind = cross(vector(spin, 0), vector(points[i], POSITION))
        out[i, 0], out[i, 1], out[i, 2] = combine(1.0, vector(points[i], VELOCITY), -1.0, wind)


@Kernel
def _drag(data: Array, points: Array, out: Array) -> None:
    count, factor_at = len(points), 2 + int(data[0])
    unit_at = factor_at + int(data[1])
    density, factor, per_unit = np.ones((count, 1)), np.zeros((count, 4)), np.empty((count, 3))
    run(data[2:factor_at], _places(points), density)
    for i in range(count):
        factor[i, PRODUCT], factor[i, SOURCE] = 1.0, density[i, 0]
    run(data[factor_at:unit_at], points, factor)
    run(data[unit_at:], points, per_unit)
    for i in range(count):
        size = (factor[i, PRODUCT] + factor[i, SUM]) * density[i, 0]
        if factor[i, EXPONENT]:
            size *= np.exp(factor[i, EXPONENT])
        add_to(out[i], size, vector(per_unit[i], 0))
