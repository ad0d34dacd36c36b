"""Dates, durations and quantities as Python's libraries hold them; and the limits of lists."""

import datetime

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.time import Time, TimeDelta

import pod
from pod.scenario.document import written_value

from support import SMALL, small

TWO_HOURS = [
    datetime.timedelta(hours=2),
    *(pd.Timedelta("2h").as_unit(unit) for unit in ("s", "ms", "us", "ns")),
    pd.offsets.Hour(2),
    np.timedelta64(2, "h"),
    np.timedelta64(7200 * 10**9, "ns"),
    xr.DataArray(np.timedelta64(7200 * 10**9, "ns")),
    TimeDelta(2 * u.h),
    120 * u.min,
    np.float32(7200),
    np.array(7200),
]


@pytest.mark.parametrize("value", TWO_HOURS, ids=range(len(TWO_HOURS)))
def test_a_duration_is_taken_as_an_argument_as_a_key_and_in_a_sweep(value):
    assert pod.propagate(SMALL, value, value).seconds == pytest.approx([0, 7200], abs=1e-6)
    for given in (value, written_value("arcs.length", value)):
        assert small(arcs__length=given).settings.arcs.length == pytest.approx(7200, abs=1e-6)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Time("2013-10-01T00:00:00.123456789", scale="tdb"), "2013-10-01T00:00:00.123456789 TDB"),
        (Time(56566.5, format="mjd", scale="tai"), "2013-10-01T12:00:00 TAI"),
        (Time("2016-12-31 23:59:60.5", out_subfmt="date"), "2016-12-31T23:59:60.5 UTC"),
        (Time("2013-10-01", scale="tdb").tcb, "2013-10-01 TDB"),
        (pd.Timestamp("2013-10-01T02:00:00.000000007+02:00"), "2013-10-01T00:00:00.000000007 UTC"),
        (datetime.datetime(2013, 10, 1, tzinfo=datetime.UTC), "2013-10-01 UTC"),
    ],
    ids=range(6),
)
def test_a_date_keeps_its_scale_and_its_nanoseconds(value, text):
    scenario = small(orbit__epoch=value, truth__manoeuvres=[{"epoch": value}]).settings
    wanted = small(orbit__epoch=text).settings.orbit.epoch
    assert scenario.orbit.epoch == scenario.truth.manoeuvres[0].epoch == wanted


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("orbit.epoch", np.datetime64("2013-10-01T00:00:00", "ns"), "has no time scale"),
        ("orbit.epoch", pd.Timestamp("2013-10-01"), "has no time scale"),
        ("arcs.length", np.timedelta64(1, "M"), "no fixed length"),
        ("arcs.length", np.timedelta64("NaT", "s"), "no fixed length"),
        ("seed", np.timedelta64(2, "ns"), "should be a valid integer"),
        ("truth.burns", [{}] * 10_001, "burns has 10,001 entries, and the limit is 10,000"),
        ("spacecraft.plates", [{}] * 201, "limit is 200"),
        ("tracking.stations", ["CEB"] * 101, "limit is 100"),
        (
            "truth.manoeuvres",
            [{"epoch": "2036-03-01 TDB", "count": 10**5, "every": 60}] * 999,
            "limit is 100,000",
        ),
    ],
    ids=range(9),
)
def test_what_is_ambiguous_or_past_a_limit_is_refused(key, value, cause):
    with pytest.raises(pod.PodError, match=cause):
        pod.load_scenario(SMALL, {key: value})


def test_arrays_and_pure_numbers_may_be_quantities():
    keys = {"orbit__position": [7000, 0, 0] * u.km, "truth__tides__k2": 30 * u.percent}
    settings = small(**keys, stations={"name": {"position": np.full(3, 3.68e6)}}).settings
    assert settings.orbit.position == [7e6, 0, 0] and settings.truth.tides.k2 == pytest.approx(0.3)
    assert settings.stations["name"].position == [3.68e6] * 3
