"""Fit the shared parameters and every arc's own together, and leave bad arcs out."""

import functools
from dataclasses import replace

import numpy as np

from pod.estimation import local
from pod.estimation.damping import halfway, swings_back, worse
from pod.estimation.frozen import curved_force
from pod.estimation.passes import kept_step, step, without_covariance
from pod.estimation.problem import Executor, Options, Problem, Solution

# Times the median arc's scatter: before the fit has settled, and after.
_WILD, _BAD = 30.0, 5.0
_EARLY, _SETTLED_AFTER = 3, 10  # iterations
# A step of fewer sigmas than this leaves about one behind, at most; and if the drag is curved.
_STRAIGHT, _CURVED = 100.0, 10.0
_REFUSALS = 2  # of a kept matrix, after which every pass forms its own


def fit_jointly(
    problem: Problem, executor: Executor, start: Solution, name: str = "global"
) -> Solution:
    """Iterate from `start`, whose arcs must be within reach of a linear correction."""
    options = problem.options
    if not (problem.priors or problem.learns):
        alone = _without_strays(local.fit_locally(problem, executor, start, name), _WILD)
        return _judged(problem, replace(alone, converged=True, message=""))

    values = {key: start.values[key] for key in problem.priors}
    point = without_covariance(replace(start, values=values))
    accepted, halvings, stages, retried, refusals = None, 0, 0, set[int](), 0
    for iteration in range(1, options.max_iterations + 1):
        while True:
            stages += 1
            title = f"{name} {stages}"
            take = kept_step if point.covariance.size and refusals < _REFUSALS else step
            new = executor.stage(
                title, functools.partial(take, problem, executor, point, iteration, title)
            )
            point = without_covariance(point)
            if take is kept_step and np.isnan(new.change):
                refusals += 1
                continue
            if accepted and halvings < local.MAX_HALVINGS and worse(new, point, accepted):
                point, halvings = halfway(accepted, point), halvings + 1
                continue
            bare = without_covariance(new)  # which must not outlast its use: it may be gigabytes
            sound = _without_strays(bare, _allowed_scatter(options, new, iteration))
            if sound is bare:
                break
            # The step was spoilt by those arcs, so it is taken again.
            point = _second_chance(problem, executor, point, sound, retried, title)
            accepted = None
        # Early steps are long, and may turn back for good reason.
        is_late = new.message or (problem.learns and iteration > _EARLY)
        goes_on = not (new.converged or np.isnan(new.change) or iteration == options.max_iterations)
        if accepted and is_late and goes_on and swings_back(problem, accepted, point, new):
            new = halfway(point, new)
        # A new model of the noise brings the cost to about 1.
        cost = max(new.cost, 1.0) if options.learns_noise else new.cost
        accepted, point, halvings = replace(point, cost=cost), new, 0
        if new.converged or np.isnan(new.change):
            break
    if point.converged and not (options.rough or options.covariance_only):
        point = _polished(problem, executor, point, name)
    return _judged(problem, point)


def _allowed_scatter(options: Options, new: Solution, iteration: int) -> float:
    """Midway through a fit, a sound arc may have large residuals."""
    if options.rough:
        return np.inf
    if (new.converged or iteration >= _SETTLED_AFTER) and options.weights == "given":
        return _BAD
    return _WILD if iteration == 1 or new.converged else np.inf


def _second_chance(
    problem: Problem,
    executor: Executor,
    point: Solution,
    sound: Solution,
    retried: set[int],
    name: str,
) -> Solution:
    """A stray arc may only be far from its fit. It is fitted alone once, before it is left out."""
    fits = [new if new.failure else old for old, new in zip(point.fits, sound.fits, strict=True)]
    fresh = [k for k, fit in enumerate(fits) if fit.failure and k not in retried]
    retried.update(fresh)
    if fresh:
        strays = replace(problem, arcs=tuple(problem.arcs[k] for k in fresh))
        start = Solution(point.values, tuple(point.fits[k] for k in fresh), learnt=point.learnt)
        again = local.fit_locally(strays, executor, start, f"{name} strays")
        for k, fit in zip(fresh, again.fits, strict=True):
            fits[k] = fit
    return replace(point, fits=tuple(fits))


def _judged(problem: Problem, solution: Solution) -> Solution:
    """A solution that has lost most of its arcs has not converged."""
    pairs = zip(problem.arcs, solution.fits, strict=True)
    failures = [f"{arc}: {fit.failure}" for arc, fit in pairs if fit.failure]
    if 2 * len(failures) <= len(problem.arcs):
        return solution
    message = f"{len(failures)} of {len(problem.arcs)} arcs failed. The first is {failures[0]}"
    return replace(solution, converged=False, message=message)


def _without_strays(solution: Solution, factor: float) -> Solution:
    scatters = [fit.normalized_rms for fit in solution.fits if np.isfinite(fit.normalized_rms)]
    usual = max(sorted(scatters)[(len(scatters) - 1) // 2] if scatters else 1.0, 1.0)
    if max(scatters, default=0.0) <= factor * usual:
        return solution
    fits = tuple(
        local.left_out(
            fit,
            f"its residuals are {fit.normalized_rms / usual:.3g} times those of the median arc. "
            "Look for a manoeuvre or for bad data in it.",
        )
        if fit.normalized_rms > factor * usual
        else fit
        for fit in solution.fits
    )
    return replace(solution, fits=fits)


def _polished(problem: Problem, executor: Executor, point: Solution, name: str) -> Solution:
    """Take out what the last step's second order has left in each arc's residuals.

    That is also how process noise, which has no gain, follows the step.
    """
    has_noise = any(p.parameter.is_noise for arc in problem.arcs for p in arc.priors.values())
    if point.change < (_STRAIGHT if curved_force(problem) is None else _CURVED) and not has_noise:
        return point
    refits = local.fit_locally(problem, executor, point, name=f"{name} polish").fits
    pairs = zip(point.fits, refits, strict=True)
    return replace(
        point, fits=tuple(b if b.failure else replace(a, values=b.values) for a, b in pairs)
    )
