import time

import ccsds_ndm
import numpy as np
import pytest

import pod
from pod.environment.stations import station_named
from pod.environment.time import NANO, format_utc, parse_utc
from pod.errors import PodError
from pod.formats import counts
from pod.formats.tdm_writer import write_tdm
from pod.formats.tracking import read_tracking

from support import FIXTURES, data_file, small

TDM = (FIXTURES / "pass.tdm").read_text()
CSV = (FIXTURES / "pass.csv").read_text()
RAMPS = "Start-Time,End-Time,Station,Frequency (Hz),Rate (Hz/sec)\n"


def read(tmp_path, *texts):
    paths = [tmp_path / f"file{k}" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    tracking = read_tracking(paths)
    return tracking.records(station_named)[0], tracking.unused


def test_a_tdm_gives_range_rates_frequencies_and_ramps(tmp_path):
    data, unused = read(tmp_path, TDM)
    assert format_utc(data.tags, 0) == [
        f"2036-03-01T10:{each}" for each in ("00:05", "00:15", "29:30")
    ]
    assert data.doppler[:2] == pytest.approx([1234.5678, -25.0]) and list(data.count_time) == [
        10,
        10,
        60,
    ]
    assert data.received_hz[2] == pytest.approx((8.4e9 + 24_031_000.25) * 749 / 880, abs=1e-5)
    assert [data.stations[k].name for k in (data.transmitter[2], data.receiver[2])] == [
        "DSS-63",
        "DSS-14",
    ]
    ramps = data.ramps[data.transmitter[2], "X"]
    assert list(ramps.frequency) == [7.17e9, 7.17e9 + 300] and list(ramps.rate) == [0.5, -0.25]
    assert unused == {"of type RANGE": 1}


def test_another_parser_reads_our_tdm(tmp_path):
    data = pod.simulate(small(arcs__count=1)).data.observations
    write_tdm(tmp_path / "a.tdm", "A <b>\nMETA_START", data, "A comment.")
    segments = ccsds_ndm.from_file(str(tmp_path / "a.tdm")).body.segments
    assert [each.metadata.participant_1 for each in segments] == ["New Norcia", "Cebreros"]
    assert [
        1e3 * row.value for each in segments for row in each.data.observations
    ] == pytest.approx(data.doppler, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "records", "ramps"),
    [("odf07155.odf", 2228, 169), ("grblugf2012_101_0350smmmv1.odf", 33_070, 337)],
)
def test_the_odfs_have_their_known_numbers_of_records(name, records, ramps, cli):
    out = cli("data", "inspect", data_file(name)).out
    assert f"{records} data records, {ramps} ramps" in out
    assert ("2053 two-way" in out) == (records == 2228)


def test_an_odfs_frequencies_and_ramps_give_messengers_range_rate():
    data = read_tracking([data_file("odf07155.odf")]).records(station_named)[0]
    ramps, rows = next(data.ramped())
    sent = ramps.frequency[np.searchsorted(ramps.starts, data.tags[rows[:50]] - 300 * NANO) - 1]
    # MESSENGER was a day from Venus, which was closing on the Earth at 14 km/s.
    assert 5e3 < np.median(data.received_hz[rows[:50]] / sent - 1) * 3e8 / 2 < 20e3


def test_a_ramped_reference_in_an_odf_is_averaged_over_the_count(tmp_path):
    def header(group):
        return [group % 2**32, 0, 1, 0, 0, 0, 0, 0, 0]

    def count(seconds, unramped, reference_hz):
        """60 s of two-way X/X at DSS-14, with an observable of 1000.5 Hz."""
        bits = f"{2:03b}{14:07b}{14:07b}00{12:06b}1010100{1:07b}{18:010b}{unramped:b}"
        bits += f"{reference_hz * 1000:046b}{0:020b}{6000:022b}{0:022b}"
        return [
            seconds,
            0,
            1000,
            500_000_000,
            *(int(bits[k : k + 32], 2) for k in range(0, 160, 32)),
        ]

    start = 1_800_000_000
    ramp = [start, 0, 2, 0, 7 << 10 | 14, 160_000_000, 0, start + 9000, 0]  # 2 Hz/s
    counts = [count(start + 3000, 0, 7_000_000_000), count(start + 4000, 1, 7_160_000_000)]
    late = count(start + 9000, 0, 7_000_000_000)
    records = [header(101), header(109), *counts, late, header(2030), ramp, header(-1)]
    (tmp_path / "a.odf").write_bytes(np.array(records, ">u4").tobytes())
    tracking = read_tracking([tmp_path / "a.odf"])
    received = [each.received_hz for each in sorted(tracking.counts, key=lambda each: each.tag)]
    shift = 1000.5 * 749 / 880
    assert received == pytest.approx([7_160_006_000 - shift, 7_160_000_000 - shift], abs=1e-5)
    assert tracking.unused == {"with no ramp for the receiver's reference": 1}


def test_an_odf_that_is_cut_short_is_refused_with_its_record(tmp_path):
    (tmp_path / "a.odf").write_bytes(data_file("odf07155.odf").read_bytes()[:3610])
    with pytest.raises(PodError, match="record 101: the file is cut short"):
        read_tracking([tmp_path / "a.odf"])


@pytest.mark.parametrize("suffix", ["txt", "xml"])
def test_each_ccsds_sample_is_read_or_refused_for_having_no_doppler(suffix):
    for number, found in ((2, "6 one-way"), (4, "5 of type RANGE"), (6, "4 relayed")):
        with pytest.raises(PodError, match=f"no two- or three-way Doppler.*{found}"):
            read_tracking([data_file(f"TDMExample{number}.{suffix}")])
    first = read_tracking([data_file(f"TDMExample8.{suffix}")]).counts[0]
    assert first.doppler == pytest.approx(-1498.776048) and first.tag == parse_utc(
        "2007-08-29T07:00:01.5"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TDM[: TDM.index("-0.025") + 3], "line 18: the file ends inside a segment"),
        (TDM.replace("Cebreros", "Nowhere"), 'line 16: "NOWHERE" is not a known station'),
        (TDM.replace("10:00:10", "10:00:00"), "line 18: this count has the same tag as .*line 16"),
        (TDM.replace("INTEGRATION_REF = START\n", ""), "no INTEGRATION_REF"),
        (TDM.replace("MODE = SEQUENTIAL", "TIMETAG_REF = BOUNCE"), "one of RECEIVE, TRANSMIT"),
        (TDM.replace("= UTC", "= SCLK"), "TIME_SYSTEM is SCLK"),
        (CSV.replace("doppler_m_s", "doppler"), "has no unit"),
        (CSV.replace("doppler_m_s", "doppler_km_s"), "line 2: .* Check the unit"),
        (CSV.replace("2036-03-01T", "01/03/2036 "), "line 2: .* day-first or month-first"),
        (CSV.replace("1234.5678", '"1,234"'), "line 2: .* decimal or for thousands"),
        (CSV[:-20], "line 4: the header has 5 columns"),
        (
            '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><tdm id="CCSDS_TDM_VERS">&b;</tdm>',
            "entities are not allowed",
        ),
        ('<tdm id="CCSDS_TDM_VERS">' + "<a>" * 10**6, "nested more than 16"),
    ],
    ids=range(13),
)
def test_a_fault_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(PodError, match=cause):
        read(tmp_path, text)


def test_unordered_and_repeated_rows_give_the_clean_result(tmp_path):
    header, *lines = CSV.splitlines(True)
    data, unused = read(tmp_path, "".join([header, *lines[::-1], lines[0]]))
    assert np.array_equal(data.doppler, read(tmp_path, CSV)[0].doppler) and unused == {
        "duplicates": 1
    }


def test_a_later_ramp_takes_over_and_a_gap_is_known(tmp_path):
    spans = ("09:00", "09:30", 1), ("09:20", "09:40", 2), ("09:50", "10:00", 3)
    text = RAMPS + "".join(
        f"2036-03-01 {a},2036-03-01 {b},Cebreros,7.17e9,{rate}\n" for a, b, rate in spans
    )
    ramps = read(tmp_path, CSV, text)[0].ramps[0, "X"]
    first = np.array(
        [parse_utc(f"2036-03-01 {each}") for each in ("09:19", "09:39", "08:59", "09:59")]
    )
    assert ramps.ends[0] == ramps.starts[1]
    assert list(ramps.cover(first, first + 120 * NANO)) == [True, False, False, False]
    with pytest.raises(PodError, match=r"line 3: this ramp overlaps that of .*line 2"):
        read(tmp_path, CSV, text.replace("09:20", "09:00"))


def test_the_limits_refuse_at_once(tmp_path, monkeypatch):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(PodError, match="over the limit of 1024 MiB"):
        read_tracking([tmp_path / "huge"])
    monkeypatch.setattr(counts, "MAX_COUNTS", 2)
    with pytest.raises(PodError, match="line 4: there are over 2 counts"):
        read(tmp_path, CSV)


def test_one_enormous_line_is_refused_in_good_time(tmp_path):
    started = time.process_time()
    for filler in ("9", " ", "(", ",", "1,", '"', "a "):
        for text in (
            CSV.replace("1234.5678", filler * 100_000 + "x"),
            filler * 100_000 + "x",
            TDM.replace("1.2345678", filler * 100_000 + "x"),
        ):
            with pytest.raises(PodError):
                read(tmp_path, text)
    assert time.process_time() - started < 30  # a quadratic reader would take many minutes
