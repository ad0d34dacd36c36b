"""The field's files, as their standards define them."""

import re

import numpy as np
import pytest
import spiceypy

import pod
from pod.environment.stations import station_named
from pod.environment.time import NANO, Epoch, format_utc, parse_utc
from pod.formats.fields import read_field
from pod.formats.ledger import Ledger
from pod.formats.oem import read_oem
from pod.formats.solar_flux import read_solar_flux
from pod.formats.tracking import read_tracking
from pod.study.propagation import Flight
from pod.study.reading import read_counts, read_data
from pod.study.setup import Study
from pod.tracking.doppler import Doppler

from support import CASES, case, data_file, distance, small

UPLINK = (CASES / "tdm-no-band" / "t.tdm").read_text()
HEAD, SEGMENT = UPLINK[: UPLINK.index("META_START")], UPLINK[UPLINK.index("META_START") :]
META = SEGMENT[: SEGMENT.index("DATA_START")]


def segment(*rows, meta=META):
    return "\n".join([f"{meta}DATA_START", *rows, "DATA_STOP\n"])


def read(tmp_path, *texts):
    paths = [tmp_path / f"{k}.tdm" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(HEAD + text)
    with Ledger().open() as account:
        tracking = read_tracking(paths)
    return tracking, account.notices


def fit(name, file=None, **keys):
    return pod.estimate(case(name, **({"tracking__file": str(file)} if file else {}), **keys))


def sigmas_from_the_start(result):
    """These cases start from the true state."""
    found, prior = result.solution.fits[0], result.problem.arcs[0].priors["state"]
    return np.abs((found.values["state"] - prior.value) / found.sigmas["state"]).max()


@pytest.mark.parametrize("file", ["d.tdm", "steep.tdm"])
def test_a_rate_holds_until_the_next_rate(file):
    result = fit("tdm-rate-reset/s", file)
    assert result.summary["residual_rms_m_s"] == pytest.approx(4.85e-5, rel=0.01)
    assert sigmas_from_the_start(result) < 1


def test_a_rate_ends_with_its_segment_and_an_unbroken_ramp_is_then_warned_of(tmp_path):
    ramp = (
        "TRANSMIT_FREQ_1 = 2036-061T09:00:00 7170000000",
        "TRANSMIT_FREQ_RATE_1 = 2036-061T09:00:00 1",
    )
    for frequency, warned in (("7170000000.0", False), ("7170003600.0", True)):
        tracking, notices = read(
            tmp_path, segment(*ramp) + SEGMENT.replace("7170000000.0", frequency)
        )
        assert [each.rate for each in tracking.ramps["DSS-25"]] == [1, 0]
        assert any("taken as steady" in each for each in notices) == warned


def test_an_uplink_serves_the_counts_of_another_file_in_either_order(tmp_path):
    uplink = segment("TRANSMIT_FREQ_1 = 2036-061T06:00:00 2110000000")
    counts = segment("RECEIVE_FREQ_1 = 2036-061T10:30:00 8401810000")
    for files in ((uplink, counts), (counts, uplink)):
        tracking, _ = read(tmp_path, *files)
        data = tracking.records(station_named)[0]
        assert (
            tracking.counts[0].link == "S/X"
            and Doppler(data, Study(small()).inputs.medium).uplink_known()
        )


def test_a_ka_uplink_has_no_effect_on_the_x_counts():
    control, other = (
        fit("tdm-two-uplink-bands/s", f"{name}.tdm") for name in ("control", "ka_later")
    )
    assert other.summary["observations_used"] == 130 and other.summary == control.summary
    assert len(read_tracking([CASES / "tdm-two-uplink-bands" / "ka_together.tdm"]).counts) == 2


def test_the_band_is_taken_from_the_transmitted_frequency():
    (count,) = read_tracking([CASES / "tdm-no-band" / "t.tdm"]).counts
    assert count.link == "X/X" and count.received_hz == pytest.approx(
        8424031000.25 * 749 / 880, 1e-15
    )


def test_a_differenced_segment_is_counted_and_the_rest_is_read():
    tracking = read_tracking([CASES / "tdm-refusals" / "ddor.tdm"])
    assert len(tracking.counts) == 90 and tracking.unused == {"differenced Doppler": 1}


def test_degraded_counts_are_left_out_unless_they_are_asked_for(cli):
    assert "flagged DEGRADED" in cli("data", "inspect", CASES / "tdm-degraded" / "degraded.tdm").out
    with pytest.warns(pod.PodWarning, match="DEGRADED"):
        sound = fit("tdm-degraded/s", "degraded.tdm").summary
    every = fit("tdm-degraded/s", "degraded.tdm", tracking__select__degraded=True).summary
    assert sound["observations_used"] < 130 and sound["residual_rms_m_s"] < 6e-5
    assert every["residual_rms_m_s"] == pytest.approx(6.93e-4, rel=0.01)


def test_the_whole_round_trips_rate_is_noticed_and_can_be_read(cli, tmp_path):
    with pytest.raises(pod.PodError, match='range_rate = "round-trip"'):
        fit("tdm-full-rate/s", "full.tdm")
    summary = fit("tdm-full-rate/s", "full.tdm", tracking__range_rate="round-trip").summary
    assert summary["observations_used"] == 130 and summary["residual_rms_m_s"] < 6e-5


def test_a_range_rate_of_the_wrong_sign_is_noticed(tmp_path):
    text = (CASES / "tdm-refusals" / "d.tdm").read_text()
    flipped = re.sub(r"(DOPPLER_INTEGRATED = \S+) (\S+)", lambda m: f"{m[1]} {-float(m[2])}", text)
    (tmp_path / "a.tdm").write_text(flipped)
    study = Study(case("tdm-refusals/s", tracking__file=str(tmp_path / "a.tdm")))
    with pytest.raises(pod.PodError, match="opposite sign"):
        read_data(study)


def test_two_spacecraft_are_listed_and_refused_until_chosen_between(cli):
    file = CASES / "tdm-two-spacecraft" / "two.tdm"
    assert "Spacecraft: ENVISION, VERITAS" in cli("data", "inspect", file).out

    def counts(**keys):
        study = Study(case("tdm-degraded/s", tracking__file=str(file), **keys))
        data = read_data(study)
        return len(data.observations), data.unused, any("several" in n for n in study.notices())

    with pytest.raises(pod.PodError, match=r"several spacecraft, ENVISION .* VERITAS"):
        counts()
    assert counts(tracking__select__spacecraft="EnVision") == (
        3,
        {"of spacecraft VERITAS": 3},
        False,
    )
    assert counts(tracking__select__spacecraft=["EnVision", "Veritas"]) == (6, {}, False)
    with pytest.raises(pod.PodError, match="Did you mean VERITAS"):
        counts(tracking__select__spacecraft="verits")


def test_tags_at_transmission_are_put_where_an_independent_light_time_has_them():
    """The file's tags are those of d.tdm less the round trip, rounded to 1 ms."""
    received, sent = (
        read_data(Study(case("tdm-refusals/s", tracking__file=file))).observations
        for file in ("d.tdm", "transmit.tdm")
    )
    flight = Flight(case("tdm-refusals/s"))
    link = Doppler(sent, flight.inputs.medium)
    timed = link.timed_by(flight.fly(*link.span(flight.orbit.epoch))).observations
    assert np.abs(sent.tags - received.tags).max() > 0.01 * NANO
    assert np.abs(timed.tags - received.tags).max() < 0.000_1 * NANO
    summary = fit("tdm-refusals/s", "transmit.tdm").summary
    assert summary["residual_rms_m_s"] == pytest.approx(4.85e-5, rel=0.01)


@pytest.mark.parametrize(("reference", "shift"), [("MIDDLE", 0), ("START", -30), ("END", 30)])
def test_exact_tags_at_transmission_give_the_same_fit_from_a_poor_start(reference, shift, tmp_path):
    scenario = case("tdm-refusals/s")
    data, flight = read_data(Study(scenario)).observations, Flight(scenario)
    instants = Doppler(
        data.two_way(data.stations, data.tags + shift * NANO, 0.0), flight.inputs.medium
    )
    trips = instants.signals(flight.fly(*instants.span(flight.orbit.epoch))).round_trip
    times = iter(format_utc(instants.observations.tags - np.round(trips * NANO).astype(int), 9))
    text = (CASES / "tdm-refusals" / "transmit.tdm").read_text().replace("MIDDLE", reference)
    text = re.sub(r"(?<=DOPPLER_INTEGRATED = )\S+", lambda _: next(times), text)
    (tmp_path / "a.tdm").write_text(text)

    position = [f"{x + 3000} m" for x in scenario.settings.orbit.position]
    keys = {"orbit__position": position, "estimation__parameters__state__position": "3 km"}
    usual, sent = (fit("tdm-refusals/s", file, **keys) for file in ("d.tdm", tmp_path / "a.tdm"))
    one, other = usual.solution.fits[0], sent.solution.fits[0]
    assert sent.summary["residual_rms_m_s"] == pytest.approx(
        usual.summary["residual_rms_m_s"], 0.01
    )
    assert np.abs((one.values["state"] - other.values["state"]) / one.sigmas["state"]).max() < 0.2


def test_a_unit_after_a_keywords_value_is_obeyed(tmp_path):
    text = SEGMENT.replace("INTERVAL = 10", "INTERVAL = 1 [min]\nRECEIVE_DELAY_1 = 2 [ms]")
    (count,) = read(tmp_path, text)[0].counts
    assert (count.count_time, count.tag) == (60, parse_utc("2036-061T10:29:59.998"))


def test_counts_that_overlap_are_thinned(tmp_path):
    text = (CASES / "tdm-refusals" / "d.tdm").read_text()
    (tmp_path / "a.tdm").write_text(text.replace("INTERVAL = 60", "INTERVAL = 600"))
    study = Study(case("tdm-refusals/s", tracking__file=str(tmp_path / "a.tdm")))
    data = read_counts(study)
    assert data.unused == {"that overlap another count": 81} and not study.notices()
    assert set(np.diff(data.observations.tags)) == {600 * NANO}


def test_a_ramped_reference_is_taken_at_the_tag_as_recorded():
    folder = CASES / "odf-ramped-receiver-delay"
    none, delayed = (read_tracking([folder / name]).counts[0] for name in ("none.odf", "delay.odf"))
    assert delayed.received_hz == none.received_hz and none.tag - delayed.tag == 77_000


def test_a_ramped_reference_is_that_of_the_exciters_band(tmp_path):
    plain = CASES / "odf-ramped-receiver-delay" / "none.odf"
    words = np.fromfile(plain, ">u4").reshape(-1, 9)
    at = np.flatnonzero(words[:, 0] == 2030)[0] + 1
    ka = words[at].copy()
    ka[4] = 34 << 10 | ka[4] & 1023
    np.insert(words, at, ka, axis=0).astype(">u4").tofile(tmp_path / "a.odf")
    one, other = (read_tracking([each]).counts[0] for each in (plain, tmp_path / "a.odf"))
    assert one.received_hz == other.received_hz


def test_one_of_two_receiver_channels_is_kept():
    def data(**keys):
        return read_data(Study(case("odf-two-channels/s", **keys)))

    first, second = data(), data(tracking__select__channels=[2])
    size = len(first.observations)
    assert first.unused == {"on a second receiver channel": size}
    assert second.unused == {"on other channels": size}
    assert (first.observations.received_hz != second.observations.received_hz).any()


def test_rounded_and_crowded_oem_rows_do_not_spoil_the_state():
    folder = CASES / "oem-hermite-noise"
    state = read_oem(folder / "e.oem").state(Epoch.parse("2016-12-31T20:09:30 TDB"))
    assert distance(state, [4543243.105, 1212345.499, 4676300.983]) < 0.015
    assert distance(state[3:], [-4984.059368, 926.122147, 4933.268540]) < 2e-5


@pytest.mark.parametrize("declared", [True, False])
def test_oem_tags_rounded_to_a_millisecond_do_not_spoil_the_velocity(declared, tmp_path):
    text = (CASES / "oem-hermite-noise" / "ms-tags.oem").read_text()
    (tmp_path / "a.oem").write_text(text if declared else re.sub("INTERPOLATION.*", "", text))
    oem, start = read_oem(tmp_path / "a.oem"), Epoch.parse("2016-12-31T20:00:00 TDB")
    conic = [6400.0, 500.0, 1200.0, -1.3, 1.5, 6.9]
    errors = [
        distance(oem.state(start.plus(t))[3:], 1e3 * spiceypy.prop2b(324858.592079, conic, t)[3:])
        for t in np.arange(200.0, 1100.0, 10.0)
    ]
    assert max(errors) < 0.008  # a tag's rounding alone is worth 0.004 m/s


def test_two_objects_in_an_oem_are_refused_or_chosen_between(tmp_path):
    for name, anomaly in (("One", "25 deg"), ("Two", "90 deg")):
        scenario = small(spacecraft__name=name, orbit__mean_anomaly=anomaly)
        pod.propagate(scenario, "1 h").write(tmp_path / f"{name}.oem")
    one, two = ((tmp_path / f"{name}.oem").read_text() for name in ("One", "Two"))
    (tmp_path / "a.oem").write_text(one + two[two.index("META_START") :])
    orbit = {"ephemeris": tmp_path / "a.oem"}
    with pytest.raises(pod.PodError, match=r"objects ONE .*, TWO .* Choose one"):
        pod.propagate(small(orbit=orbit), 60)
    with pytest.warns(pod.PodWarning, match=r"the object TWO .* is not used"):
        chosen = pod.propagate(small(orbit=orbit, spacecraft__name="one"), 60)
    assert chosen.states == pytest.approx(pod.propagate(small(), 60).states)


def test_a_gap_in_an_spk_is_named():
    with pytest.raises(pod.PodError, match=r"gap from \S+T20:10:00 TDB to \S+T20:20:00 TDB"):
        pod.propagate(case("spk-gap-message/s"))


def test_an_spk_with_1100_gaps_is_read(tmp_path):
    state, handle = [6400, 0, 0, 0, 0, 7.1245], spiceypy.spkopn(str(tmp_path / "a.bsp"), "test", 0)
    for t in 1.14e9 + 1000.0 * np.arange(1100):
        spiceypy.spkw05(handle, -999, 299, "J2000", t, t + 900, "arc", 324858.592, 1, [state], [t])
    spiceypy.spkcls(handle)
    orbit = {"ephemeris": tmp_path / "a.bsp", "epoch": f"{Epoch(0).plus(t + 100).iso()} TDB"}
    found = pod.propagate(small(orbit=orbit), 60).states[0]
    assert found == pytest.approx(1e3 * spiceypy.prop2b(324858.592, state, 100.0), abs=1e-6)


def test_celestraks_whole_file_is_read_as_it_is_published():
    with Ledger().open() as account:
        history = read_solar_flux(data_file("SpaceWeather-All-v1.2.txt"))
    first = round((Epoch.parse("1993-04-03T12:00 TDB").seconds - history.first) / 86_400)
    week = history.daily[first : first + 7]
    assert (round(week.min()), round(week.max())) == (116, 144)
    assert history.daily[0] == 269.8 and history.daily[-1] == 70.0
    assert not account.notices and "Kp" in account.remarks[0]


def test_a_field_with_zeros_for_its_constants_takes_the_scenarios():
    path = data_file("MGN75HSAAP.cof")
    with pytest.raises(pod.PodError, match="Give gm and radius"):
        read_field(path)
    field = read_field(path, (3.2485859e14, 6.051e6))
    assert (field.degree, field.coefficients[0, 2, 0]) == (75, -0.195847963769e-5)


@pytest.mark.parametrize("name", ["study", "accents"])
def test_stations_with_any_names_are_read_back_from_a_simulations_files(name, cli, tmp_path):
    scenario = CASES / "station-name-lost-in-tdm" / f"{name}.toml"
    assert cli("simulate", scenario, "--out", tmp_path, "--workers", 1).status == 0
    assert "half the rate of the round-trip" in (tmp_path / "tracking.tdm").read_text("ascii")
    direct, again = (pod.estimate(each).summary for each in (scenario, tmp_path / "scenario.toml"))
    assert again["k2"]["value"] == pytest.approx(
        direct["k2"]["value"], abs=1e-3 * direct["k2"]["sigma"]
    )
