"""The records of tracking, simulated or real: Doppler counts, ranges and other readings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Integers, Mask
from pod.environment.stations import Station
from pod.environment.time import NANO
from pod.tracking.ramps import Ramps

UPLINK_HZ = {
    "S": 2.115e9,
    "X": 7.17e9,
    "Ka": 34.3e9,
}  # mid-band; they only scale the noise and the ionosphere
TURNAROUND = {
    "S/S": 240 / 221,
    "S/X": 880 / 221,
    "X/S": 240 / 749,
    "X/X": 880 / 749,
    "X/Ka": 3344 / 749,
    "Ka/Ka": 3360 / 3599,
}
DUAL, TRIPLE = "X/X+X/Ka", "X/X+X/Ka+Ka/Ka"
# Run folders hold each link as its place here.
LINKS = ("S/S", "S/X", "X/S", "X/X", "X/Ka", DUAL, "Ka/Ka", TRIPLE)

PASS_GAP = 3600.0  # seconds without data that end a pass; an occultation is shorter


@dataclass(frozen=True, eq=False)
class Records:
    """When, and on which link, some measurements were made. A subclass adds their values.

    They are in order of time, and `tags` are at the receiver. `receiver` and `transmitter` index
    `stations`, and `link` indexes `LINKS`. A `sigma` is NaN where the data do not give one. `ramps`
    are by transmitter and uplink band, and `uplink_delay` is the time from the ramp generator to
    the antenna.

    One that was tagged at transmission has that time in `sent`. Its middle is received `after_sent`
    seconds after the signal that left then; for any other that is NaN. Its `tags` depend on the
    orbit, and are only as good as the last one that timed it.
    """

    stations: tuple[Station, ...]
    ramps: Mapping[tuple[int, str], Ramps]
    tags: Integers
    receiver: Integers
    transmitter: Integers
    link: Integers
    sigma: Array
    uplink_delay: Array
    sent: Integers
    after_sent: Array

    @classmethod
    def columns(cls) -> list[str]:
        """The fields that have a value for each measurement."""
        return [each.name for each in fields(cls)[2:]]

    @classmethod
    def at(cls, records: "Records", **values: Any) -> Self:
        """With those values, at the times and on the links of other `records`."""
        return cls(**{each.name: getattr(records, each.name) for each in fields(Records)} | values)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Parts that share their stations, end to end."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in cls.columns()
        }
        return replace(parts[0], **columns)

    @property
    def durations(self) -> Array:
        """The seconds over which each is made."""
        return np.zeros(len(self))

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, which: slice | Mask | Integers) -> Self:
        return replace(self, **{name: getattr(self, name)[which] for name in self.columns()})

    def between(self, first_tag: int, end_tag: int) -> Self:
        return self[slice(*np.searchsorted(self.tags, [first_tag, end_tag]))]

    def every(self, interval: float) -> "Records":
        """The times of the first of each pass in each `interval` of the clock."""
        slots = np.column_stack([self.tags // round(interval * NANO), self.passes()])
        return Records.at(self[np.sort(np.unique(slots, axis=0, return_index=True)[1])])

    def on_ramps(self, wanted: Mask) -> Iterator[tuple[tuple[int, str], Ramps, Integers]]:
        """Each table with its transmitter and its band, and those of the `wanted` rows on it."""
        for (station, band), ramps in self.ramps.items():
            on_band = np.array([uplink_band(link) == band for link in LINKS])[self.link]
            if len(rows := np.flatnonzero((self.transmitter == station) & on_band & wanted)):
                yield (station, band), ramps, rows

    def kinds(self, what: str = "") -> dict[str, Integers]:
        """The rows that have the same stations, link and count time, under a name that says so.

        Those that have no count time are called `what`.
        """
        found, kind, durations = dict[str, Integers](), self._kind_numbers(), self.durations
        for number in np.unique(kind):
            k = (rows := np.flatnonzero(kind == number))[0]
            ends = dict.fromkeys(
                self.stations[e[k]].name for e in (self.transmitter, self.receiver)
            )
            name = f"{' to '.join(ends)}, {LINKS[self.link[k]]}, "
            name += f"{durations[k]:g} s" if durations[k] else what
            found[name] = np.union1d(found[name], rows) if name in found else rows
        return found

    def _kind_numbers(self) -> Integers:
        times, time = np.unique(self.durations, return_inverse=True)
        kinds = self.receiver, self.transmitter, self.link, time
        sizes = len(self.stations), len(self.stations), len(LINKS), len(times)
        return np.ravel_multi_index(kinds, sizes) if len(self) else time

    def passes(self) -> Integers:
        """A number for each run of rows with the same stations, link and count time."""
        kind = self._kind_numbers()
        order = np.lexsort((self.tags, kind))
        ends = (np.diff(kind[order]) != 0) | (np.diff(self.tags[order]) > PASS_GAP * NANO)
        numbers = np.zeros(len(self), np.int64)
        numbers[order[1:]] = np.cumsum(ends)
        return numbers


@dataclass(frozen=True, eq=False)
class Observations(Records):
    """Doppler counts, tagged at their middles.

    `doppler` is half the mean rate of the round-trip range, in m/s. A count made on a ramped uplink
    has NaN there, and instead `received_hz`: the mean received frequency over the turnaround ratio.
    """

    count_time: Array
    doppler: Array
    received_hz: Array

    @classmethod
    def two_way(
        cls,
        stations: Sequence[Station],
        tags: Integers,
        count_time: ArrayLike,
        station: ArrayLike = 0,
        link: str = "X/X",
    ) -> "Observations":
        """Counts that have no values yet."""
        which, unknown = np.full(len(tags), station, np.int64), np.full(len(tags), np.nan)
        return cls(
            tags=np.asarray(tags, np.int64),
            count_time=np.full(len(tags), count_time, float),
            receiver=which,
            transmitter=which,
            link=np.full(len(tags), LINKS.index(link), np.int64),
            doppler=unknown,
            sigma=unknown,
            received_hz=unknown,
            uplink_delay=np.zeros(len(tags)),
            sent=np.zeros(len(tags), np.int64),
            after_sent=unknown,
            stations=tuple(stations),
            ramps={},
        )

    @property
    def durations(self) -> Array:
        return self.count_time

    def ramped(self) -> Iterator[tuple[Ramps, Integers]]:
        """Each table of ramps, and the rows of the counts that need it."""
        return (each[1:] for each in self.on_ramps(np.isnan(self.doppler)))


@dataclass(frozen=True, eq=False)
class Ranges(Records):
    """`round_trip` is each one's value, less whole multiples of any `modulus`.

    Both are in seconds, or in the DSN's range units if it is `in_range_units`. The round trip
    includes `uplink_delay`, which for a range is the sum of all the equipment's delays.
    """

    round_trip: Array
    modulus: Array
    in_range_units: Mask


@dataclass(frozen=True, eq=False)
class Readings(Records):
    """The values of a plug-in observable."""

    value: Array


def uplink_band(link: str) -> str:
    return link.partition("/")[0]


def link_weights(link: str) -> dict[str, float]:
    """The weight of each band in a link's observable.

    The dual link cancels the downlink's plasma (Gargiulo et al. 2024, equation 2), and the triple
    link the uplink's too.
    """
    bands = link.split("+")
    up, down = np.transpose([(UPLINK_HZ["X"] / carriers(band)) ** 2 for band in bands])
    weights = np.linalg.solve([np.ones(len(bands)), down, up][: len(bands)], np.eye(len(bands))[0])
    return dict(zip(bands, weights.tolist(), strict=True))


def carriers(band: str) -> Array:
    """The frequencies of the uplink and the downlink."""
    return UPLINK_HZ[uplink_band(band)] * np.array([1.0, TURNAROUND[band]])


def inverse_squares(link: str) -> Array:
    """1/f² of the uplink and the downlink, by which electrons act on the link's observable."""
    return np.sum([w / carriers(band) ** 2 for band, w in link_weights(link).items()], axis=0)
