"""Stations have names and histories."""

import numpy as np
import pytest
import spiceypy

import pod
from pod.environment.stations import ALIASES, STATIONS, station_named
from pod.environment.time import Epoch, parse_utc
from pod.study.propagation import Flight, predict

from support import CASES, ROOT, case, distance, small

OLD, NEW = (4849336.618, -360488.635, 4114748.922), (4849339.634, -360427.6637, 4114750.733)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        *((f"DSS-{n}", f"DSS-{n}") for n in (24, 26, 35, 36, 53, 55, 56)),
        *((each, "DSS-14") for each in ("14", "dss 14", "DSS_014", "399014")),
        *(("DSS-83", "Cebreros"), ("CEB", "Cebreros"), ("83", "Cebreros"), ("nno", "New Norcia")),
        *(("MLG", "Malargue"), ("MALARGÜE", "Malargue"), ("DSA3", "Malargue")),
    ],
)
def test_an_antenna_goes_by_its_usual_names(spelling, name):
    assert station_named(spelling).name == name


def test_each_dsn_antenna_is_at_its_complex_and_apart_from_the_others():
    for name, station in STATIONS.items():
        if name.startswith("DSS"):
            dish = STATIONS[("DSS-14", "DSS-43", "DSS-63")[(int(name[4]) - 1) // 2]]
            assert distance(station.position, dish.position) < (25e3 if name[4] < "3" else 1e3)
        others = (each for each in STATIONS.values() if each is not station)
        assert min(distance(station.position, each.position) for each in others) > 50


def test_the_manual_lists_every_station():
    manual = (ROOT / "docs" / "stations.md").read_text()
    names = [*STATIONS, *(alias for aliases in ALIASES.values() for alias in aliases)]
    assert [name for name in names if name not in manual] == []


def test_an_alias_may_be_written_under_either_name(cli, tmp_path):
    stations = {"Cebreros": {"alias": ["Avila", "Big dish"]}, "Mars": {"alias": "DSS-14"}}
    inputs = Flight(small(stations=stations)).inputs
    assert [inputs.station(each).name for each in ("AVILA", "big-dish", "mars")] == [
        *("Cebreros", "Cebreros", "DSS-14")
    ]
    with pytest.raises(pod.PodError, match=r'stations.Mine.alias: "Nowhere" is not a known'):
        pod.simulate(small(stations={"Mine": {"alias": "Nowhere"}}))
    folder = CASES / "station-names"
    options = "--station", "DSS-35", "--times", folder / "t.txt", "--out", tmp_path / "p.csv"
    assert cli("predict", folder / "s.toml", *options).status == 0


def test_dss_65_is_at_its_new_site_after_2005_and_at_its_old_one_before():
    fit, twin = (pod.estimate(case(f"dss65-old-site/{name}")) for name in ("s", "twin"))
    assert fit.summary["residual_rms_m_s"] == pytest.approx(4.55e-5, rel=0.01)
    assert distance(*(each.solution.fits[0].values["state"] for each in (fit, twin))) < 1e-3
    for date, site in (("1993-04-03", OLD), ("2005-07-02", OLD), ("2005-07-04", NEW)):
        assert station_named("DSS-65").site(Epoch.parse(f"{date} TDB").seconds).position == site


def test_a_kernels_station_is_where_the_kernel_has_it_at_each_date(tmp_path):
    """It moves in the middle of the flight, and the kernel does not reach back to 2000."""
    move = Epoch.parse("2036-03-01T12:00 TDB").seconds
    handle = spiceypy.spkopn(str(tmp_path / "site.bsp"), "site", 0)
    for site, first in ((OLD, move - 1e6), (NEW, move)):
        states = [[*np.divide(site, 1e3), 0, 0, 0]] * 2
        span = first, first + 1e6
        spiceypy.spkw08(handle, 399965, 399, "ITRF93", *span, "site", 1, 2, states, first, 1e6)
    spiceypy.spkcls(handle)
    stations = {
        name: {"position": [f"{x} m" for x in site]} for name, site in (("Old", OLD), ("New", NEW))
    }
    stations["Mine"] = {"naif_id": 399965}
    flight = Flight(small(kernels=[tmp_path / "site.bsp"], stations=stations))
    tags = np.array([parse_utc(f"2036-03-01T{hour}:00") for hour in ("08", "18")])
    mine, old, new = (predict(flight, n, tags, 10.0)["doppler_m_s"] for n in ("Mine", "Old", "New"))
    assert mine == pytest.approx([old[0], new[1]], abs=1e-7) and np.abs(old - new).min() > 1e-4
    assert flight.notices == []
