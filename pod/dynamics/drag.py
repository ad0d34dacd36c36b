"""Atmospheric drag on a sphere."""

from dataclasses import dataclass, field, replace

import numpy as np

from pod.arrays import Array
from pod.atmosphere import source
from pod.atmosphere.source import PLACE_COLUMNS, Atmosphere, Places
from pod.compiled import Kernel, add_to, combine, cross, dot, jit, norm, run, vector
from pod.dynamics.force import (
    POSITION,
    SECONDS,
    SUN,
    TDB,
    VELOCITY,
    Force,
    Points,
    differences,
    evaluate,
    intervals,
)
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import POLE, PRIME_MERIDIAN, SPIN_RATE, TO_EQUATOR, unit
from pod.environment.time import Epoch


@dataclass(frozen=True, eq=False)
class Drag(Force):
    """a = −½ f ρ (C_D A/m) |u| u, where u is the velocity through the air, and f = s b + d.

    In each interval between `edges`, s = `drag_scale` + `drag_rate` × the time from the interval's
    middle. b is the one of `band_factors` for the altitude; `band_edges` lie between the bands.
    If `bands_add`, s + b − 1 takes the place of s b, so that f is linear in every parameter.
    d = `drag_offset` + `drag_dipole` · (r/|r| − `dipole_origin`). The offset is common to all the
    intervals, and the dipole, in ICRF, puts more air on one side of the planet.
    The air turns about the pole at `rotation_rate`, which is negative in the planet's own sense.

    If `gives_acceleration`, the source is the size of the acceleration itself, not a density.
    """

    epoch: Epoch
    atmosphere: Atmosphere
    area_to_mass: float
    edges: Array
    drag_scale: Array
    drag_rate: Array
    band_edges: Array = field(default_factory=lambda: np.empty(0))
    band_factors: Array = field(default_factory=lambda: np.ones(1))
    rotation_rate: float = 0.0
    gives_acceleration: bool = False
    bands_add: bool = False
    drag_dipole: Array = field(default_factory=lambda: np.zeros(3))
    dipole_origin: Array = field(default_factory=lambda: np.zeros(3))
    drag_offset: Array = field(default_factory=lambda: np.zeros(1))

    parameters = ("drag_scale", "drag_rate", "drag_offset", "drag_dipole", "band_factors")
    may_hide_breaks = False

    def split(self, edges: Array) -> "Drag":
        """The same force, with a scale and a rate of its own in each interval between `edges`."""
        middles = _middles(edges)
        rates = intervals(self.edges, middles) @ self.drag_rate
        return replace(self, edges=edges, drag_scale=self._scale(middles), drag_rate=rates)

    def banded(self, band_edges: Array) -> "Drag":
        """The force with other bands, each starting from the factor at its own foot."""
        feet = np.append(-np.inf, band_edges)
        factors = self.band_factors[np.searchsorted(self.band_edges, feet, side="right")]
        return replace(self, band_edges=band_edges, band_factors=factors)

    def density(self, points: Points) -> Array:
        """f ρ: the density that gives this drag with the nominal coefficient."""
        return self._factor(points) * self._source(points) * self._to_density(points)

    def airspeed(self, points: Points) -> Array:
        return points.velocity - np.cross(self.rotation_rate * POLE, points.position)

    def acceleration(self, points: Points) -> Array:
        size = self._factor(points) * self._source(points)
        return size[:, None] * self._per_unit(points)

    def program(self) -> Array | None:
        density = self.atmosphere.program()
        if density is None:
            return None
        sizes = len(self.drag_scale), len(self.band_factors)
        uniform = self.drag_offset - self.drag_dipole @ self.dipole_origin
        shape = self.bands_add, self.drag_dipole, uniform
        scales = self.edges, self.drag_scale, self.drag_rate, self.band_edges, self.band_factors
        return _drag.program(self._air(), sizes, *shape, *scales, density)

    def breaks(self) -> Array:
        return np.append(self.edges[1:-1], self.atmosphere.breaks() - self.epoch.seconds)

    def edges_of(self, name: str) -> Array | None:
        return self.edges if name in ("drag_scale", "drag_rate") else None

    def switches(self) -> list[Array]:
        return [_height_above.program(VENUS_RADIUS + edge) for edge in self.band_edges]

    def gradient(self, points: Points) -> Array:
        density = self._source(points)
        slope = differences(lambda p: self.atmosphere.density(places(p)), points, POSITION, density)
        return self._gradient(points, density, slope)

    def quick_gradient(self, points: Points) -> Array:
        """The density's slope is taken as vertical."""
        density = self._source(points)
        rise = self.atmosphere.density(places(points).raised(1.0)) - density
        return self._gradient(points, density, rise[:, None] * unit(points.position))

    def _gradient(self, points: Points, density: Array, slope: Array) -> Array:
        # The product rule spares the density, which is the costly part, the velocity's nudges.
        direction, factor = self._per_unit(points), self._factor(points)
        gradient = (factor * density)[:, None, None] * np.concatenate(
            [differences(self._per_unit, points, at, direction) for at in (POSITION, VELOCITY)], -1
        )
        slope = factor[:, None] * slope
        if self.drag_dipole.any():
            lean = differences(self._dipole, points, POSITION, self._dipole(points))
            slope += density[:, None] * lean
        gradient[..., :3] += direction[:, :, None] * slope[:, None, :]
        return gradient

    def partials(self, points: Points, name: str) -> Array:
        return self._per_unit(points)[:, :, None] * self._size_partials(points, name)[:, None, :]

    def density_partials(self, points: Points, name: str) -> Array:
        return self._size_partials(points, name) * self._to_density(points)[:, None]

    def _size_partials(self, points: Points, name: str) -> Array:
        size = self._source(points)[:, None]
        if name == "drag_offset":
            return size
        if name == "drag_dipole":
            return self._from_origin(points) * size
        if not self.bands_add:
            other = self._scale(points.seconds) if name == "band_factors" else self._band(points)
            size = size * other[:, None]
        if name == "band_factors":
            return self._bands(points) * size
        weights = intervals(self.edges, points.seconds) * size
        if name == "drag_rate":
            weights *= points.seconds[:, None] - _middles(self.edges)
        return weights

    def _to_density(self, points: Points) -> Array:
        if not self.gives_acceleration:
            return np.ones(len(points))
        return 2 / (self.area_to_mass * np.sum(self.airspeed(points) ** 2, axis=1))

    def _factor(self, points: Points) -> Array:
        s, b = self._scale(points.seconds), self._band(points)
        return (s + (b - 1) if self.bands_add else s * b) + self.drag_offset + self._dipole(points)

    def _dipole(self, points: Points) -> Array:
        return self._from_origin(points) @ self.drag_dipole

    def _from_origin(self, points: Points) -> Array:
        return unit(points.position) - self.dipole_origin

    def _scale(self, seconds: Array) -> Array:
        k = np.searchsorted(self.edges[1:-1], seconds, side="right")
        return self.drag_scale[k] + self.drag_rate[k] * (seconds - _middles(self.edges)[k])

    def _band(self, points: Points) -> Array:
        return self._bands(points) @ self.band_factors

    def _bands(self, points: Points) -> Array:
        altitude = np.linalg.norm(points.position, axis=1) - VENUS_RADIUS
        return intervals(np.r_[-np.inf, self.band_edges, np.inf], altitude)

    def _source(self, points: Points) -> Array:
        return points.remembered(self, lambda each: self.atmosphere.density(places(each)))

    def _air(self) -> Array:
        return np.r_[self.rotation_rate * POLE, self.area_to_mass, self.gives_acceleration]

    def _per_unit(self, points: Points) -> Array:
        return evaluate(_unit_drag.program(self._air()), points)


def places(points: Points) -> Places:
    return Places(_places(points.rows))


def _middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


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


@jit
def _add_drag(air: Array, point: Array, amount: float, out: Array) -> None:
    u = combine(1.0, vector(point, VELOCITY), -1.0, cross(vector(air, 0), vector(point, POSITION)))
    add_to(out, -amount / norm(u) if air[4] else -0.5 * amount * air[3] * norm(u), u)


@Kernel
def _unit_drag(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        _add_drag(data, point, 1.0, out[i])


@Kernel
def _drag(data: Array, points: Array, out: Array) -> None:
    n, bands, bands_add = int(data[5]), int(data[6]), data[7]
    dipole, uniform = vector(data, 8), data[11]
    edges, scales, rates, rest = data[12 : 13 + n], data[13 + n :], data[13 + 2 * n :], 13 + 3 * n
    band_edges, band_factors = data[rest : rest + bands - 1], data[rest + bands - 1 :]
    where, density = _places(points), np.ones((len(points), 1))
    run(data[rest + 2 * bands - 1 :], where, density)
    for i, point in enumerate(points):
        k = np.searchsorted(edges[1:-1], point[SECONDS], side="right")
        scale = scales[k] + rates[k] * (point[SECONDS] - (edges[k] + edges[k + 1]) / 2)
        band = band_factors[np.searchsorted(band_edges, where[i, source.ALTITUDE], side="right")]
        r = vector(point, POSITION)
        factor = scale + (band - 1) if bands_add else scale * band
        factor += dot(dipole, r) / norm(r) + uniform
        _add_drag(data, point, factor * density[i, 0], out[i])


@Kernel
def _height_above(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        out[i, 0] = norm(vector(point, POSITION)) - data[0]
