"""Time scales.

Instants are whole nanoseconds from 2000-01-01T12:00:00 of their scale, because one double resolves
only 0.2 µs in the 2030s. An `Epoch` is in TDB. A *tag*, which a station's clock reads, is in TAI
and is held in int64 arrays. Short intervals are seconds, as doubles.
"""

import datetime
import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import erfa
import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Integers
from pod.environment.constants import DAY
from pod.errors import PodError

NANO = 1_000_000_000
J2000_JD = 2_451_545.0
TT_MINUS_TAI = 32.184
UTC_YEARS = range(1960, 2290)  # from the start of UTC to the end of int64 nanoseconds

_AHEAD_OF_TAI = {"TAI": 0.0, "TT": TT_MINUS_TAI, "GPS": -19.0}
SCALES = ("UTC", "TDB", *_AHEAD_OF_TAI)

_NOON = datetime.datetime(2000, 1, 1, 12)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[T\s_]+(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<part>\d*))?)?)?"
_SPELLINGS = [
    re.compile(date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<y>\d{4})[-/](?P<doy>\d{3})",
        r"(?P<y>\d{4})[-\s](?P<m>[a-z]{3,9})[-\s](?P<d>\d\d?)",
        r"(?P<d>\d\d?)[-\s](?P<m>[a-z]{3,9})[-\s](?P<y>\d{4})",
        r"(?P<m>[a-z]{3,9})\s(?P<d>\d\d?),?\s(?P<y>\d{4})",
        r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})",
    )
]
_SCALE = re.compile(r"\s*(TDB|UTC|TAI|TT|GPS|Z|\+00:?00)$", re.IGNORECASE)


# Each is the UTC of the midnight after it, in seconds from J2000, and the second that it adds: ±1.
LeapSeconds = tuple[tuple[float, int], ...]
_later_leaps: LeapSeconds = ()


@dataclass(frozen=True, order=True)
class Epoch:
    """An instant in TDB."""

    nanoseconds: int

    @classmethod
    def parse(cls, text: str) -> "Epoch":
        """Read a date that ends in its time scale, such as "2035-11-01T00:00:00 TDB"."""
        rest, scale = split_scale(text)
        if scale and scale != "TDB":
            return cls.from_tag(parse_in(rest, scale))
        date, nanoseconds = _calendar(rest)
        if scale is None:
            raise PodError(f'"{text}" has no time scale. End it with TDB or UTC.')
        if nanoseconds >= DAY * NANO:
            raise PodError(f'"{text}" is not a time of day: TDB has no leap seconds.')
        return cls(_midnight(date) + nanoseconds)

    @classmethod
    def from_tag(cls, tag: int) -> "Epoch":
        return cls(int(tag) + round(float(tdb_minus_tai(tag / NANO)) * NANO))

    @property
    def seconds(self) -> float:
        """Seconds from J2000 as one double: good for all that varies slowly."""
        return self.nanoseconds / NANO

    @property
    def tag(self) -> int:
        """What a TAI clock at the geocentre reads."""
        return self.nanoseconds - round(float(tdb_minus_tai(self.seconds)) * NANO)

    def plus(self, seconds: float) -> "Epoch":
        whole = int(seconds)
        return Epoch(self.nanoseconds + whole * NANO + round((seconds - whole) * NANO))

    def since(self, other: "Epoch") -> float:
        return (self.nanoseconds - other.nanoseconds) / NANO

    def iso(self, digits: int = 9) -> str:
        """The calendar date in TDB, without the scale's name."""
        unit = 10 ** (9 - digits)
        seconds, part = divmod((self.nanoseconds + unit // 2) // unit, 10**digits)
        text = (_NOON + datetime.timedelta(seconds=seconds)).isoformat()
        return f"{text}.{part:0{digits}d}" if digits else text

    def iso_after(self, seconds: Array) -> list[str]:
        """`plus(each).iso()` for many times at once."""
        origin, part = divmod(self.nanoseconds, NANO)
        whole = np.trunc(seconds)
        carry, parts = np.divmod(part + np.round((seconds - whole) * NANO).astype(np.int64), NANO)
        dates = np.datetime64(_NOON, "s") + (origin + whole.astype(np.int64) + carry)
        pairs = zip(np.datetime_as_string(dates).tolist(), parts.tolist(), strict=True)
        return [f"{date}.{nanoseconds:09d}" for date, nanoseconds in pairs]

    def __str__(self) -> str:
        return f"{self.iso(0)} TDB"


def tdb_minus_tai(seconds: ArrayLike) -> Array:
    """At the geocentre, for seconds from J2000 in either scale."""
    return TT_MINUS_TAI + erfa.dtdb(J2000_JD, np.divide(seconds, DAY), 0.0, 0.0, 0.0, 0.0)


def split_scale(text: str) -> tuple[str, str | None]:
    """A date without the name of its time scale, and that scale: one of `SCALES`, or None."""
    text = text.strip()
    found = _SCALE.search(text)
    if found is None:
        return text, None
    return text[: found.start()], found[1].upper() if found[1].upper() in SCALES else "UTC"


def parse_utc(text: str) -> int:
    """The tag of a UTC date. After the last known leap second, TAI − UTC keeps its value."""
    rest, scale = split_scale(text)
    if scale not in (None, "UTC"):
        raise PodError(f'"{text}" is in {scale}. Give it in UTC.')
    date, nanoseconds = _calendar(rest)
    if date.year not in UTC_YEARS:
        raise PodError(f'"{text}" is outside the years of UTC, {UTC_YEARS[0]} to {UTC_YEARS[-1]}.')
    offset = _leap_seconds(date, min(nanoseconds / NANO / DAY, 1.0) if date.year < 1972 else 0.0)
    if nanoseconds >= DAY * NANO and _leap_seconds(date + datetime.timedelta(1), 0.0) <= offset:
        raise PodError(f'"{text}" is not a time of day: that day had no leap second.')
    return _midnight(date) + nanoseconds + round(offset * NANO)


def parse_in(text: str, scale: str) -> int:
    """The tag of a date in UTC, TAI, TT, GPS or TDB, as CCSDS files name them."""
    if scale == "UTC":
        return parse_utc(text)
    rest, own = split_scale(text.removesuffix("Z"))
    if own not in (None, scale):
        raise PodError(f'"{text}" is in {own}, among times in {scale}. Give all in one scale.')
    date, nanoseconds = _calendar(rest)
    if nanoseconds >= DAY * NANO:
        raise PodError(f'"{text}" is not a time of day: {scale} has no leap seconds.')
    if date.year not in UTC_YEARS:
        raise PodError(f'"{text}" is outside the years {UTC_YEARS[0]} to {UTC_YEARS[-1]}.')
    reading = _midnight(date) + nanoseconds
    return Epoch(reading).tag if scale == "TDB" else reading - round(_AHEAD_OF_TAI[scale] * NANO)


def parse_day(text: str) -> int:
    """The days from 1 January 2000 to a date's own, in whichever scale and at whatever hour."""
    return (_calendar(split_scale(text)[0])[0] - _NOON.date()).days


def format_utc(tags: Integers, digits: int = 6) -> list[str]:
    in_a_later_leap = np.zeros(len(tags), bool)
    if _later_leaps:
        unit = 10 ** (9 - digits)
        tags = (tags + unit // 2) // unit * unit
    for midnight, step in _later_leaps:
        since = tags - round(midnight + float(_erfa_offset(midnight)) + min(step, 0)) * NANO
        in_a_later_leap |= (since >= 0) & (since < step * NANO)
        tags = tags - step * NANO * (since >= 0)
    days, rest = np.divmod(tags, int(DAY) * NANO)
    *utc, _ = erfa.ufunc.taiutc(J2000_JD + days, rest / (DAY * NANO))
    *calendar, _ = erfa.ufunc.d2dtf("UTC", digits, *utc)
    calendar[3]["s"] += in_a_later_leap
    return [
        f"{y:04d}-{m:02d}-{d:02d}T{h:02d}:{minute:02d}:{s:02d}"
        + (f".{part:0{digits}d}" if digits else "")
        for y, m, d, (h, minute, s, part) in zip(*(c.tolist() for c in calendar), strict=True)
    ]


def tai_minus_utc(seconds: ArrayLike) -> Array:
    """For UTC given in seconds from J2000, at 86,400 to the day."""
    later = (step * np.greater_equal(seconds, midnight) for midnight, step in _later_leaps)
    return sum(later, _erfa_offset(seconds))


def use_leap_seconds(later: LeapSeconds) -> None:
    """Those after the last that pyerfa knows. Its table is also astropy's, so is left alone."""
    global _later_leaps
    _later_leaps = later
    _leap_seconds.cache_clear()


@contextmanager
def with_leap_seconds(later: LeapSeconds) -> Iterator[None]:
    before = _later_leaps
    use_leap_seconds(later)
    try:
        yield
    finally:
        use_leap_seconds(before)


def _erfa_offset(seconds: ArrayLike) -> Array:
    # The bare ufunc returns ERFA's "dubious year" status, of which the wrapper would warn.
    return erfa.ufunc.dat(*erfa.jd2cal(J2000_JD, np.divide(seconds, DAY)))[0]


@functools.lru_cache(maxsize=64)
def _leap_seconds(date: datetime.date, day_fraction: float) -> float:
    return float(tai_minus_utc(_midnight(date) / NANO + min(day_fraction, 1 - 1e-9) * DAY))


def _midnight(date: datetime.date) -> int:
    return ((date - _NOON.date()).days * 86_400 - 43_200) * NANO


def _calendar(text: str) -> tuple[datetime.date, int]:
    """The day, and the nanoseconds into it."""
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if found is None:
        ambiguous = re.match(r"\d\d?[/-]\d\d?[/-]\d\d", text)
        cause = "could be day-first or month-first" if ambiguous else "is not a date"
        raise PodError(f'"{text}" {cause}. Write it like 2035-11-01T00:00:00.')
    parts = found.groupdict()
    hour, minute, second = (int(parts[key] or 0) for key in ("h", "min", "s"))
    try:
        datetime.time(hour, minute, 59 if (hour, minute, second) == (23, 59, 60) else second)
        date = _date(parts)
    except (ValueError, OverflowError) as error:
        raise PodError(f'"{text}" is not a date: {error}.') from None
    fraction = round(float(f"0.{parts['part'] or 0}") * NANO)
    return date, (hour * 3600 + minute * 60 + second) * NANO + min(fraction, NANO - 1)


def _date(parts: dict[str, str]) -> datetime.date:
    year = int(parts["y"])
    if "doy" in parts:
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(parts["doy"]) - 1)
        if date.year != year:
            raise ValueError(f"{year} has no day {parts['doy']}")
        return date
    month = parts["m"].lower()
    if not month.isdigit() and month[:3] not in _MONTHS:
        raise ValueError(f"{parts['m']} is not a month")
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return datetime.date(year, number, int(parts["d"]))
