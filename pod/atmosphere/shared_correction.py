"""A correction to ln ρ that all arcs share, by altitude, latitude, local time and date.

It is a sum of *layers*. Each is a series of 4π-normalised harmonics, in a frame that has the pole
of Venus and turns with the Sun, times a weight:

- the *level*, whose weight is 1;
- the *changes* with altitude, each of which grows linearly from one knot to the next;
- the *contours*, each of which grows linearly from one value of the model's ln ρ to the next. Where
  one gas gives way to another, a model's error changes sharply, and those places follow its density
  far better than they follow the altitude;
- the *drifts* of the level and of all the changes together, each of which peaks at one date.

Real air has finer shapes than a fit can measure. Without them it would bend the others to stand in,
and be too sure of the result. So, as with gravity, the series go on to *fine* degrees, whose priors
follow the same rule but are never learnt.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pod.arrays import Array, Integers
from pod.atmosphere.corrections import EXPONENT, SOURCE, Correction
from pod.atmosphere.source import in_equator_axes
from pod.compiled import Kernel, inlined, inner, jit
from pod.environment.constants import VENUS_RADIUS
from pod.environment.points import POSITION, SUN, TDB, Points
from pod.numerics.elementary import log
from pod.numerics.simd import WIDTH, Lanes, clip, fma, get, get_column, lane, put, splat, sqrt
from pod.parameters import Parameter

SHARED = Parameter(
    "density_correction",
    "density correction",
    per="mission",
    carried=True,
    numerous=True,
    is_coupled=True,
    widest=1.0,
)

_LEVEL, _CHANGE, _CONTOUR, _LEVEL_DRIFT, _CHANGE_DRIFT = range(5)  # the kinds of layer
_KNOTS = np.array([-3, 1, 5, 10, 18, 34]) / 12  # of the periapsis's height above the base
_BASE, _LEAST_HEIGHT = 100e3, 30e3
_CONTOURS, _CONTOUR_STEP = 8, 1.5  # in ln ρ, down from the densest air that is flown through
_CONTOUR_DEGREE = 2
_HEAD = 5  # of a layout: the level's degree, the numbers of knots, contours and dates, and ln ρ


@dataclass(frozen=True, eq=False)
class SharedCorrection(Correction):
    """`density_correction` is by layer and harmonic.

    The changes go to `degree`, the level to twice that, and the drifts to 1. If it `is_fine`, the
    level goes on to three times that, and its drift to half. With no `densest` air, there are no
    contours.
    """

    altitudes: Array = field(default_factory=lambda: np.empty(0))
    degree: int = 0
    dates: Array = field(default_factory=lambda: np.empty(0))
    densest: float = 0.0
    is_fine: bool = True
    density_correction: Array = field(default_factory=lambda: np.empty(0))

    parameters = (SHARED,)
    varies_smoothly_in_space = True

    @classmethod
    def zero(
        cls,
        altitudes: Array,
        degree: int,
        span: tuple[float, float],
        drift: float,
        densest: float,
        is_fine: bool = True,
    ) -> Self:
        """Its dates are about `drift` seconds apart in the span, which is in TDB."""
        pieces = round((span[1] - span[0]) / drift) if drift else 0
        empty = cls(
            altitudes, degree, np.linspace(*span, pieces + 1 if pieces else 0), densest, is_fine
        )
        return replace(empty, density_correction=np.zeros(empty._layers()[1].sum()))

    @property
    def column(self) -> int:
        return EXPONENT

    def program(self) -> Array:
        return _value.program(len(self._layout), self._layout, self.density_correction)

    def partials(self, points: Points, source: Array, name: str, scale: Array) -> Array:
        return _terms(
            self._layout, points.rows, source[:, None].copy(), scale, len(self.density_correction)
        )

    def relative_sigmas(self, name: str) -> Array:
        degree, kind, _ = self._kinds()
        by_kind = np.array([1.0, 0.5, 0.3, 0.3, 0.1])[kind]
        return np.where((kind == _LEVEL) & (degree == 0), 3.0, by_kind) / (degree + 1) ** 2

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        """The harmonics' sigmas follow a power of the degree, which is learnt by its two ends.

        Those of the changes also grow by a common ratio from each layer to the next.
        """
        degree, kind, layer = self._kinds()
        top = np.log(np.maximum(degree, 1)) / math.log(max(self.degree, 2))
        waves = (degree > 0) & (degree <= self.degree)
        groups = {"mean change with altitude": (kind == _CHANGE) & (degree == 0)}
        for what, steady, drift in (
            ("level", _LEVEL, _LEVEL_DRIFT),
            ("change with altitude", _CHANGE, _CHANGE_DRIFT),
        ):
            groups[f"{what}, degree 1"] = (waves & (kind == steady)) * (1 - top)
            groups[f"{what}, degree {max(self.degree, 2)}"] = (waves & (kind == steady)) * top
            groups[f"drift of the {what}"] = (kind == drift) & (degree <= 1)
        height = (layer - 1) / max(len(self.altitudes) - 2, 1)
        groups["top layer against the lowest"] = height * (waves & (kind == _CHANGE))
        is_above = (degree > self.degree) & (degree <= 2 * self.degree)
        groups[f"level, above degree {self.degree}"] = (kind == _LEVEL) & is_above
        groups["mean change with density"] = (kind == _CONTOUR) & (degree == 0)
        groups["change with density"] = (kind == _CONTOUR) & (degree > 0)
        return {label: weights.astype(float) for label, weights in groups.items()}

    def _layers(self) -> tuple[Integers, Integers]:
        """The kind of each, and its number of harmonics."""
        dates, contours = len(self.dates), _CONTOURS * bool(self.densest)
        kinds = np.repeat(np.arange(5), [1, len(self.altitudes) - 1, contours, dates, dates])
        level, drift = (2 + self.is_fine) * self.degree, max(self.is_fine * self.degree // 2, 1)
        degrees = np.array([level, self.degree, min(self.degree, _CONTOUR_DEGREE), drift, 1])
        return kinds, (degrees[kinds] + 1) ** 2

    def _kinds(self) -> tuple[Array, Integers, Integers]:
        """For each value: its degree, and the kind and the number of its layer."""
        kinds, sizes = self._layers()
        layer = np.repeat(np.arange(len(sizes)), sizes)
        wave = np.arange(len(layer)) - (np.cumsum(sizes) - sizes)[layer]
        return np.floor(np.sqrt(wave)), kinds[layer], layer

    @functools.cached_property
    def _layout(self) -> Array:
        degree, contours = max((2 + self.is_fine) * self.degree, 1), _CONTOURS * bool(self.densest)
        head = degree, len(self.altitudes), contours, len(self.dates), math.log(self.densest or 1)
        return np.r_[head, self._layers()[1], self.altitudes, self.dates, _recursion(degree)]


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


@inner
def _harmonics(layout: Array, x: Lanes, y: Lanes, z: Lanes, waves: Array) -> None:
    """Degree n and order m go to row n² + n + m for the cosine, and n² + n − m for the sine."""
    degree, knots, contours, dates = int(layout[0]), int(layout[1]), int(layout[2]), int(layout[3])
    factors = layout[_HEAD + 2 * knots + contours + 3 * dates :]
    at, sectoral, cos, sin = 0, 1.0, splat(1.0), splat(0.0)
    for m in range(degree + 1):
        sectoral *= factors[at]
        before, now = splat(0.0), splat(sectoral)
        for n in range(m, degree + 1):
            if n > m:
                before, now = (
                    now,
                    fma(splat(factors[at]) * z, now, splat(-factors[at + 1]) * before),
                )
            put(waves, n * n + n - m, now * sin)
            put(waves, n * n + n + m, now * cos)
            at += 2
        cos, sin = cos * x - sin * y, sin * x + cos * y


@inner
def _at(layout: Array, points: Array, source: Lanes, waves: Array, weights: Array) -> None:
    """The harmonics and the layers' weights, with a column for each of the first eight points."""
    knots, contours, dates = int(layout[1]), int(layout[2]), int(layout[3])
    altitudes = layout[_HEAD + len(weights) :]
    (x, y, z), (sun_x, sun_y, _) = in_equator_axes(points, POSITION), in_equator_axes(points, SUN)
    distance = sqrt(x * x + y * y + z * z)
    scale = 1 / (distance * sqrt(sun_x * sun_x + sun_y * sun_y))
    noon, evening = scale * (x * sun_x + y * sun_y), scale * (x * sun_y - y * sun_x)
    _harmonics(layout, noon, evening, z / distance, waves)

    put(weights, 0, splat(1.0))
    slope = splat(0.0)
    for k in range(1, knots):
        rise = (distance - VENUS_RADIUS - altitudes[k - 1]) / (altitudes[k] - altitudes[k - 1])
        put(weights, k, clip(rise, 0.0, 1.0) - (k == 1))
        slope = slope + get(weights, k)
    thinness = (layout[4] - log(clip(source, 1e-299, np.inf))) / _CONTOUR_STEP
    for k in range(contours):
        put(weights, knots + k, clip(thinness - k, 0.0, 1.0) - (k < contours // 2))
    if dates:
        first, last = altitudes[knots], altitudes[knots + dates - 1]
        place = clip((get_column(points, TDB) - first) / (last - first), 0.0, 1.0) * (dates - 1)
        for k in range(dates):
            peak = clip(place - k + 1, 0.0, 1.0) - clip(place - k, 0.0, 1.0)
            put(weights, knots + contours + k, peak)
            put(weights, knots + contours + dates + k, slope * peak)


@inlined
def _room(layout: Array) -> tuple[Array, Array]:
    """For the harmonics and the layers' weights of eight points."""
    layers, waves = int(layout[1] + layout[2] + 2 * layout[3]), int(layout[0]) + 1
    return np.empty((waves * waves, WIDTH)), np.empty((layers, WIDTH))


@jit
def _terms(layout: Array, points: Array, source: Array, scale: Array, size: int) -> Array:
    terms, (waves, weights) = np.empty((len(points), size)), _room(layout)
    own_waves = np.empty(len(waves))
    for n in range(len(points)):
        i = n % WIDTH
        if i == 0:
            _at(layout, points[n:], get_column(source[n:], 0), waves, weights)
        for j in range(len(waves)):
            own_waves[j] = waves[j, i]
        _spread(layout, scale[n], weights[:, i], own_waves, terms[n])
    return terms


@inner
def _spread(layout: Array, scale: float, weights: Array, waves: Array, out: Array) -> None:
    first = 0
    for k, weight in enumerate(weights):
        row = out[first : first + int(layout[_HEAD + k])]
        for j in range(len(row)):
            row[j] = scale * weight * waves[j]
        first += len(row)


@Kernel
def _value(data: Array, points: Array, out: Array) -> None:
    layout = data[1 : 1 + int(data[0])]
    waves, weights = _room(layout)
    for start in range(0, len(points), WIDTH):
        _at(layout, points[start:], get_column(out[start : len(points)], SOURCE), waves, weights)
        values, total = data[1 + len(layout) :], splat(0.0)
        for k in range(len(weights)):
            size, series = int(layout[_HEAD + k]), splat(0.0)
            for j in range(size):
                series = fma(splat(values[j]), get(waves, j), series)
            values, total = values[size:], fma(get(weights, k), series, total)
        for i in range(min(WIDTH, len(points) - start)):
            out[start + i, EXPONENT] += lane(total, i)
