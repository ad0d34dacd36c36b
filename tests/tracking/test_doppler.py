from dataclasses import replace

import numpy as np
import pytest

from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.stations import STATIONS
from pod.environment.time import NANO, parse_utc
from pod.study.propagation import Flight
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Medium
from pod.tracking.observations import Observations
from pod.tracking.ramps import Ramps

from support import column, reference, reference_scenario, rms, small, write_scenario


@pytest.mark.parametrize("mission", ["envision", "magellan"])
@pytest.mark.parametrize("count_time", [10, 60])
def test_predict_matches_the_forty_digit_solution(mission, count_time, tmp_path, cli):
    case = reference(f"doppler_{mission}")
    eop = case["eop_constant"]
    pole = [f"{eop[key]} arcsec" for key in ("xp_arcsec", "yp_arcsec")]
    earth = {
        "ut1_minus_utc": f"{eop['ut1_minus_utc_s']} s",
        "polar_motion": pole,
        "plate_motion": False,
    }
    scenario, times, out = (
        write_scenario(tmp_path, reference_scenario(case), {"earth": earth}),
        tmp_path / "t.txt",
        tmp_path / "o.csv",
    )
    times.write_text("\n".join(case["receive_utc"]))
    done = cli(
        "predict",
        scenario,
        "--station",
        "DSS-14",
        "--times",
        times,
        "--count-time",
        f"{count_time} s",
        "--out",
        out,
    )
    assert done.status == 0
    assert rms(column(out, "doppler_m_s") - case[f"doppler_{count_time}s_m_s"]) < 1e-6
    assert list(column(out, "occulted")) == case["occulted"]
    # The reference's vertical is geocentric, which is 0.18° from the true one at Goldstone.
    assert np.abs(column(out, "elevation_deg") - case["elevation_deg"]).max() < 0.2


@pytest.fixture
def counts():
    """Seven hours of 10 s counts, a second apart, so that they span two windows."""
    flight = Flight(small(truth={"gravity": False, "atmosphere": False, "wheel_offloading": False}))
    tags = parse_utc("2036-03-01T06:00:00") + np.arange(25_000) * NANO
    return Observations.two_way([STATIONS["Cebreros"]], tags, 10.0), flight.fly(86_400.0)


def doppler(data, trajectory, medium=None):
    link = Doppler(data, medium or Medium())
    return link.doppler(link.signals(trajectory))


def test_round_off_is_under_a_tenth_of_a_micron_per_second(counts):
    assert rms(np.diff(doppler(*counts), 6)) / np.sqrt(924) < 1e-7


def test_a_count_does_not_depend_on_its_window(counts):
    data, trajectory = counts
    alone = [doppler(data[k : k + 1], trajectory)[0] for k in range(0, len(data), 2400)]
    assert np.abs(alone - doppler(data, trajectory)[::2400]).max() < 1e-7


def test_the_troposphere_adds_the_rate_of_its_slant_delay(counts):
    data, trajectory = counts
    link = Doppler(data, Medium())
    elevation = (link.geometry.elevation + link.geometry.uplink_elevation)[link.first] / 2
    added = doppler(data, trajectory, Medium(zenith_delay=2.2)) - doppler(data, trajectory)
    high = elevation > np.radians(25)
    expected = np.gradient(2.2 / np.sin(elevation))
    assert high.any() and rms((added - expected)[high]) < 0.05 * rms(expected[high])


def test_a_ramped_count_gives_the_cycles_that_were_sent(counts):
    data, trajectory = counts[0][::50], counts[1]
    link = Doppler(data, Medium())
    signals = link.signals(trajectory)
    start = data.tags[0] - 3000 * NANO
    turn = start + 9000 * NANO
    ramps = Ramps(
        np.array([start, turn]),
        np.array([turn, turn + 10**14]),
        np.array([7.17e9, 7.17e9 + 9000]),
        np.array([1.0, -2.0]),
    )

    def phase_beyond_the_carrier(t):
        late = np.maximum(t - 9000, 0)
        return (t - late) ** 2 / 2 + 9000 * late - late**2

    rate = link.doppler(signals)
    sent = (data.tags - start) / NANO - 5 - signals.round_trip[link.first]
    length = 10 * (1 - 2 * rate / SPEED_OF_LIGHT)
    cycles = (
        7.17e9 * length + phase_beyond_the_carrier(sent + length) - phase_beyond_the_carrier(sent)
    )
    ramped = Doppler(replace(data, received_hz=cycles / 10, ramps={(0, "X"): ramps}), Medium())
    assert ramped.uplink_known().all()
    assert np.abs(ramped.residuals(signals)).max() < 1e-6
