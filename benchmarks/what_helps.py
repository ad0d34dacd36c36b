"""What each change to the tracking would gain in k2 and the lag. Needs POD_DATA_DIR.

python benchmarks/what_helps.py RUN [--workers N] [--only CHANGE]...

RUN is the folder of a simulated run of `adaptive`. Each row is a covariance study of its scenario,
with the priors that it learnt and about the air that it found.
"""

import argparse
from dataclasses import replace

import numpy as np
import psutil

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
LINKS = {"arcs.linked": True}
CHANGES = {
    "as it was run": {},
    "links": LINKS,
    "links and tie points": LINKS | {"tracking.tie_points": {"landmarks": 3000}},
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
    setup, fitted = study.setups["adaptive"], run.solution("adaptive")
    learnt, air = fitted.learnt, {"density_correction": fitted.values["density_correction"]}
    stated = {"manoeuvres"} if TELEMETRY.keys() <= changes.keys() else set()
    priors = {label: each for label, each in learnt.priors.items() if label not in stated}
    problem = setup.problem(simulated(study, executor).data)
    fits = tuple(arc.unfitted() for arc in problem.arcs)
    start = Solution(problem.start | air, fits, learnt=replace(learnt, priors=priors, noise={}))
    found = pod.fit_jointly(problem, executor, start).sigmas
    return found["k2"][0], np.degrees(found["phase_lag"][0])


def cpu_seconds():
    family = [own := psutil.Process(), *own.children(recursive=True)]
    return sum(sum(each.cpu_times()[:4]) for each in family)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=pod.open_run)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", action="append", choices=CHANGES)
    given = parser.parse_args()
    print(f"{'':32} 3σ of k2  3σ of the lag    CPU s")
    with runner(given.workers, progress=True) as executor:
        for name in given.only or CHANGES:
            before, (k2, lag) = cpu_seconds(), sigmas(given.run, CHANGES[name], executor)
            cost = cpu_seconds() - before
            print(f"{name:32} {3 * k2:8.2e} {3 * lag:13.3f}° {cost:8.0f}", flush=True)


if __name__ == "__main__":
    main()
