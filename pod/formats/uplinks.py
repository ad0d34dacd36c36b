"""From a TDM's records of transmitted frequency and rate to ramps."""

import itertools
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pod.environment.time import NANO
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.counts import UNBROKEN, Ramp, Tracking, band_of, place
from pod.tracking.geometry import LONGEST_ROUND_TRIP

_LONGEST_PASS = 12 * 3600 * NANO  # for which an uplink may serve the counts of another file


class Record(NamedTuple):
    """`segment` is the line at which the record's segment starts."""

    tag: int
    is_rate: bool
    value: float
    path: Path
    line: int
    segment: int


class Uplinks:
    """A station may send on several bands at once, each with a history of its own."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str, str], list[Record]] = defaultdict(list)

    def add(self, station: str, spacecraft: str, band: str, records: list[Record]) -> None:
        """One segment's. A rate is of the frequency before it there, or else of `band`."""
        first = next((each.value for each in sorted(records) if not each.is_rate), None)
        band = band if first is None else band_of(first)
        for record in sorted(records):
            band = band if record.is_rate else band_of(record.value)
            self._records[station, spacecraft, band].append(record)

    def bands(self, station: str) -> set[str]:
        return {key[2] for key in self._records if key[0] == station} - {"", "?"}

    def add_ramps(self, into: Tracking) -> None:
        for station, spacecraft, _ in [key for key in self._records if not key[2]]:
            rates = self._records.pop((station, spacecraft, ""))
            if len(bands := self.bands(station)) > 1:
                raise PodError(
                    f"{place(rates[0].path, rates[0].line)}: {station} sends on several bands, and "
                    "this rate could be of any. Add TRANSMIT_BAND to its segment."
                )
            self._records[station, spacecraft, next(iter(bands), "?")] += rates

        last_counts: dict[Path, int] = {}
        for count in into.counts:
            last_counts[count.path] = max(count.tag, last_counts.get(count.path, count.tag))
        for (station, spacecraft, _), records in self._records.items():
            last = max(records)
            end = max(last.tag + _LONGEST_PASS, last_counts.get(last.path, last.tag))
            for ramp in _ramps(sorted(records), end + int(LONGEST_ROUND_TRIP) * NANO):
                into.add_ramp(station, ramp._replace(spacecraft=spacecraft))


def _ramps(records: list[Record], end: int) -> list[Ramp]:
    """A frequency holds until the next frequency, and a rate until the next rate.

    A rate ends with its own data, though: a frequency in another segment starts steady.
    """
    frequency, rate, since = np.nan, 0.0, records[0].tag
    rate_from: tuple[Path, int] | None = None
    groups = [list(each) for _, each in itertools.groupby(records, lambda record: record.tag)]
    ramps = []
    for group, until in zip(groups, [*(each[0].tag for each in groups[1:]), end], strict=True):
        tag = group[0].tag
        frequency, since = frequency + rate * (tag - since) / NANO, tag
        new_frequency, new_rate = (_only(group, is_rate) for is_rate in (False, True))
        if new_rate:
            rate, rate_from = new_rate.value, (new_rate.path, new_rate.segment)
        elif rate and new_frequency and all((r.path, r.segment) != rate_from for r in group):
            if abs(new_frequency.value - frequency) < UNBROKEN:
                ledger.note(
                    new_frequency.path,
                    f"the frequency on line {new_frequency.line} goes on from the ramp of another "
                    "segment, but has no rate, so it is taken as steady. Give its rate.",
                )
            rate = 0.0
        frequency = new_frequency.value if new_frequency else frequency
        if np.isfinite(frequency):
            ramps.append(Ramp(tag, until, frequency, rate, place(group[0].path, group[0].line)))
    return ramps


def _only(group: list[Record], is_rate: bool) -> Record | None:
    found = [each for each in group if each.is_rate == is_rate]
    for other in found[1:]:
        if other.value != found[0].value:
            raise PodError(
                f"{place(other.path, other.line)}: {place(found[0].path, found[0].line)} gives "
                "another value for this time."
            )
    return found[0] if found else None
