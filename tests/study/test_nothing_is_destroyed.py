"""pod removes only what it wrote, writes over no input, and reuses nothing that is stale."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pod

from support import ROOT, SMALL, small, write_scenario

pytestmark = pytest.mark.usefixtures("undrawn")

SHORT = {"extends": str(SMALL), "arcs": {"count": 2}}
AIR = """import numpy as np
def density(altitude_km):
    from {helper} import RHO
    return RHO * np.exp((220 - altitude_km) / 60)
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def project(tmp_path, cli, monkeypatch):
    """Simulated files and their fit, with the project's folder as the working one."""
    (home := tmp_path / "project").mkdir()
    monkeypatch.chdir(home)
    card = "ADJUST(ALL)BY CONST(2.2)MODEL(DRY NUPART)AFTER(30/01/01)DSN({}).\n"
    (home / "media.csp").write_text(card.format(74) + card.format(83))
    write_scenario(home, SHORT, {"tracking": {"media": "media.csp"}}, name="study.toml")
    assert cli("simulate", "study.toml", "--out", "sim", "--workers", 1).status == 0
    assert cli("run", "sim/scenario.toml", "--out", "sim/runs/first", "--workers", 1).status == 0
    return home


def test_overwrite_leaves_other_runs_and_a_users_files(project, cli):
    first = project / "sim" / "runs" / "first"
    mine = [first / "estimators" / "fit" / name for name in ("notes.txt", "checkpoints/mine.txt")]
    for path in [*mine, project / "sim" / "apriori-mine.gfc"]:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    before = contents(first)
    assert cli("sweep", "study.toml", "--out", "sim", "--workers", 1, "--overwrite").status == 0
    assert contents(first) == before and (project / "sim" / "apriori-mine.gfc").exists()
    assert not (project / "sim" / "tracking.tdm").exists()
    assert cli("budget", "study.toml", "--out", first, "--workers", 1, "--overwrite").status == 0
    assert all(path.exists() for path in mine) and not (first / "tracking.nc").exists()


def test_a_users_file_with_one_of_pods_names_is_not_replaced(tmp_path, cli):
    for name in ("run.json", "estimators/fit/densities.csv"):
        path = tmp_path / name.replace("/", "") / name
        path.parent.mkdir(parents=True)
        path.write_text("{}")
        done = cli("run", SMALL, "--out", tmp_path / name.replace("/", ""), "--overwrite")
        assert done.status == 2 and "pod did not write it" in done.err and path.read_text() == "{}"


def test_no_command_writes_over_one_of_its_inputs(project, cli):
    (project / "times.csv").write_text("2036-03-01T10:00:00\n")
    (project / "places.csv").write_text(
        "altitude_km,latitude_deg,local_time_h,f107,f107_mean\n150,0,12,150,150\n"
    )
    os.link(project / "sim" / "apriori.oem", project / "alias.oem")
    before, run = contents(project), "sim/runs/first"
    for command in (
        f"export {run} --orbit sim/apriori.oem",
        f"export {run} --orbit alias.oem",
        f"export {run} --residuals sim/tracking.tdm",
        f"export {run} --residuals sim/scenario.toml",
        f"export {run} --residuals {run}/estimators/fit/densities.csv",
        "propagate sim/scenario.toml --out sim/apriori.oem",
        "predict study.toml --station CEB --times times.csv --out times.csv",
        "predict study.toml --station CEB --times times.csv --out media.csp",
        "atmosphere density places.csv --out places.csv",
        "run sim/scenario.toml --out sim --overwrite",
        f"run {run}/scenario.toml --out {run} --overwrite",
        f"run study.toml --set model.gravity.field={run}/estimators/fit/gravity.gfc "
        f"--set model.gravity.degree=2 --out {run} --overwrite",
    ):
        done = cli(*command.split())
        assert done.status == 2 and "is one of the inputs" in done.err, command
    assert contents(project) == before


def test_a_run_exports_from_anywhere_after_its_project_has_moved(project, tmp_path, monkeypatch):
    pod.export("sim/runs/first", orbit=tmp_path / "before.csv")
    monkeypatch.chdir(tmp_path)
    moved = project.rename(tmp_path / "elsewhere")
    (project / "sim").mkdir(parents=True)
    (project / "sim" / "tracking.tdm").write_text("another study's")
    pod.export(moved / "sim/runs/first", orbit="after.csv", residuals="residuals.csv")
    assert (tmp_path / "after.csv").read_bytes() == (tmp_path / "before.csv").read_bytes()
    assert pod.estimate(moved / "sim" / "scenario.toml").summary["converged"]


def test_a_fit_with_parameters_of_the_measurements_exports_and_has_a_budget(tmp_path):
    keys = {"estimation__parameters__ionosphere_delay": {"sigma": "1 km"}, "arcs__count": 2}
    run = pod.run(small(**keys), tmp_path / "run", workers=1)
    pod.export(run, orbit=tmp_path / "orbit.csv")
    assert (tmp_path / "orbit.csv").exists() and pod.budget(run)["has_noise"]


@pytest.mark.parametrize(
    "name", ["truth.nc", "estimators/fit/summary.json", "estimators/fit/solution.nc"]
)
def test_a_damaged_file_costs_only_its_own_stage(name, tmp_path):
    scenario = small(arcs__count=2, estimators__other=True)
    first = pod.run(scenario, tmp_path, workers=1).summary
    other = (tmp_path / "estimators/other/solution.nc").stat().st_mtime_ns
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:300])
    again = pod.run(scenario, tmp_path, workers=1)
    assert again.summary == first and again.solution("fit").converged
    assert (tmp_path / "estimators/other/solution.nc").stat().st_mtime_ns == other


@pytest.mark.parametrize("helper", ["numbers_of_mine", "mine.numbers"])
def test_an_edit_to_a_plug_ins_helper_is_noticed_and_then_used(helper, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (path := tmp_path / f"{helper.replace('.', '/')}.py").parent.mkdir(exist_ok=True)
    (tmp_path / "my_air.py").write_text(AIR.format(helper=helper))
    scenario = write_scenario(
        tmp_path, SHORT, {"truth": {"atmosphere": {"model": "my_air:density"}}}
    )
    path.write_text("RHO = 1e-13")
    thin = pod.run(scenario, tmp_path / "run", workers=1).assessment("fit")["orbit_true_density"]
    path.write_text("RHO = 1e-12")
    with pytest.raises(pod.PodError, match="different data files or plug-ins"):
        pod.run(scenario, tmp_path / "run", workers=1)
    thick = pod.run(scenario, tmp_path / "run", workers=1, overwrite=True).assessment("fit")
    assert np.median(thick["orbit_true_density"] / thin) == pytest.approx(10, rel=0.01)


def test_two_projects_may_have_plug_ins_of_one_name(tmp_path):
    ends = []
    for name, density in (("a", 0.0), ("b", 1e-10)):
        (home := tmp_path / name).mkdir()
        (home / "same_name.py").write_text(f"def density(altitude): return {density}")
        air = {"truth": {"atmosphere": {"model": "same_name:density"}}}
        ends.append(pod.propagate(write_scenario(home, SHORT, air), "1 h").states[-1, :3])
    assert np.linalg.norm(ends[0] - ends[1]) > 100


def test_compiled_code_is_not_used_after_a_change_to_a_helper_in_another_file(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    for name in ("pod", "kernels"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=ignored)
    script = (
        "import numpy as np; from pod.environment import ephemeris as e; "
        "print(e._evaluate(np.array([0.0, 1, 1, 21, 0, 0]), np.zeros(1))[0, 0])"
    )

    def printed():
        clean = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=clean)

    assert float(printed()) == 21 and list(tmp_path.rglob("*.nbi"))
    helper = tmp_path / "pod" / "compiled.py"
    helper.write_text(helper.read_text().replace("return x, y, z", "return 2 * x, y, z"))
    assert float(printed()) == 42
