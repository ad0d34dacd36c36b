import numpy as np
import pytest
import spiceypy
from astropy.time import Time

from pod.dynamics.drag import places
from pod.environment import ephemeris, frames
from pod.environment.earth import Earth
from pod.environment.points import Points
from pod.environment.stations import station_named
from pod.environment.time import NANO, Epoch, format_utc, parse_utc
from pod.errors import PodError

from support import ROOT, data_file, spice_with


@pytest.mark.parametrize(
    "date", ["1979-05-01T03:04:05.25", "1993-04-03T13:00:00", "2016-12-31T23:59:60.5"]
)
def test_utc_converts_to_tdb_as_in_astropy(date):
    expected = (Time(date, scale="utc").tdb - Time("2000-01-01T12:00:00", scale="tdb")).to_value(
        "s", "long"
    )
    assert abs(Epoch.parse(f"{date} UTC").nanoseconds / NANO - expected) < 1e-6
    assert format_utc(np.array([parse_utc(date)]), 2)[0].startswith(date[:19])


@pytest.mark.parametrize(
    "text",
    [
        "1993-093T13:00:00",
        "03-Apr-1993 13:00:00.000",
        "1993/04/03 13:00",
        "April 3, 1993 13:00",
        "03.04.1993 13:00",
        "1993-04-03t13:00:00z",
    ],
)
def test_the_usual_spellings_give_the_same_tag(text):
    assert parse_utc(text) == parse_utc("1993-04-03T13:00:00")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/1993 13:00 UTC", "day-first"),
        ("2015-12-31T23:59:60 UTC", "no leap second"),
        ("2035-01-01", "no time scale"),
    ],
)
def test_a_doubtful_date_is_refused_with_its_cause(text, cause):
    with pytest.raises(PodError, match=cause):
        Epoch.parse(text)


def test_the_body_frame_is_that_of_naifs_own_kernel():
    with spice_with(data_file("pck00011.tpc")):
        theirs = spiceypy.pxform("J2000", "IAU_VENUS", 1.1e9)
    assert np.abs(frames.to_body(1.1e9) - theirs).max() < 1e-12


def test_the_cached_ephemeris_equals_the_direct_one():
    times = 1.13e9 + np.linspace(0, 2e6, 200)
    direct = ephemeris.states(ephemeris.SUN, times, ephemeris.VENUS)[:, :3]
    assert np.abs(ephemeris.from_venus(ephemeris.SUN, times) - direct).max() < 0.05


@spice_with(ROOT / "kernels" / "pod.tpc")
def test_local_time_agrees_with_et2lst():
    rng = np.random.default_rng(1)
    states = rng.standard_normal((50, 6)) * 7e6
    where = places(Points.at(Epoch.parse("2035-11-01 TDB"), rng.uniform(0, 3e7, 50), states))
    for tdb, longitude, hours in zip(where.tdb, where.longitude, where.local_time_h, strict=True):
        h, m, s, *_ = spiceypy.et2lst(tdb, ephemeris.VENUS, longitude, "PLANETOCENTRIC")
        # SPICE drops the fraction of a second, and uses the apparent Sun, which is 1.6 s away.
        assert abs((h + m / 60 + s / 3600 - hours + 12) % 24 - 12) * 3600 < 3


def test_the_iers_tables_give_the_published_orientation_of_1992():
    origin, station = round(Epoch.parse("1992-11-01T00:00:00 UTC").seconds), station_named("dss 14")
    from astropy.utils import iers

    table, date = iers.IERS_B.open(), Time("1992-11-01", scale="utc")
    pole = tuple(each.to_value("rad") for each in table.pm_xy(date))
    given = Earth(table.ut1_utc(date).to_value("s"), pole).track(station, origin, np.zeros(1))
    assert (
        np.abs(Earth().track(station, origin, np.zeros(1)).position - given.position).max() < 1e-3
    )
