"""Light pressure on a sphere: from the Sun, and reflected or emitted by Venus.

`area_to_mass` includes the reflectivity: it is C_R A/m, at the initial mass.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pod.arrays import Array
from pod.compiled import Kernel, add_to, combine, cross, dot, inlined, inner, norm, unit, vector
from pod.dynamics.force import Force
from pod.environment.constants import (
    ASTRONOMICAL_UNIT,
    SOLAR_IRRADIANCE,
    SPEED_OF_LIGHT,
    SUN_RADIUS,
    VENUS_RADIUS,
)
from pod.environment.points import POSITION, SUN, Points
from pod.numerics.elementary import arctan2
from pod.numerics.simd import WIDTH, Lanes, clip, get_column, if_less, lane, splat, sqrt
from pod.parameters import Parameter
from pod.spacecraft.mass import Mass

_SOLAR_INTENSITY = SOLAR_IRRADIANCE * ASTRONOMICAL_UNIT**2
_RINGS = (
    np.column_stack(np.polynomial.legendre.leggauss(10)) + np.array([1, 0])
) / 2  # node, weight


@dataclass(frozen=True, eq=False)
class SolarPressure(Force):
    """Direct sunlight, times the part of the Sun's disc that Venus leaves visible.

    The offset adds to the scale, so that a fit can have one for the mission and one for each arc.
    """

    area_to_mass: float
    solar_pressure_scale: float = 1.0
    solar_pressure_offset: float = 0.0
    mass: Mass = field(default_factory=Mass, kw_only=True)

    parameters = (
        Parameter("solar_pressure_scale", "scale of the solar pressure", is_nuisance=True),
        Parameter("solar_pressure_offset", "offset of the solar pressure"),
    )
    depends_on_velocity = False
    is_faint = True

    @property
    def strength(self) -> float:
        """The pressure times the square of the distance from the Sun, times `area_to_mass`."""
        scale = self.solar_pressure_scale + self.solar_pressure_offset
        return scale * self.area_to_mass * _SOLAR_INTENSITY / SPEED_OF_LIGHT

    def program(self) -> Array:
        return self.mass.scaling(_solar_pressure.program(self.strength))

    def partials(self, points: Points, name: str) -> Array:
        one = replace(self, solar_pressure_scale=1.0, solar_pressure_offset=0.0)
        return points.remembered((self, "unit"), one.acceleration)[..., None]

    def switches(self) -> list[Array]:
        return [_shadow_edge.program(side) for side in (1.0, -1.0)]


@inlined
def _discs(point: Array) -> tuple[float, float]:
    """The Sun's angular radius, and the height of its centre above the limb of Venus."""
    r = vector(point, POSITION)
    to_sun = combine(1.0, vector(point, SUN), -1.0, r)
    apart = np.arctan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    limb = np.arcsin(min(VENUS_RADIUS / norm(r), 1.0))
    return np.arcsin(SUN_RADIUS / norm(to_sun)), apart - limb


@inlined
def _segment(radius: float, half_chord: float, to_chord: float) -> float:
    return radius**2 * np.arctan2(half_chord, to_chord) - half_chord * to_chord


@inner
def sunlit_fraction(point: Array) -> float:
    if dot(vector(point, POSITION), vector(point, SUN)) > 0.1 * VENUS_RADIUS * ASTRONOMICAL_UNIT:
        return 1.0
    a, height = _discs(point)
    if height >= a:
        return 1.0
    # On the sky the limb curves like a plane circle whose radius is the tangent of its own.
    b = VENUS_RADIUS / np.sqrt(max(norm(vector(point, POSITION)) ** 2 - VENUS_RADIUS**2, 1.0))
    c = b + height
    if c <= abs(a - b):
        return max(0.0, 1 - (b / a) ** 2)
    to_chord = (height * (b + c) + a * a) / (2 * c)
    half_chord = np.sqrt(max(a * a - to_chord**2, 0.0))
    hidden = _segment(a, half_chord, to_chord) + _segment(b, half_chord, c - to_chord)
    return 1 - hidden / (np.pi * a * a)


@Kernel
def _solar_pressure(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        away = combine(1.0, vector(point, POSITION), -1.0, vector(point, SUN))
        add_to(out[i], data[0] * sunlit_fraction(point) / norm(away) ** 3, away)


@Kernel
def _shadow_edge(side: Array, points: Array, out: Array) -> None:
    """Zero where the Sun's disc touches the limb: from outside if `side` is 1, or inside if −1."""
    for i in range(len(points)):
        r = vector(points[i], POSITION)
        to_sun = combine(1.0, vector(points[i], SUN), -1.0, r)
        sin_limb, sin_sun = min(VENUS_RADIUS / norm(r), 1.0), SUN_RADIUS / norm(to_sun)
        cosines = np.sqrt((1 - sin_limb**2) * (1 - sin_sun**2))
        cos_apart = -dot(r, to_sun) / (norm(r) * norm(to_sun))
        out[i, 0] = cosines - side[0] * sin_limb * sin_sun - cos_apart


@dataclass(frozen=True, eq=False)
class VenusRadiation(Force):
    """Reflected sunlight and heat from a uniform Lambertian sphere, summed over the visible cap.

    The cap is cut into rings about the nadir, at Gauss points in the cosine of the emission angle.
    The lit part of each ring is integrated in closed form, so the terminator leaves no kink. The
    rings that it crosses have a rule of their own, because their sum is not smooth at the first.
    """

    area_to_mass: float
    albedo: float
    emitted_flux: float
    albedo_offset: float = 0.0
    mass: Mass = field(default_factory=Mass, kw_only=True)

    parameters = (
        Parameter("albedo", is_nuisance=True),
        Parameter("emitted_flux", "emitted flux", "W/m2", is_nuisance=True),
        Parameter("albedo_offset", "offset of the albedo"),
    )
    depends_on_velocity = False
    is_faint = True

    @property
    def strengths(self) -> tuple[float, float]:
        """Radiances over c, times `area_to_mass`: under the Sun at 1 m, and of the heat."""
        per_flux = self.area_to_mass / (np.pi * SPEED_OF_LIGHT)
        reflected = per_flux * (self.albedo + self.albedo_offset) * _SOLAR_INTENSITY
        return reflected, per_flux * self.emitted_flux

    def program(self) -> Array:
        return self.mass.scaling(_venus_radiation.program(self.strengths, _RINGS))

    def partials(self, points: Points, name: str) -> Array:
        is_heat = name == "emitted_flux"
        one = replace(
            self, albedo=float(not is_heat), emitted_flux=float(is_heat), albedo_offset=0.0
        )
        return points.remembered((self, is_heat), one.acceleration)[..., None]


@inlined
def _any(weights: Lanes) -> bool:
    total = 0.0
    for i in range(WIDTH):
        total += lane(weights, i)
    return total != 0


@inlined
def _first_shaded_ring(ratio: Lanes, sin_sun: Lanes) -> Lanes:
    """The cosine of the emission angle where the terminator is nearest; 0 if it is out of sight."""
    squared = clip(1 - 2 * ratio * sin_sun + ratio * ratio, 1e-300, np.inf)
    return clip((sin_sun - ratio) / sqrt(squared), 0.0, 1.0)


@inner
def _ring(ratio: Lanes, cos_sun: Lanes, sin_sun: Lanes, cos_emission: Lanes) -> tuple[Lanes, Lanes]:
    """The sunlight that one ring reflects: upwards, and from the side that is towards the Sun."""
    sin_emission = sqrt(1 - cos_emission * cos_emission)
    sin_nadir = ratio * sin_emission
    cos_nadir = sqrt(1 - sin_nadir * sin_nadir)
    # Round the ring, the cosine of the Sun's zenith angle is mean + swing cos(azimuth).
    mean = cos_sun * (cos_emission * cos_nadir + sin_emission * sin_nadir)
    swing = sin_sun * (sin_emission * cos_nadir - cos_emission * sin_nadir)
    cos_lit = clip((0 - mean) / clip(swing, 1e-300, np.inf), -1.0, 1.0)
    sin_lit = sqrt(1 - cos_lit * cos_lit)
    lit = arctan2(sin_lit, cos_lit) if _any(sin_lit) else if_less(cos_lit, 0, np.pi, 0)
    upward = 2 * (mean * lit + swing * sin_lit)
    lopsided = 2 * mean * sin_lit + swing * (lit + sin_lit * cos_lit)
    tan_nadir = sin_nadir / clip(cos_nadir, 1e-300, 1.0)
    return cos_emission * upward, cos_emission * lopsided * tan_nadir


@inner
def _reflected(rule: Array, ratio: Lanes, cos_sun: Lanes, sin_sun: Lanes) -> tuple[Lanes, Lanes]:
    """The sum over the rings."""
    edge, upward, sideways = _first_shaded_ring(ratio, sin_sun), splat(0.0), splat(0.0)
    inside = if_less(0, cos_sun, 1 - edge, 0)  # by night, the rings inside the edge are dark
    for at in range(0, len(rule), 2):
        x, weight = rule[at], rule[at + 1]
        # Outside it, the square takes out the half-integer powers of the distance from the edge.
        for width, place in (inside, edge + (1 - edge) * x), (2 * x * edge, edge * (1 - x * x)):
            if _any(width):
                up, side = _ring(ratio, cos_sun, sin_sun, place)
                upward, sideways = upward + weight * width * up, sideways + weight * width * side
    return upward, sideways


@Kernel
def _venus_radiation(data: Array, points: Array, out: Array) -> None:
    geometry = np.empty((WIDTH, 3))
    for first in range(0, len(points), WIDTH):
        count = min(WIDTH, len(points) - first)
        for i in range(count):
            r, sun = vector(points[first + i], POSITION), unit(vector(points[first + i], SUN))
            geometry[i, 0] = min(VENUS_RADIUS / norm(r), 1.0)
            geometry[i, 1], geometry[i, 2] = dot(unit(r), sun), norm(cross(unit(r), sun))
        known, rule = geometry[:count], data[2 : len(data) if data[0] else 2]
        upward, sideways = _reflected(
            rule, get_column(known, 0), get_column(known, 1), get_column(known, 2)
        )
        for i in range(count):
            up, sun = unit(vector(points[first + i], POSITION)), vector(points[first + i], SUN)
            sunwards, light = unit(cross(cross(up, sun), up)), data[0] / dot(sun, sun)
            heat = np.pi * data[1]  # it is the same from every ring
            push = combine(heat + light * lane(upward, i), up, -light * lane(sideways, i), sunwards)
            add_to(out[first + i], geometry[i, 0] ** 2, push)
