"""A correction to ln ρ that all arcs share, by altitude, latitude, local time and date.

It is linear in altitude between knots, and held beyond them. Its first *layer* is its level at the
second knot, and each other is its change from one knot to the next. A layer is a series of
4π-normalised harmonics, in a frame that has the pole of Venus and turns with the Sun.

The level, and a slope through all the layers, also *drift*: their terms of degree 0 and 1 have
values at a few dates, and are linear between them.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import EXPONENT, Correction
from pod.compiled import Kernel, combine, cross, dot, jit, norm, vector
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import POLE
from pod.environment.points import POSITION, SUN, TDB, Points
from pod.parameters import Parameter

SHARED = Parameter(
    "density_correction",
    "density correction",
    per="mission",
    carried=True,
    numerous=True,
    is_coupled=True,
    slack=5.0,  # in thin air its steps shrink slowly, and move nothing else
)

_DRIFTING = 4  # harmonics: those of degree 0 and 1
_KNOTS = np.array([-3, 1, 5, 10, 18, 34]) / 12  # of the periapsis's height above the base
_BASE, _LEAST_HEIGHT = 100e3, 30e3


@dataclass(frozen=True, eq=False)
class SharedCorrection(Correction):
    """`density_correction` is by layer and harmonic, then by date, level or slope, and harmonic."""

    altitudes: Array = field(default_factory=lambda: np.empty(0))
    degree: int = 0
    dates: Array = field(default_factory=lambda: np.empty(0))
    density_correction: Array = field(default_factory=lambda: np.empty(0))

    parameters = (SHARED,)
    varies_smoothly_in_space = True

    @classmethod
    def zero(cls, altitudes: Array, degree: int, span: tuple[float, float], drift: float) -> Self:
        """Its dates are about `drift` seconds apart in the span, which is in TDB."""
        pieces = round((span[1] - span[0]) / drift) if drift else 0
        dates = np.linspace(*span, pieces + 1) if pieces else np.empty(0)
        size = len(altitudes) * (degree + 1) ** 2 + 2 * _DRIFTING * len(dates)
        return cls(altitudes, degree, dates, np.zeros(size))

    @property
    def column(self) -> int:
        return EXPONENT

    def program(self) -> Array:
        return _value.program(len(self._layout), self._layout, self.density_correction)

    def partials(self, points: Points, name: str) -> Array:
        return _terms(self._layout, _sites(points.rows), len(self.density_correction))

    def relative_sigmas(self, name: str) -> Array:
        degree, layer, drifts = self._kinds()
        is_change = layer > 0
        steady = np.where(is_change, 0.5, np.where(degree == 0, 3.0, 1.0))
        return np.where(drifts, np.where(is_change, 0.1, 0.3), steady) / (degree + 1) ** 2

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        """The harmonics' sigmas follow a power of the degree, which is learnt by its two ends.

        Those of the changes also grow by a common ratio from each layer to the next.
        """
        degree, layer, drifts = self._kinds()
        is_change = layer > 0
        top = np.log(np.maximum(degree, 1)) / math.log(max(self.degree, 2))
        groups = {"mean change with altitude": ~drifts & is_change & (degree == 0)}
        for what, rows in (("level", ~is_change), ("change with altitude", is_change)):
            waves = rows & ~drifts & (degree > 0)
            groups[f"{what}, degree 1"] = waves * (1 - top)
            groups[f"{what}, degree {max(self.degree, 2)}"] = waves * top
            groups[f"drift of the {what}"] = rows & drifts
        height = (layer - 1) / max(len(self.altitudes) - 2, 1)
        groups["top layer against the lowest"] = height * (is_change & ~drifts & (degree > 0))
        return {label: weights.astype(float) for label, weights in groups.items()}

    def _kinds(self) -> tuple[Array, Array, Array]:
        """For each value: its degree, its layer, and whether it drifts."""
        waves = (self.degree + 1) ** 2
        layer, wave = np.divmod(np.arange(len(self.altitudes) * waves), waves)
        part, slow_wave = np.divmod(np.arange(2 * _DRIFTING * len(self.dates)), _DRIFTING)
        degree = np.floor(np.sqrt(np.append(wave, slow_wave)))
        return degree, np.append(layer, part % 2), np.arange(len(degree)) >= len(wave)

    @property
    def _layout(self) -> Array:
        sizes = self.degree, len(self.altitudes), len(self.dates)
        return np.concatenate([sizes, self.altitudes, self.dates, _recursion(max(self.degree, 1))])


def usual_altitudes(periapsis_altitude: float) -> Array:
    """Knots that are closer together low down, where the scale height is short."""
    periapsis = 10e3 * round(periapsis_altitude / 10e3)
    return np.round(periapsis + max(periapsis - _BASE, _LEAST_HEIGHT) * _KNOTS, -3)


@functools.cache
def _recursion(degree: int) -> Array:
    """Two factors for each order and degree, in the order in which `_harmonics` needs them."""
    factors = []
    for m in range(degree + 1):
        factors += [math.sqrt((2 * m + 1) / m / (2 if m > 1 else 1)) if m else 1.0, 0.0]
        for n in range(m + 1, degree + 1):
            first = math.sqrt((4 * n * n - 1) / (n * n - m * m))
            factors += [
                first,
                first * math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1)),
            ]
    return np.array(factors)


@jit
def _sites(points: Array) -> Array:
    """TDB, altitude, and the direction: towards noon, towards 18 h, and north."""
    sites, pole = np.empty((len(points), 5)), vector(POLE, 0)
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        noon = combine(1.0, sun, -dot(sun, pole), pole)
        distance = norm(r)
        scale = 1 / (distance * norm(noon))
        sites[i, 0], sites[i, 1] = point[TDB], distance - VENUS_RADIUS
        sites[i, 2], sites[i, 3] = scale * dot(r, noon), scale * dot(r, cross(noon, pole))
        sites[i, 4] = dot(r, pole) / distance
    return sites


@jit
def _harmonics(factors: Array, degree: int, x: float, y: float, z: float, out: Array) -> None:
    """Degree n and order m go to n² + n + m for the cosine, and n² + n − m for the sine."""
    at, sectoral, cos, sin = 0, 1.0, 1.0, 0.0
    for m in range(degree + 1):
        sectoral *= factors[at]
        before, now = 0.0, sectoral
        for n in range(m, degree + 1):
            if n > m:
                before, now = now, factors[at] * z * now - factors[at + 1] * before
            out[n * n + n - m] = now * sin
            out[n * n + n + m] = now * cos
            at += 2
        cos, sin = cos * x - sin * y, sin * x + cos * y


@jit
def _fill(layout: Array, site: Array, waves: Array, out: Array) -> None:
    """The weight of every value at one site."""
    degree, knots, dates = int(layout[0]), int(layout[1]), int(layout[2])
    _harmonics(layout[3 + knots + dates :], max(degree, 1), site[2], site[3], site[4], waves)
    size, slope = (degree + 1) ** 2, 0.0
    for k in range(knots):
        layer = 1.0
        if k:
            layer = (site[1] - layout[2 + k]) / (layout[3 + k] - layout[2 + k])
            layer = min(max(layer, 0.0), 1.0) - (k == 1)
            slope += layer
        for j in range(size):
            out[k * size + j] = layer * waves[j]
    if dates:
        first, last = layout[3 + knots], layout[2 + knots + dates]
        place = min(max((site[0] - first) / (last - first), 0.0), 1.0) * (dates - 1)
        for k in range(dates):
            weight, at = max(1 - abs(place - k), 0.0), knots * size + 2 * _DRIFTING * k
            for j in range(_DRIFTING):
                out[at + j] = weight * waves[j]
                out[at + _DRIFTING + j] = weight * slope * waves[j]


@jit
def _terms(layout: Array, sites: Array, size: int) -> Array:
    terms, waves = np.empty((len(sites), size)), np.empty((int(layout[0]) + 2) ** 2)
    for i in range(len(sites)):
        _fill(layout, sites[i], waves, terms[i])
    return terms


@Kernel
def _value(data: Array, points: Array, out: Array) -> None:
    layout, values = data[1 : 1 + int(data[0])], data[1 + int(data[0]) :]
    sites, terms, waves = _sites(points), np.empty(len(values)), np.empty((int(layout[0]) + 2) ** 2)
    for i in range(len(points)):
        _fill(layout, sites[i], waves, terms)
        out[i, EXPONENT] += np.dot(terms, values)
