"""What real tracking has, and a fit of a file therefore has by default."""

from dataclasses import replace
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest

import pod
from pod.environment import ephemeris
from pod.environment.constants import GM_SUN, GM_VENUS
from pod.environment.constants import SPEED_OF_LIGHT as C
from pod.environment.earth import Earth
from pod.environment.frames import unit
from pod.environment.stations import STATIONS
from pod.environment.time import NANO, parse_utc
from pod.formats.iers import read_orientation
from pod.formats.media_cards import read_cards
from pod.study.propagation import Flight
from pod.study.reading import read_data
from pod.study.setup import Study
from pod.tracking.light_time import Link, Medium
from pod.tracking.media import DRY, IONOSPHERE, WET, Calibrations, standard_troposphere
from pod.tracking.observations import Observations

from support import CASES, SMALL, case, data_file, small, write_scenario

NOON = np.array([parse_utc("2036-03-01T14:00:00")])
REAL = {
    "extends": str(SMALL),
    "orbit": {"epoch": "2013-10-01T00:00:00 TDB"},
    "arcs": {"count": 1},
    "truth": {"relativity": True},
    "earth": {"tides": True},
    "tracking": {
        "stations": ["New Norcia"],
        "pass_length": "14 h",
        "noise": {"sigma": "0.01 mm/s"},
    },
    "estimation": {"parameters": dict.fromkeys(("gravity", "k2", "phase_lag"), False)},
}


def as_a_file(folder, *changes):
    """A scenario that reads simulated counts as a CSV, and says nothing of their physics."""
    counts = pod.simulate(write_scenario(folder, REAL, *changes)).data.observations
    times = (np.datetime64("2000-01-01T12:00") + counts.tags.astype("m8[ns]")).astype(str)
    rows = (f"{t},{v!r},NNO,120" for t, v in zip(times, counts.doppler.tolist(), strict=True))
    (folder / "d.csv").write_text("\n".join(["time_tai,doppler_m_s,station,count_time_s", *rows]))
    bare = {key: REAL[key] for key in ("extends", "orbit", "arcs", "estimation")}
    tracking = {"file": "d.csv", "noise": {"sigma": "0.01 mm/s"}, "stations": ["New Norcia"]}
    return write_scenario(
        folder, bare, {"tracking": tracking | {"pass_length": "14 h"}}, name="file.toml"
    )


def test_a_file_has_relativity_the_tide_and_a_troposphere_unless_told_otherwise(tmp_path):
    air = standard_troposphere(STATIONS["New Norcia"])
    card = "ADJUST(ALL)BY CONST({})MODEL({} NUPART)AFTER(00/01/01)DSN(74).\n"
    (tmp_path / "a.csp").write_text(card.format(air[DRY], "DRY") + card.format(air[WET], "WET"))
    path = as_a_file(tmp_path, {"tracking": {"media": "a.csp", "noise": {"add": False}}})

    def misfit(**keys):
        changes = {key.replace("__", "."): value for key, value in keys.items()}
        return pod.estimate(pod.load_scenario(path, changes)).summary["residual_rms_m_s"]

    usual = misfit()
    assert usual < 1e-7
    for keys in (
        {"model__relativity": "schwarzschild"},
        {"earth__tides": False},
        {"tracking__zenith_delay": 0},
    ):
        assert misfit(**keys) > 5 * usual, keys


def test_masks_apply_to_a_file_by_its_fitted_orbit_and_are_counted(tmp_path):
    unmasked = {
        "elevation_mask": "2 deg",
        "occultation_altitude": "-6000 km",
        "zenith_delay": "2.3 m",
    }
    path = as_a_file(tmp_path, {"tracking": unmasked})
    clear = {"tracking": {"occultation_altitude": "120 km"}}
    wanted = pod.simulate(write_scenario(tmp_path, REAL, clear)).data.observations
    late = {"orbit.mean_anomaly": "26 deg", "estimation.parameters.state.position": "300 km"}
    late |= {"estimation.parameters.state.velocity": "300 m/s"}
    data = read_data(Study(pod.load_scenario(path, late)))
    assert np.array_equal(data.observations.tags, wanted.tags)
    assert set(data.unused) == {"below the elevation mask of 10°", "whose ray passes below 120 km"}
    rows = len((tmp_path / "d.csv").read_text().split()) - 1
    assert len(wanted) + sum(data.unused.values()) == rows


def test_pod_simulate_writes_the_physics_that_it_used(tmp_path, cli):
    for k, changes in enumerate([{"arcs": {"count": 2}, "extends": str(SMALL)}, REAL]):
        path = write_scenario(tmp_path, changes)
        assert cli("simulate", path, "--out", tmp_path / str(k), "--workers", 1).status == 0
        one, two = (pod.estimate(each).summary for each in (path, tmp_path / f"{k}/scenario.toml"))
        assert two["observations_used"] == one["observations_used"]
        assert two["residual_rms_m_s"] == pytest.approx(one["residual_rms_m_s"], rel=1e-3)


@pytest.fixture(scope="module")
def signals():
    flight = Flight(small())
    counts = Observations.two_way([STATIONS["Cebreros"]], NOON + np.arange(100) * 60 * NANO, 0.0)
    trajectory = flight.fly(86_400.0)

    def of(medium):
        link = Link(counts, medium)
        return link, link.signals(trajectory)

    return of


def test_the_shapiro_delay_of_venus_is_the_integral_of_its_potential_along_the_ray(signals):
    (link, plain), (_, delayed) = signals(Medium()), signals(Medium(gm_venus=GM_VENUS))
    seen, along = ~link.occulted(plain), np.append(0, np.geomspace(1e-9, 1, 4000))
    start, wanted = plain.states[seen, None, :3], 0.0
    for leg in (link.geometry.down, link.geometry.up):
        ray = -leg[seen, None] - start
        inverse = 1 / np.linalg.norm(start + along[:, None] * ray, axis=-1)
        wanted += (
            2 * GM_VENUS / C**2 * np.trapezoid(inverse, along) * np.linalg.norm(ray[:, 0], axis=-1)
        )
    # The delay also moves the times of the bounce and of the uplink, which adds v/c of it.
    assert (delayed.path - plain.path)[seen] == pytest.approx(wanted, rel=2e-4)
    assert np.ptp(wanted) > 0.01


def test_a_station_shrinks_by_the_suns_potential_and_along_the_earths_motion():
    plain, scaled = (
        Earth(barycentric=each).track(STATIONS["DSS-14"], 400_000_000, np.zeros(1)).position[0]
        for each in (False, True)
    )
    earth = ephemeris.states(ephemeris.EARTH, 4e8, ephemeris.SUN)[0]
    # A rod's length in TCB, by the metric and by Lorentz's contraction; and then in TDB, from TT.
    length = (
        (1 - GM_SUN / np.linalg.norm(earth[:3]) / C**2)
        * (1 - 1.550519768e-8)
        / (1 - 6.969290134e-10)
    )
    heading, speed = unit(earth[3:]), np.linalg.norm(earth[3:]) / C
    wanted = length * (plain + (np.sqrt(1 - speed**2) - 1) * (plain @ heading) * heading)
    assert scaled == pytest.approx(wanted, abs=5e-5) and np.linalg.norm(scaled - plain) > 0.15


def test_an_antenna_towards_the_nadir_is_that_much_lower(signals):
    flight = Flight(small(spacecraft__antenna_offset=[0, 0, 2.0]))
    medium = flight.forces.medium(flight.orbit.epoch, 0.0, 86_400.0)
    (_, centre), (_, antenna) = signals(replace(medium, antenna=None)), signals(medium)
    wanted = -2 * np.vecdot(centre.slope, unit(centre.states[:, :3]))
    assert antenna.path - centre.path == pytest.approx(wanted, abs=1e-5) and np.ptp(wanted) > 4


def test_a_wrong_antenna_offset_is_a_source_of_the_budget():
    keys = {"spacecraft__antenna_offset": [0, 0, 0.2], "model__spacecraft__antenna_offset": [0] * 3}
    assert "signal's path" in str(pod.budget(small(**keys))["sources"])


def test_the_standard_troposphere_is_near_the_dsns_own_climate():
    cards = Calibrations.of_files([read_cards(data_file("1972_001_2048_001_tro.csp"))])
    year = parse_utc("2007-01-01") + np.arange(365) * 86_400 * NANO
    for name in ("DSS-13", "DSS-14", "DSS-43", "DSS-63", "Cebreros", "New Norcia", "Malargue"):
        for kind, tolerance in ((DRY, 0.035), (WET, 0.08)):
            mean = cards.of(kind, STATIONS[name], year, year)[0].mean()
            assert standard_troposphere(STATIONS[name])[kind] == pytest.approx(mean, abs=tolerance)


def test_messenger_fits_with_no_cards():
    data_file("odf07155.odf")
    summary = pod.estimate(pod.load_scenario("messenger-2007", {"tracking.media": False})).summary
    assert summary["residual_rms_m_s"] < 5e-5 and summary["observations_used"] > 1950


def test_the_archives_cards_do_not_rival_one_another():
    names = "1972_001_2048_001_tro.csp", *(f"S18TIGE2006_032_2006_059.{e}" for e in ("TRO", "ION"))
    assert not list(Calibrations.of_files([read_cards(data_file(n)) for n in names]).overridden())


def test_an_antennas_whole_delay_takes_the_place_of_its_complexs():
    result = pod.estimate(case("cards-dss13-doubled/s"))
    assert (
        result.summary["residual_rms_m_s"] < 2.1e-5 and not result.summary["unannounced_manoeuvres"]
    )


@pytest.mark.parametrize(
    ("folder", "names", "kind", "station", "delay", "lost"),
    [
        ("cards-overlap-silent", "forecast final", IONOSPHERE, "DSS-63", 2.0, "forecast"),
        ("cards-overlap-silent", "final forecast", IONOSPHERE, "DSS-63", 3.0, "final"),
        ("cards-overlap-silent", "antenna final", IONOSPHERE, "DSS-63", 5.0, "final"),
        ("cards-overlap-silent", "one-term final", IONOSPHERE, "DSS-63", 2.0, "one-term"),
        ("seasonal-cards-twice", "old new", DRY, "DSS-14", 2.063, "old"),
    ],
)
def test_of_rival_cards_one_holds_and_the_other_is_named(folder, names, kind, station, delay, lost):
    files = [CASES / folder / f"{name}.csp" for name in names.split()]
    inputs = Study(small(tracking__media=files)).inputs
    found = inputs.medium.calibrations.of(kind, STATIONS[station], NOON, NOON)[0]
    assert found == pytest.approx(delay, abs=1e-3)
    assert [each.partition(".csp")[0] for each in inputs.ledger.notices] == [lost]


@pytest.mark.parametrize("name", ["after", "hour", "del"])
def test_each_valid_form_of_a_card_is_read(name):
    cards = Calibrations.of_files([read_cards(CASES / "cards-valid-forms-refused" / f"{name}.csp")])
    assert cards.of(DRY, STATIONS["DSS-63"], NOON, NOON)[0] == 2.0


def test_the_days_weather_corrects_the_standard_troposphere_if_there_is_no_climate():
    cards = Calibrations.of_files([read_cards(data_file("S18TIGE2006_032_2006_059.TRO"))], True)
    tags, station = np.array([parse_utc("2006-02-01T12:00:00")]), STATIONS["DSS-14"]
    wanted = standard_troposphere(station)[DRY] - 0.0133
    assert cards.of(DRY, station, tags, tags)[0] == pytest.approx(wanted, abs=1e-6)


def test_a_transmitter_that_no_card_covers_is_named():
    with pytest.warns(pod.PodWarning, match="no card has the dry troposphere for .* DSS-43"):
        pod.estimate(case("media-transmitter-uncovered/s"))


def test_a_file_of_cards_for_another_spacecraft_is_refused():
    keys = {
        "tracking__media": CASES / "cards-overlap-silent" / "final.csp",
        "spacecraft__naif_id": -18,
    }
    with pytest.raises(pod.PodError, match=r"another spacecraft.*naif_id"):
        pod.estimate(case("cards-dss13-doubled/s", **keys))


def test_counts_outside_the_passes_that_turn_the_spacecraft_are_refused():
    body = {"plates": [{"normal": [1, 0, 0], "area": "1 m2"}], "attitude_in_passes": "earth"}
    with pytest.raises(pod.PodError, match="counts outside those"):
        pod.estimate(case("cards-dss13-doubled/s", spacecraft=body))


@pytest.mark.parametrize("layout", ["c04", "finals", "csv"])
def test_tracking_past_the_iers_table_needs_a_file(layout, tmp_path):
    with pytest.raises(pod.PodError, match=r"runs from 1962-01-01 to 20\d\d-.*astropy-iers-data"):
        pod.estimate(case("earth-orientation-past-tables/s"))
    row = {
        "c04": "2036   3 {0:3d}   0  {1}.00    0.080000    0.300000  -0.3200000    0.000000",
        "finals": "36 3{0:2d} {1}.00 P  0.080000 0.009786  0.300000 0.015902  P-0.3200000",
        "csv": "{1};0.08;0.30;-0.32",
    }[layout]
    rows = ["MJD;x_pole;y_pole;UT1-UTC"] * (layout == "csv") + [
        row.format(d, 64_752 + d) for d in (1, 2, 3)
    ]
    (tmp_path / "eop").write_text("\n".join(rows))
    result = pod.estimate(
        case("earth-orientation-past-tables/s", earth__orientation=tmp_path / "eop")
    )
    assert result.summary["residual_rms_m_s"] < 2.1e-5


def test_the_iers_own_files_are_read_as_astropy_reads_them():
    from astropy.utils import iers

    for path, kind in (
        (astropy_iers_data.IERS_A_FILE, iers.IERS_A),
        (astropy_iers_data.IERS_B_FILE, iers.IERS_B),
    ):
        utc, ut1_minus_tai, x, _ = read_orientation(Path(path)).columns
        theirs, row = kind.read(path), np.searchsorted(utc, (58_000 - 51_544.5) * 86_400)
        theirs = theirs[theirs["MJD"].value == 58_000][0]
        assert ut1_minus_tai[row] + 37 == pytest.approx(theirs["UT1_UTC"].value, abs=5e-5)
        assert x[row] == pytest.approx(theirs["PM_x"].to_value("rad"), abs=1e-9)
