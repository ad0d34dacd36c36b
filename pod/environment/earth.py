"""The Earth's orientation, and the motion and the clock of a station on it."""

import functools
import hashlib
from dataclasses import dataclass, field
from typing import Self

import astropy_iers_data
import erfa
import numpy as np

from pod.arrays import Array, Mask
from pod.environment import ephemeris
from pod.environment.constants import DAY, GM_SUN, SPEED_OF_LIGHT
from pod.environment.frames import unit
from pod.environment.stations import Station
from pod.environment.time import J2000_JD, TT_MINUS_TAI, Epoch, tai_minus_utc, tdb_minus_tai

# In a line of finals2000A: the MJD, and Bulletin A's x, y and UT1 − UTC.
FINALS_COLUMNS = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)

_J2000_MJD = 51_544.5
_MOON, _GM_MOON, _GM_EARTH, _EARTH_RADIUS = 301, 4.9028001e12, 3.9860044e14, 6_378_136.6
_L_C = 1.48082686741e-8  # the mean rate of TCG against TCB, less one
_LOVE, _SHIDA = 0.6078, 0.0847


@dataclass(frozen=True)
class StationTrack:
    """A station at several times, in geocentric ICRF axes."""

    position: Array
    zenith: Array
    tdb_minus_tt: Array


@dataclass(frozen=True)
class OrientationTable:
    """Rows of UTC in seconds from J2000, UT1 − TAI, and the pole's x and y."""

    columns: Array = field(repr=False, compare=False)
    digest: str

    @classmethod
    def of(cls, mjd: Array, x_arcsec: Array, y_arcsec: Array, ut1_minus_utc: Array) -> Self:
        utc = (mjd - _J2000_MJD) * DAY
        # The Earth turns steadily through a leap second, whether pod knows of it or not.
        ut1_minus_tai = np.unwrap(ut1_minus_utc - tai_minus_utc(utc), period=1.0)
        columns = np.array([utc, ut1_minus_tai, x_arcsec * erfa.DAS2R, y_arcsec * erfa.DAS2R])
        return cls(columns, hashlib.sha256(columns.tobytes()).hexdigest())


@dataclass(frozen=True)
class Earth:
    """IAU 2006/2000A orientation. What is None comes from the `table`, by default astropy's.

    It is zero off that table, and from the time `zero_after`. If the stations are `barycentric`,
    their positions are scaled from the Earth's frame to that of the planets' ephemeris.
    """

    ut1_minus_utc: float | None = None
    polar_motion: tuple[float, float] | None = None
    plate_motion: bool = True
    tides: bool = False
    table: OrientationTable | None = None
    zero_after: float = np.inf
    barycentric: bool = False

    @property
    def table_span(self) -> tuple[float, float]:
        first, last = self._columns[0, [0, -1]].tolist()
        return first, last

    @property
    def last_date(self) -> str:
        """From which it is zero, as a scenario has a date."""
        return str(Epoch(0).plus(min(self.table_span[1], self.zero_after)))

    def is_known(self, tdb: Array) -> Mask:
        """Where the orientation is the table's, or is one that has been stated."""
        if self.ut1_minus_utc is not None and self.polar_motion is not None:
            return np.ones(len(tdb), bool)
        first, last = self.table_span
        return (first <= tdb) & (tdb <= last) | (tdb >= self.zero_after)

    def version(self, first: float, last: float) -> str:
        """It changes if a newer table has other values between those times."""
        days = np.arange(first, last + DAY, DAY)
        values = [np.interp(days, self._columns[0], each, 0, 0) for each in self._columns[1:]]
        return hashlib.sha256(np.array(values).tobytes()).hexdigest()

    def track(self, station: Station, origin: int, offsets: Array) -> StationTrack:
        """A station at TDB `origin + offsets`, in seconds from J2000, over a few hours.

        The result is smooth over the span, even across a leap second or the end of the tables.
        """
        days, rest = divmod(origin, int(DAY))
        date, tdb = J2000_JD + days, rest + offsets
        station = station.site(origin + offsets.max())
        site = station.position_at(origin) if self.plate_motion else np.array(station.position)
        ut1_minus_tai, pole_x, pole_y = self._orientation(origin, offsets)

        solar_day = (tdb - tdb_minus_tai(origin) + ut1_minus_tai) / DAY + 0.5
        where = np.arctan2(site[1], site[0]), np.hypot(site[0], site[1]) / 1e3, site[2] / 1e3
        tdb_minus_tt = erfa.dtdb(date, tdb / DAY, solar_day % 1.0, *where)

        tt = tdb - tdb_minus_tt
        ut1 = tt - TT_MINUS_TAI + ut1_minus_tai
        to_terrestrial = erfa.c2t06a(date, tt / DAY, date, ut1 / DAY, pole_x, pole_y)
        position = site @ to_terrestrial
        for body, gm in ((ephemeris.SUN, GM_SUN), (_MOON, _GM_MOON)) if self.tides else ():
            place = ephemeris.states(body, origin + offsets, ephemeris.EARTH)[:, :3]
            position = position + tidal_displacement(position, place, gm)
        if self.barycentric:
            position = position + _barycentric_change(position, origin + offsets)
        return StationTrack(position, station.zenith @ to_terrestrial, tdb_minus_tt)

    @property
    def _columns(self) -> Array:
        return (self.table or _iers_table()).columns

    def _orientation(self, origin: int, offsets: Array) -> list[Array | float]:
        """UT1 − TAI and the two coordinates of the pole."""
        leap_seconds = float(tai_minus_utc(origin - TT_MINUS_TAI - tai_minus_utc(origin)))
        values: list[Array | float] = [-leap_seconds, 0.0, 0.0]
        if self.ut1_minus_utc is None or self.polar_motion is None:
            times, *columns = self._columns
            if times[0] <= origin + offsets.max() and origin <= min(times[-1], self.zero_after):
                utc = origin + offsets - TT_MINUS_TAI - leap_seconds
                values = [np.interp(utc, times, column) for column in columns]
        if self.ut1_minus_utc is not None:
            values[0] = self.ut1_minus_utc - leap_seconds
        if self.polar_motion is not None:
            values[1:] = self.polar_motion
        return values


def _barycentric_change(site: Array, tdb: Array) -> Array:
    """−(U/c² + L_C) r − (V·r) V/2c², with the Sun's potential U and the Earth's velocity V.

    It is equation 11.19 of the IERS Conventions 2010.
    """
    velocity = ephemeris.states(ephemeris.EARTH, tdb)[:, 3:] / SPEED_OF_LIGHT
    distance = np.linalg.norm(ephemeris.states(ephemeris.SUN, tdb, ephemeris.EARTH)[:, :3], axis=1)
    shrinking = GM_SUN / (distance * SPEED_OF_LIGHT**2) + _L_C
    return -shrinking[:, None] * site - np.vecdot(velocity, site)[:, None] * velocity / 2


def tidal_displacement(site: Array, body: Array, gm: float) -> Array:
    """By one body's solid tide of degree 2 (IERS Conventions 2010, equation 7.5).

    The nominal Love numbers leave out about a centimetre, most of it the daily wave K₁.
    """
    up, towards = unit(site), unit(body)
    cosine, distance = np.vecdot(up, towards)[..., None], np.linalg.norm(body, axis=-1)[..., None]
    shape = _LOVE * (1.5 * cosine**2 - 0.5) * up + 3 * _SHIDA * cosine * (towards - cosine * up)
    return gm / _GM_EARTH * _EARTH_RADIUS**4 / distance**3 * shape


@functools.cache
def _iers_table() -> OrientationTable:
    """The C04 series, then Bulletin A and its predictions.

    These are the files that astropy ships. Reading them directly is faster than its tables are,
    and cannot start a download.
    """
    final = np.loadtxt(astropy_iers_data.IERS_B_FILE, usecols=(4, 5, 6, 7))
    with open(astropy_iers_data.IERS_A_FILE, encoding="ascii") as file:
        recent = [
            [float(line[each]) for each in FINALS_COLUMNS]
            for line in file
            if line[FINALS_COLUMNS[3]].strip() and float(line[FINALS_COLUMNS[0]]) > final[-1, 0]
        ]
    return OrientationTable.of(*np.vstack([final, *recent]).T)
