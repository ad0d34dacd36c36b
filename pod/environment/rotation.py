"""How Venus turns: a pole that precesses about the orbit's normal, and a spin that may vary."""

import functools
from dataclasses import dataclass, replace

import erfa
import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.compiled import Vector, combine, cross, dot, inlined, vector
from pod.environment import frames
from pod.environment.constants import DAY
from pod.environment.day_variation import STEADY, DayVariation, integral_from

# Of the mean orbit at J2000 (Standish 1992): inclined 3.39468° to the ecliptic, with its node at
# 76.67984°.
ORBIT_NORMAL: Array = erfa.rx(
    np.radians(3.39467605),
    erfa.rz(np.radians(76.67984255), erfa.rx(erfa.obl80(2451545.0, 0), np.eye(3))),
)[2]
MEAN_MOTION = 2 * np.pi / (224.700799 * DAY)

LAYOUT = 17  # numbers that describe a rotation to a kernel
_EPOCH, _MERIDIAN, _SPIN, _PRECESSION, _NORMAL = range(9, 14)
_VARIATION = 16

_NUDGES = dict.fromkeys(("right_ascension", "declination", "meridian"), 1e-5)
_NUDGES |= {"day": 10.0, "moment_of_inertia": 1e-4}  # the last is relative
_SECONDS = 100.0

Axes = tuple[Vector, Vector, Vector]


@dataclass(frozen=True)
class Rotation:
    """The pole and the prime meridian's angle are those at `epoch`, in TDB. It is IAU_VENUS unless
    they are given.

    `day` is the time of one whole turn against the stars, which is backwards. The Sun's torque on a
    planet with that `j2` and C/MR² takes the pole round the orbit's normal, against the spin. With
    no `moment_of_inertia`, the pole stays where it is. The day has a `variation` about that mean.
    """

    epoch: float = 0.0
    right_ascension: float = frames.POLE_RIGHT_ASCENSION
    declination: float = frames.POLE_DECLINATION
    meridian: float = frames.PRIME_MERIDIAN
    day: float = -2 * np.pi / frames.SPIN_RATE
    moment_of_inertia: float = 0.0
    j2: float = 0.0
    variation: DayVariation = STEADY

    def referred_to(self, epoch: float) -> "Rotation":
        """The same planet, with its pole and its meridian given at another epoch."""
        if not self.precession:
            meridian = self.meridian + self.spin_rate * (epoch - self.epoch)
            return replace(self, epoch=epoch, meridian=meridian)
        prime, _, pole = replace(self, variation=STEADY).to_body(epoch)
        right_ascension, declination = erfa.p2s(pole)[:2]
        new = replace(self, right_ascension=erfa.anp(right_ascension), declination=declination)
        meridian = erfa.anp(erfa.p2s(new.to_equator @ prime)[0])
        return replace(new, epoch=epoch, meridian=meridian)

    @property
    def spin_rate(self) -> float:
        """About the north pole."""
        return -2 * np.pi / self.day

    @property
    def precession(self) -> float:
        if not self.moment_of_inertia:
            return 0.0
        torque = 1.5 * MEAN_MOTION**2 * self.j2 * self.cos_obliquity
        return -torque / (self.spin_rate * self.moment_of_inertia)

    @functools.cached_property
    def to_equator(self) -> Array:
        """At the epoch."""
        turned = erfa.rz(np.pi / 2 + self.right_ascension, np.eye(3))
        return erfa.rx(np.pi / 2 - self.declination, turned)

    @property
    def cos_obliquity(self) -> float:
        return float(self.to_equator[2] @ ORBIT_NORMAL)

    @functools.cached_property
    def table(self) -> Array:
        """Of the angle that the day's variation adds."""
        return self.variation.table(self._by_excess)

    def layout(self, end: int) -> Array:
        """For `body_axes`. It starts a kernel's data, in which the `table` has that `end`."""
        rates, table = (self._own_spin, self.precession), (end - len(self.table)) * self.varies
        return np.r_[self.to_equator.ravel(), self.epoch, self.meridian, rates, ORBIT_NORMAL, table]

    @property
    def varies(self) -> bool:
        return bool(self.variation.excess)

    def to_body(self, tdb: ArrayLike) -> Array:
        """Matrices from ICRF to the body-fixed frame."""
        since = np.asarray(tdb) - self.epoch
        # The meridian may be hundreds of radians, and would round off a small change of the spin.
        angle = self._own_spin * since + self._by_excess * self.variation.integral(tdb)
        turn = erfa.rz(angle, erfa.rz(self.meridian, self.to_equator))
        if self.precession:
            turn = turn @ erfa.rv2m(np.multiply.outer(self.precession * since, ORBIT_NORMAL))
        return turn

    def turn_per_unit(self, name: str, tdb: Array) -> Array:
        """The small turn of the planet, as a vector in ICRF, for a unit of one of its fields."""
        nudge = _NUDGES[name] * (self.moment_of_inertia if name == "moment_of_inertia" else 1.0)
        above, below = (
            replace(self, **{name: getattr(self, name) + sign * nudge}).to_body(tdb)
            for sign in (1, -1)
        )
        return _turn_between(above, below) / nudge

    def turn_by_excess(self, tdb: Array) -> Array:
        """The meridian's change for a second of excess at each knot of the variation."""
        return self._by_excess * self.variation.shapes(tdb)

    def spin(self, tdb: Array) -> Array:
        """The planet's angular velocity, as a vector in ICRF."""
        return _turn_between(self.to_body(tdb + _SECONDS), self.to_body(tdb - _SECONDS)) / _SECONDS

    @property
    def _by_excess(self) -> float:
        return 2 * np.pi / self.day**2

    @functools.cached_property
    def _own_spin(self) -> float:
        """The precession supplies some of the turn about the pole."""
        return self.spin_rate - self.precession * self.cos_obliquity


def _turn_between(above: Array, below: Array) -> Array:
    """Half the small turn from one set of body axes to the other."""
    turn = above.mT @ below
    return (turn - turn.mT)[:, [2, 0, 1], [1, 2, 0]] / 4


IAU_VENUS = Rotation()
AT_REST = Rotation(0.0, -np.pi / 2, np.pi / 2, 0.0, np.inf)


@inlined
def _turned(a: Vector, axis: Vector, cos: float, sin: float) -> Vector:
    return combine(1.0, combine(cos, a, sin, cross(axis, a)), (1 - cos) * dot(axis, a), axis)


@inlined
def body_axes(layout: Array, tdb: float) -> Axes:
    """The rows of `to_body`."""
    since = tdb - layout[_EPOCH]
    angle = layout[_MERIDIAN] + layout[_SPIN] * since
    if layout[_VARIATION]:
        angle += integral_from(layout, int(layout[_VARIATION]), tdb)
    cos, sin = np.cos(angle), np.sin(angle)
    x = combine(cos, vector(layout, 0), sin, vector(layout, 3))
    y, z = combine(cos, vector(layout, 3), -sin, vector(layout, 0)), vector(layout, 6)
    if layout[_PRECESSION]:
        cos, sin = np.cos(layout[_PRECESSION] * since), np.sin(layout[_PRECESSION] * since)
        normal = vector(layout, _NORMAL)
        x, y = _turned(x, normal, cos, sin), _turned(y, normal, cos, sin)
        z = cross(x, y)
    return x, y, z
