"""Corrections to the density that a fit can estimate.

Together they give the factor f = (P + S) exp(E). P is the product of some of them, and S and E are
sums of the others. Each is linear in its parameters, and only a few of their values bear on any one
point. So a correction writes just one kernel, its *basis*, which gives the numbers of those values
and their weights. Both its value and its partials come from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.compiled import Kernel, chain, count_to, jit, norm, run, vector
from pod.environment.constants import DAY, VENUS_RADIUS
from pod.environment.points import POINT_COLUMNS, POSITION, SECONDS, Points, evaluate
from pod.parameters import ArcShape, Owner, Parameter

# The columns that the corrections' programs work on. They only read the last: the source's density.
PRODUCT, SUM, EXPONENT, SOURCE = range(4)

SCALE = Parameter("drag_scale", "drag scale")
RATE = Parameter("drag_rate", "rate of the drag scale", "1/d", DAY)
TREND = Parameter("drag_trend", "trend of the density", widest=1.0)
BAND_FACTORS = Parameter(
    "band_factors",
    "band factor",
    per="mission",
    carried=True,
    if_negative="so it is no measure of the air in that band. It is making up for drag of the "
    "wrong shape round the orbit.",
)


class Correction(Owner):
    """Its basis fills a row with the numbers of `terms` of its values, then their weights."""

    terms: ClassVar[int]
    varies_smoothly_in_space: ClassVar[bool] = False

    def basis(self) -> Array:
        raise NotImplementedError

    @property
    def column(self) -> int:
        """The part of the factor that it enters."""
        return SUM

    @property
    def constant(self) -> float:
        """What its value has besides its terms."""
        return 0.0

    @property
    def is_idle(self) -> bool:
        """Whether it can be left out of the factor, with the values that it has now."""
        return self.column != PRODUCT and not (self.constant or self._coefficients().any())

    def program(self) -> Array:
        coefficients = self._coefficients()
        head = self.column, self.constant, self.terms, len(coefficients)
        return _linear.program(head, coefficients, self.basis())

    def value(self, points: Points, source: ArrayLike) -> Array:
        """`source` is the density that is being corrected, at each point."""
        return _combined(self.program(), points, source)[:, self.column]

    def partials(self, points: Points, source: Array, name: str, scale: Array) -> Array:
        """∂(its value)/∂(one of its parameters) times each point's `scale`, shape (n, size)."""
        sizes = [len(each) for each in self.values().values()]
        at = self.parameters.index(name)
        partials = np.zeros((len(points), sizes[at]))
        _spread(evaluate(self.basis(), points, 2 * self.terms), sum(sizes[:at]), scale, partials)
        return partials

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        """As a force has them. `night_share` is how much of the arc's drag is on the night side."""
        return None

    def _coefficients(self) -> Array:
        return np.concatenate(list(self.values().values()))


def program_of(corrections: Sequence[Correction]) -> Array:
    return chain([each.program() for each in corrections if not each.is_idle])


def parts_of(corrections: Sequence[Correction], points: Points, source: Array) -> Array:
    """P, S and E at each point."""
    return _combined(program_of(corrections), points, source)


def factor(parts: Array) -> Array:
    return (parts[:, PRODUCT] + parts[:, SUM]) * np.exp(parts[:, EXPONENT])


def leverage(
    corrections: Sequence[Correction], one: Correction, points: Points, parts: Array
) -> Array:
    """∂f/∂(the value of `one`)."""
    if one.column == EXPONENT:
        return factor(parts)
    others = [c for c in corrections if c is not one and c.column == PRODUCT and not c.is_idle]
    slope = np.exp(parts[:, EXPONENT])
    if others and one.column == PRODUCT:
        slope *= factor(parts_of(others, points, parts[:, SOURCE]))
    return slope


def _combined(program: Array, points: Points, source: ArrayLike) -> Array:
    out = np.zeros((len(points), 4))
    out[:, PRODUCT], out[:, SOURCE] = 1.0, source
    run(program, points.rows, out)
    return out


@jit
def _spread(basis: Array, first: int, scale: Array, out: Array) -> None:
    """Each weight goes to its value's column, if `out` has one. Its columns start at `first`."""
    terms = basis.shape[1] // 2
    for i in range(len(basis)):
        for k in range(terms):
            column = int(basis[i, k]) - first
            if 0 <= column < out.shape[1]:
                out[i, column] = scale[i] * basis[i, terms + k]


@Kernel
def _linear(data: Array, points: Array, out: Array) -> None:
    column, terms, size = int(data[0]), int(data[2]), int(data[3])
    rows = np.empty((len(points), 2 * terms))
    run(data[4 + size :], points, rows)
    for i in range(len(points)):
        value = data[1]
        for k in range(terms):
            value += data[4 + int(rows[i, k])] * rows[i, terms + k]
        if column == PRODUCT:
            out[i, PRODUCT] *= value
        else:
            out[i, column] += value


@dataclass(frozen=True, eq=False)
class Scale(Correction):
    """In each interval between `edges`, a level plus a rate times the time from its middle."""

    edges: Array
    drag_scale: Array
    drag_rate: Array

    parameters = (SCALE, RATE)
    terms = 2

    @property
    def column(self) -> int:
        return PRODUCT

    def basis(self) -> Array:
        return _level_and_rate.program(self.edges)

    def interval(self, seconds: Array) -> Array:
        """The outer two are open-ended."""
        return np.searchsorted(self.edges[1:-1], seconds, side="right")

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        if len(arc.edges) == 2:
            return self
        middles = (arc.edges[:-1] + arc.edges[1:]) / 2
        levels, rates = (
            self.value(_points(SECONDS, middles), 1.0),
            self.drag_rate[self.interval(middles)],
        )
        return replace(self, edges=arc.edges, drag_scale=levels, drag_rate=rates)

    def edges_of(self, name: str) -> Array:
        return self.edges

    def breaks(self) -> Array:
        return self.edges[1:-1]

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        return by_day_and_night(len(self.drag_scale), night_share)


@Kernel
def _level_and_rate(edges: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        seconds = points[i, SECONDS]
        k = count_to(edges[1:-1], seconds)
        out[i, 0], out[i, 1] = k, len(edges) - 1 + k
        out[i, 2], out[i, 3] = 1.0, seconds - (edges[k] + edges[k + 1]) / 2


@dataclass(frozen=True, eq=False)
class Trend(Correction):
    """How ln ρ changes smoothly in an arc of that `length`: a series of Legendre polynomials."""

    length: float = 1.0
    drag_trend: Array = field(default_factory=lambda: np.empty(0))

    parameters = (TREND,)
    terms = 4

    @property
    def column(self) -> int:
        return EXPONENT

    def basis(self) -> Array:
        return _legendre.program(self.length)

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        return replace(self, length=float(arc.edges[-1]), drag_trend=np.zeros(self.terms))

    def relative_sigmas(self, name: str) -> Array:
        """About those of a process that stays smooth for six days, in an arc of four."""
        return min(self.length / (12 * DAY), 0.5) ** np.arange(self.terms)

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        return dict(zip(("level", "slope", "curvature", "cubic"), np.eye(self.terms), strict=True))


@Kernel
def _legendre(length: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        x = min(max(2 * points[i, SECONDS] / length[0] - 1, -1.0), 1.0)
        for k, value in enumerate((1.0, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x)):
            out[i, k], out[i, 4 + k] = k, value


@dataclass(frozen=True, eq=False)
class Offset(Correction):
    """One number for a whole arc, about which its scales can scatter."""

    drag_offset: Array = field(default_factory=lambda: np.zeros(1))

    parameters = (Parameter("drag_offset", "drag offset"),)
    terms = 1

    def basis(self) -> Array:
        return _everywhere.program()


@Kernel
def _everywhere(data: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        out[i, 0], out[i, 1] = 0, 1.0


@dataclass(frozen=True, eq=False)
class _Lopsided(Correction):
    """A vector in ICRF times (r/|r| − `origin`): more air on one side of the planet."""

    origin: Array = field(default_factory=lambda: np.zeros(3), kw_only=True)

    terms = 3
    varies_smoothly_in_space = True

    def basis(self) -> Array:
        return _from_origin.program(self.origin)

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        """A dipole that acted at periapsis would stand in for the scale, and defeat its prior."""
        return replace(self, origin=arc.periapsis_direction)


@dataclass(frozen=True, eq=False)
class Dipole(_Lopsided):
    """It is added to the scale."""

    drag_dipole: Array = field(default_factory=lambda: np.zeros(3))

    parameters = (Parameter("drag_dipole", "drag dipole"),)


@dataclass(frozen=True, eq=False)
class Tilt(_Lopsided):
    """It is added to ln ρ, so that it cannot make the density negative."""

    drag_tilt: Array = field(default_factory=lambda: np.zeros(3))

    parameters = (Parameter("drag_tilt", "tilt of the density", widest=1.0),)

    @property
    def column(self) -> int:
        return EXPONENT

    def prior_groups(self, name: str, night_share: float) -> dict[str, Array] | None:
        return by_day_and_night(3, night_share)


@Kernel
def _from_origin(origin: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        distance = norm(vector(points[i], POSITION))
        for k in range(3):
            out[i, k], out[i, 3 + k] = k, points[i, POSITION + k] / distance - origin[k]


@dataclass(frozen=True, eq=False)
class Bands(Correction):
    """A factor b for each band of altitude; `edges` lie between the bands.

    If they are `additive`, b − 1 is added instead, so that f is linear in every parameter.
    """

    edges: Array = field(default_factory=lambda: np.empty(0))
    band_factors: Array = field(default_factory=lambda: np.ones(1))
    additive: bool = False

    parameters = (BAND_FACTORS,)
    terms = 1

    @property
    def column(self) -> int:
        return SUM if self.additive else PRODUCT

    @property
    def constant(self) -> float:
        return -float(self.additive)

    @property
    def is_idle(self) -> bool:
        return bool((self.band_factors == 1).all())

    def basis(self) -> Array:
        return _in_band.program(self.edges)

    def at(self, altitudes: Array) -> Array:
        """The factor b."""
        return self.value(_points(POSITION, VENUS_RADIUS + altitudes), 1.0) - self.constant

    def with_edges(self, edges: Array) -> Self:
        """Other bands, each starting from the factor at its own foot."""
        old = np.searchsorted(self.edges, np.append(-np.inf, edges), side="right")
        return replace(self, edges=edges, band_factors=self.band_factors[old])

    def switches(self) -> list[Array]:
        return [_height_above.program(VENUS_RADIUS + edge) for edge in self.edges]


@Kernel
def _in_band(edges: Array, points: Array, out: Array) -> None:
    for i in range(len(points)):
        altitude = norm(vector(points[i], POSITION)) - VENUS_RADIUS
        out[i, 0], out[i, 1] = count_to(edges, altitude), 1.0


@Kernel
def _height_above(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        out[i, 0] = norm(vector(point, POSITION)) - data[0]


def by_day_and_night(size: int, night_share: float) -> dict[str, Array]:
    """The air of Venus varies several times more by night than by day."""
    return {"by day": np.full(size, 1 - night_share), "by night": np.full(size, night_share)}


def _points(column: int, values: Array) -> Points:
    """For a correction that reads only that column."""
    rows = np.zeros((len(values), POINT_COLUMNS))
    rows[:, column] = values
    return Points(rows)
