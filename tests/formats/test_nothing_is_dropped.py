"""Every part of an input is used, or refused, or named as unused."""

import shutil

import numpy as np
import pytest
import xarray as xr

import pod
from pod.environment.time import NANO, parse_utc
from pod.formats.density import Layout, read_grid, read_series
from pod.formats.fields import read_field
from pod.formats.ledger import Ledger
from pod.formats.table import read_table
from pod.formats.tags import read_tags
from pod.formats.tracking import read_tracking
from pod.study.propagation import Flight

from support import CASES, FIXTURES, SMALL, case, column, data_file, distance, small

TDM, CSV = ((FIXTURES / name).read_text() for name in ("pass.tdm", "pass.csv"))
FIELD = (CASES / "tide-system-ignored" / "f.gfc").read_text()


def notices(reader, tmp_path, text):
    (tmp_path / "file").write_text(text)
    with Ledger().open() as account:
        reader(tmp_path / "file")
    return " ".join(account.notices)


def tracking(path):
    return read_tracking([path])


def test_a_new_reader_cannot_forget_a_column(tmp_path):
    said = notices(
        lambda path: read_table(path, [["a"]]).numbers(["a"]), tmp_path, "a,b,note\n1,2,x"
    )
    assert 'the column "b" is not used' in said and "note" not in said


@pytest.mark.parametrize(
    ("name", "titles"),
    [
        ("sigma-and-band", '"doppler_sigma_m_s" and "band"'),
        ("uplink-station", '"sigma_doppler_m_s" and "uplink_station"'),
        ("time-system", '"time_system"'),
        ("variability", '"orbit_number" and "local_time_hr"'),
    ],
)
def test_inspect_names_the_columns_that_are_not_read(name, titles, cli):
    out = cli("data", "inspect", CASES / "doppler-columns-ignored" / f"{name}.csv").out
    assert titles in out and "Not used: none" not in out


def test_a_run_names_them_in_its_warnings_its_summary_and_its_report(cli, tmp_path):
    folder = shutil.copytree(CASES / "burn-before-arc", tmp_path / "case")
    header, *rows = (folder / "d.csv").read_text().split()
    (folder / "d.csv").write_text(
        "\n".join([f"{header},uplink_station", *(f"{r},CEB" for r in rows)])
    )
    done = cli("run", folder / "s.toml", "--out", tmp_path / "out", "--workers", 1)
    assert done.status == 0 and done.err.count('"uplink_station" is not used') == 1
    for name in ("summary.json", "report.html"):
        assert "uplink_station" in (tmp_path / "out" / name).read_text()
    with pytest.warns(pod.PodWarning, match="uplink_station"):
        pod.estimate(folder / "s.toml")


def test_the_variability_names_them_too(cli, tmp_path):
    file = CASES / "doppler-columns-ignored" / "variability.csv"
    done = cli("atmosphere", "variability", file, "--out", tmp_path)
    assert done.status == 0 and '"orbit_number" and "local_time_hr"' in done.err


@pytest.mark.parametrize(
    ("reader", "text", "named"),
    [
        (tracking, TDM.replace("MODE =", "RECIEVE_DELAY_1 = 1\nMODE ="), "RECIEVE_DELAY_1"),
        (tracking, TDM.replace("ORIGINATOR", "TIME_BIAS = 1\nORIGINATOR"), "TIME_BIAS"),
        (tracking, TDM.replace("RANGE =", "STEC ="), "STEC"),
        (tracking, TDM.replace("VERS = 2.0", "VERS = 3.0"), "version 3.0"),
        (read_field, FIELD.replace("errors", "rotation_rate 3\nerrors"), "rotation_rate"),
    ],
    ids=range(5),
)
def test_what_could_matter_in_a_header_is_named(reader, text, named, tmp_path):
    assert named in notices(reader, tmp_path, text)


@pytest.mark.parametrize(
    "name",
    [
        *("shgj180u.a01", "shgj120p.a01", "MGNP180U.cof", "shgj180ua01.truncated"),
        *("VenusTopo180.txt", "SpaceWeather-All-v1.2.txt", "venus-gram-avg.dat"),
        *("3093099a.msr", "odf07155.odf", "grblugf2012_101_0350smmmv1.odf"),
        *("TDMExample8.txt", "TDMExample8.xml", "pck00011.tpc", "gm_de440.tpc"),
        "spp_recon_20200705_20200802_v001.bsp",
    ],
)
def test_ordinary_files_can_be_inspected_and_raise_no_warning(name, cli):
    done = cli("data", "inspect", data_file(name))
    assert done.status == 0 and "not used" not in done.out.partition("Passed over")[0]


def test_what_cannot_matter_is_listed_by_inspect_alone(cli, tmp_path):
    assert "ORIGINATOR" in cli("data", "inspect", FIXTURES / "pass.tdm").out
    assert notices(tracking, tmp_path, TDM) == ""
    layout = Layout(units={"altitude": "m", "density": "kg/m3"})
    text = data_file("profile_VCD_for_scaling_pd.csv").read_text()
    assert notices(lambda path: read_grid(path, layout), tmp_path, text) == ""


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("MarsExpress_ATNM_PTR00012_100531_002.BC", "type CK"),
        ("MarsExpress_MEX_100921_STEP.TSC", "type SCLK"),
        ("MarsExpress_MEX_V10.TF", "type FK"),
        ("MarsExpress_Short.bsp", "-41"),
    ],
)
def test_a_kernel_that_pod_has_no_use_for_is_named(name, named):
    assert [named in each for each in Flight(small(kernels=[data_file(name)])).notices] == [True]


def test_a_kernel_that_cannot_be_loaded_is_refused_every_time(tmp_path):
    (tmp_path / "a.tpc").write_text("KPL/PCK\n\\begindata\nBODY299_PM = ( one )\n")
    for _ in range(2):
        with pytest.raises(pod.PodError, match="SPICE reports"):
            Flight(small(kernels=[tmp_path / "a.tpc"]))
    assert Flight(small()).notices == []


def test_the_permanent_tide_is_counted_once_in_each_tide_system(tmp_path):
    def end(**keys):
        return pod.propagate(case("tide-system-ignored/s", **keys)).states[-1]

    assert distance(end(), [5682465.513, 916072.496, 3178437.502]) < 0.005
    mean = f"{-2e-6 - 4.712295983e-9 * (1 + 1 / 0.295)!r}"
    text = FIELD.replace("zero_tide", "mean_tide").replace("-2.004712295983e-06", mean)
    (tmp_path / "mean.gfc").write_text(text)
    assert distance(end(truth__gravity__field=tmp_path / "mean.gfc"), end()) < 0.01
    as_it_stands = Flight(case("tide-system-ignored/s", truth__tides=False)).forces.field
    assert as_it_stands.coefficients[0, 2, 0] == -2.004712295983e-06


def test_a_heading_gives_the_times_their_scale(cli, tmp_path):
    folder = CASES / "predict-times-tdb-header"
    arguments = "predict", SMALL, "--station", "Cebreros", "--out", tmp_path / "p.csv", "--times"
    assert cli(*arguments, folder / "times.txt").status == 0
    assert column(tmp_path / "p.csv", "doppler_m_s")[0] == pytest.approx(-19188.41, abs=0.01)
    assert np.abs(read_tags(tmp_path / "p.csv") - read_tags(folder / "times.txt")).max() < 1000
    assert read_tags(folder / "tai.txt")[0] == parse_utc("2036-03-04T23:59:23")
    assert read_tags(folder / "two-columns.csv")[0] == parse_utc("2036-03-04T10:00:05")
    (tmp_path / "a.txt").write_text("Passes of 2036-03-04\n2036-03-04T10:00:05\n")
    assert list(read_tags(tmp_path / "a.txt")) == [parse_utc("2036-03-04T10:00:05")]
    assert "1 times" in cli("data", "inspect", folder / "two-columns.csv").out
    with pytest.raises(pod.PodError, match=r"line 1: .*10h00. is not a date"):
        read_tags(folder / "first-line-dropped.txt")


@pytest.mark.parametrize(
    ("title", "ahead"),
    [("time_tai", 37), ("Time (GPS)", 18), ("epoch [TT]", 69.184), ("time_tdb", 69.185)],
)
def test_a_tables_header_gives_its_times_their_scale(title, ahead, tmp_path):
    (tmp_path / "a.csv").write_text(CSV.replace("time_utc", title))
    (tmp_path / "a.txt").write_text(f"# {title}\n2036-03-01T10:00:05\n")
    for tag in (tracking(tmp_path / "a.csv").counts[0].tag, read_tags(tmp_path / "a.txt")[0]):
        assert (parse_utc("2036-03-01T10:00:05") - tag) / NANO == pytest.approx(ahead, abs=5e-4)


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (tracking, CSV.replace("time_utc", "time (UT1)"), "is in UT1"),
        (tracking, CSV.replace(":05,", ":05 TDB,"), "line 2: .* is in TDB"),
        (tracking, TDM.replace("RANGE =", "CLOCK_BIAS ="), "CLOCK_BIAS"),
        (tracking, "# All times are TDB\n" + CSV.replace("time_utc", "time"), "names TDB"),
        (read_tags, "# All of these times are in TDB\n2036-03-01T10:00", "names TDB"),
        (read_field, FIELD.replace("0 0 1.0d0", "0 0 1.001"), r"C\(0,0\)"),
        (read_field, "6051,324858.6,0,2,2,1,10,0\n2,0,1e-6,0\n2,1,0,0\n2,2,0,0", "longitude"),
        (read_tags, "Times (ET)\n2036-03-01T10:00", "names ET"),
        (read_field, FIELD.replace("zero_tide", "high_tide"), "tide_system is"),
        (
            lambda path: read_series(path, Layout(units={"time": "UTC"})),
            "time_tdb,density_kg_m3\n2036-03-01,1e-12\n2036-03-02,2e-12",
            "is in TDB, but the scenario says UTC",
        ),
        *(
            (
                lambda path: read_grid(path, Layout()),
                f"altitude_km,density (kg/km3)\n{row}\n9,1",
                cause,
            )
            for row, cause in (
                ("150,999.9", "line 2: .* missing"),
                ("150,9.96921e36", "line 2: .* fill value"),
                ("-999,1", "line 2: .* an altitude above Venus"),
            )
        ),
    ],
    ids=range(13),
)
def test_what_cannot_be_obeyed_is_refused(reader, text, cause, tmp_path):
    with pytest.raises(pod.PodError, match=cause):
        notices(reader, tmp_path, text)


def test_a_count_with_a_fill_value_is_left_out_and_counted(tmp_path):
    (tmp_path / "a.csv").write_text(CSV.replace("-25.0", "-9999.9"))
    assert tracking(tmp_path / "a.csv").unused == {"with a fill value": 1}


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("omni-fill.csv", r"omni-fill.csv, line \d+: the flux is 999.9, which marks a missing"),
        ("fill-99999.csv", r"fill-99999.csv, line \d+: f107 is 99999.* from 30 to 1000"),
    ],
)
def test_a_fill_value_is_no_solar_flux(file, cause):
    with pytest.raises(pod.PodError, match=cause):
        pod.propagate(case("flux-fill-value/study", truth__atmosphere__f107=file))


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (
            "longitude.csv",
            '"longitude_deg", which was not understood.* axes are altitude, latitude',
        ),
        ("local-time-hr.csv", '"local_time_hr", which was not understood.* local_time, time'),
        ("kg-km3.csv", '"density_kg_km3" was not understood'),
    ],
)
def test_a_grids_unknown_column_is_named(file, cause):
    with pytest.raises(pod.PodError, match=cause):
        pod.propagate(case("grid-unknown-axis/study", truth__atmosphere__file=file))


def test_a_netcdf_grids_time_scale_is_obeyed_and_its_other_variables_are_named(tmp_path):
    times = np.array(["2000-01-01T12:00", "2000-01-02T12:00"], "M8[ns]")
    values = ("altitude", "time"), np.full((2, 2), 1e-12), {"units": "kg/m3"}
    axes = {"altitude": ("altitude", [200, 300], {"units": "km"})}
    axes["time"] = "time", times, {"time_scale": "TDB"}
    variables = dict.fromkeys(("density", "temperature", "density_factor"), values)
    xr.Dataset(variables, axes).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with Ledger().open() as account:
        assert list(read_grid(tmp_path / "a.nc", Layout()).axes[3]) == [0, 86_400]
    assert ['the variable "density_factor" is' in each for each in account.notices] == [True]
