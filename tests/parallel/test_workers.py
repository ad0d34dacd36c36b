"""Sums of normal equations, with workers that really are restarted in the middle of them."""

import json
import os
import shutil
import signal
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import pod
from pod.errors import WorkLost
from pod.estimation.linear.partial_sums import PartialSum, add_strips
from pod.parallel.executors import Runner, runner

from support import CASES, FIXTURES, equations, small

SIZE, ARCS = 520, 24  # two strips
ROWS = [np.random.default_rng(k).standard_normal((10 + k, SIZE + 1)) for k in range(ARCS)]


def adder(mishap, at, marker):
    """Adds an arc's rows. The mishap befalls the first process that reaches arc `at`."""
    rows = ROWS

    def add(k, total):
        total.add_rows(rows[k])
        time.sleep(0.05)
        if k == at and not marker.exists():
            marker.write_text(str(os.getpid()))
            mishap()
        return k, os.getpid()

    return add


def mishaps():
    """Defined in a function, so that they reach the workers by value."""

    def killed():
        os.kill(os.getpid(), signal.SIGKILL)

    def grown():
        """Loky replaces a worker that has grown by 300 MB since its first task."""
        sys.ballast = np.ones(50_000_000)
        time.sleep(1.1)

    return killed, grown


def assert_whole(total, results):
    every = np.vstack(ROWS)
    assert [k for k, _ in results] == list(range(ARCS))
    assert (total.arcs, total.counts) == (ARCS, len(every))
    whole = np.triu(every.T @ every)
    assert (np.abs(total.matrix - whole) <= 1e-12 * np.maximum(np.abs(whole), 1.0)).all()


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as started:
        yield started


def test_local_workers_that_are_killed_or_replaced_lose_nothing(tmp_path):
    with runner(2) as executor:
        list(executor.map(time.sleep, [0.2] * 4, ""))
        for mishap in mishaps():
            total, marker = equations(SIZE), tmp_path / mishap.__name__
            results = list(executor.accumulate(adder(mishap, 2, marker), range(ARCS), total, ""))
            assert_whole(total, results)
            after = set(executor.map(lambda _: time.sleep(0.2) or os.getpid(), range(6), ""))
            assert len(after) == 2 and int(marker.read_text()) not in after


def test_a_worker_that_dies_every_time_ends_the_run_with_a_message():
    killed, _ = mishaps()
    with runner(2) as executor, pytest.raises(pod.PodError, match="died again and again"):
        list(executor.map(lambda k: k or killed(), range(2), ""))


def test_dask_workers_that_are_killed_or_restarted_lose_nothing(cluster, tmp_path):
    with runner(scheduler=cluster.scheduler_address) as executor, Client(cluster) as client:
        total, marker = equations(SIZE), tmp_path / "killed"
        add = adder(mishaps()[0], ARCS - 2, marker)
        assert_whole(total, list(executor.accumulate(add, range(ARCS), total, "")))
        assert marker.exists()

        client.wait_for_workers(2)
        total = equations(SIZE)
        results = executor.accumulate(add, range(ARCS), total, "")
        first, before = [next(results) for _ in range(ARCS // 2)], client.run(os.getpid)
        client.restart_workers(list(before))  # with every partial sum that they hold
        assert_whole(total, [*first, *results])
        assert not set(client.run(os.getpid).values()) & set(before.values())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.usefixtures("unreported")
def test_a_run_is_written_while_the_user_has_a_dask_client_open(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with LocalCluster(**options) as cluster, Client(cluster):
        assert pod.run(small(), tmp_path, workers=1).converged


@pytest.mark.usefixtures("unreported")
def test_one_worker_two_workers_and_dask_give_the_same_sigmas_at_degree_80(cluster, tmp_path):
    scenario = pod.load_scenario(CASES / "workers-lose-sums" / "s.toml", {"arcs.count": 4})
    ways = {"workers": 1}, {"workers": 2}, {"scheduler": cluster.scheduler_address}
    sigmas = []
    for k, way in enumerate(ways):
        run = pod.run(scenario, tmp_path / str(k), **way)
        found = run.assessment("fit")
        sigmas.append(np.append(found["parameter_sigma"], found["arc_sigma"]))
        assert run.summary["estimators"]["fit"]["sums_checked"] and not run.doubts()
        (run.path / "estimators" / "fit" / "covariance.nc").unlink()
    differences = np.abs(np.array(sigmas[1:]) / sigmas[0] - 1).max(axis=1)
    print(differences)
    assert differences.max() < 1e-6


def test_the_whole_field_on_dask_is_that_of_one_process(cluster, tmp_path, unreported):
    scenario = small(starting_errors__unsolved_gravity=1, truth__gravity__degree=12)
    there = pod.run(scenario, tmp_path, scheduler=cluster.scheduler_address).assessment("fit")
    here = pod.estimate(scenario).assessment
    for kind in ("parameter", "term"):
        sigmas = here[f"{kind}_sigma"].values
        assert there[f"{kind}_sigma"].values == pytest.approx(sigmas, 1e-4, 0)
        assert (np.abs(there[f"{kind}_value"] - here[f"{kind}_value"]) < 1e-3 * sigmas).all()


def test_a_sum_that_lacks_an_arc_is_not_used(monkeypatch):
    def forgetful(self, function, items, total, title, is_bulky):
        yield function(items[0], equations(total.size))
        yield from (function(item, total) for item in items[1:])

    monkeypatch.setattr(Runner, "accumulate", forgetful)
    with pytest.raises(WorkLost, match=r"hold 2 arcs and \d+ counts, and should hold 3"):
        pod.estimate(small())


def test_a_sum_with_a_strip_that_lacks_an_arc_is_not_used():
    part = PartialSum(SIZE)
    part.add_rows(ROWS[0])
    first, second = part.strips()
    with pytest.raises(WorkLost, match="hold different arcs"):
        add_strips(equations(SIZE), [first + first, second])


def test_an_unchecked_run_of_high_degree_opens_and_compares_with_a_warning(tmp_path, cli, undrawn):
    old = shutil.copytree(FIXTURES / "run-format-1", tmp_path / "old")
    assert cli("compare", old, old).err == ""

    # The considered terms are in the sum too, though the summary gives the solved degree.
    changes = {"estimation__parameters__gravity": {"degree": 2, "consider_degree": 57}}
    scenario = small(
        arcs__count=1, truth__gravity__degree=57, estimation__covariance_only=True, **changes
    )
    high = pod.run(scenario, tmp_path / "high", workers=1)
    assert "Repeat the run" not in cli("compare", old, high.path).err
    del high.summary["estimators"]["fit"]["sums_checked"]
    (high.path / "summary.json").write_text(json.dumps(high.summary))

    done = cli("compare", old, high.path)
    assert done.status == 0 and done.err.count("Repeat the run") == 1 and "k2" in done.out
    assert cli("report", high.path).status == 0 and "Repeat the run" in high.report.read_text()
    with pytest.warns(pod.PodWarning, match="Repeat the run"):
        assert pod.open_run(high.path).converged
