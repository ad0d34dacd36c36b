"""Counted Doppler, simulated or real."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Integers, Mask
from pod.environment.stations import Station
from pod.environment.time import NANO
from pod.tracking.ramps import Ramps

UPLINK_HZ = {"S": 2.115e9, "X": 7.17e9}  # mid-band; they only set the level of the noise
TURNAROUND = {
    "S/S": 240 / 221,
    "S/X": 880 / 221,
    "X/S": 240 / 749,
    "X/X": 880 / 749,
    "X/Ka": 3344 / 749,
}
DUAL = "X/X+X/Ka"
LINKS = (*TURNAROUND, DUAL)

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

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, which: slice | Mask | Integers) -> "Observations":
        return replace(self, **{name: getattr(self, name)[which] for name in COLUMNS})

    def between(self, first_tag: int, end_tag: int) -> "Observations":
        return self[slice(*np.searchsorted(self.tags, [first_tag, end_tag]))]

    def ramped(self) -> Iterator[tuple[Ramps, Integers]]:
        """Each table of ramps, and the rows of the counts that need it."""
        for (station, band), ramps in self.ramps.items():
            on_band = np.array([link[0] == band for link in LINKS])[self.link]
            rows = np.flatnonzero((self.transmitter == station) & on_band & np.isnan(self.doppler))
            if len(rows):
                yield ramps, rows

    def kinds(self) -> dict[str, Integers]:
        """The rows that have the same stations, link and count time, under a name that says so."""
        found, kind = dict[str, Integers](), self._kind_numbers()
        for number in np.unique(kind):
            k = (rows := np.flatnonzero(kind == number))[0]
            ends = dict.fromkeys(
                self.stations[e[k]].name for e in (self.transmitter, self.receiver)
            )
            name = f"{' to '.join(ends)}, {LINKS[self.link[k]]}, {self.count_time[k]:g} s"
            found[name] = np.union1d(found.get(name, rows), rows)
        return found

    def _kind_numbers(self) -> Integers:
        kinds = np.column_stack([self.receiver, self.transmitter, self.link, self.count_time])
        return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()

    def passes(self) -> Integers:
        """A number for each run of counts with the same stations, link and count time."""
        kind = self._kind_numbers()
        order = np.lexsort((self.tags, kind))
        ends = (np.diff(kind[order]) != 0) | (np.diff(self.tags[order]) > PASS_GAP * NANO)
        numbers = np.zeros(len(self), np.int64)
        numbers[order[1:]] = np.cumsum(ends)
        return numbers


COLUMNS = tuple(each.name for each in fields(Observations)[:-2])
