"""The path from a station to the centre of Venus and back, which no orbit changes.

A barycentric double resolves only 30 µm, which would put 3 µm/s of noise into a count. So over a
few hours every position is a constant plus a smooth displacement, and a leg is known as its change
from one constant length. The spacecraft's part is added later, in Venus-centred magnitudes.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial import chebyshev

from pod.arrays import Array, Integers
from pod.environment import ephemeris
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.earth import Earth
from pod.environment.frames import angle_between, unit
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
    fit = _Fit(origin, half)
    venus_start, venus = fit.body(ephemeris.VENUS)
    earth_start, geocentre = fit.body(ephemeris.EARTH)
    sun_start, sun = fit.body(ephemeris.SUN)
    sites = {each: fit.station(earth, each, geocentre) for each in {receiver, transmitter}}
    (home, clock3, zenith3), (away, clock1, zenith1) = sites[receiver], sites[transmitter]

    tt = (tags - origin * NANO) / NANO + TT_MINUS_TAI
    t3 = tt + fit.at(clock3, tt + fit.at(clock3, tt))
    base, station3 = venus_start - earth_start, fit.at(home, t3)
    t2 = t3 - np.linalg.norm(base) / SPEED_OF_LIGHT
    t2 = t3 - np.linalg.norm(base + fit.at(venus, t2) - station3, axis=1) / SPEED_OF_LIGHT
    venus2 = fit.at(venus, t2)
    t1 = t2 - np.linalg.norm(base + venus2 - fit.at(away, 2 * t2 - t3), axis=1) / SPEED_OF_LIGHT
    station1 = fit.at(away, t1)

    down, up = base + (venus2 - station3), base + (venus2 - station1)
    down_time, up_time = (np.linalg.norm(leg, axis=1) / SPEED_OF_LIGHT for leg in (down, up))
    clocks = fit.at(clock1, t1) - fit.at(clock3, t3)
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
        venus_velocity=fit.at(venus, t2, 1),
        venus_acceleration=fit.at(venus, t2, 2),
        transmitter_velocity=fit.at(away, t1, 1),
        transmitter_acceleration=fit.at(away, t1, 2),
        transmitter_clock_rate=fit.at(clock1, t1, 1),
        from_sun=venus_start - sun_start + venus2 - fit.at(sun, t2),
        receiver_from_sun=earth_start - sun_start + station3 - fit.at(sun, t3),
        transmitter_from_sun=earth_start - sun_start + station1 - fit.at(sun, t1),
        receiver_zenith=fit.at(zenith3, t3),
        transmitter_zenith=fit.at(zenith1, t1),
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

    def body(self, body: int) -> tuple[Array, Array]:
        """A position at the origin, and the displacement from it: the integral of the velocity."""
        states = ephemeris.states(body, self._origin + np.append(self._times, 0.0))
        velocity = np.linalg.solve(self._basis, states[:-1, 3:])
        return states[-1, :3], chebyshev.chebint(velocity, scl=self._half)

    def station(self, earth: Earth, station: Station, geocentre: Array) -> list[Array]:
        """Its displacement with the Earth's, its TDB − TT and its zenith."""
        track = earth.track(station, self._origin, self._times)
        position, clock, zenith = (
            np.linalg.solve(self._basis, values)
            for values in (track.position, track.tdb_minus_tt, track.zenith)
        )
        return [geocentre + np.vstack([position, np.zeros(3)]), clock, zenith]

    def at(self, series: Array, times: Array, derivative: int = 0) -> Array:
        series = chebyshev.chebder(series, derivative, scl=1 / self._half)
        return chebyshev.chebvander(times / self._half, len(series) - 1) @ series
