"""Two-way signals from a trajectory: the light time, the Shapiro delays and the media."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import GM_SUN, SPEED_OF_LIGHT, VENUS_RADIUS
from pod.environment.earth import Earth
from pod.environment.frames import unit
from pod.environment.points import Points
from pod.environment.time import NANO, Epoch
from pod.errors import PropagationError
from pod.spacecraft.attitude import Antenna
from pod.tracking.geometry import WINDOW, Geometry, lengthening, window
from pod.tracking.media import DOPPLER, IONOSPHERE, RANGE, REFERENCE_HZ, Calibrations
from pod.tracking.observations import LINKS, Records, inverse_squares

R = TypeVar("R", bound=Records)

_REACH = 5.0  # light seconds from Venus within which the spacecraft must stay: past its Hill sphere
_COARSEST = 1_000_000  # nanoseconds to which a tag may have been rounded
_FEWEST_EVENED = 10


@dataclass(frozen=True, eq=False)
class Medium:
    """What the signal's path depends on, apart from the orbit. The default is a vacuum.

    `gm_venus` is that of the planet's Shapiro delay, which zero leaves out.
    """

    earth: Earth = field(default_factory=Earth)
    zenith_delay: float = 0.0
    calibrations: Calibrations = field(default_factory=Calibrations)
    gm_venus: float = 0.0
    antenna: Antenna | None = None


@dataclass(frozen=True, eq=False)
class Signals:
    """Light-time solutions for the two ends of each count.

    `seconds` and `states` are the spacecraft's as it turns the signal round. `path` is c times the
    round trip less a window's constant, and `slope` is its derivative by the spacecraft's position.
    """

    seconds: Array
    states: Array
    path: Array
    round_trip: Array
    slope: Array


class Link(Generic[R]):
    """The signals behind the counts of one arc, ready to be solved on any trajectory.

    Neighbouring counts share an end, and a measurement of one instant has only one.
    `first` and `last` index each count's two among the signals.
    """

    def __init__(self, observations: R, medium: Medium) -> None:
        self.observations, self._medium = observations, medium
        self.first, self.last = np.empty((2, len(observations)), np.int64)
        half = np.round(observations.durations * NANO / 2).astype(np.int64)
        parts, count = [], 0
        for rows in _windows(observations):
            ends = observations.tags[rows] + np.stack([-half[rows], half[rows]])
            tags, index = np.unique(ends, return_inverse=True)
            self.first[rows], self.last[rows] = count + index.reshape(2, -1)
            receiver = observations.stations[observations.receiver[rows[0]]]
            transmitter = observations.stations[observations.transmitter[rows[0]]]
            parts.append(window(medium.earth, receiver, transmitter, tags.astype(np.int64)))
            count += len(tags)
        self.geometry = Geometry.joined(parts)
        legs = self.geometry.elevation, self.geometry.uplink_elevation
        self._troposphere = medium.zenith_delay * sum(map(_mapping, legs))

    def span(self, epoch: Epoch) -> tuple[float, float]:
        """The seconds from `epoch` that a trajectory must cover."""
        seconds = self._origins(epoch) + self.geometry.bounce
        margin = _REACH if np.isnan(self.observations.after_sent).all() else 5 * _REACH
        return float(seconds.min() - margin), float(seconds.max() + margin)

    def timed_by(self, trajectory: Trajectory) -> Self:
        """The link with each count that was tagged at transmission where this orbit returns it."""
        timed = _timed(self.observations, self._medium, lambda x: x.signals(trajectory).round_trip)
        return self if timed is self.observations else type(self)(_evened(timed), self._medium)

    def signals(self, trajectory: Trajectory) -> Signals:
        """Solve the down leg and then the up leg, each by Newton's method."""
        g, c = self.geometry, SPEED_OF_LIGHT
        origins = self._origins(trajectory.epoch)

        late = np.zeros(len(origins))
        for _ in range(2):
            states = trajectory.states(origins, g.bounce + late)
            antenna = states[:, :3] + self._antenna(trajectory, origins + g.bounce + late, states)
            offset = antenna + _moved(g.venus_velocity, g.venus_acceleration, late)
            velocity = states[:, 3:] + g.venus_velocity
            down, down_axis = _leg(g.down, offset, g.from_sun + offset, g.receiver_from_sun)
            down += self._delay_by_venus(antenna, g.down)
            down_rate = np.vecdot(down_axis, velocity)
            change = (g.down_slack - down / c - late) / (1 + down_rate / c)
            late = np.clip(late + change, -_REACH, _REACH)
        if np.abs(late).max(initial=0.0) == _REACH:
            raise PropagationError(
                f"at {trajectory.epoch.plus((origins + g.bounce)[np.abs(late).argmax()])} the "
                f"spacecraft is over {_REACH * c / 1e9:.1f} million km from Venus, where pod's "
                "light time does not hold. Keep to times nearer the planet."
            )
        down += down_rate * change
        offset += velocity * change[:, None]

        sent = 2 * late
        for _ in range(2):
            station = _moved(g.transmitter_velocity, g.transmitter_acceleration, sent)
            ends = g.from_sun + offset, g.transmitter_from_sun + station
            up, up_axis = _leg(g.up, offset - station, *ends)
            up += self._delay_by_venus(antenna, g.up)
            up_rate = np.vecdot(up_axis, g.transmitter_velocity)
            change = (g.up_slack + late - up / c - sent) / (1 - up_rate / c)
            sent += change
        up -= up_rate * change

        extra = down + up + c * g.transmitter_clock_rate * sent + self._troposphere
        down_slope = down_axis / (1 + down_rate / c)[:, None]
        closing = (np.vecdot(up_axis, velocity) - up_rate) / c
        up_slope = (up_axis - closing[:, None] * down_slope) / (1 - up_rate / c)[:, None]
        seconds = origins + g.bounce + late
        return Signals(
            seconds, states, g.path + extra, g.round_trip + extra / c, down_slope + up_slope
        )

    def calibration(self, end: int, is_phase: bool) -> Array:
        """What the media add to the path, at the start (−1) or the end (1) of each count.

        The ionosphere delays a range, but advances the carrier's phase.
        """
        data, g = self.observations, self.geometry
        cards = self._medium.calibrations.of_the(DOPPLER if is_phase else RANGE)
        total, signals = np.zeros(len(data)), self.last if end > 0 else self.first
        if not (cards.cards or cards.standard):
            return total
        received = data.tags + np.round(end * data.durations * NANO / 2).astype(np.int64)
        flight = np.round(g.round_trip * NANO).astype(np.int64)
        legs = (data.transmitter, g.uplink_elevation, 1), (data.receiver, g.elevation, 0)
        for (stations, elevation, earlier), gain in zip(legs, self.ionosphere_gains(), strict=True):
            tags, middles = (
                received - earlier * flight[signals],
                data.tags - earlier * flight[self.first],
            )
            for k in np.unique(stations):
                rows = stations == k
                at = data.stations[k], tags[rows], middles[rows]
                total[rows] += cards.troposphere(*at, elevation[signals][rows])
                total[rows] += (-1 if is_phase else 1) * gain[rows] * cards.of(IONOSPHERE, *at)[0]
        return total

    def uplink_known(self) -> Mask:
        """Whether each measurement has the ramps that it needs."""
        return np.ones(len(self.observations), bool)

    def ionosphere_gains(self) -> Array:
        """For the uplinks and the downlinks: the ionosphere's delay over that at `REFERENCE_HZ`."""
        gains = np.array([inverse_squares(link) for link in LINKS]) * REFERENCE_HZ**2
        return gains[self.observations.link].T

    def occulted(self, signals: Signals, altitude: float = 0.0) -> Mask:
        """Whether either leg passes below `altitude`, at either end of each count."""
        position, g = signals.states[:, :3], self.geometry
        hidden = np.zeros(len(position), bool)
        for leg, sense in ((g.down, -1.0), (g.up, 1.0)):
            # The ray's direction as Venus, which moves, sees it.
            earthwards = unit(sense * g.venus_velocity - SPEED_OF_LIGHT * unit(leg + position))
            along = np.minimum(np.vecdot(position, earthwards), 0.0)
            hidden |= np.vecdot(position, position) - along**2 < (VENUS_RADIUS + altitude) ** 2
        return hidden[self.first] | hidden[self.last]

    def elevation(self, signals: Signals) -> Array:
        """Of the spacecraft at the receiver, without refraction, at the start of each count."""
        g = self.geometry
        sines = np.vecdot(g.receiver_zenith, unit(g.down + signals.states[:, :3]))
        return np.arcsin(sines[self.first])

    def _antenna(self, trajectory: Trajectory, seconds: Array, states: Array) -> Array | float:
        antenna = self._medium.antenna
        return antenna.from_centre(Points.at(trajectory.epoch, seconds, states)) if antenna else 0.0

    def _delay_by_venus(self, position: Array, to_venus: Array) -> Array | float:
        """(2GM/c²) ln[(r + d + ρ)/(r + d − ρ)], for a leg ρ between the distances r and d."""
        if not (gm := self._medium.gm_venus):
            return 0.0
        r, d = np.linalg.norm(position, axis=1), np.linalg.norm(to_venus, axis=1)
        longer = lengthening(to_venus, position)
        # A ray through the planet is given about the delay of one that grazes it.
        detour = np.maximum(r - longer, VENUS_RADIUS**2 / (2 * r))
        return 2 * gm / SPEED_OF_LIGHT**2 * np.log((r + 2 * d + longer) / detour)

    def _origins(self, epoch: Epoch) -> Array:
        return (self.geometry.origin * NANO - epoch.nanoseconds) / NANO


def timed_by_venus(observations: R, medium: Medium) -> R:
    """First tags for the counts that were tagged at transmission. They end up in order of time."""
    timed = _timed(observations, medium, lambda link: link.geometry.round_trip, rounds=3)
    return timed if timed is observations else timed[np.argsort(timed.tags, kind="stable")]


def _timed(
    data: R, medium: Medium, round_trips: Callable[[Link[Records]], Array], rounds: int = 2
) -> R:
    """Each round gains a factor of c over the range rate."""
    rows = np.flatnonzero(~np.isnan(data.after_sent))
    if not len(rows):
        return data
    some, tags = Records.at(data[rows]), data.tags.copy()
    to_middle = np.round(some.after_sent * NANO).astype(np.int64)
    for _ in range(rounds):
        link = Link(replace(some, tags=tags[rows] - to_middle), medium)
        flight = np.round(round_trips(link)[link.first] * NANO).astype(np.int64)
        tags[rows] = some.sent + flight + to_middle
    return replace(data, tags=tags)


def _evened(data: R) -> R:
    """Undo the rounding of transmission times, in a pass whose counts were received back to back.

    A millisecond is worth several mm/s. But if the times of reception are all within their rounding
    of one grid of count times, then that grid is where they were.
    """
    is_counted = ~np.isnan(data.after_sent) & (data.durations > 0)
    tags, passes = data.tags.copy(), np.where(is_counted, data.passes(), -1)
    for rows in (np.flatnonzero(passes == k) for k in np.unique(passes[passes >= 0])):
        step, rounding = data.durations[rows[0]] * NANO, np.gcd.reduce(np.diff(data.sent[rows]))
        since = tags[rows] - tags[rows[0]]
        offsets = since - np.round(since / step) * step
        if len(rows) >= _FEWEST_EVENED and np.ptp(offsets) < 1.2 * rounding <= 1.2 * _COARSEST:
            tags[rows] -= np.round(offsets - offsets.mean()).astype(np.int64)
    return replace(data, tags=tags)


def _windows(observations: Records) -> list[Integers]:
    """Groups of counts that have the same stations and lie within one `WINDOW`."""
    pair = observations.receiver * len(observations.stations) + observations.transmitter
    groups = []
    for each in np.unique(pair):
        rows = np.flatnonzero(pair == each)
        rows = rows[np.argsort(observations.tags[rows], kind="stable")]
        tags, start = observations.tags[rows], 0
        while start < len(rows):
            end = int(np.searchsorted(tags, tags[start] + int(WINDOW) * NANO))
            groups.append(rows[start:end])
            start = end
    return groups


def _moved(velocity: Array, acceleration: Array, seconds: Array) -> Array:
    return (velocity + acceleration * seconds[:, None] / 2) * seconds[:, None]


def _leg(to_venus: Array, offset: Array, one_end: Array, other_end: Array) -> tuple[Array, Array]:
    """What the offset from Venus and the Sun's delay add to a leg, and the leg's direction."""
    leg = to_venus + offset
    length = np.sqrt(np.vecdot(leg, leg))
    detour = np.sqrt(np.vecdot(one_end, one_end)) + np.sqrt(np.vecdot(other_end, other_end))
    shapiro = 2 * GM_SUN / SPEED_OF_LIGHT**2 * np.log((detour + length) / (detour - length))
    return lengthening(to_venus, offset) + shapiro, leg / length[:, None]


def _mapping(elevation: Array) -> Array:
    """Slant delay over zenith delay: the dry mapping function of Chao (1974)."""
    elevation = np.maximum(elevation, 0.0)
    return 1 / (np.sin(elevation) + 0.00143 / (np.tan(elevation) + 0.0445))
