"""Files as IFMS, Venus-GRAM, atdf2ascii and compressors write them."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import pod
from pod.environment.stations import station_named
from pod.environment.time import NANO
from pod.formats import units
from pod.formats.density import Layout, read_grid
from pod.formats.text import read_bytes
from pod.formats.tracking import read_tracking

from support import CASES, FIXTURES, case, data_file, distance

X_BAND = "V32ICL1L02_D1X_360610732_00.TAB"
ROWS = (CASES / "ifms-short-second-file" / X_BAND).read_text().splitlines()


@pytest.mark.filterwarnings("ignore:.*correction for the Earth's atmosphere")
@pytest.mark.parametrize(
    ("name", "used"), [("ifms-short-second-file", 100), ("ifms-tags-cut-to-499", 90)]
)
def test_every_count_of_an_ifms_table_fits(name, used):
    summary = pod.estimate(case(f"{name}/s")).summary
    assert (summary["observations_used"], summary["observations_rejected"]) == (used, 0)
    assert summary["residual_rms_m_s"] < 2.2e-5


def test_the_tags_of_mars_express_lie_on_their_grid():
    counts = read_tracking([data_file("M32ICL1L02_D2X_133621819_00.TAB")]).counts
    assert {count.tag % NANO for count in counts} == {NANO // 2}


def test_a_thinned_ifms_table_keeps_its_count_time(tmp_path):
    (path := tmp_path / X_BAND).write_text("\n".join(ROWS[::6]))
    assert {count.count_time for count in read_tracking([path]).counts} == {30}
    path.write_text("\n".join(f"{k + 1:05d}{row[5:]}" for k, row in enumerate(ROWS[::6])))
    assert {count.count_time for count in read_tracking([path], count_time=30).counts} == {30}
    path.write_text(
        "\n".join(f"{k + 1:05d}{row[5:]}" for k, row in enumerate(ROWS[:50] + ROWS[50::4]))
    )
    with pytest.raises(pod.PodError, match="the count time changes"):
        read_tracking([path])


def test_of_two_ifms_receivers_the_lower_is_kept(tmp_path):
    paths = [tmp_path / X_BAND.replace("ICL1", name) for name in ("ICL2", "ICL1")]
    for k, path in enumerate(paths):
        path.write_text("\n".join(ROWS).replace("8420578848.045155", f"8420578848.0{k}"))
    tracking = read_tracking(paths)
    assert len(tracking.records(station_named)[0]) == 90
    assert {count.path for count in tracking.counts} == {paths[1]}


def test_the_ranges_of_atdf2ascii_change_as_its_doppler_says():
    paths = [data_file(f"9066071a.{each}") for each in ("msr", "ramp")]
    both = read_tracking(paths, ranges=True).records(station_named)
    assert len(both[1]) == 138
    last = both[0].receiver[-1]
    counts, ranges = (e[(e.receiver == last) & (e.transmitter == last)] for e in both)
    ramps = counts.ramps[last, "X"]
    base, misses = ramps.frequency[:1], []
    for k, (first, last) in enumerate(zip(ranges.tags, ranges.tags[1:], strict=False)):
        near, length = counts.between(first - 200 * NANO, last + 200 * NANO), (last - first) / NANO
        if len(near) > 9 and set(np.diff(near.tags)) == {60 * NANO}:
            ends = np.append(near.tags[0] - 60 * NANO, near.tags) / NANO + 30 - first / NANO
            phase = CubicSpline(ends, np.append(0, np.cumsum(60 * (near.received_hz - base))))
            sent = ramps.excess_cycles(np.array([first]), np.zeros(1), np.array([length]), base)
            change = 221 / 1498 * (sent - phase(length) + phase(0))
            turns = (ranges.round_trip[k + 1] - ranges.round_trip[k] - change) / ranges.modulus[k]
            misses.append((turns - np.round(turns)) * ranges.modulus[k])
    # A unit is 14 cm, and the spline is good to some metres. With the older unit it is 100,000.
    assert len(misses) > 50 and np.median(np.abs(misses)) < 100


def test_a_venus_gram_profile_gives_the_orbit_of_its_air():
    def end(**air):
        keys = {"truth__atmosphere": {"model": "table"} | air} if air else {}
        return pod.propagate(case("gram-header/s", **keys)).states[-1]

    assert distance(end(file="profile.csv"), end()) < 1e-3
    with pytest.warns(pod.PodWarning, match="read as one profile"):
        assert distance(end(file="slanted.csv"), end()) < 1e-3
    unread = {"latitude": False, "local_time": False}
    assert distance(end(file="slanted.csv", columns=unread), end()) < 1e-3


def test_a_track_up_and_down_is_not_taken_for_a_profile(tmp_path):
    rows = "altitude_km,latitude_deg,density_kg_m3\n300,0,1e-14\n200,10,1e-12\n290,20,1e-15"
    (tmp_path / "a.csv").write_text(rows)
    with pytest.raises(pod.PodError, match="a track"):
        read_grid(tmp_path / "a.csv", Layout())


@pytest.mark.parametrize("kind", [gzip, bz2, lzma])
def test_a_compressed_file_is_read_up_to_the_limit(kind, tmp_path):
    (path := tmp_path / "a").write_bytes(kind.compress((FIXTURES / "pass.tdm").read_bytes()))
    assert len(read_tracking([path]).counts) == len(read_tracking([FIXTURES / "pass.tdm"]).counts)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(pod.PodError, match="cannot be unpacked"):
        read_tracking([path])
    path.write_bytes(kind.compress(bytes(2**21)))
    with pytest.raises(pod.PodError, match="over the limit of 1 MiB"):
        read_bytes(path, 2**20)


def test_a_zipped_grid_in_the_units_of_the_cf_conventions_is_read(tmp_path):
    axes = {
        "alt": ("alt", [200, 300], {"units": "kilometers"}),
        "lat": ("lat", [-90, 90], {"units": "degree_north"}),
    }
    density = ("alt", "lat"), np.full((2, 2), 1e-12), {"units": "kg m-3"}
    xr.Dataset({"rho": density}, axes).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.nc", "a.nc")
    grid = read_grid(tmp_path / "a.zip", Layout())
    assert list(grid.axes[0]) == [2e5, 3e5] and list(grid.axes[1]) == [-np.pi / 2, np.pi / 2]
    assert {units.factor(each, "deg") for each in ("degrees_N", "degreeE", "degrees_east")} == {1}


def test_inspect_reports_each_file_goes_on_and_spells_a_station_one_way(cli, tmp_path):
    names = "dss 14", "DSS-14", "14"
    rows = [f"2036-03-01T10:0{k}:00,-25.0,{name},10" for k, name in enumerate(names)]
    (tmp_path / "a.csv").write_text("\n".join(["time_utc,doppler_m_s,station,count_time_s", *rows]))
    (tmp_path / "bad").write_bytes(bytes(range(256)))
    done = cli("data", "inspect", tmp_path / "bad", tmp_path / "a.csv", FIXTURES / "pass.tdm")
    own = done.out.partition("pass.tdm:")[0]
    assert done.status == 2 and "bad" in done.err and done.out.count("data records") == 2
    assert "3 data records" in own and own.count("DSS-14") == 2 and "dss 14" not in own
