"""Counted Doppler and range, simulated or real."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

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
class Observations:
    """Doppler counts in order of time. `tags` are mid-count, at the receiver.

    `doppler` is half the mean rate of the round-trip range, in m/s. A count made on a ramped uplink
    has NaN there, and instead `received_hz`: the mean received frequency over the turnaround ratio.
    `receiver` and `transmitter` index `stations`, and `link` indexes `LINKS`. A `sigma` is NaN
    where the data do not give one. `ramps` are by transmitter and uplink band, and `uplink_delay`
    is the time from the ramp generator to the antenna.

    A count that was tagged at transmission has that time in `sent`. Its middle is received
    `after_sent` seconds after the signal that left then; for any other count that is NaN. Such a
    count's `tags` depend on the orbit, and are only as good as the last one that timed it.

    A row with a `count_time` of zero is a range. `round_trip` is its value, less whole multiples of
    any `modulus`. Both are in seconds, or in the DSN's range units if it is `in_range_units`. The
    round trip includes `uplink_delay`, which for a range is the sum of all the equipment's delays.
    """

    tags: Integers
    count_time: Array
    receiver: Integers
    transmitter: Integers
    link: Integers
    doppler: Array
    sigma: Array
    received_hz: Array
    uplink_delay: Array
    sent: Integers
    after_sent: Array
    round_trip: Array
    modulus: Array
    in_range_units: Mask
    stations: tuple[Station, ...]
    ramps: Mapping[tuple[int, str], Ramps]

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
            **no_ranges(len(tags)),
            stations=tuple(stations),
            ramps={},
        )

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """Parts that share their stations, end to end."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS
        }
        return replace(parts[0], **columns)

    @classmethod
    def in_order(cls, parts: Sequence["Observations"]) -> "Observations":
        joined = cls.joined(parts)
        return joined[np.argsort(joined.tags, kind="stable")]

    @property
    def is_range(self) -> Mask:
        return self.count_time == 0

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, which: slice | Mask | Integers) -> "Observations":
        return replace(self, **{name: getattr(self, name)[which] for name in COLUMNS})

    def between(self, first_tag: int, end_tag: int) -> "Observations":
        return self[slice(*np.searchsorted(self.tags, [first_tag, end_tag]))]

    def ramped(self) -> Iterator[tuple[Ramps, Integers]]:
        """Each table of ramps, and the rows of the counts that need it."""
        return (each[1:] for each in self.on_ramps(np.isnan(self.doppler)))

    def on_ramps(self, wanted: Mask) -> Iterator[tuple[tuple[int, str], Ramps, Integers]]:
        """Each table with its transmitter and its band, and those of the `wanted` rows on it."""
        for (station, band), ramps in self.ramps.items():
            on_band = np.array([uplink_band(link) == band for link in LINKS])[self.link]
            if len(rows := np.flatnonzero((self.transmitter == station) & on_band & wanted)):
                yield (station, band), ramps, rows

    def kinds(self) -> dict[str, Integers]:
        """The rows that have the same stations, link and count time, under a name that says so."""
        found, kind = dict[str, Integers](), self._kind_numbers()
        for number in np.unique(kind):
            k = (rows := np.flatnonzero(kind == number))[0]
            ends = dict.fromkeys(
                self.stations[e[k]].name for e in (self.transmitter, self.receiver)
            )
            what = f"{self.count_time[k]:g} s" if self.count_time[k] else "range"
            name = f"{' to '.join(ends)}, {LINKS[self.link[k]]}, {what}"
            found[name] = np.union1d(found.get(name, rows), rows)
        return found

    def _kind_numbers(self) -> Integers:
        times, time = np.unique(self.count_time, return_inverse=True)
        kinds = self.receiver, self.transmitter, self.link, time
        sizes = len(self.stations), len(self.stations), len(LINKS), len(times)
        return np.ravel_multi_index(kinds, sizes) if len(self) else time

    def passes(self) -> Integers:
        """A number for each run of counts with the same stations, link and count time."""
        kind = self._kind_numbers()
        order = np.lexsort((self.tags, kind))
        ends = (np.diff(kind[order]) != 0) | (np.diff(self.tags[order]) > PASS_GAP * NANO)
        numbers = np.zeros(len(self), np.int64)
        numbers[order[1:]] = np.cumsum(ends)
        return numbers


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


def no_ranges(size: int) -> dict[str, Any]:
    """The columns that only a range has a use for."""
    return {
        "round_trip": np.full(size, np.nan),
        "modulus": np.zeros(size),
        "in_range_units": np.zeros(size, bool),
    }


COLUMNS = tuple(each.name for each in fields(Observations)[:-2])
