"""CCSDS Tracking Data Messages: two- and three-way Doppler, and two-way range."""

import functools
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.time import parse_in
from pod.errors import PodError
from pod.formats import ccsds, ledger
from pod.formats.counts import Count, Tracking, band_of, nanoseconds
from pod.formats.uplinks import Record, Uplinks
from pod.tracking.observations import TURNAROUND

_TO_MIDDLE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}
_RANGE_MODES = ("COHERENT", "CONSTANT", "ONE_WAY")
_INSTANT = 0.1  # seconds of count that stand for an instantaneous range rate
_DOPPLER = re.compile(r"DOPPLER_(INTEGRATED|INSTANTANEOUS)|RECEIVE_FREQ(_\d)?")
_UPLINK = re.compile(r"TRANSMIT_FREQ(_RATE)?_(\d)")
_CALIBRATION = re.compile(r"CLOCK_(BIAS|DRIFT)|TROPO_(DRY|WET)|STEC")
# What makes 0.01 mm/s: through a low orbit's acceleration, and through a three-way count.
_CLOCKS = {"CLOCK_BIAS": 1e-6, "CLOCK_DRIFT": 7e-14}
# The standard's keywords. Each is asked for wherever it bears on a count that is used.
_HARMLESS = (
    r"TRACK_ID|DATA_TYPES|TIME_SYSTEM|(START|STOP)_TIME|PARTICIPANT_\d|MODE|PATH(_[12])?|"
    r"EPHEMERIS_NAME(_\d)?|(TRANSMIT|RECEIVE)_(BAND|DELAY_\d)|TURNAROUND_(NUMERATOR|DENOMINATOR)|"
    r"TIMETAG_REF|INTEGRATION_(INTERVAL|REF)|FREQ_OFFSET|RANGE_(MODE|MODULUS|UNITS)|ANGLE_TYPE|"
    r"REFERENCE_FRAME|INTERPOLATION(_DEGREE)?|DOPPLER_COUNT_(BIAS|SCALE|ROLLOVER)|DATA_QUALITY|"
    r"CORRECTION_(ANGLE_[12]|DOPPLER|MAG|RANGE|RCS|RECEIVE|TRANSMIT|ABERRATION_(YEARLY|DIURNAL))|"
    r"CORRECTIONS_APPLIED"
)


def read_tdm(path: Path, text: str, into: Tracking, uplinks: Uplinks) -> None:
    """The caller turns `uplinks` into ramps, once it has those of every file."""
    for segment in ccsds.read_segments(path, text, "TDM", _HARMLESS):
        signal_path = re.findall(r"\d", segment.text("PATH", ""))
        is_differenced = segment.text("MODE", "") == "SINGLE_DIFF"
        counts, sent = [], defaultdict(list)
        for line, key, rest in segment.rows:
            if not key:
                raise segment.error("expected KEYWORD = time value. Is the file cut short?", line)
            if uplink := _UPLINK.fullmatch(key):
                tag, value = _time_and_value(segment, line, rest)
                value += 0.0 if uplink[1] else _correction(segment, "TRANSMIT", "Hz")
                sent[uplink[2]].append(
                    Record(tag, bool(uplink[1]), value, path, line, segment.line)
                )
            elif key == "RANGE" and into.takes_ranges:
                if is_differenced or len(signal_path) != 3 or signal_path[0] != signal_path[2]:
                    into.unused["of range that is not two-way"] += 1
                else:
                    counts.append((line, key, rest))
            elif not _DOPPLER.fullmatch(key):
                into.unused[f"of type {key[:40]}"] += 1
                if _is_a_wrong_clock(segment, line, key, rest):
                    cause = f"line {line} has a {key} that is large enough to spoil the counts."
                    ledger.refuse(path, f"{cause} Apply it to them, and remove it.")
                elif _CALIBRATION.fullmatch(key):
                    ledger.unused(path, "calibration", [key], "Apply it to the counts beforehand.")
            elif is_differenced:
                into.unused["differenced Doppler"] += 1
            elif len(signal_path) != 3 or (key[-1].isdigit() and key[-1] != signal_path[2]):
                segment.text("PATH")
                into.unused[f"{'one-way' if len(signal_path) == 2 else 'relayed'} Doppler"] += 1
            else:
                counts.append((line, key, rest))

        spacecraft = segment.text(f"PARTICIPANT_{signal_path[1]}", "") if signal_path[1:] else ""
        band = segment.text("TRANSMIT_BAND", "").title()
        for number, records in sent.items():
            uplinks.add(segment.text(f"PARTICIPANT_{number}"), spacecraft, band, records)
        if counts:
            own = {band_of(each.value) for each in sent[signal_path[0]] if not each.is_rate}
            reader = _Reader(segment, signal_path, own - {"?"}, uplinks)
            if reader.needs_other_uplinks(counts):
                into.unfinished.append(functools.partial(reader.read, counts, into))
            else:
                reader.read(counts, into)


class _Reader:
    """The counts of one segment. `sent_on` has the bands of its own transmitted frequencies."""

    def __init__(
        self, segment: ccsds.Segment, signal_path: list[str], sent_on: set[str], uplinks: Uplinks
    ) -> None:
        self._segment, self._sent_on, self._uplinks = segment, sent_on, uplinks
        up, middle, down = signal_path
        self._stations = segment.text(f"PARTICIPANT_{down}"), segment.text(f"PARTICIPANT_{up}")
        self._spacecraft = segment.text(f"PARTICIPANT_{middle}", "")
        quality = segment.text("DATA_QUALITY", "RAW")
        self._degraded = quality == "DEGRADED"
        if quality not in ("RAW", "VALIDATED", "DEGRADED"):
            advice = "It is not RAW, VALIDATED or DEGRADED, so the counts are taken as sound."
            ledger.unused(segment.path, "DATA_QUALITY value", [quality], advice)
        ends = "RECEIVE", "TRANSMIT"
        self._at_transmission = segment.choice("TIMETAG_REF", ends, "RECEIVE") == "TRANSMIT"
        self._receive_delay = segment.number(f"RECEIVE_DELAY_{down}", 0.0, "s")
        self._transmit_delay = segment.number(f"TRANSMIT_DELAY_{up}", 0.0, "s")
        self._on_board = sum(segment.number(f"{end}_DELAY_{middle}", 0.0, "s") for end in ends)
        self._down, self._up = (segment.text(f"{end}_BAND", "").title() for end in ends)
        self._offset = segment.number("FREQ_OFFSET", 0.0, "Hz")
        self._offset += _correction(segment, "RECEIVE", "Hz")
        self._correction = _correction(segment, "DOPPLER", "km/s")

    def needs_other_uplinks(self, rows: list[tuple[int, str, str]]) -> bool:
        frequencies = any(key.startswith("RECEIVE") for _, key, _ in rows)
        return frequencies and not (self._up or self._sent_on or self._ratio)

    def read(self, rows: list[tuple[int, str, str]], into: Tracking) -> None:
        for line, key, rest in rows:
            tag, value = _time_and_value(self._segment, line, rest)
            count = self._timed(line, tag, key)
            if key == "RANGE":
                into.add(self._with_range(count, value))
            elif key.startswith("DOPPLER"):
                doppler = 1e3 * (value + self._correction)
                into.add(count._replace(link=self._range_rate_link, doppler=doppler))
            else:
                into.add(self._with_frequency(count, value + self._offset))

    def _timed(self, line: int, tag: int, key: str) -> Count:
        instants = {"RANGE": (0.0, 0.0), "DOPPLER_INSTANTANEOUS": (_INSTANT, 0.0)}
        count_time, shift = instants.get(key) or self._integration
        after_sent = np.nan
        if self._at_transmission:
            tag, after_sent = tag + nanoseconds(self._transmit_delay + self._on_board), shift
        else:
            tag += nanoseconds(shift) - nanoseconds(self._receive_delay)
        return Count(
            *(self._segment.path, line, tag, count_time, *self._stations, ""),
            after_sent=after_sent,
            spacecraft=self._spacecraft,
            degraded=self._degraded,
        )

    def _with_range(self, count: Count, value: float) -> Count:
        """Kilometres are half the round trip. Seconds and range units are the whole of it."""
        segment = self._segment
        unit = segment.choice("RANGE_UNITS", ("KM", "S", "RU"), "KM")
        if unit == "RU" and segment.choice("RANGE_MODE", _RANGE_MODES, "COHERENT") == "ONE_WAY":
            raise segment.error("RANGE_MODE is ONE_WAY, but the PATH is two-way. Correct one.")
        scale = 2e3 / SPEED_OF_LIGHT if unit == "KM" else 1.0
        own = "" if unit == "RU" else unit.lower()
        return count._replace(
            link=self._range_rate_link,
            round_trip=scale * (value + _correction(segment, "RANGE", own)),
            modulus=scale * segment.number("RANGE_MODULUS", 0.0, own),
            in_range_units=unit == "RU",
            uplink_delay=self._transmit_delay + self._on_board + self._receive_delay,
        )

    def _with_frequency(self, count: Count, received: float) -> Count:
        up = band_of(received / self._ratio) if self._ratio else self._uplink_band
        if not up or band_of(received) == "?":
            raise self._segment.error(
                "the link is not known. Give TURNAROUND_NUMERATOR and _DENOMINATOR or "
                "TRANSMIT_BAND, and sky frequencies, with FREQ_OFFSET if need be.",
                count.line,
            )
        link = f"{up}/{band_of(received)}"
        received /= self._ratio or TURNAROUND.get(link, 1.0)
        delay = self._transmit_delay + self._on_board
        return count._replace(link=link, received_hz=received, uplink_delay=delay)

    @functools.cached_property
    def _uplink_band(self) -> str:
        """Empty if the station sends on none, or on several."""
        bands = self._sent_on or self._uplinks.bands(self._stations[1])
        return self._up or (next(iter(bands)) if len(bands) == 1 else "")

    @functools.cached_property
    def _range_rate_link(self) -> str:
        if not self._up and self._sent_on in ({"S"}, {"Ka"}):
            (band,) = self._sent_on
            return f"{band}/{self._down or band}"
        return f"{self._up or 'X'}/{self._down or 'X'}"

    @functools.cached_property
    def _ratio(self) -> float | None:
        keys = [f"TURNAROUND_{part}" for part in ("NUMERATOR", "DENOMINATOR")]
        if not self._segment.meta.keys() & keys:
            return None
        above, below = (self._segment.number(key) for key in keys)
        return above / below if min(above, below) > 0 else None

    @functools.cached_property
    def _integration(self) -> tuple[float, float]:
        """The count time, and the seconds from the tag to the middle."""
        reference = self._segment.choice("INTEGRATION_REF", _TO_MIDDLE)
        count_time = self._segment.number("INTEGRATION_INTERVAL", unit="s")
        return count_time, _TO_MIDDLE[reference] * count_time


def _is_a_wrong_clock(segment: ccsds.Segment, line: int, key: str, rest: str) -> bool:
    return key in _CLOCKS and abs(_time_and_value(segment, line, rest)[1]) > _CLOCKS[key]


def _correction(segment: ccsds.Segment, what: str, unit: str) -> float:
    key = f"CORRECTION_{what}"
    pending = key in segment.meta and segment.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == "NO"
    return segment.number(key, unit=unit) if pending else 0.0


def _time_and_value(segment: ccsds.Segment, line: int, rest: str) -> tuple[int, float]:
    *time, word = rest.replace(";", " ").split() or [""]
    value, scale = ccsds.number_in(word), segment.scale
    if value is None or not time:
        raise segment.error("expected a time and a number. Is the file cut short?", line)
    try:
        return parse_in(" ".join(time), scale), value
    except PodError as error:
        raise segment.error(error, line) from None
