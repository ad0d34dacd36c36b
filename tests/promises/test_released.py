"""What a release had, every later one has."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from surface import surface

import pod
from pod.environment.rotation import IAU_VENUS
from pod.study.setup import Study

from support import CASES, FIXTURES, SMALL, column, small


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES / "run-format-1", tmp_path / "old")


def test_every_released_name_argument_key_flag_and_variable_is_still_there(tmp_path, undrawn):
    released, now = json.loads((FIXTURES / "released.json").read_text()), surface(tmp_path / "run")
    lost = {kind: set(names) - set(now.get(kind, ())) for kind, names in released.items()}
    migrated = "field_prior", "parameters.gravity.consider_draws"
    lost["scenario keys"] -= {
        f"{t}.{key}" for t in ("estimation", "estimators") for key in migrated
    }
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


@pytest.fixture
def project(tmp_path):
    """Folders of pod 0.2.0, which have moved since it wrote them."""
    return shutil.copytree(FIXTURES / "released-0.2", tmp_path / "moved")


def positions(path):
    return np.column_stack([column(path, name) for name in ("x_m", "y_m", "z_m")])


def test_a_run_of_0_2_opens_and_exports_the_orbit_that_it_did(project, cli, undrawn):
    before = (project / "fit" / "scenario.toml").read_bytes()
    pod.export(project / "fit", orbit=project / "a.csv", residuals=project / "r.csv", step="4 h")
    assert np.abs(positions(project / "a.csv") - positions(project / "orbit.csv")).max() < 1e-3
    assert cli("report", project / "fit").status == 0
    assert "schwarzschild" in (project / "fit" / "report.html").read_text()
    assert (project / "fit" / "scenario.toml").read_bytes() == before


def test_a_simulation_of_0_2_fits_as_it_did(project):
    then, now = pod.open_run(project / "fit"), pod.estimate(project / "sim" / "scenario.toml")
    entry = then.summary["estimators"]["fit"]
    assert now.summary["observations_used"] == entry["observations_used"] == 162
    assert abs(now.summary["k2"]["value"] - entry["k2"]["value"]) < 1e-3 * entry["k2"]["sigma"]


def test_the_migration_overrules_a_pck_but_not_the_command_line(project):
    path = project / "sim" / "scenario.toml"
    shutil.copy(CASES / "pck-spin-ignored" / "spin.tpc", project / "sim")
    path.write_text('kernels = "spin.tpc"\n' + re.sub(r"day = .*", "", path.read_text()))
    rotation = Study(path).setups["fit"].model.gravity.rotation
    assert rotation.day == IAU_VENUS.day and rotation.epoch > 1e9
    assert (
        Study(pod.load_scenario(path, {"model.relativity": True})).setups["fit"].model.relativity
        is True
    )


def test_overwrite_takes_only_the_files_of_0_2_from_its_folder(project, unreported):
    home = project / "fit" / "estimators"
    shutil.copytree(home / "fit", home / "kept")
    (home / "fit" / "notes.txt").write_text("mine")
    pod.run(
        small(estimators={"fit": False, "new": True}), project / "fit", workers=1, overwrite=True
    )
    assert [each.name for each in (home / "fit").iterdir()] == ["notes.txt"]
    assert (home / "kept" / "solution.nc").exists()
