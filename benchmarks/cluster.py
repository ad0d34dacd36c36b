"""High degrees on a Dask cluster of this machine. Needs POD_DATA_DIR, and 24 GB.

python benchmarks/cluster.py killed OUT    # a fit to degree 120 that loses a worker
python benchmarks/cluster.py memory        # what a worker needs at degree 180
"""

import contextlib
import functools
import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster

import pod
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.models.one_arc import OneArc
from pod.estimation.priors import flat, labels_of
from pod.parallel.executors import runner
from pod.study.setup import Study

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
TRACKED = {"orbit.epoch": "2035-11-01 TDB"}  # after the first conjunction


def kill_a_worker_that_holds_sums(client):
    while True:
        for address, keys in client.has_what().items():
            if any("strip_of" in str(key) for key in keys):
                os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
                print("killed a worker that held a partial sum", flush=True)
                return
        time.sleep(0.2)


def killed(out):
    scenario = pod.load_scenario("envision-degree-120-fit", TRACKED | {"arcs.count": 3})
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        killer = threading.Thread(target=kill_a_worker_that_holds_sums, args=[client], daemon=True)
        killer.start()
        address = cluster.scheduler_address
        disturbed = pod.run(scenario, Path(out, "dask"), scheduler=address, progress=True)
        if killer.is_alive():
            raise SystemExit("no worker was killed")
    alone = pod.run(scenario, Path(out, "alone"), workers=1, progress=True)
    a, b = (each.assessment("kalman") for each in (alone, disturbed))
    moved = np.abs(a["parameter_value"] - b["parameter_value"]) / a["parameter_sigma"]
    widened = np.abs(b["parameter_sigma"] / a["parameter_sigma"] - 1)
    print(f"converged: {alone.converged}, {disturbed.converged}")
    print(f"values differ by {moved.max():.1e} sigmas at most, and sigmas by {widened.max():.1e}")


def add_arc(problem, arc, total):
    local = OneArc(arc, problem.start, problem.options).linearise(arc.unfitted()).system
    total.add_rows(ArcSystem(local.linear, local.weighing, list(problem.priors)).result.rows)


def memory():
    """One worker forms the sums of two tasks, and adds them."""
    keys = TRACKED | {"arcs.count": 2, "estimation.parameters.gravity.degree": 180}
    study = Study(scenario := pod.load_scenario("envision-degree-120", keys))
    problem = study.chosen(None)[0].problem(pod.simulate(scenario).data)
    total = NormalEquations(labels_of(problem.priors), flat(problem.start, problem.priors))
    with (
        LocalCluster(n_workers=1, memory_limit="12GB", **LOCAL) as cluster,
        Client(cluster) as client,
        runner(scheduler=cluster.scheduler_address) as executor,
    ):
        (pid,), peak = client.run(os.getpid).values(), 0

        def watch():
            nonlocal peak
            with contextlib.suppress(psutil.NoSuchProcess):
                while True:
                    peak = max(peak, psutil.Process(pid).memory_info().rss)
                    time.sleep(0.02)

        threading.Thread(target=watch, daemon=True).start()
        list(executor.accumulate(functools.partial(add_arc, problem), problem.arcs, total, ""))
        lived = list(client.run(os.getpid).values()) == [pid]
    print(f"{total.arcs} arcs; the worker's peak: {peak / 1e9:.1f} GB; never restarted: {lived}")


if __name__ == "__main__":
    {"killed": killed, "memory": memory}[sys.argv[1]](*sys.argv[2:])
