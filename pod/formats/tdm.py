"""CCSDS Tracking Data Messages: two- and three-way Doppler, as range rate or as frequency."""

import re
from pathlib import Path

import numpy as np

from pod.environment.time import NANO, format_utc, parse_in
from pod.errors import PodError
from pod.formats import ccsds
from pod.formats.counts import Count, Ramp, Tracking, band_of, nanoseconds, place
from pod.formats.text import replacing
from pod.tracking.geometry import LONGEST_ROUND_TRIP
from pod.tracking.observations import DUAL, LINKS, TURNAROUND, Observations

_TO_MIDDLE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}
_INSTANT = 0.1  # seconds of count that stand for an instantaneous range rate
_DOPPLER = re.compile(r"DOPPLER_(INTEGRATED|INSTANTANEOUS)|RECEIVE_FREQ(_\d)?")
_UPLINK = re.compile(r"TRANSMIT_FREQ(_RATE)?_(\d)")


def read_tdm(path: Path, text: str, into: Tracking) -> None:
    uplinks: dict[str, list[tuple[int, bool, float, str]]] = {}
    first = len(into.counts)
    for segment in ccsds.read_segments(path, text, "TDM"):
        signal_path = re.findall(r"\d", segment.text("PATH", ""))
        reader = None
        for line, key, rest in segment.rows:
            if not key:
                raise segment.error("expected KEYWORD = time value. Is the file cut short?", line)
            if uplink := _UPLINK.fullmatch(key):
                tag, value = _time_and_value(segment, line, rest)
                value += 0.0 if uplink[1] else _correction(segment, "TRANSMIT")
                name = segment.text(f"PARTICIPANT_{uplink[2]}")
                uplinks.setdefault(name, []).append(
                    (tag, bool(uplink[1]), value, place(path, line))
                )
            elif not _DOPPLER.fullmatch(key):
                into.unused[f"of type {key[:40]}"] += 1
            elif len(signal_path) != 3 or (key[-1].isdigit() and key[-1] != signal_path[2]):
                segment.text("PATH")
                into.unused[f"{'one-way' if len(signal_path) == 2 else 'relayed'} Doppler"] += 1
            else:
                reader = reader or _Reader(segment, signal_path)
                into.add(reader.count(line, key, rest))
    last_count = max((count.tag for count in into.counts[first:]), default=0)
    for name, entries in uplinks.items():
        _add_ramps(name, sorted(entries), last_count, into)


def write_tdm(path: Path, spacecraft: str, data: Observations, comment: str) -> None:
    """Range rates, a segment for each pass."""
    numbers = data.passes()
    order = np.argsort(numbers, kind="stable")
    passes = sorted(np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1), key=min)
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        print(*ccsds.header("TDM"), sep="\n", file=file)
        for part in (data[rows] for rows in passes):
            times, link = format_utc(part.tags, 9), LINKS[part.link[0]]
            names = [part.stations[k[0]].name for k in (part.transmitter, part.receiver)]
            names = [names[0], spacecraft, *names[1 : len(set(names))]]
            bands = ("X/X" if link == DUAL else link).upper().split("/")
            lines = ["", "META_START", f"COMMENT {ccsds.one_line(comment)}"]
            lines += ["COMMENT X/X and X/Ka combined, free of downlink plasma"] * (link == DUAL)
            lines += ["TIME_SYSTEM = UTC", f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}"]
            lines += [f"PARTICIPANT_{k} = {ccsds.one_line(n)}" for k, n in enumerate(names, 1)]
            lines += ["MODE = SEQUENTIAL", f"PATH = 1,2,{3 if len(names) == 3 else 1}"]
            lines += [f"TRANSMIT_BAND = {bands[0]}", f"RECEIVE_BAND = {bands[1]}"]
            lines += ["TIMETAG_REF = RECEIVE", f"INTEGRATION_INTERVAL = {part.count_time[0]:.15g}"]
            lines += ["INTEGRATION_REF = MIDDLE", "META_STOP", "DATA_START"]
            rates = zip(times, (part.doppler / 1e3).tolist(), strict=True)
            lines += [f"DOPPLER_INTEGRATED = {time} {rate:.15e}" for time, rate in rates]
            print(*lines, "DATA_STOP", sep="\n", file=file)


class _Reader:
    """The counts of one segment."""

    def __init__(self, segment: ccsds.Segment, signal_path: list[str]) -> None:
        if segment.text("TIMETAG_REF", "RECEIVE") != "RECEIVE":
            raise segment.error("the tags are times of transmission. Give times of reception.")
        self._segment = segment
        up, _, down = signal_path
        self._stations = segment.text(f"PARTICIPANT_{down}"), segment.text(f"PARTICIPANT_{up}")
        self._receive_delay = segment.number(f"RECEIVE_DELAY_{down}", "0")
        on_the_way = (f"{way}_DELAY_{signal_path[1]}" for way in ("RECEIVE", "TRANSMIT"))
        self._delay = sum(segment.number(k, "0") for k in (f"TRANSMIT_DELAY_{up}", *on_the_way))
        self._bands = [segment.text(f"{way}_BAND", "").title() for way in ("TRANSMIT", "RECEIVE")]
        self._offset = segment.number("FREQ_OFFSET", "0") + _correction(segment, "RECEIVE")
        self._correction = _correction(segment, "DOPPLER")
        self._timing: tuple[float, int] | None = None

    def count(self, line: int, key: str, rest: str) -> Count:
        segment = self._segment
        tag, value = _time_and_value(segment, line, rest)
        count_time, shift = (_INSTANT, 0) if key.endswith("INSTANTANEOUS") else self._integration()
        head = segment.path, line, tag + shift - nanoseconds(self._receive_delay), count_time
        if key.startswith("DOPPLER"):
            link = "/".join(band or "X" for band in self._bands)
            return Count(*head, *self._stations, link, 1e3 * (value + self._correction))

        received, ratio = value + self._offset, None
        if "TURNAROUND_NUMERATOR" in segment.meta:
            terms = [segment.number(f"TURNAROUND_{part}") for part in ("NUMERATOR", "DENOMINATOR")]
            ratio = terms[0] / terms[1] if min(terms) > 0 else None
        if not (ratio or self._bands[0]) or band_of(received) == "?":
            raise segment.error(
                "the link is not known. Give TURNAROUND_NUMERATOR and _DENOMINATOR or "
                "TRANSMIT_BAND, and sky frequencies, with FREQ_OFFSET if need be.",
                line,
            )
        link = f"{band_of(received / ratio) if ratio else self._bands[0]}/{band_of(received)}"
        received /= ratio or TURNAROUND.get(link, 1.0)
        return Count(*head, *self._stations, link, received_hz=received, uplink_delay=self._delay)

    def _integration(self) -> tuple[float, int]:
        if self._timing is None:
            reference = self._segment.text("INTEGRATION_REF")
            if reference not in _TO_MIDDLE:
                raise self._segment.error("INTEGRATION_REF must be START, MIDDLE or END.")
            count_time = self._segment.number("INTEGRATION_INTERVAL")
            self._timing = count_time, nanoseconds(_TO_MIDDLE[reference] * count_time)
        return self._timing


def _correction(segment: ccsds.Segment, what: str) -> float:
    key = f"CORRECTION_{what}"
    pending = key in segment.meta and segment.text("CORRECTIONS_APPLIED") == "NO"
    return segment.number(key) if pending else 0.0


def _time_and_value(segment: ccsds.Segment, line: int, rest: str) -> tuple[int, float]:
    *time, word = rest.replace(";", " ").split() or [""]
    value, scale = ccsds.number_in(word), segment.scale
    if value is None or not time:
        raise segment.error("expected a time and a number. Is the file cut short?", line)
    try:
        return parse_in(" ".join(time), scale), value
    except PodError as error:
        raise segment.error(error, line) from None


def _add_ramps(
    name: str, entries: list[tuple[int, bool, float, str]], last_count: int, into: Tracking
) -> None:
    """A frequency and a rate hold until the next.

    A new frequency with no rate of its own is steady.
    """
    frequency, rate, since = np.nan, 0.0, entries[0][0]
    end = max(entries[-1][0], last_count) + int(LONGEST_ROUND_TRIP) * NANO
    ends = [*(entry[0] for entry in entries[1:]), end]
    for k, ((tag, is_rate, value, where), until) in enumerate(zip(entries, ends, strict=True)):
        if k and entries[k - 1][:2] == (tag, is_rate) and entries[k - 1][2] != value:
            raise PodError(f"{where}: {entries[k - 1][3]} gives another value for this time.")
        frequency += rate * (tag - since) / NANO
        frequency, rate, since = (frequency, value, tag) if is_rate else (value, 0.0, tag)
        if until > tag and np.isfinite(frequency):
            into.add_ramp(name, Ramp(tag, until, frequency, rate, where))
