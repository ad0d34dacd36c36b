"""ESA's level-2 Doppler tables from its IFMS receivers, as in the archive of Venus Express.

A table has no header. Its columns are told by their place, and its station by the file's name.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pod.environment.time import NANO, Epoch, parse_utc
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.counts import Count, Ramp, Tracking, band_of, nanoseconds, place
from pod.formats.text import is_comment, parse_number
from pod.tracking.observations import TURNAROUND

_DATE = r"\d{4}-\d\d-\d\dT[\d:.,]+"
_APART = r'[\s,;"]+'
_ROW = re.compile(
    rf'^[\s"]*\d+{_APART}{_DATE}(?:{_APART}[-+\d.,eE]+){{3}}{_APART}{_DATE}', re.MULTILINE
)
_NAME = re.compile(r"[A-Z](\d\d)(?:ICL([1-4])|ODF[A-Z0-9])L02", re.IGNORECASE)
_ESTRACK = {"32": "New Norcia", "62": "Cebreros", "84": "Malargue"}
_COLUMNS, _DIGITS_OF_A_HEADING = 17, 80
_HARMLESS = (
    "day of year",
    "distance",
    "predicted frequency",
    "residual",
    "signal level",
    "differential Doppler",
    "signal quality",
)
_MILLISECOND = NANO // 1000
_COHERENT = 4e-4  # of a frequency: more than any Doppler shift
_SLOP = 5.0  # seconds by which the producer's time of transmission may differ from pod's


class _Row(NamedTuple):
    line: int
    sample: int
    tag: int
    reference: int
    uplink: float
    rate: float
    received: float


def is_ifms(text: str) -> bool:
    return bool(_ROW.search(text[:20_000]))


def read_ifms(
    path: Path, text: str, into: Tracking, station: str | None, count_time: float | None
) -> None:
    """`station` serves if the name does not tell it. `count_time` is the scenario's, if stated."""
    rows = list(_rows(path, text))
    if found := _NAME.search(path.name):
        station = _ESTRACK.get(found[1], f"DSS-{found[1]}")
    elif station is None:
        raise PodError(
            f"{path}: the archive's name for the file would tell its station. Give it that name "
            "again, or name the one station under tracking.stations."
        )
    count_time, channel = _count_time(path, rows, count_time), int(found[2] or 0) if found else 0
    ledger.harmless(path, "column", _HARMLESS)
    advice = "pod applies its own troposphere in its place."
    ledger.unused(path, "column", ["of the correction for the Earth's atmosphere"], advice)

    two_way = []
    for row in rows:
        link = f"{band_of(row.uplink)}/{band_of(row.received)}"
        if row.received <= 0:
            into.unused["with a fill value"] += 1
        elif (
            link not in TURNAROUND
            or abs(row.received / TURNAROUND[link] / row.uplink - 1) > _COHERENT
        ):
            into.unused["one-way Doppler"] += 1
        else:
            two_way.append(row)
            count = Count(
                path, row.line, row.tag, count_time, station, station, link, channel=channel
            )
            into.add(count._replace(received_hz=row.received / TURNAROUND[link]))
    _add_ramps(path, two_way, station, count_time, into)


def _count_time(path: Path, rows: list[_Row], stated: float | None) -> float:
    """From one sample to the next. The samples' numbers show where rows have been taken out."""
    steps = np.diff([row.tag for row in rows]) / NANO
    if (steps <= 0).any():
        raise PodError(
            f"{place(path, rows[np.argmax(steps <= 0) + 1].line)}: this time is not after the one "
            "before. Sort the rows."
        )
    if len(steps) < 2:
        if not stated:
            raise PodError(
                f"{path}: too few rows to tell the count time. Give tracking.count_time."
            )
        return stated
    steps /= np.maximum(np.diff([row.sample for row in rows]), 1)
    usual = float(np.round(np.median(steps), 3))
    longer = (steps > 1.1 * usual) & np.isclose(steps, np.roll(steps, 1), 0, 0.01)
    if (
        changes := (steps < 0.9 * usual) | (longer & np.roll(longer, 1) & np.roll(longer, 2))
    ).any():
        raise PodError(
            f"{place(path, rows[np.argmax(changes) + 1].line)}: the count time changes near here. "
            "Split the file where it does."
        )
    if stated is None or abs(stated - usual) < 1e-3:
        return usual
    apart = f"its samples are {usual:g} s apart, and tracking.count_time is {stated:g} s"
    ledger.note(path, f"{apart}. The counts are taken to be of {min(stated, usual):g} s.")
    return min(stated, usual)


def _rows(path: Path, text: str) -> Iterator[_Row]:
    started = False
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip(' \t,;"') or is_comment(line):
            continue
        if not (started := started or sum(map(str.isdigit, line)) > _DIGITS_OF_A_HEADING):
            ledger.harmless(path, "heading", [f'"{line.strip()[:40]}"'])
            continue
        # Where the columns are apart by something else, a comma is a decimal mark.
        plain = line.replace(",", ".") if re.search(r"\d[\s;]+[-\d]", line) else line
        cells = re.split(_APART, plain.strip(' \t,;"'))
        values = [parse_number(cell) for cell in cells[6:9]]
        if len(cells) != _COLUMNS or None in values:
            raise PodError(
                f"{place(path, number)}: expected the {_COLUMNS} columns of a level-2 Doppler "
                "table. Is the file cut short?"
            )
        uplink, rate, received = (each or 0.0 for each in values)
        if (
            received > 0
            and sum(map(str.isdigit, cells[8].lower().partition("e")[0])) < 12
            and "e" in cells[8].lower()
        ):
            raise PodError(
                f"{place(path, number)}: the frequency {cells[8]} has lost its digits. Use the "
                "archive's own file."
            )
        try:
            tag = _mended(parse_utc(cells[1]), parse_number(cells[3]))
            reference = parse_utc(cells[5]) if uplink > 0 else tag
        except PodError as error:
            raise PodError(f"{place(path, number)}: {error}") from None
        sample = int(cells[0]) if cells[0].isdecimal() else 0
        yield _Row(
            number, sample, tag, reference, uplink, 0.0 if rate < -99_999 else rate, received
        )


def _mended(tag: int, ephemeris_time: float | None) -> int:
    """The archive cuts its UTC at the millisecond, so that .500 can show as .499."""
    if (tag // _MILLISECOND + 1) % 10 or ephemeris_time is None:
        return tag
    is_cut = 0.5e-3 < ephemeris_time - Epoch.from_tag(tag).seconds < 1.5e-3
    return tag + _MILLISECOND * is_cut


def _add_ramps(
    path: Path, rows: list[_Row], station: str, count_time: float, into: Tracking
) -> None:
    """Each row has the uplink as it was sent: a frequency at a reference time, and any rate."""
    for k, row in enumerate(rows):
        if k == 0 or (row.uplink, row.rate) != (rows[k - 1].uplink, rows[k - 1].rate):
            follows = k > 0 and row.tag - rows[k - 1].tag < nanoseconds(2 * count_time + _SLOP)
            lead = 0.0 if follows and row.rate else count_time / 2 + _SLOP * (not follows)
            start = row.reference - nanoseconds(lead), row.tag
            into.add_ramp(
                station, Ramp(*start, row.uplink - lead * row.rate, row.rate, place(path, row.line))
            )
        ramps = into.ramps[station]
        ramps[-1] = ramps[-1]._replace(end=row.tag)
