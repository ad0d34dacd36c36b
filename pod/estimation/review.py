"""A second look at the arcs that do not fit, under the priors and the noise that were stated.

Learnt ones may have grown to hide a manoeuvre, and editing may have thrown out all that follows it.
"""

import contextlib
import functools
from dataclasses import replace

import numpy as np

from pod.dynamics.model import UNANNOUNCED
from pod.errors import EstimationError, PropagationError
from pod.estimation.executor import Executor
from pod.estimation.initial import fit_arc
from pod.estimation.kicks import likeliest_kick, rejected_runs
from pod.estimation.priors import cost_of
from pod.estimation.problem import KICK_SIGMAS, Arc, Options, Problem
from pod.estimation.solution import ArcFit, Kick, Learnt, Solution
from pod.estimation.weights.wild_arcs import without_wild_arcs
from pod.parameters import Values

_MEASURED = 4.0  # sigmas by which a solved manoeuvre must differ from none
_DOUBTFUL = 1.4  # χ² for each measurement; with less, no manoeuvre could explain enough of it


def reviewed(
    problem: Problem, executor: Executor, solution: Solution, start: Solution, name: str
) -> tuple[Solution, Solution | None]:
    """The solution, with the kicks that are suspected; and a point to fit again from, if any."""
    options, solved = problem.options, tuple(k for k in solution.learnt.kicks if k.is_solved)
    if options.rough or options.covariance_only:
        return solution, None
    base = solution if solution.converged else start
    stated = problem.as_learnt(Learnt(kicks=solved))
    every = zip(stated.arcs, base.fits, problem.as_learnt(base.learnt).arcs, strict=True)
    doubtful = [each for each in every if _is_doubtful(*each[:2], options)]

    def look() -> Solution:
        work = functools.partial(_searched, base.values, options)
        fits, kicks = zip(*executor.map(work, doubtful, name), strict=True)
        return Solution(base.values, fits, learnt=Learnt(kicks=tuple(filter(None, kicks))))

    if not doubtful:
        return solution, None
    found = executor.stage(name, look)
    suspected = tuple(replace(each, is_solved=False) for each in found.learnt.kicks)
    solution = replace(solution, learnt=replace(solution.learnt, kicks=solved + suspected))
    again = Solution(base.values, base.fits, iterations=base.iterations, learnt=base.learnt)
    again = again.with_fits(found.fits)
    if new := tuple(each for each in found.learnt.kicks if each.is_solved):
        again = replace(again, learnt=Learnt(kicks=solved + new))
        arcs = [a for a in problem.as_learnt(again.learnt).arcs if a.number in {k.arc for k in new}]
        work = functools.partial(fit_arc, base.values, replace(options, rough=True))
        fits = list(executor.map(work, [(arc, None) for arc in arcs], f"{name}, manoeuvres"))
        if not any(fit.failure for fit in fits):
            return solution, again.with_fits(fits)
        again = replace(again, learnt=base.learnt)
    again = without_wild_arcs(problem, again, at_the_end=True)
    is_back = any(a.failure and not b.failure for a, b in zip(base.fits, again.fits, strict=True))
    return solution, again if is_back and solution.converged else None


def is_confirmed(new: Solution, old: Solution) -> bool:
    """Whether the fit that a review asked for has lost no arc, and has measured its manoeuvres."""
    pairs = list(zip(new.fits, old.fits, strict=True))
    if old.converged and (not new.converged or any(a.failure and not b.failure for a, b in pairs)):
        return False
    for fit in (each for each in new.fits if UNANNOUNCED.name in each.sigmas):
        size = len(steps := fit.values[UNANNOUNCED.name])  # they are the last of its parameters
        for at in np.arange(-size, 0).reshape(-1, 4)[:, 1:]:
            learnt = np.linalg.inv(fit.covariance[np.ix_(at, at)]) - np.diag(KICK_SIGMAS[1:] ** -2)
            if steps[at] @ learnt @ steps[at] < _MEASURED**2:
                return False
    return True


def _is_doubtful(arc: Arc, fit: ArcFit, options: Options) -> bool:
    if fit.failure or options.weights == "scatter" or rejected_runs(fit).any():
        return True
    return not fit.normalized_rms**2 + cost_of(arc.priors, fit.values) / fit.used.sum() < _DOUBTFUL


def _searched(
    shared: Values, options: Options, item: tuple[Arc, ArcFit, Arc]
) -> tuple[ArcFit, Kick | None]:
    """An arc that was left out is first fitted anew, now that the global parameters are known."""
    (arc, fit, as_learnt), kick = item, None
    base = fit_arc(shared, replace(options, rough=True), (arc, None)) if fit.failure else fit
    if options.finds_manoeuvres and not options.noise_free:
        with contextlib.suppress(EstimationError, PropagationError):
            kick = likeliest_kick(arc, as_learnt.priors, base, shared, options)
    if fit.failure and not (again := fit_arc(shared, options, (arc, base))).failure:
        fit = again
    return fit, kick
