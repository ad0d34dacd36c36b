"""What every reader of tracking files collects, and how that becomes observations."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pod.environment.stations import Station
from pod.environment.time import NANO, format_utc
from pod.errors import PodError
from pod.formats import ledger
from pod.tracking.light_time import R
from pod.tracking.observations import LINKS, Observations, Ranges
from pod.tracking.ramps import Ramps

MAX_COUNTS = 20_000_000
LONGEST_COUNT = 3600.0
UNBROKEN = 0.01  # Hz by which two records of one frequency may differ


class Count(NamedTuple):
    """`line` is the line or the record of `path`. `spacecraft` and `channel` are the file's
    names for what was tracked and for the receiver, if it has any. With an `after_sent`, the `tag`
    is the time of transmission. The other fields are as in `Observations` and `Ranges`.
    """

    path: Path
    line: int
    tag: int
    count_time: float
    receiver: str
    transmitter: str
    link: str
    doppler: float = np.nan
    received_hz: float = np.nan
    sigma: float = np.nan
    uplink_delay: float = 0.0
    after_sent: float = np.nan
    spacecraft: str = ""
    channel: int = 0
    degraded: bool = False
    round_trip: float = np.nan
    modulus: float = 0.0
    in_range_units: bool = False

    @property
    def is_range(self) -> bool:
        return not math.isnan(self.round_trip)

    @property
    def place(self) -> str:
        return place(self.path, self.line)


class Ramp(NamedTuple):
    start: int
    end: int
    frequency: float
    rate: float
    place: str
    spacecraft: str = ""


def place(path: Path, line: int) -> str:
    """Binary files count their records as negative lines."""
    return f"{path}, line {line}" if line > 0 else f"{path}, record {-line}"


def band_of(frequency: float) -> str:
    limits = {"S": (2e9, 2.4e9), "X": (7e9, 8.6e9), "Ka": (31e9, 35e9)}
    return next((band for band, (low, high) in limits.items() if low < frequency < high), "?")


@dataclass(eq=False)
class Tracking:
    """`unused` counts the records that are left out, by reason.

    What a reader can only finish once every file is in, such as a count whose uplink may be in
    another, waits in `unfinished`. Ranges are among the `counts` only if it `takes_ranges`.
    """

    counts: list[Count] = field(default_factory=list)
    ramps: dict[str, list[Ramp]] = field(default_factory=lambda: defaultdict(list))
    unused: Counter[str] = field(default_factory=Counter)
    unfinished: list[Callable[[], None]] = field(default_factory=list)
    takes_ranges: bool = False

    def add(self, count: Count) -> None:
        if count.modulus < 0 or count.round_trip < 0:
            raise PodError(
                f"{count.place}: a range and its modulus cannot be negative. Correct it."
            )
        if not count.is_range and not 0 < count.count_time <= LONGEST_COUNT:
            raise PodError(
                f"{count.place}: the count time is {count.count_time:g} s. It must be above zero, "
                f"and at most {LONGEST_COUNT:g} s."
            )
        if abs(count.doppler) > 1e5 or count.received_hz <= 0:
            raise PodError(f"{count.place}: this is no Doppler of a Venus orbiter. Check the unit.")
        if len(self.counts) == MAX_COUNTS:
            raise PodError(
                f"{count.place}: there are over {MAX_COUNTS:,} counts, which is the limit."
            )
        if count.link in LINKS:
            self.counts.append(count)
        else:
            self.unused[f"on {count.link}, which is not a known link"] += 1

    def add_ramp(self, station: str, ramp: Ramp) -> None:
        if ramp.end < ramp.start:
            raise PodError(f"{ramp.place}: the ramp ends before it starts. Correct its times.")
        self.ramps[station].append(ramp)

    def keep(self, wanted: Callable[[Count], bool], reason: str) -> None:
        before = len(self.counts)
        self.counts = [count for count in self.counts if wanted(count)]
        self.unused += Counter({reason: before - len(self.counts)})

    def spacecraft(self) -> Counter[str]:
        """The number of counts of each that the files name."""
        return Counter(count.spacecraft for count in self.counts if count.spacecraft)

    def keep_spacecraft(self, names: set[str]) -> None:
        others = set(self.spacecraft()) - names
        for name in sorted(others):
            self.keep(lambda count: count.spacecraft != name, f"of spacecraft {name}")  # noqa: B023
        for ramps in self.ramps.values():
            ramps[:] = [ramp for ramp in ramps if ramp.spacecraft not in others]

    def keep_sound(self) -> None:
        if paths := dict.fromkeys(count.path for count in self.counts if count.degraded):
            self.keep(lambda count: not count.degraded, "flagged DEGRADED")
        for path in paths:
            ledger.note(
                path,
                "the counts with DATA_QUALITY = DEGRADED are left out. To use them, set "
                "tracking.select.degraded = true.",
            )

    def keep_one_channel(self) -> None:
        """Two receivers of one antenna count the same signal, with much the same noise."""
        if len({count.channel for count in self.counts}) < 2:
            return
        lowest: dict[tuple[object, ...], int] = {}
        for count in self.counts:
            key = _identity(count)
            lowest[key] = min(count.channel, lowest.get(key, count.channel))
        self.keep(lambda c: c.channel == lowest[_identity(c)], "on a second receiver channel")

    def describe_unused(self) -> str:
        return "; ".join(f"{n} {reason}" for reason, n in self.unused.most_common()) or "none"

    def records(self, station_named: Callable[[str], Station]) -> tuple[Observations, Ranges]:
        """In order of time. One that is given twice is kept once, if the two agree."""
        self.keep_one_channel()
        stations: dict[Station, int] = {}
        index: dict[str, int] = {}
        for count in self.counts:
            for name in (count.receiver, count.transmitter):
                if name not in index:
                    try:
                        index[name] = stations.setdefault(station_named(name), len(stations))
                    except PodError as error:
                        raise PodError(f"{count.place}: {error}") from None

        unique: dict[tuple[int, float, int, int, int], Count] = {}
        for c in self.counts:
            key = c.tag, c.count_time, index[c.receiver], index[c.transmitter], LINKS.index(c.link)
            if (first := unique.setdefault(key, c)) is not c:
                if not np.array_equal(_measured(first), _measured(c), equal_nan=True):
                    raise PodError(
                        f"{c.place}: this count has the same tag as {first.place}, but another "
                        f"value. {_remedy(first.spacecraft, c.spacecraft)}"
                    )
                self.unused["duplicates"] += 1
        ramps = self._tables(stations, station_named)

        def gathered(kind: type[R], keys: list[tuple[int, float, int, int, int]]) -> R:
            tags, _, *indices = (np.array([key[k] for key in keys], np.int64) for k in range(5))
            columns = dict(
                zip(("tags", "receiver", "transmitter", "link"), (tags, *indices), strict=True)
            )
            for name in set(kind.columns()) - {*columns, "sent"}:
                values = [getattr(unique[key], name) for key in keys]
                columns[name] = np.array(values, bool if name == "in_range_units" else float)
            sent = np.where(np.isnan(columns["after_sent"]), 0, tags)
            return kind(tuple(stations), ramps, sent=sent, **columns)

        keys = sorted(unique)
        counts, ranges = ([key for key in keys if unique[key].is_range is k] for k in (False, True))
        return gathered(Observations, counts), gathered(Ranges, ranges)

    def _tables(
        self, stations: dict[Station, int], station_named: Callable[[str], Station]
    ) -> dict[tuple[int, str], Ramps]:
        groups = defaultdict(list)
        for name, ramps in self.ramps.items():
            try:
                station = stations[station_named(name)]
            except (PodError, KeyError):
                continue  # no count needs these
            for ramp in ramps:
                groups[station, band_of(ramp.frequency)].append(ramp)
        return {
            key: table for key, ramps in groups.items() if len((table := ramp_table(ramps)).starts)
        }


def several_spacecraft(names: Counter[str]) -> str:
    listed = ", ".join(f"{name} ({number} counts)" for name, number in names.most_common())
    return (
        f"the counts are of several spacecraft, {listed}. Choose one with "
        "tracking.select.spacecraft; or list them all there, if they are one spacecraft's names."
    )


def _measured(count: Count) -> tuple[float, ...]:
    return count.doppler, count.received_hz, count.round_trip


def _identity(count: Count) -> tuple[object, ...]:
    return count.tag, count.count_time, count.receiver, count.link, count.spacecraft


def _remedy(spacecraft: str, other: str) -> str:
    if spacecraft == other or not (spacecraft and other):
        return "Remove one of them."
    return f"Choose {spacecraft} or {other} with tracking.select.spacecraft."


def ramp_table(ramps: list[Ramp]) -> Ramps:
    """Where ramps overlap, the one that starts later takes over.

    Two that start together must agree.
    """
    by_start: dict[int, Ramp] = {}
    for ramp in ramps:
        if ramp.end > ramp.start:
            first = by_start.setdefault(ramp.start, ramp)
            if first[2:4] != ramp[2:4]:
                raise PodError(
                    f"{ramp.place}: this ramp overlaps that of {first.place}: both start at "
                    f"{format_utc(np.array([ramp.start]), 0)[0]}, and they differ. "
                    + _remedy(first.spacecraft, ramp.spacecraft)
                )
            by_start[ramp.start] = max(first, ramp)
    ordered: list[Ramp] = []
    for ramp in sorted(by_start.values()):
        if not (ordered and _repeats(ramp, ordered[-1])):
            ordered.append(ramp)
    starts, ends = (np.array([ramp[k] for ramp in ordered], np.int64) for k in range(2))
    frequency, rate = (np.array([ramp[k] for ramp in ordered], float) for k in (2, 3))
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    return Ramps(starts, ends, frequency, rate)


def _repeats(ramp: Ramp, other: Ramp) -> bool:
    """Whether it is only a part of the other, as when two files record one uplink."""
    then = other.frequency + other.rate * (ramp.start - other.start) / NANO
    return (
        ramp.end <= other.end and ramp.rate == other.rate and abs(ramp.frequency - then) < UNBROKEN
    )


def nanoseconds(seconds: float) -> int:
    """A delay or half a count.

    Anything longer is refused elsewhere, and is only kept finite here.
    """
    return round(min(max(seconds, -LONGEST_COUNT), LONGEST_COUNT) * NANO)
