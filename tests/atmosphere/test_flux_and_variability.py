import datetime

import numpy as np
import pytest

from pod.atmosphere.flux import Trend
from pod.atmosphere.modifiers import AltitudeProfile, Variability, deviates_at
from pod.atmosphere.source import Places
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats.solar_flux import read_solar_flux

DAY = 86_400.0
DATES = [datetime.date(1993, 1, 1) + datetime.timedelta(k) for k in range(600)]


def seconds(date):
    return Epoch.parse(f"{date}T12:00 TDB").seconds


def flux_on(history, date):
    return history.over(seconds(date), seconds(date)).at(np.array([seconds(date)]))[0]


@pytest.fixture
def rising(tmp_path):
    path = tmp_path / "flux.csv"
    path.write_text(
        "date,f107\n" + "".join(f"{date},{70 + k / 4}\n" for k, date in enumerate(DATES))
    )
    return path


def test_a_trend_is_a_line_plus_a_sine():
    times = np.array([10.3, 700.0]) * DAY
    daily, mean = Trend(0, 1460 * DAY, 130, 80, 10).over(0, times[-1]).at(times).T
    assert mean == pytest.approx(130 - 50 * times / (1460 * DAY))
    assert daily - mean == pytest.approx(10 * np.sin(2 * np.pi * times / (27 * DAY)), abs=1e-3)


# Venus was at inferior conjunction on 1 April 1993, and at superior conjunction on 17 January 1994.
@pytest.mark.parametrize(
    ("date", "delay"),
    [("1993-04-01", 0), ("1993-06-10", 3.3), ("1994-01-12", 13.4), ("1994-01-22", -13.4)],
)
def test_a_history_is_shifted_to_the_side_that_faces_venus(rising, date, delay):
    daily, mean = flux_on(read_solar_flux(rising), date)
    assert (seconds(date) - seconds(DATES[0])) / DAY - 4 * (daily - 70) == pytest.approx(
        delay, abs=0.2
    )
    assert mean == pytest.approx(daily)


def test_both_forms_of_celestraks_file_give_the_adjusted_flux(tmp_path):
    table, fixed = tmp_path / "SW-All.csv", tmp_path / "SW-All.txt"
    header = "DATE,BSRN,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81,F10.7_ADJ_CENTER81\n"
    table.write_text(header + "".join(f"{date},2180,90,120.5,OBS,91,110.5\n" for date in DATES))
    indices = f"{2180:5d}{1:3d}" + f"{10:3d}" * 8 + f"{80:4d}" + f"{4:4d}" * 9 + " 0.1 0  50"
    lines = [f"{date:%Y %m %d}{indices} 120.5 0 110.5 111.0  90.0  91.0  92.0\n" for date in DATES]
    fixed.write_text(
        "DATATYPE CssiSpaceWeather\nBEGIN OBSERVED\n" + "".join(lines) + "END OBSERVED\n"
    )
    for path in (table, fixed):
        assert flux_on(read_solar_flux(path), "1993-06-01") == pytest.approx([120.5, 110.5])


def test_a_history_that_is_too_short_or_has_a_gap_is_refused(rising):
    with pytest.raises(PodError, match="no 81-day mean around 1993-01"):
        flux_on(read_solar_flux(rising), "1993-01-10")
    rising.write_text(
        "".join(line for line in rising.read_text().splitlines(True) if "1993-04-01" not in line)
    )
    with pytest.raises(PodError, match="no flux around 1993-0"):
        flux_on(read_solar_flux(rising), "1993-04-01")


def scatter(altitude, hour, shift=0):
    edges = np.arange(20_001) * 11_000.0
    factors = Variability.drawn(edges, [1]).density(Places.at(altitude, 0, hour, edges[1:] - 5000))
    return np.std(factors[shift:] / factors[:-shift]) if shift else np.std(np.log(factors))


def test_the_variability_has_the_scatter_that_tolson_measured():
    assert scatter(140e3, 15, shift=1) == pytest.approx(0.052, abs=0.002)
    assert scatter(140e3, 12.5, shift=1) == pytest.approx(0.078, abs=0.002)
    assert scatter(140e3, 15, shift=5) == pytest.approx(0.05, abs=0.005)
    assert all(0.07 < scatter(170e3, hour) < 0.16 for hour in (7, 8, 9, 10))
    assert scatter(170e3, 12) == pytest.approx(0.10, abs=0.005)
    assert all(0.3 < scatter(155e3, hour) < 0.5 for hour in (6, 18))
    assert all(0.4 < scatter(150e3, hour) < 0.5 for hour in (19, 21, 23.9))
    assert scatter(150e3, 0) > scatter(150e3, 3) > scatter(150e3, 5) > 4 * scatter(150e3, 7)


def test_the_correlation_time_is_a_setting_and_arcs_share_one_process():
    times = np.arange(20_000) * 6000.0
    deviates = deviates_at(times, [3], 18_000.0)
    assert np.std(deviates) == pytest.approx(1, abs=0.03)
    assert np.corrcoef(deviates[3:], deviates[:-3])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)
    assert deviates_at(times[700:720], [3], 18_000.0) == pytest.approx(deviates[700:720])
    assert abs(np.corrcoef(deviates, deviates_at(times, [4], 18_000.0))[0, 1]) < 0.05


def test_a_profile_is_linear_in_the_logarithm_and_held_outside():
    profile = AltitudeProfile(np.array([2e5, 3e5]), np.array([0.8, 0.2]))
    assert profile.density(Places.at([1e5, 2.5e5, 9e5])) == pytest.approx([0.8, 0.4, 0.2])
