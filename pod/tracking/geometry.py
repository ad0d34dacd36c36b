"""The path from a station to the centre of Venus and back, which no orbit changes.

A barycentric double resolves only 30 µm, which would put 3 µm/s of noise into a count. So over a
few hours every position is a constant plus a smooth displacement, and a leg is known as its change
from one constant length. The spacecraft's part is added later, in Venus-centred magnitudes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial import chebyshev

from pod.arrays import Array, Integers
from pod.environment import ephemeris
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.earth import Earth
from pod.environment.frames import angle_between, unit
from pod.environment.spice import Kernels, kernels_in_use
from pod.environment.stations import Station
from pod.environment.time import NANO, TT_MINUS_TAI

WINDOW = 6 * 3600.0  # the longest span of one set of polynomials
LONGEST_ROUND_TRIP = 1800.0
_NODES = 18


@dataclass(frozen=True, eq=False)
class Geometry:
    """One row for each signal received. Vectors have shape (n, 3).

    The signal leaves Venus near TDB `origin + bounce`. `down` and `up` point from the receiver and
    the transmitter to Venus. `down_slack` and `up_slack` are the time allowed for each leg less its
    length over c. `path` is the two lengths and the clocks' part, in metres, less a constant that
    holds for a window; `round_trip` is the same in seconds, whole.
    """

    origin: Integers
    bounce: Array
    path: Array
    round_trip: Array
    down: Array
    up: Array
    down_slack: Array
    up_slack: Array
    venus_velocity: Array
    venus_acceleration: Array
    transmitter_velocity: Array
    transmitter_acceleration: Array
    transmitter_clock_rate: Array
    from_sun: Array
    receiver_from_sun: Array
    transmitter_from_sun: Array
    receiver_zenith: Array
    transmitter_zenith: Array

    @classmethod
    def joined(cls, parts: list["Geometry"]) -> "Geometry":
        names = [each.name for each in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    @property
    def elevation(self) -> Array:
        """Of Venus, at the receiver."""
        return np.arcsin(np.vecdot(self.receiver_zenith, unit(self.down)))

    @property
    def uplink_elevation(self) -> Array:
        return np.arcsin(np.vecdot(self.transmitter_zenith, unit(self.up)))

    @property
    def sun_angle(self) -> Array:
        """Between the Sun and Venus, seen from the receiver."""
        return angle_between(-self.receiver_from_sun, self.down)

    @property
    def angle_at_sun(self) -> Array:
        """Between the receiver and Venus; 180° at superior conjunction."""
        return angle_between(self.receiver_from_sun, self.from_sun)


def window(earth: Earth, receiver: Station, transmitter: Station, tags: Integers) -> Geometry:
    """The geometry of signals received at `tags`, which lie within about one `WINDOW`."""
    first, last = int(tags.min()) // NANO, int(tags.max()) // NANO
    half = (last - first + LONGEST_ROUND_TRIP) / 2 + 10
    origin = round(last + TT_MINUS_TAI + 5 - half)
    fit = _fit_over(origin, half, kernels_in_use())
    (venus_start, venus), (earth_start, _), (sun_start, sun) = fit.venus, fit.earth, fit.sun
    home, clock3, zenith3 = fit.station(earth, receiver)
    away, clock1, zenith1 = fit.station(earth, transmitter)

    tt = (tags - origin * NANO) / NANO + TT_MINUS_TAI
    t3 = tt + fit.at(tt + fit.at(tt)(clock3))(clock3)
    base, at3 = venus_start - earth_start, fit.at(t3)
    t2, station3 = t3 - np.linalg.norm(base) / SPEED_OF_LIGHT, at3(home)
    t2 = t3 - np.linalg.norm(base + fit.at(t2)(venus) - station3, axis=1) / SPEED_OF_LIGHT
    venus2 = (at2 := fit.at(t2))(venus)
    t1 = t2 - np.linalg.norm(base + venus2 - fit.at(2 * t2 - t3)(away), axis=1) / SPEED_OF_LIGHT
    station1 = (at1 := fit.at(t1))(away)

    down, up = base + (venus2 - station3), base + (venus2 - station1)
    down_time, up_time = (np.linalg.norm(leg, axis=1) / SPEED_OF_LIGHT for leg in (down, up))
    clocks = at1(clock1) - at3(clock3)
    legs = lengthening(base, venus2 - station3) + lengthening(base, venus2 - station1)
    return Geometry(
        origin=np.full(len(tags), origin),
        bounce=t2,
        path=legs + SPEED_OF_LIGHT * clocks,
        round_trip=down_time + up_time + clocks,
        down=down,
        up=up,
        down_slack=t3 - t2 - down_time,
        up_slack=t2 - t1 - up_time,
        venus_velocity=at2(venus, 1),
        venus_acceleration=at2(venus, 2),
        transmitter_velocity=at1(away, 1),
        transmitter_acceleration=at1(away, 2),
        transmitter_clock_rate=at1(clock1, 1),
        from_sun=venus_start - sun_start + venus2 - at2(sun),
        receiver_from_sun=earth_start - sun_start + station3 - at3(sun),
        transmitter_from_sun=earth_start - sun_start + station1 - at1(sun),
        receiver_zenith=at3(zenith3),
        transmitter_zenith=at1(zenith1),
    )


def lengthening(vector: Array, change: Array) -> Array:
    """|vector + change| − |vector|, without subtracting one from the other."""
    lengths = np.sqrt(np.vecdot(vector + change, vector + change)) + np.sqrt(
        np.vecdot(vector, vector)
    )
    return np.vecdot(2 * vector + change, change) / lengths


class _Fit:
    """Chebyshev series over TDB `origin ± half`."""

    def __init__(self, origin: int, half: float) -> None:
        ephemeris.require_coverage(origin - half, origin + half)
        self._origin, self._half = origin, half
        self._times = np.round(chebyshev.chebpts1(_NODES) * half)  # whole seconds are exact
        self._basis = chebyshev.chebvander(self._times / half, _NODES - 1)
        bodies = ephemeris.VENUS, ephemeris.EARTH, ephemeris.SUN
        self.venus, self.earth, self.sun = map(self._body, bodies)
        self._stations: dict[tuple[str, Station], list[Array]] = {}

    def _body(self, body: int) -> tuple[Array, Array]:
        """A position at the origin, and the displacement from it: the integral of the velocity."""
        states = ephemeris.states(body, self._origin + np.append(self._times, 0.0))
        velocity = np.linalg.solve(self._basis, states[:-1, 3:])
        return states[-1, :3], chebyshev.chebint(velocity, scl=self._half)

    def station(self, earth: Earth, station: Station) -> list[Array]:
        """Its displacement with the Earth's, its TDB − TT and its zenith."""
        # The key is not the Earth itself, which would keep each copy of its table alive.
        if (key := (repr(earth), station)) not in self._stations:
            track = earth.track(station, self._origin, self._times)
            position, clock, zenith = (
                np.linalg.solve(self._basis, values)
                for values in (track.position, track.tdb_minus_tt, track.zenith)
            )
            position = self.earth[1] + np.vstack([position, np.zeros(3)])
            self._stations[key] = [position, clock, zenith]
        return self._stations[key]

    def at(self, times: Array) -> Callable[..., Array]:
        """A function that gives any series, or a derivative of it, at those times."""
        basis = chebyshev.chebvander(times / self._half, _NODES)

        def values(series: Array, derivative: int = 0) -> Array:
            if derivative:
                series = _differentiation(len(series), derivative) @ series / self._half**derivative
            return basis[:, : len(series)] @ series

        return values


@functools.cache
def _differentiation(terms: int, times: int) -> Array:
    return chebyshev.chebder(np.eye(terms), times)


@functools.lru_cache(maxsize=4096)
def _fit_over(origin: int, half: float, kernels: Kernels) -> _Fit:
    """Each pass of a fit comes back to the same windows. Other `kernels` move the planets."""
    return _Fit(origin, half)
