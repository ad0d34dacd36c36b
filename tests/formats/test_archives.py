"""ESA's level-2 Doppler and the DSN's ranges, against their producers' own columns."""

import numpy as np
import pytest

import pod
from pod.arrays import rms
from pod.dynamics.propagator import propagate
from pod.environment.time import NANO, Epoch, parse_utc
from pod.estimation.problem import fitted
from pod.formats.tracking import read_tracking
from pod.tracking.observations import TURNAROUND

from support import data_file

X_BAND, S_BAND = "M32ICL1L02_D2X_133621819_00.TAB", "M32ICL3L02_D2S_133621904_00.TAB"


def test_two_bands_give_the_producers_differential_doppler():
    tracking = read_tracking([data_file(X_BAND), data_file(S_BAND)])
    x, s = (
        {c.tag: c.received_hz * TURNAROUND[link] for c in tracking.counts if c.link == link}
        for link in ("X/X", "X/S")
    )
    rows = [line.split() for line in data_file(X_BAND).read_text().splitlines()]
    theirs = {parse_utc(row[1]): float(row[13]) for row in rows if abs(float(row[13])) < 1e6}
    both = sorted(x.keys() & s.keys() & theirs.keys())
    assert len(both) > 0.9 * len(rows)
    assert [s[t] - 3 / 11 * x[t] for t in both] == pytest.approx(
        [theirs[t] for t in both], abs=3e-6
    )
    assert {(c.receiver, c.count_time) for c in tracking.counts} == {("New Norcia", 1.0)}
    assert {ramp.frequency for ramp in tracking.ramps["New Norcia"]} == {float(rows[0][6])}


def test_a_level_2_table_that_is_cut_short_garbled_or_renamed_is_refused(tmp_path):
    text = data_file(X_BAND).read_text()
    (tmp_path / X_BAND).write_text(text[:1000])
    with pytest.raises(pod.PodError, match=r"line 4: expected the 17 columns"):
        read_tracking([tmp_path / X_BAND])
    (tmp_path / X_BAND).write_text(text.replace("T18:19:42", "T18h19", 1))
    with pytest.raises(pod.PodError, match="line 1: "):
        read_tracking([tmp_path / X_BAND])
    (tmp_path / "pass.tab").write_text(text)
    with pytest.raises(pod.PodError, match="would tell its station"):
        read_tracking([tmp_path / "pass.tab"])


def test_every_range_of_an_odf_is_that_of_its_text_dump():
    rows = [line.split() for line in data_file("odf07155.txt").read_text().splitlines()]
    rows = [row for row in rows if len(row) > 15 and row[7] == "37"]
    ranges = [
        c for c in read_tracking([data_file("odf07155.odf")], ranges=True).counts if c.modulus
    ]
    assert len(ranges) == len(rows) == 61
    for found, row in zip(ranges, rows, strict=True):
        assert found.round_trip == pytest.approx(float(row[2]), abs=1e-8)
        assert (found.receiver, found.modulus) == (f"DSS-{row[4]}", 2 ** (6 + int(row[12])))
        assert (found.tag - ranges[0].tag) / NANO == float(row[0]) - float(rows[0][0])


def test_messenger_fits_to_its_noise_and_passes_venus_where_it_did():
    for name in ("odf07155.odf", "1972_001_2048_001_tro.csp", "shgj180u.a01"):
        data_file(name)
    fit = pod.estimate("messenger-2007")
    counts = fit.table("count").query("used == 1")["residual"]
    assert len(counts) > 1950 and rms(counts) < 2 * np.std(np.diff(counts)) / np.sqrt(2)
    assert fit.summary["range"]["used"] == 19 and fit.summary["range"]["residual_rms_m"] < 1
    assert not fit.summary["unannounced_manoeuvres"]

    dynamics = fitted(fit.problem.arcs[0], fit.solution.fits[0], {})
    seconds = Epoch.parse("2007-06-05T23:08:19 UTC").since(dynamics.epoch) + np.arange(-20, 21)
    distance = np.linalg.norm(propagate(dynamics, seconds[-1]).states(seconds)[:, :3], axis=1)
    assert abs(distance.argmin() - 20) <= 1 and distance.min() == pytest.approx(6390.1e3, abs=1e3)
