"""Fit a week of Magellan's real Doppler, and test the orbit against itself.

python benchmarks/magellan_week.py

It prints the joints for five ways to cut the week, a prediction of each day from the one before,
and the size of the troposphere and of the station's tide.
"""

from dataclasses import replace

import numpy as np

import pod
from pod.arrays import rms
from pod.dynamics.propagator import propagate
from pod.estimation.executor import Executor
from pod.estimation.field.effect import Effect
from pod.estimation.linear.weighing import Weighing
from pod.estimation.models.one_arc import OneArc
from pod.estimation.priors import Prior
from pod.estimation.problem import fitted
from pod.study.reading import read_data
from pod.study.setup import Study

WEEK, HOURS = "magellan-1993-week", 145.5


def cut(count: int):
    changes = {"arcs.count": count, "arcs.length": f"{HOURS / count} h"}
    fit = pod.estimate(pod.load_scenario(WEEK, changes))
    s = fit.summary
    kept = s["observations_used"] / (s["observations_used"] + s["observations_rejected"])
    print(f"{count} arcs: converged {s['converged']}, left out {len(s['arcs_left_out'])}")
    print(f"  {1e3 * s['residual_rms_m_s']:.3f} mm/s, {kept:.1%} kept; {s['overlap']}", flush=True)
    learnt = s["learnt"]["priors"].items()
    print("  learnt:", {k: round(v["factor"], 2) for k, v in learnt if v["status"] != "kept"})
    return fit


def residuals(fit, changes) -> np.ndarray:
    """Of the fitted orbit, under a changed model of the counts."""
    study = Study(pod.load_scenario(WEEK, changes))
    arcs, found = study.setups["adaptive"].problem(read_data(study)).arcs, []
    for arc, as_fitted, own in zip(arcs, fit.problem.arcs, fit.solution.fits, strict=True):
        dynamics, link = fitted(as_fitted, own, fit.solution.values), arc.measurements[0].link()
        found.append(link.rows(propagate(dynamics, *link.span(dynamics.epoch))).residuals[own.used])
    return np.concatenate(found)


def predict(week, number: int) -> None:
    """The week's fit gives only the a priori state, and which counts are outliers."""
    first, days = week.problem.arcs[number], slice(number, number + 2)
    state = fitted(first, week.solution.fits[number], week.solution.values).state
    orbit = {"epoch": str(first.dynamics.epoch), "position": state[:3], "velocity": state[3:]}
    changes = {"orbit": orbit, "arcs.count": 1, "arcs.length": 2 * first.length}
    study = Study(pod.load_scenario(WEEK, changes))
    setup = study.setups["adaptive"]
    problem, known = setup.problem(read_data(study)), len(first.observations)
    (arc,) = problem.arcs
    one_day = replace(
        problem,
        arcs=(
            replace(
                arc, measurements=(replace(arc.measurements[0], records=arc.observations[:known]),)
            ),
        ),
    )
    solution = setup.estimator.solve(one_day, Executor())

    problem, fit = problem.as_learnt(solution.learnt), solution.fits[0]
    (arc,), options, ahead = problem.arcs, problem.options, len(arc.observations) - known
    sigma = np.append(fit.sigma, arc.observations.sigma[known:])
    fit = replace(fit, sigma=sigma, used=np.pad(fit.used, (0, ahead)))
    linear = OneArc(arc, solution.values, options).linearise(fit).system.linear
    effect = Effect.of(linear, problem.higher, 0 * problem.higher.value, sigma)
    linear, amplitudes = effect.as_local(linear)
    priors, weighing = arc.priors | problem.priors | amplitudes, Weighing(arc, fit, options.noise)
    weighing.whiten(counts := weighing.weighted(linear.local(list(priors))[0]))
    root = np.linalg.qr(np.vstack([Prior.joined(priors).rows(), counts]), "r")
    spread = np.linalg.solve(root.T, linear.local(list(priors))[0].T).T
    rows = np.concatenate([each.used for each in week.solution.fits[days]])
    rows[:known] = False
    errors, foretold = linear.residuals[rows], np.linalg.norm(spread[rows], axis=1)
    print(
        f"day {number + 2} from day {number + 1}: {1e3 * rms(errors):.0f} mm/s RMS, "
        f"{1e3 * rms(foretold):.0f} foretold, median {np.median(np.abs(errors) / foretold):.2f}σ",
        flush=True,
    )


if __name__ == "__main__":
    week = cut(6)
    usual = residuals(week, {})
    vacuum = {"tracking.media": False, "tracking.zenith_delay": 0}
    for changes in (vacuum, {"tracking.media": False}, {"earth.tides": False}):
        change = 1e3 * (residuals(week, changes) - usual)
        print(f"{changes}: {rms(change):.4f} mm/s RMS, {np.abs(change).max():.4f} at most")
    for day in range(5):
        predict(week, day)
    for count in (8, 2, 4, 11):
        cut(count)
