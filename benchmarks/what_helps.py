"""What each change to the tracking would gain in k2 and the lag. Needs POD_DATA_DIR.

python benchmarks/what_helps.py RUN [WORKERS]

RUN is the folder of a simulated run of `adaptive`. Each row is a covariance study of its scenario,
with the priors that it learnt.
"""

import sys
from dataclasses import replace

import numpy as np

import pod
from pod.estimation.solution import Solution
from pod.parallel.executors import runner
from pod.study.setup import Study
from pod.study.simulation import simulated

TELEMETRY = {
    "truth.wheel_offloading.telemetry": "0.05 mm/s",
    "estimation.parameters.manoeuvres.sigma": "0.05 mm/s",
}
DUAL, LONG = {"tracking.link": "X/X+X/Ka"}, {"tracking.pass_length": "8 h"}
CHANGES = {
    "as it was run": {},
    "the dual link": DUAL,
    "passes of 8 h": LONG,
    "off-loadings in mid-pass": {"truth.wheel_offloading.before_pass": "-1.75 h"},
    "off-loadings known to 0.05 mm/s": TELEMETRY,
    "8 h, dual link and telemetry": LONG | DUAL | TELEMETRY,
    "8 h, dual link and mid-pass": LONG | DUAL | {"truth.wheel_offloading.before_pass": "-4 h"},
}


def sigmas(run, changes, executor):
    keys = changes | {"estimation.covariance_only": True, "estimation.orbit_samples": 0}
    study = Study(pod.load_scenario(run.path / "scenario.toml", keys), named="adaptive")
    setup, learnt = study.setups["adaptive"], run.solution("adaptive").learnt
    stated = {"manoeuvres"} if TELEMETRY.keys() <= changes.keys() else set()
    priors = {label: each for label, each in learnt.priors.items() if label not in stated}
    problem = setup.problem(simulated(study, executor).data)
    fits = tuple(arc.unfitted() for arc in problem.arcs)
    start = Solution(problem.start, fits, learnt=replace(learnt, priors=priors, noise={}))
    found = pod.fit_jointly(problem, executor, start).sigmas
    return found["k2"][0], np.degrees(found["phase_lag"][0])


def main(folder, workers="1"):
    print(f"{'':32} 3σ of k2  3σ of the lag")
    with runner(int(workers)) as executor:
        for name, changes in CHANGES.items():
            k2, lag = sigmas(pod.open_run(folder), changes, executor)
            print(f"{name:32} {3 * k2:8.2e} {3 * lag:13.3f}°", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
