"""What a release had, every later one has."""

import json
import shutil

import pytest
import xarray as xr
from surface import surface

import pod

from support import FIXTURES, SMALL


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "run-format-1", tmp_path / "old")


def test_every_released_name_argument_key_flag_and_variable_is_still_there(tmp_path, undrawn):
    released, now = json.loads((FIXTURES / "released.json").read_text()), surface(tmp_path / "run")
    lost = {kind: set(names) - set(now.get(kind, ())) for kind, names in released.items()}
    assert {kind: names for kind, names in lost.items() if names} == {}


@pytest.mark.usefixtures("laid_out")
def test_a_run_folder_of_format_1_opens_whole(old, cli):
    run = pod.open_run(old)
    k2, solution = run.summary["estimators"]["fit"]["k2"], run.solution("fit")
    assert solution.values["k2"] == k2["value"] and len(run.covariance("fit")) == 7
    assert len(solution.fits) == run.assessment("fit").sizes["arc"]
    for opened, name in (
        (run.tracking(), "tracking.nc"),
        (run.budget(), "budget.nc"),
        (run.assessment("fit"), "estimators/fit/assessment.nc"),
    ):
        xr.testing.assert_equal(opened, xr.load_dataset(old / name, engine="h5netcdf"))
    assert cli("report", old).status == 0 and "phase lag, deg" in run.report.read_text()
    assert f"{k2['value']:.2f}" in cli("compare", old).out


def test_a_scenario_of_format_1_gives_the_sigma_that_it_gave(old):
    sigma = pod.open_run(old).summary["estimators"]["fit"]["k2"]["sigma"]
    again = pod.estimate(old / "scenario.toml").summary["k2"]["sigma"]
    assert again == pytest.approx(sigma, rel=0.05)


def test_an_interrupted_run_of_the_release_is_refused_by_name_and_left_alone(old, cli):
    (old / "summary.json").unlink()
    shutil.rmtree(old / "estimators")
    before = {path: path.read_bytes() for path in old.iterdir()}
    for scenario in (old / "scenario.toml", SMALL):
        done = cli("run", scenario, "--out", old, "--workers", 1)
        assert done.status == 2 and "pod 0.1.0" in done.err and "--overwrite" in done.err
    assert {path: path.read_bytes() for path in old.iterdir()} == before
