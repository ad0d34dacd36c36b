"""Run folders: what they hold, whose they are, and what survives a fault."""

import contextlib
import errno
import json
import runpy
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import numpy as np
import psutil
import pytest
import xarray as xr

import pod
from pod.cache import before_compiling
from pod.cli.main import main
from pod.compiled import jit
from pod.formats.fields import read_field
from pod.parallel import memory, worker
from pod.parallel.processes import Processes
from pod.results.checkpoints import Checkpoints
from pod.results.netcdf import solution_to_dataset

from support import FIXTURES, SMALL, command, in_another_process, small

pytestmark = pytest.mark.usefixtures("undrawn")  # `finished` and `undisturbed` do draw

LONGER = ["--set", "arcs.count=6", "--set", "arcs.length=12 h", "--set", "truth.gravity.degree=50"]
LONGER += ["--set", 'estimators.fit={method="batch-sequential", arcs_per_batch=3}']


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return pod.run(small(), tmp_path_factory.mktemp("run"), workers=1)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("longer")
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(SMALL), "--out", str(out), "--workers", "1", *LONGER])
    return out


def assert_same_answer(one, other):
    first, second = (pod.open_run(each).assessment("fit") for each in (one, other))
    assert (
        np.abs(
            (first["parameter_value"] - second["parameter_value"]) / first["parameter_sigma"]
        ).max()
        < 1e-3
    )


def test_the_folder_has_a_summary_arrays_a_field_and_an_offline_report(finished):
    summary = json.loads((finished.path / "summary.json").read_text())
    entry = summary["estimators"]["fit"]
    assert (summary["format"], summary["scenario"], summary["seed"], summary["pod_version"]) == (
        1,
        "Small",
        1,
        pod.__version__,
    )
    assert set(entry["k2"]) == set(entry["phase_lag_deg"]) == {"value", "sigma", "truth", "prior"}
    assert entry["converged"] and entry["observations_used"] == summary["observations"]
    assert entry["density_error"]["prior"] < 1e-3 < entry["orbit_error_m"]["radial"]

    with xr.open_dataset(finished.path / "estimators" / "fit" / "assessment.nc") as arrays:
        assert float(np.sqrt((arrays["count_residual"] ** 2).mean())) == pytest.approx(
            entry["residual_rms_m_s"]
        )
        field = read_field(finished.path / "estimators" / "fit" / "gravity.gfc")
        assert np.array_equal(field.terms(2), arrays["parameter_value"][:5])
        assert np.sqrt(np.diag(finished.covariance("fit"))) == pytest.approx(
            arrays["parameter_sigma"].values
        )
    report = finished.report.read_text()
    assert report.count("data:image/png") >= 8 and "http" not in report.split("base64")[0]
    assert "fit is idealised. Above degree 2 the model" in report


def test_without_the_real_field_every_output_says_so(tmp_path, cli, monkeypatch):
    monkeypatch.delenv("POD_DATA_DIR", raising=False)
    field = 'truth.gravity={field="MGNP180U", fallback="kaula", degree=10}'
    done = cli("run", SMALL, "--out", tmp_path / "out", "--workers", 1, "--set", field)
    for text in (
        done.err,
        *((tmp_path / "out" / name).read_text() for name in ("summary.json", "report.html")),
    ):
        assert "stand-in" in text and "pod data fetch" in text


def test_a_fit_that_does_not_converge_exits_1_says_where_and_keeps_its_results(tmp_path, cli):
    done = cli(
        "run", SMALL, "--out", tmp_path, "--workers", 1, "--set", "estimation.max_iterations=1"
    )
    assert (
        done.status == 1
        and "did not converge" in done.err
        and "arc " in done.err
        and "state" in done.err
    )
    assert not pod.open_run(tmp_path).converged and (tmp_path / "report.html").exists()


@pytest.mark.usefixtures("unreported")
def test_another_studys_folder_is_neither_resumed_nor_overwritten(finished, tmp_path):
    folder = shutil.copytree(finished.path, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(pod.PodError, match="a different scenario"):
        pod.run(small(seed=2), folder, workers=1)
    with (
        filelock.FileLock(folder / ".lock"),
        pytest.raises(pod.PodError, match="in use by another run"),
    ):
        pod.run(small(), folder, workers=1)
    assert pod.run(small(seed=2), folder, workers=1, overwrite=True).summary["seed"] == 2
    assert (folder / "notes.txt").exists()
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(pod.PodError, match="pod did not write it"):
        pod.run(small(), tmp_path, workers=1, overwrite=True)


@pytest.mark.usefixtures("unreported")
def test_a_changed_data_file_is_noticed(tmp_path):
    table = shutil.copy(FIXTURES / "profile.csv", tmp_path)
    scenario = small(truth__atmosphere={"model": "table", "file": table})
    assert list(pod.run(scenario, tmp_path / "run", workers=1).summary["data_sha256"]) == [
        "profile.csv"
    ]
    Path(table).write_text(Path(table).read_text().replace("4.25", "4.26"))
    with pytest.raises(pod.PodError, match="different data files"):
        pod.run(scenario, tmp_path / "run", workers=1)


def test_a_run_that_cannot_fit_in_memory_says_so_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 16e9)
    scenario = pod.load_scenario("envision-gargiulo", {"estimation.parameters.gravity.degree": 180})
    with pytest.raises(pod.PodError, match=r"needs about \d+\.\d GB .* Use --workers 1"):
        pod.run(scenario, tmp_path / "out", workers=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("victim", ["tracking.nc", "global-iteration-1.npz", "solution.nc"])
@pytest.mark.usefixtures("unreported")
def test_a_full_disk_is_reported_and_the_run_then_resumes(
    victim, finished, tmp_path, cli, monkeypatch
):
    real = Path.write_bytes

    def filling(path, content):
        if path.name.endswith(victim):
            real(path, content[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        done = cli("run", SMALL, "--out", tmp_path, "--workers", 1)
    assert (
        done.status == 2 and "No space left" in done.err and not list(tmp_path.rglob(f"*{victim}"))
    )
    assert cli("run", SMALL, "--out", tmp_path, "--workers", 1).status == 0
    assert_same_answer(tmp_path, finished.path)


@pytest.mark.parametrize("kept", [0, 100, -100])
def test_a_checkpoint_comes_back_whole_unless_it_is_damaged(kept, finished, tmp_path):
    solution, checkpoints = finished.solution("fit"), Checkpoints(tmp_path)
    checkpoints.stage("a stage", lambda: solution)
    again = checkpoints.stage("a stage", pytest.fail)
    assert solution_to_dataset(again).identical(solution_to_dataset(solution))
    assert np.array_equal(again.covariance, solution.covariance)

    for name in ("a-stage.npz", "a-stage.covariance.nc"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:kept])
        assert checkpoints.stage("a stage", lambda: solution) is solution
        assert checkpoints.stage("a stage", pytest.fail).cost == solution.cost


def started(out, *more):
    return subprocess.Popen(
        command("run", SMALL, "--out", out, *LONGER, *more, reported=False),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_for(out, name, process):
    while not list(out.rglob(name)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def kill_a_worker(process):
    """A worker is started only when there is a task for it."""
    while process.poll() is None:
        for each in psutil.Process(process.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                if "LokyProcess" in " ".join(each.cmdline()):
                    return each.kill()
        time.sleep(0.01)
    pytest.fail(f"no worker was started: {process.stderr.read()}")


def test_a_run_outlives_a_worker_and_resumes_without_repeating_itself(undisturbed, tmp_path):
    said = []
    for name, blow, count in (
        ("tracking.nc", signal.SIGKILL, 1),
        ("batch-2-arcs.npz", signal.SIGINT, 2),
        ("global-iteration-1.npz", signal.SIGKILL, 2),
    ):
        process = started(tmp_path, "--workers", count)
        if name == "global-iteration-1.npz":
            wait_for(tmp_path, "refit.npz", process)
            kill_a_worker(process)
            assert not list(tmp_path.rglob(name))
        wait_for(tmp_path, name, process)
        workers = psutil.Process(process.pid).children()
        process.send_signal(blow)
        said += process.communicate(timeout=60)[1].splitlines()
        assert process.returncode != 0 and not (tmp_path / "summary.json").exists()
        assert not [
            each
            for each in psutil.wait_procs(workers, timeout=10)[1]
            if each.status() != psutil.STATUS_ZOMBIE
        ]
    last = started(tmp_path, "--workers", 2)
    kill_a_worker(last)
    said += last.communicate()[1].splitlines()
    stages = [line.rpartition(":")[0] for line in said if " done in " in line]
    assert [
        stages.count(each)
        for each in (
            "simulating",
            "fit: batch 1 arcs",
            "fit: batch 2 arcs",
            "fit: global, iteration 1",
        )
    ] == [1] * 4
    assert last.returncode == 0 and not any("Traceback" in line for line in said), said
    assert_same_answer(tmp_path, undisturbed)


def test_closing_a_worker_just_as_it_is_given_a_task_is_quiet(monkeypatch):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    processes = Processes(1)
    processes.call("0", worker.packed(int))
    processes._submit("0", worker.packed(time.sleep, 60))
    processes.close()
    assert not crashes


def test_a_command_says_once_that_it_compiles_and_only_if_it_does(tmp_path, monkeypatch, capsys):
    kernels = tmp_path / "kernels.py"
    kernels.write_text("def one(): return 1\ndef two(): return 2\n")
    functions = runpy.run_path(str(kernels), run_name=__name__)
    monkeypatch.setattr(
        "pod.cli.main.app", lambda *_, **__: [jit(functions[k])() for k in ("one", "two")]
    )
    for times in (1, 0):
        main()
        assert capsys.readouterr().err.count("compiling, once only") == times
    before_compiling.clear()


def test_a_second_run_compiles_nothing(undisturbed, tmp_path):
    arguments = ["run", str(SMALL), "--out", str(tmp_path), "--workers", "1", *LONGER]
    program = f"""
import pod.report.page; pod.report.page._png = lambda _: ''
import numba
from numba.core import event
from pod.cli.main import app
with event.install_recorder("numba:compile") as compiled:
    app({arguments}, standalone_mode=False)
    print("compiled:", len(compiled.buffer))
    numba.njit(lambda: 0)()
    print("and then:", len(compiled.buffer))
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert said.stdout.splitlines()[-2:] == ["compiled: 0", "and then: 2"], said


def test_a_dask_cluster_gives_the_same_answer_even_if_a_worker_leaves(undisturbed, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=2, **options) as cluster:
        process = started(tmp_path, "--scheduler", cluster.scheduler_address)
        wait_for(tmp_path, "global-iteration-1.npz", process)
        assert cluster.scheduler.n_tasks > 20
        cluster.scale(1)
        errors = process.communicate()[1]
        assert process.returncode == 0 and "Traceback" not in errors, errors
    assert_same_answer(tmp_path, undisturbed)


def test_simulate_then_run_from_the_files_alone_gives_the_same_k2(finished, tmp_path, cli):
    import oem

    assert cli("simulate", SMALL, "--out", tmp_path / "made", "--workers", 1).status == 0
    for name in ("truth.oem", "apriori.oem"):
        assert len(oem.OrbitEphemerisMessage.open(tmp_path / "made" / name).states) >= 3
    (tmp_path / "made" / "truth.oem").unlink()
    moved = (tmp_path / "made").rename(tmp_path / "moved")
    assert "0.295" not in (moved / "scenario.toml").read_text()
    arguments = moved / "scenario.toml", "--out", tmp_path / "fit", "--workers", 1
    assert in_another_process("run", *arguments, reported=False).returncode == 0
    one, two = (
        pod.open_run(each).summary["estimators"]["fit"]
        for each in (finished.path, tmp_path / "fit")
    )
    print((one["k2"]["value"] - two["k2"]["value"]) / one["k2"]["sigma"])
    assert abs(one["k2"]["value"] - two["k2"]["value"]) < 0.01 * one["k2"]["sigma"]
    assert two["k2"]["truth"] is two["orbit_error_m"] is two["density_error"] is None
