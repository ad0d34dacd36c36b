"""Compile the usual kernels once, so that the processes that run the tests need not each do so."""

import pod

SHORT = {"arcs.count": 1, "arcs.length": "1 d", "estimation.parameters.gravity.degree": 3}

if __name__ == "__main__":
    keys = SHORT | {
        "estimation.covariance_only": True,
        "tracking.count_time": "60 s",
        "truth.gravity.degree": 60,
    }
    pod.estimate(pod.load_scenario("envision-demo", keys), estimator="adaptive")
