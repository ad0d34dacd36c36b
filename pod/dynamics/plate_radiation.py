"""Light pressure on plates: from the Sun, and reflected or emitted by Venus.

Light of pressure p from the direction s gives a face with c = n·s > 0 the acceleration

    −(p A/m) c [(1 − ρs) s + 2 (ρs c + ρd/3) n]

So all that a face needs to know of the light is three *moments*: Σ p c s, Σ p c² n and Σ p c n.
Absorbed light is not emitted again, and a plate reflects heat as it does sunlight.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.compiled import (
    Kernel,
    Vector,
    add_to,
    chain,
    combine,
    cross,
    dot,
    inner,
    norm,
    run,
    summing,
    unit,
    vector,
)
from pod.dynamics.force import Force
from pod.dynamics.radiation import SolarPressure, VenusRadiation, sunlit_fraction
from pod.environment.constants import VENUS_RADIUS
from pod.environment.points import POSITION, SUN, Points, evaluate
from pod.parameters import Parameter
from pod.spacecraft.mass import Mass
from pod.spacecraft.plates import Plates, to_sun

_RINGS, _AZIMUTHS = 6, 16  # of the beams from Venus


def _plate(index: int, size: int) -> str:
    return str(index + 1)


def _of_each_plate(name: str, label: str, unit: str = "") -> Parameter:
    return Parameter(
        name, f"{label} of plate", unit, per="mission", is_nuisance=True, component=_plate
    )


AREA = _of_each_plate("plate_area", "area", "m2")
SPECULAR = _of_each_plate("plate_specular", "specular coefficient")
DIFFUSE = _of_each_plate("plate_diffuse", "diffuse coefficient")


@dataclass(frozen=True, eq=False)
class LightOnPlates(Force):
    """Both kinds of light share the plates' parameters. Their `area_to_mass` is 1/m."""

    plates: Plates = field(kw_only=True)
    plate_area: Array = field(kw_only=True)
    plate_specular: Array = field(kw_only=True)
    plate_diffuse: Array = field(kw_only=True)
    mass: Mass = field(default_factory=Mass, kw_only=True)

    parameters: ClassVar[Any] = (AREA, SPECULAR, DIFFUSE)
    depends_on_velocity = True

    def moments_program(self) -> Array:
        """It fills nine columns for each face."""
        raise NotImplementedError

    def program(self) -> Array:
        weights = (self.plate_area[:, None] * self._mixture())[self.plates.of_faces]
        return self.mass.scaling(_pushed.program(len(weights), weights, self.moments_program()))

    def acceleration(self, points: Points) -> Array:
        self.plates.attitude.require(points.tdb)
        return super().acceleration(points)

    def breaks_tdb(self) -> Array:
        return self.plates.attitude.breaks()

    def relative_sigmas(self, name: str) -> ArrayLike:
        """The sigma of an area is a fraction of it."""
        return self.plate_area if name == AREA.name else 1.0

    def partials(self, points: Points, name: str) -> Array:
        if name not in LightOnPlates.parameters:
            return super().partials(points, name)
        slopes = {
            AREA.name: self._mixture(),
            SPECULAR.name: np.outer(self.plate_area, [1.0, -2.0, 0.0]),
            DIFFUSE.name: np.outer(self.plate_area, [0.0, 0.0, -2 / 3]),
        }[name]
        return np.einsum(
            "npmx,pm->nxp", points.remembered((self, "moments"), self._moments), slopes
        )

    def _mixture(self) -> Array:
        specular, diffuse = self.plate_specular, self.plate_diffuse
        return -np.column_stack([1 - specular, 2 * specular, 2 / 3 * diffuse])

    def _moments(self, points: Points) -> Array:
        """By point, plate, moment and axis."""
        faces, plates = len(self.plates.of_faces), len(self.plate_area)
        program = chain([self.moments_program(), self.mass.rescaler()])
        moments = evaluate(program, points, 9 * faces).reshape(-1, faces, 3, 3)
        moments[:, self.plates.of_faces[plates:]] += moments[:, plates:]
        return moments[:, :plates]


@dataclass(frozen=True, eq=False)
class SunlightOnPlates(LightOnPlates, SolarPressure):
    parameters: ClassVar[Any] = (*SolarPressure.described.values(), AREA, SPECULAR, DIFFUSE)
    known_as = "solar pressure"

    def moments_program(self) -> Array:
        return _sun_moments.program(self.strength, self.plates.normals_program())

    def switches(self) -> list[Array]:
        return [*super().switches(), *self.plates.switches()]


@dataclass(frozen=True, eq=False)
class VenusLightOnPlates(LightOnPlates, VenusRadiation):
    """The visible cap is beams, on rings at Gauss points in the emission angle's cosine."""

    parameters: ClassVar[Any] = (*VenusRadiation.described.values(), AREA, SPECULAR, DIFFUSE)
    known_as = "Venus radiation"

    def moments_program(self) -> Array:
        x, w = np.polynomial.legendre.leggauss(_RINGS)
        angles = 2 * np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
        rule = (x + 1) / 2, w * np.pi / _AZIMUTHS, np.cos(angles), np.sin(angles)
        return _venus_moments.program(self.strengths, *rule, self.plates.normals_program())


@Kernel
def _pushed(data: Array, points: Array, out: Array) -> None:
    size = 3 * int(data[0])
    moments = np.empty((len(points), 3 * size))
    run(data[1 + size :], points, moments)
    for i in range(len(points)):
        for k in range(size):
            add_to(out[i], data[1 + k], vector(moments[i], 3 * k))


@inner
def _put(out: Array, at: int, first: Vector, second: float, third: float, normal: Vector) -> None:
    for k in range(3):
        out[at + k], out[at + 3 + k], out[at + 6 + k] = (
            first[k],
            second * normal[k],
            third * normal[k],
        )


@Kernel
def _sun_moments(data: Array, points: Array, out: Array) -> None:
    normals = np.empty((len(points), out.shape[1] // 3))
    run(data[1:], points, normals)
    for i, point in enumerate(points):
        apart, s = combine(1.0, vector(point, SUN), -1.0, vector(point, POSITION)), to_sun(point)
        pressure = data[0] * sunlit_fraction(point) / dot(apart, apart)
        for k in range(0, normals.shape[1], 3):
            normal = vector(normals[i], k)
            c = max(dot(normal, s), 0.0)
            p = pressure * c
            _put(out[i], 3 * k, (p * s[0], p * s[1], p * s[2]), p * c, p, normal)


@inner
def _beams(data: Array, ratio: float, cos_sun: float, sin_sun: float, d: float, out: Array) -> None:
    """Rows: each beam's direction (sunwards, sideways, up), and its pressure."""
    cosines, sines = data[2 + 2 * _RINGS :], data[2 + 2 * _RINGS + _AZIMUTHS :]
    for ring in range(_RINGS):
        cos_emission = data[2 + ring]
        sin_emission = np.sqrt(1 - cos_emission**2)
        sin_nadir = ratio * sin_emission
        cos_nadir = np.sqrt(1 - sin_nadir**2)
        solid_angle = data[2 + _RINGS + ring] * ratio**2 * cos_emission / cos_nadir
        mean = cos_sun * (cos_emission * cos_nadir + sin_emission * sin_nadir)
        swing = sin_sun * (sin_emission * cos_nadir - cos_emission * sin_nadir)
        for j in range(_AZIMUTHS):
            k = ring * _AZIMUTHS + j
            out[0, k], out[1, k], out[2, k] = (
                sin_nadir * cosines[j],
                sin_nadir * sines[j],
                -cos_nadir,
            )
            out[3, k] = solid_angle * (
                data[0] / d**2 * max(mean + swing * cosines[j], 0.0) + data[1]
            )


@summing
def _sums(beams: Array, a: float, b: float, c: float) -> tuple[float, float, float, float]:
    """Σ p c s and Σ p c, for the normal (a, b, c)."""
    x = y = z = whole = 0.0
    for k in range(beams.shape[1]):
        along = a * beams[0, k] + b * beams[1, k] + c * beams[2, k]
        p = beams[3, k] * (along + abs(along)) / 2
        x, y, z, whole = x + p * beams[0, k], y + p * beams[1, k], z + p * beams[2, k], whole + p
    return x, y, z, whole


@Kernel
def _venus_moments(data: Array, points: Array, out: Array) -> None:
    normals, beams = np.empty((len(points), out.shape[1] // 3)), np.empty((4, _RINGS * _AZIMUTHS))
    run(data[2 + 2 * (_RINGS + _AZIMUTHS) :], points, normals)
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        up, d = unit(r), norm(sun)
        sideways = unit(cross(up, combine(1.0, sun, 1.0, (1e-3, 2e-3, 3e-3))))  # never along up
        sunwards = cross(sideways, up)
        _beams(
            data,
            min(VENUS_RADIUS / norm(r), 1.0),
            dot(up, sun) / d,
            dot(sunwards, sun) / d,
            d,
            beams,
        )
        for k in range(0, normals.shape[1], 3):
            n = vector(normals[i], k)
            x, y, z, whole = _sums(beams, dot(n, sunwards), dot(n, sideways), dot(n, up))
            first = combine(1.0, combine(x, sunwards, y, sideways), z, up)
            _put(out[i], 3 * k, first, dot(first, n), whole, n)
