"""When the stations track."""

from dataclasses import dataclass

import erfa
import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.environment import ephemeris
from pod.environment.constants import DAY
from pod.environment.stations import Station
from pod.environment.time import J2000_JD, NANO, Epoch
from pod.tracking.light_time import Link, Medium
from pod.tracking.observations import Observations


@dataclass(frozen=True)
class Schedule:
    """Each station has one pass a day, centred on the transit of Venus.

    Where passes overlap, the station that sees Venus highest has the count. `sun_angle` cuts the
    data around superior conjunction only: at inferior conjunction the ray does not reach the Sun.
    """

    stations: tuple[Station, ...]
    pass_length: float
    count_time: float
    link: str = "X/X"
    elevation_mask: float = 0.0
    sun_angle: float = 0.0
    occultation_altitude: float = 0.0

    def pass_starts(self, start: Epoch, length: float, station: int = 0) -> tuple[Integers, Array]:
        """The passes around a span: a number that is each one's own, and its seconds from
        `start`.
        """
        first = int(start.seconds // DAY) - 2
        days = np.arange(first, first + int(length // DAY) + 6)
        return days, _transits(self.stations[station], days) - start.seconds - self.pass_length / 2

    def is_in_a_pass(self, start: Epoch, length: float, seconds: Array) -> Mask:
        """Of any station, at those seconds of a span."""
        stations = range(len(self.stations))
        return np.any([self._in_its_pass(k, start, length, seconds) for k in stations], axis=0)

    def _in_its_pass(self, station: int, start: Epoch, length: float, seconds: Array) -> Mask:
        starts = self.pass_starts(start, length, station)[1]
        into_pass = seconds - starts[np.searchsorted(starts, seconds, side="right") - 1]
        return (into_pass < self.pass_length) | (self.pass_length >= DAY)

    def counts(self, start: Epoch, length: float, medium: Medium) -> Observations:
        """The counts tagged within a span, before any is lost to occultation."""
        step = round(self.count_time * NANO)
        first, end = start.tag, start.plus(length).tag
        grid = np.arange(-(-first // step), -(-end // step)) * step
        seconds = (grid - first) / NANO
        parts = []
        for station in range(len(self.stations)):
            tags = grid[self._in_its_pass(station, start, length, seconds)]
            parts.append(
                Observations.two_way(self.stations, tags, self.count_time, station, self.link)
            )
        counts = Observations.joined(parts)
        if not len(counts):
            return counts

        link = Link(counts, medium)
        g = link.geometry
        elevation = np.minimum(g.elevation, g.uplink_elevation)[link.first]
        near_sun = (g.sun_angle < self.sun_angle) & (g.angle_at_sun > np.pi / 2)
        rows = np.flatnonzero((elevation >= self.elevation_mask) & ~near_sun[link.first])
        rows = rows[np.lexsort((-elevation[rows], counts.tags[rows]))]
        return counts[rows[np.unique(counts.tags[rows], return_index=True)[1]]]


def _transits(station: Station, days: Integers) -> Array:
    """TDB of the transit nearest the station's noon on each day from J2000, to about a minute."""
    longitude = np.arctan2(station.position[1], station.position[0])
    tdb = (days - longitude / (2 * np.pi)) * DAY
    ephemeris.require_coverage(tdb[0], tdb[-1])
    for _ in range(2):
        venus = ephemeris.states(ephemeris.VENUS, tdb, ephemeris.EARTH)
        meridian = erfa.era00(J2000_JD, (tdb - 69.0) / DAY) + longitude
        tdb = tdb - erfa.anpm(meridian - np.arctan2(venus[:, 1], venus[:, 0])) / (2 * np.pi) * DAY
    return tdb
