"""The method: fit the global parameters and every arc's local ones together."""

from dataclasses import replace

import numpy as np

from pod.estimation.executor import Executor
from pod.estimation.field.split import rejoined, split
from pod.estimation.initial import fit_locally
from pod.estimation.minimise import Stop, minimise
from pod.estimation.models.all_arcs import AllArcs
from pod.estimation.models.tied_arcs import TiedArcs
from pod.estimation.problem import Problem
from pod.estimation.review import is_confirmed, reviewed
from pod.estimation.solution import Solution
from pod.estimation.weights.wild_arcs import without_wild_arcs

_REVIEWS = 3


def fit_jointly(
    problem: Problem, executor: Executor, start: Solution, name: str = "global"
) -> Solution:
    """Iterate from `start`, whose arcs must be within reach of a linear correction.

    An iteration flies the arcs, reweighs them, and takes one step. At the end, each arc that does
    not fit is reviewed. If one has a manoeuvre, or fits after all, the fit is made again.
    """
    values = {key: start.values.get(key, value) for key, value in problem.start.items()}
    problem, start, moved = split(problem, Solution(values, start.fits, learnt=start.learnt))
    solution = _minimised(problem, executor, start, name, moved)
    for k in range(1, _REVIEWS + 1):
        solution, again = reviewed(problem, executor, solution, start, f"{name}, review {k}")
        if again is None or k == _REVIEWS:
            break
        start, better = again, _minimised(problem, executor, again, f"{name} {k + 1}", moved)
        if not is_confirmed(better, solution):
            break
        solution = better
    solution = replace(solution, learnt=replace(solution.learnt, is_tied=False))
    return _judged(problem, rejoined(solution, moved))


def _minimised(
    problem: Problem, executor: Executor, start: Solution, name: str, moved: int
) -> Solution:
    if not (problem.every_prior or problem.learns or problem.has_ties):  # each arc stands alone
        alone = fit_locally(problem, executor, start, name)
        return replace(without_wild_arcs(problem, alone, at_the_end=False), converged=True)
    is_tied = problem.has_ties and problem.options.covariance_only  # a fit first comes near
    start = replace(start, learnt=replace(start.learnt, is_tied=is_tied))
    model = (TiedArcs if problem.has_ties else AllArcs)(problem, executor, name, moved)
    limit = problem.options.max_iterations
    first = model.stage(lambda: model.reweigh(model.linearise(start)))
    last = minimise(model, first, limit, model.stage)
    if last.stop is not Stop.OUT_OF_ITERATIONS:
        return last.move
    settling = "" if last.move.learnt.settled else ", and the priors or the noise still change"
    message = (
        f"after {limit} iterations a step is still {last.move.change:.2g}σ long{settling}. Check "
        "the model, tighten the priors or raise max_iterations."
    )
    return replace(last.move.origin or last.move, message=message, covariance=np.empty((0, 0)))


def _judged(problem: Problem, solution: Solution) -> Solution:
    """A solution that has lost most of its arcs has not converged."""
    pairs = zip(problem.arcs, solution.fits, strict=True)
    failures = [f"{arc}: {fit.failure}" for arc, fit in pairs if fit.failure]
    if 2 * len(failures) <= len(problem.arcs):
        return solution
    message = f"{len(failures)} of {len(problem.arcs)} arcs failed. The first is {failures[0]}"
    return replace(solution, converged=False, message=message)
