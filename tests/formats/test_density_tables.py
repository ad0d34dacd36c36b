import itertools

import numpy as np
import pytest
import xarray as xr

import pod
from pod.atmosphere.source import Places
from pod.dynamics.drag import Drag
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats.density import Layout, read_grid, read_series
from pod.formats.table import write_table
from pod.study.propagation import Flight

from support import data_file, small

PROFILE = "altitude_km,density_kg_m3\n200,1e-12\n300,1e-14\n400,1e-15\n"
AXES = [200, 400, 600], [-90, 0, 90], [0, 6, 12, 18], ["2036-01-01", "2036-01-11"]


def formula(altitude, latitude, hour, day):
    return np.exp(-25 - altitude / 50 + latitude / 90 - np.abs(hour - 12) / 6 + day / 10)


def grid_text():
    lines = [
        f"{a},{b},{c},{d},{formula(a, b, c, 10 * AXES[3].index(d))}"
        for a, b, c, d in itertools.product(*AXES)
    ]
    return "\n".join(["altitude (km),lat [deg],LST (h),time_utc,rho (kg/m3)", *lines[::-1]])


def read(tmp_path, text, **options):
    (tmp_path / "air.csv").write_text(text)
    return read_grid(tmp_path / "air.csv", Layout(), **options)


def test_the_two_real_profiles_are_read():
    gram = read_grid(data_file("venus-gram-avg.dat"), Layout())
    assert gram.density(Places.at([0, 249.5e3])) == pytest.approx(
        [64.79, np.sqrt(8.866e-14 * 8.708e-14)], rel=1e-9, abs=0
    )
    path = data_file("profile_VCD_for_scaling_pd.csv")
    with pytest.raises(PodError, match="has no unit"):
        read_grid(path, Layout())
    layout = Layout({"density": "rho"}, {"altitude": "m", "density": "kg/m3"})
    assert read_grid(path, layout).density(Places.at(250e3)) == pytest.approx(
        9.4098e-15, rel=1e-9, abs=0
    )


def test_a_grid_is_interpolated_in_the_logarithm_from_csv_and_from_netcdf(tmp_path):
    values = formula(*np.meshgrid(*AXES[:3], [0, 10], indexing="ij"))
    coordinates = {
        name: (name, axis, {"units": unit})
        for name, axis, unit in zip(
            ("altitude", "latitude", "local_time"),
            AXES,
            ("km", "degrees_north", "hours"),
            strict=False,
        )
    }
    coordinates["time"] = np.array(AXES[3], "datetime64[ns]")
    dataset = xr.Dataset(
        {"density": (list(coordinates), values / 1e3, {"units": "g cm-3"})}, coordinates
    )
    dataset.transpose("time", "local_time", ...).to_netcdf(tmp_path / "air.nc", engine="h5netcdf")

    altitude, latitude, hour, day = (
        np.random.default_rng(0).uniform([200, -90, 0, 0], [600, 90, 24, 10], (50, 4)).T
    )
    places = Places.at(
        altitude * 1e3,
        np.radians(latitude),
        hour,
        Epoch.parse("2036-01-01 UTC").seconds + day * 86_400,
    )
    for grid in (read(tmp_path, grid_text()), read_grid(tmp_path / "air.nc", Layout())):
        assert grid.density(places) == pytest.approx(
            formula(altitude, latitude, hour, day), rel=1e-8, abs=0
        )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PROFILE.replace("1e-14", ""), "line 3: .* is empty"),
        (PROFILE.replace("1e-14", "nan"), "line 3: .* not a finite number"),
        (PROFILE.replace("1e-14", "-1e-14"), "line 3: .* above zero"),
        (PROFILE + "300,2e-14", "line 5: this is a duplicate of line 3"),
        (PROFILE.replace("_km", ""), '"altitude" has no unit'),
        (PROFILE.replace("_km", " (kg)"), "wrong kind of unit"),
        (PROFILE.replace("200,", "#DIV/0!,"), "line 2: .* not a finite number"),
        (PROFILE[:36], "only one altitude"),
        (grid_text().rsplit("\n", 1)[0], "gap at altitude 200 km, latitude -90°, local time 0 h"),
        (
            "\n".join(line for line in grid_text().split("\n") if ",18," not in line),
            "from 0 to 12 h",
        ),
    ],
)
def test_a_faulty_table_is_refused_with_its_row_or_its_range(tmp_path, text, cause):
    with pytest.raises(PodError, match=cause):
        read(tmp_path, text)


def test_nothing_is_extrapolated_unless_the_scenario_asks(tmp_path):
    for altitude in (199e3, 401e3):
        with pytest.raises(PodError, match="200 to 400 km"):
            read(tmp_path, PROFILE).density(Places.at(altitude))
    with pytest.raises(
        PodError, match=r"2036-03-01T.* outside the range of air\.csv, 200 to 400 km"
    ):
        pod.propagate(small(truth__atmosphere={"model": "table", "file": tmp_path / "air.csv"}))
    above = Places.at([400.001e3, 500e3])
    assert read(tmp_path, PROFILE, above="extrapolate").density(above) * 1e15 == pytest.approx(
        [1, 0.1], rel=1e-4
    )
    assert read(tmp_path, PROFILE, above="zero").density(above) * 1e15 == pytest.approx(
        [1, 0], rel=1e-4
    )


@pytest.mark.parametrize("kind", ["density_kg_m3", "acceleration_m_s2"])
def test_a_series_along_the_orbit_gives_that_orbit_again(tmp_path, kind):
    flight = Flight(small())
    trajectory = flight.fly(-10.0, 21_610.0)
    points, drag = trajectory.points(np.arange(-10, 21_611, 1.0)), flight.dynamics.find(Drag)
    values = (
        drag.density(points)
        if "density" in kind
        else np.linalg.norm(drag.acceleration(points), axis=1)
    )
    times, path = (
        [trajectory.epoch.plus(each).iso(0) for each in points.seconds],
        tmp_path / "series.csv",
    )
    write_table(path, {"time_tdb": times, kind: values})
    again = pod.propagate(small(truth__atmosphere={"model": "series", "file": path}), "6 h").states[
        -1
    ]
    assert np.abs(again - trajectory.states(21_600.0)).max() < 1e-3

    write_table(
        path, {"time_tdb": times[:100] + times[200:], kind: np.delete(values, np.s_[100:200])}
    )
    with pytest.raises(PodError, match="has a gap from 2036-03-01T00:01:29"):
        read_series(path, Layout())[0].density(Places.at(3e5, tdb=points.tdb))
