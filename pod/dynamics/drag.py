"""Atmospheric drag: a density, its corrections, and the spacecraft's response."""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.atmosphere import corrections, source
from pod.atmosphere.corrections import (
    EXPONENT,
    PRODUCT,
    SUM,
    Bands,
    Correction,
    Dipole,
    Offset,
    Scale,
    Tilt,
    Trend,
)
from pod.atmosphere.shared_correction import SharedCorrection
from pod.atmosphere.source import PLACE_COLUMNS, Atmosphere, Places
from pod.compiled import Kernel, add_to, chain, combine, cross, dot, jit, norm, run, vector
from pod.dynamics.drag_steps import Exponentials, ScaleTimesBands
from pod.dynamics.force import Curve, Force
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import POLE, PRIME_MERIDIAN, SPIN_RATE, TO_EQUATOR, unit
from pod.environment.points import POSITION, SUN, TDB, VELOCITY, Points, differences, evaluate
from pod.environment.time import Epoch
from pod.parameters import ArcShape, Parameter, Values
from pod.spacecraft.responses import Response

C = TypeVar("C", bound=Correction)

CORRECTIONS = (Scale, Offset, Dipole, Bands, Trend, Tilt, SharedCorrection)


@dataclass(frozen=True, eq=False)
class Drag(Force):
    """a = f ρ × (the `response` to a unit of air), where the `corrections` make up f.

    Its parameters are theirs. The air turns about the pole at `rotation_rate`, which is negative in
    the planet's own sense.
    """

    epoch: Epoch
    atmosphere: Atmosphere
    corrections: tuple[Correction, ...]
    response: Response
    rotation_rate: float = 0.0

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

    def switches(self) -> list[Array]:
        return [switch for each in self.corrections for switch in each.switches()]

    def step_curves(self) -> tuple[Curve, ...]:
        return ScaleTimesBands(self), Exponentials(self)

    def relative_sigmas(self, name: str) -> ArrayLike:
        return self._owner(name).relative_sigmas(name)

    def prior_groups(self, name: str, orbit: Trajectory) -> dict[str, Array] | None:
        points = orbit.points(orbit.steps.edges[1:])
        air = self._source(points) * orbit.steps.lengths
        night = np.vecdot(points.position, points.sun) < 0
        return self._owner(name).prior_groups(name, air @ night / air.sum() if air.any() else 0.0)

    def density(self, points: Points) -> Array:
        """f ρ: the density that gives this drag with the nominal coefficient."""
        return self._factor(points) * self._source(points) * self._density_of_a_unit(points)

    def airspeed(self, points: Points) -> Array:
        return evaluate(self._airspeed_program(), points)

    def acceleration(self, points: Points) -> Array:
        size = self._factor(points) * self._source(points)
        return size[:, None] * self._per_unit(points)

    def program(self) -> Array | None:
        density = self.atmosphere.program()
        if density is None:
            return None
        factor = corrections.program_of(self.corrections)
        return _drag.program(len(density), len(factor), density, factor, self._unit_program())

    def gradient(self, points: Points) -> Array:
        density = self._source(points)
        slope = differences(lambda p: self.atmosphere.density(places(p)), points, POSITION, density)
        return self._gradient(points, density, slope)

    def quick_gradient(self, points: Points) -> Array:
        """The density's slope is taken as vertical."""
        density = self._source(points)
        rise = self.atmosphere.density(places(points).raised(1.0)) - density
        return self._gradient(points, density, rise[:, None] * unit(points.position))

    def partials(self, points: Points, name: str) -> Array:
        return self._per_unit(points)[:, :, None] * self._size_partials(points, name)[:, None, :]

    def density_partials(self, points: Points, name: str) -> Array:
        return self._size_partials(points, name) * self._density_of_a_unit(points)[:, None]

    def _gradient(self, points: Points, density: Array, slope: Array) -> Array:
        # The product rule spares the density, which is the costly part, the velocity's nudges.
        direction, factor = self._per_unit(points), self._factor(points)
        gradient = (factor * density)[:, None, None] * np.concatenate(
            [differences(self._per_unit, points, at, direction) for at in (POSITION, VELOCITY)], -1
        )
        slope = factor[:, None] * slope
        for each in self.corrections:
            if each.varies_smoothly_in_space and not each.is_idle:
                lean = differences(each.value, points, POSITION, each.value(points))
                slope += self._size_per_value(points, each)[:, None] * lean
        gradient[..., :3] += direction[:, :, None] * slope[:, None, :]
        return gradient

    def _size_partials(self, points: Points, name: str) -> Array:
        owner = self._owner(name)
        return owner.partials(points, name) * self._size_per_value(points, owner)[:, None]

    def _size_per_value(self, points: Points, correction: Correction) -> Array:
        """∂(f ρ)/∂(that correction's value)."""
        slope = corrections.leverage(self.corrections, correction, points, self._parts(points))
        return self._source(points) * slope

    def _owner(self, name: str) -> Correction:
        return next(each for each in self.corrections if name in each.parameters)

    def _factor(self, points: Points) -> Array:
        return corrections.factor(self._parts(points))

    def _parts(self, points: Points) -> Array:
        return points.remembered((self, "f"), lambda p: corrections.parts_of(self.corrections, p))

    def _source(self, points: Points) -> Array:
        return points.remembered(self, lambda each: self.atmosphere.density(places(each)))

    def _density_of_a_unit(self, points: Points) -> Array:
        return self.response.density_of_a_unit(self.airspeed(points))

    def _per_unit(self, points: Points) -> Array:
        return points.remembered((self, "unit"), lambda each: evaluate(self._unit_program(), each))

    def _unit_program(self) -> Array:
        return chain([self._airspeed_program(), self.response.program()])

    def _airspeed_program(self) -> Array:
        return _airspeed.program(self.rotation_rate * POLE)


def places(points: Points) -> Places:
    return Places(_places(points.rows))


@jit
def _places(points: Array) -> Array:
    rows = np.empty((len(points), PLACE_COLUMNS))
    x_axis, y_axis, pole = vector(TO_EQUATOR[0], 0), vector(TO_EQUATOR[1], 0), vector(POLE, 0)
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        distance = norm(r)
        x, y = dot(r, x_axis), dot(r, y_axis)
        angle = np.arctan2(y, x)
        east_of_sun = angle - np.arctan2(dot(sun, y_axis), dot(sun, x_axis))
        longitude = (angle - PRIME_MERIDIAN - SPIN_RATE * point[TDB]) / (2 * np.pi)
        # Venus turns backwards, so local time falls towards the east.
        day = 0.5 - east_of_sun / (2 * np.pi)
        rows[i, source.TDB] = point[TDB]
        rows[i, source.ALTITUDE] = distance - VENUS_RADIUS
        rows[i, source.LATITUDE] = np.arctan2(dot(r, pole), np.sqrt(x * x + y * y))
        rows[i, source.LONGITUDE] = 2 * np.pi * (longitude - np.floor(longitude))
        rows[i, source.LOCAL_TIME] = 24 * (day - np.floor(day))
    return rows


@Kernel
def _airspeed(spin: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        wind = cross(vector(spin, 0), vector(points[i], POSITION))
        out[i, 0], out[i, 1], out[i, 2] = combine(1.0, vector(points[i], VELOCITY), -1.0, wind)


@Kernel
def _drag(data: Array, points: Array, out: Array) -> None:
    count, factor_at = len(points), 2 + int(data[0])
    unit_at = factor_at + int(data[1])
    density, factor, per_unit = np.ones((count, 1)), np.zeros((count, 3)), np.empty((count, 3))
    factor[:, PRODUCT] = 1.0
    run(data[2:factor_at], _places(points), density)
    run(data[factor_at:unit_at], points, factor)
    run(data[unit_at:], points, per_unit)
    for i in range(count):
        size = (factor[i, PRODUCT] + factor[i, SUM]) * density[i, 0]
        if factor[i, EXPONENT]:
            size *= np.exp(factor[i, EXPONENT])
        add_to(out[i], size, vector(per_unit[i], 0))
