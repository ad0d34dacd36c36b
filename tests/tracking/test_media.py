"""The DSN's calibration cards, and the solid tide at a station."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.environment.constants import GM_SUN
from pod.environment.earth import tidal_displacement
from pod.environment.stations import station_named
from pod.environment.time import parse_utc
from pod.formats.ledger import Ledger
from pod.formats.media_cards import read_cards
from pod.study.setup import Study
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Medium
from pod.tracking.media import DRY, IONOSPHERE, WET, Calibrations, niell
from pod.tracking.ranging import Range

from support import FIXTURES, data_file, small

CARDS = (FIXTURES / "media.csp").read_text()


def delay(path, kind, station, time):
    tags = np.array([parse_utc(time)])
    cards = Calibrations(tuple(read_cards(path)))
    return cards.of(kind, station_named(station), tags, tags)[0][0]


def test_cards_add_up_for_their_own_complex_and_time():
    path = FIXTURES / "media.csp"
    # A quarter of the way through, the scaled time is -0.5 and the daily wave is at its sine.
    assert delay(path, WET, "DSS-65", "2036-03-01T06:00:00") == pytest.approx(0.1 + 0.03 + 0.01)
    assert delay(path, DRY, "DSS-65", "2036-03-01T06:00:00") == pytest.approx(2.0)
    assert delay(path, IONOSPHERE, "DSS-65", "2036-03-01T18:00:00") == pytest.approx(3.5)
    assert delay(path, DRY, "DSS-14", "2036-03-01T06:00:00") == 0
    assert delay(path, DRY, "DSS-65", "2036-03-03T06:00:00") == 0


def test_the_archives_cards_are_read_whole():
    seasonal = data_file("1972_001_2048_001_tro.csp")
    at_the_start = 0.0870 - 0.0360 + 0.0002 + 0.0008 - 0.0036
    assert delay(seasonal, WET, "DSS-14", "1972-01-01T00:00:00") == pytest.approx(at_the_start)
    for path in (seasonal, *(data_file(f"S18TIGE2006_032_2006_059.{k}") for k in ("ION", "TRO"))):
        assert len(read_cards(path)) == path.read_text().count("ADJUST(")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CARDS[:-12], r"line 7: the last card does not end"),
        (CARDS.replace("2.0)", "2.O)"), r"line 2: CONST.* lacks a number"),
        (CARDS.replace("TO(36/03/02", "TO(36/02/02"), r"line 2: this card ends before"),
        ("time,delay\n1,2\n", "not TRK-2-23 cards"),
    ],
)
def test_a_bad_card_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "bad.csp").write_text(text)
    with pytest.raises(pod.PodError, match=message):
        read_cards(tmp_path / "bad.csp")


def test_another_spacecrafts_ionosphere_is_named_and_left_out():
    with Ledger().open() as account:
        cards = read_cards(FIXTURES / "media.csp", spacecraft=18)
    assert IONOSPHERE not in {card.kind for card in cards}
    assert "spacecraft 999" in account.notices[0]


def test_the_mapping_is_that_of_a_ray_through_exponential_air():
    """Straight rays, which leave out 0.3% of bending at 10°."""
    elevation, path = np.radians([90.0, 30.0, 10.0]), np.linspace(0, 8e5, 400_001)[:, None]
    height = np.sqrt(6.371e6**2 + path**2 + 2 * 6.371e6 * path * np.sin(elevation)) - 6.371e6
    found = niell(station_named("DSS-65"), np.zeros(3, int), elevation)
    for mapping, scale_height in zip(found, (8e3, 2.7e3), strict=True):
        ray = np.trapezoid(np.exp(-height / scale_height), path, axis=0) / scale_height
        assert mapping == pytest.approx(ray, rel=0.005)


def test_the_ionosphere_lengthens_a_range_and_shortens_a_phase():
    study = Study(small(tracking__stations=["DSS-65"], arcs__count=1))
    (arc,) = study.setups["fit"].problem(pod.simulate(study.scenario).data).arcs
    vacuum = Medium(study.inputs.medium.earth)
    cards = tuple(card for card in read_cards(FIXTURES / "media.csp") if card.kind == IONOSPHERE)
    air, orbit = (
        replace(vacuum, calibrations=Calibrations(cards)),
        propagate(arc.dynamics, arc.length),
    )
    at_x_band = np.mean((2295 / np.array([7170, 8420])) ** 2)

    counts = [Doppler(arc.observations, m).rows(orbit).residuals for m in (vacuum, air)]
    assert np.subtract(*counts) == pytest.approx(-at_x_band / 43_200, rel=0.01)
    ranges = [
        Range.simulated(arc.observations.every(600), m, orbit, None, 1, 0, None)
        for m in (vacuum, air)
    ]
    scaled = (ranges[0].tags - parse_utc("2036-03-01T12:00:00")) / 43_200e9
    longer = (ranges[1].round_trip - ranges[0].round_trip) * 299_792_458 / 2
    assert longer == pytest.approx(at_x_band * (3 + scaled), rel=0.01)


def shell_doppler(arc, level, change):
    """Rays are cut with a sphere 350 km up. The arc is one X/X track of one station."""
    link, data = arc.measurements[0].link(), arc.observations
    total = 0.0
    for hz, elevation in ((7170, link.geometry.uplink_elevation), (8420, link.geometry.elevation)):
        rise = 6371 * np.sin(elevation)
        length = [np.sqrt(rise**2 + r**2 - 6371**2) for r in (6720.5, 6721.5)]
        for end, signals in ((-1, link.first), (1, link.last)):
            hours = ((data.tags - data.tags[0]) / 1e9 + end * data.count_time / 2) / 3600
            zenith = (level + change * hours / 12) * (2295 / hz) ** 2
            total -= end * zenith * (length[1] - length[0])[signals]
    return total / (2 * data.count_time)


@pytest.mark.parametrize("method", ["least-squares", "kalman"])
def test_a_fit_finds_an_ionosphere_that_is_put_into_the_counts(method):
    keys = {"tracking__stations": ["DSS-65"], "arcs__count": 1, "tracking__pass_length": "8 h"}
    keys |= {f"estimation__parameters__{k}": False for k in ("gravity", "k2", "phase_lag")}
    keys |= {"estimators__fit__method": method}
    scenario = small(**keys, estimation__parameters__ionosphere_delay={"sigma": "1 km"})
    data = pod.simulate(scenario).data
    (arc,) = Study(scenario).setups["fit"].problem(data).arcs
    counts = arc.observations
    counts = replace(counts, doppler=counts.doppler + shell_doppler(arc, 300.0, -200.0))
    data = replace(data, arcs=(replace(data.arcs[0], observations=counts),))

    fit = pod.estimate(scenario, data)
    values, sigmas = (
        each["ionosphere_delay"]
        for each in (fit.solution.fits[0].values, fit.solution.fits[0].sigmas)
    )
    assert (np.abs(values - [300.0, -200.0]) < 3 * sigmas).all() and (sigmas < 30).all()
    assert fit.summary["normalized_residual_rms"] < 1.15


def test_each_stations_day_has_an_ionosphere_of_its_own():
    scenario = small(
        arcs__count=1, arcs__length="2 d", estimation__parameters__ionosphere_delay=True
    )
    (arc,) = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data).arcs
    counts, orbit = arc.observations, propagate(arc.dynamics, arc.length + 3600)
    whole, part = (
        replace(arc.measurements[0], records=each).rows(orbit).direct["ionosphere_delay"]
        for each in (counts, counts[: len(counts) // 2])
    )
    assert (
        whole.shape[1]
        == len(arc.priors["ionosphere_delay"].value)
        == 2 * (counts.passes().max() + 1)
    )
    assert (np.count_nonzero(whole, axis=1) == 2).all()
    assert part == pytest.approx(whole[: len(part), : part.shape[1]], rel=1e-6)


def test_the_solid_tide_is_that_of_the_iers_test_case():
    site = np.array([4075578.385, 931852.890, 4801570.154])
    sun = np.array([137859926952.015, 54228127881.435, 23509422341.696])
    moon = np.array([-179996231.920, -312468450.132, -169288918.592])
    found = tidal_displacement(site, sun, GM_SUN) + tidal_displacement(site, moon, 4.9028e12)
    assert found == pytest.approx([0.07700, 0.06304, 0.05517], abs=0.01)
