"""The whole field on a Dask cluster of this machine that loses a worker. Needs POD_DATA_DIR.

python benchmarks/cluster.py OUT
"""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import pod

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


def kill_a_worker_that_holds_sums(client):
    while True:
        for address, keys in client.has_what().items():
            if any("strip_of" in str(key) for key in keys):
                os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
                print("killed a worker that held a partial sum", flush=True)
                return
        time.sleep(0.2)


def killed(out):
    scenario = pod.load_scenario("envision-demo", {"arcs.count": 3})
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        killer = threading.Thread(target=kill_a_worker_that_holds_sums, args=[client], daemon=True)
        killer.start()
        address = cluster.scheduler_address
        disturbed = pod.run(scenario, Path(out, "dask"), scheduler=address, progress=True)
        if killer.is_alive():
            raise SystemExit("no worker was killed")
    alone = pod.run(scenario, Path(out, "alone"), workers=1, progress=True)
    a, b = (each.assessment("adaptive") for each in (alone, disturbed))
    moved = np.abs(a["parameter_value"] - b["parameter_value"]) / a["parameter_sigma"]
    widened = np.abs(b["parameter_sigma"] / a["parameter_sigma"] - 1)
    print(f"converged: {alone.converged}, {disturbed.converged}")
    print(f"values differ by {moved.max():.1e} sigmas at most, and sigmas by {widened.max():.1e}")


if __name__ == "__main__":
    killed(*sys.argv[1:])
