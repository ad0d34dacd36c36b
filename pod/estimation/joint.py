"""Fit the shared parameters and every arc's own together.

Each arc's parameters are eliminated, and what is left is added to one set of normal equations.
What each arc needs for its share of the correction waits on disk, so memory does not grow with the
number of arcs.
"""

import functools
import tempfile
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from pod.compiled import Array
from pod.dynamics.force import Values
from pod.errors import EstimationError, PropagationError
from pod.estimation import local
from pod.estimation.editing import rms
from pod.estimation.elimination import NOISE, reported
from pod.estimation.normal import NormalEquations
from pod.estimation.parameters import Priors, by_name, corrected, flat, label
from pod.estimation.problem import Arc, ArcFit, Executor, Options, Problem, Solution
from pod.tracking.doppler import Link

_WILD, _BAD = 100.0, 5.0  # times the median arc's scatter, before and after the shared fit


@dataclass(frozen=True, eq=False)
class Share:
    """What the back-substitution needs of one arc. The matrices are as in `Elimination`."""

    fit: ArcFit
    step: Array
    change: float
    samples: Array
    covariance: Array
    gain: Array


def fit_jointly(
    problem: Problem, executor: Executor, start: Solution, name: str = "global"
) -> Solution:
    """Iterate from `start`, whose arcs must be within reach of a linear correction."""
    if not problem.priors:
        return _alone(problem, executor, start, name)
    point = replace(start, values={key: start.values[key] for key in problem.priors})
    point, accepted, halvings = _without_strays(point, _WILD), None, 0
    for iteration in range(problem.options.max_iterations):
        title = f"{name} {iteration + 1}"
        new = executor.stage(
            title, functools.partial(_step, problem, executor, point, iteration, title)
        )
        new = replace(new, iterations=iteration + 1)
        if accepted and halvings < local.MAX_HALVINGS and _worse(new, point, accepted):
            point, halvings = _halfway(accepted, point), halvings + 1
            continue
        if np.isnan(new.change):
            return new
        accepted, halvings = replace(point, cost=new.cost), 0
        settled = (new.converged or iteration >= 3) and not problem.options.rough
        point = _without_strays(new, _BAD) if settled else new
        if point.converged:
            break
    if point.converged and any(NOISE in arc.priors for arc in problem.arcs):
        point = _with_noise_refitted(problem, executor, point, name)
    return _judged(problem, point)


def _alone(problem: Problem, executor: Executor, start: Solution, name: str) -> Solution:
    result = local.fit_locally(problem, executor, start, name=name)
    return _judged(problem, replace(result, converged=True))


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
    usual = max(float(np.median(scatters or [1.0])), 1.0)
    if max(scatters, default=0.0) <= factor * usual:
        return solution
    fits = tuple(
        local.left_out(
            fit,
            f"its residuals are {fit.normalized_rms:.3g} times the noise, and the median arc's "
            f"{usual:.3g}. Look for a manoeuvre or for bad data in it.",
        )
        if fit.normalized_rms > factor * usual
        else fit
        for fit in solution.fits
    )
    return replace(
        solution, fits=fits, converged=False, message="bad arcs were still being left out."
    )


def _worse(new: Solution, point: Solution, accepted: Solution) -> bool:
    lost = any(a.failure and not b.failure for a, b in zip(new.fits, point.fits, strict=True))
    return lost or new.cost > 2 * accepted.cost + 1


def _halfway(accepted: Solution, point: Solution) -> Solution:
    pairs = zip(accepted.fits, point.fits, strict=True)
    fits = tuple(replace(b, values=local.halfway(a.values, b.values)) for a, b in pairs)
    return replace(point, values=local.halfway(accepted.values, point.values), fits=fits)


def _with_noise_refitted(
    problem: Problem, executor: Executor, point: Solution, name: str
) -> Solution:
    """The process noise has no gain, so it has yet to follow the last shared step."""
    refits = local.fit_locally(problem, executor, point, name=f"{name} smoothing").fits
    pairs = zip(point.fits, refits, strict=True)
    return replace(
        point, fits=tuple(b if b.failure else replace(a, values=b.values) for a, b in pairs)
    )


def _step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    pairs = [pair for pair in zip(problem.arcs, point.fits, strict=True) if not pair[1].failure]
    if not pairs:
        return _judged(problem, replace(point, change=np.nan))
    options, priors = problem.options, problem.priors
    total = NormalEquations(len(flat(point.values, priors)))
    reduce = functools.partial(_reduce, point.values, options, iteration < local.EDITED_ITERATIONS)

    with tempfile.TemporaryFile() as shelf:
        results = executor.accumulate(reduce, pairs, total, title)
        shares = {share.fit.number: _shelved(share, shelf) for share in results}
        fits = tuple(shares[f.number].fit if f.number in shares else f for f in point.fits)
        cost = total.cost / max(sum(fit.used.sum() for fit in fits), 1)
        try:
            factor = total.factorise(priors, flat(point.values, priors))
        except EstimationError as error:
            return _judged(problem, Solution(point.values, fits, message=str(error), cost=cost))
        step, change = factor.step()
        slowest = max(shares.values(), key=lambda share: share.change)
        # Rough, the step may change the residuals by about their own size.
        tolerance = (
            np.sqrt(max(len(fit.used) for fit in fits)) if options.rough else local.TOLERANCE
        )
        converged = bool(max(change, slowest.change) < tolerance)
        last = converged or iteration + 1 == options.max_iterations
        covariance = factor.covariance() if last else np.empty((0, 0))

        shelf.seek(0)
        arcs = {arc.number: arc for arc in problem.arcs}
        done = {
            n: _substituted(arcs[n], s, shelf, priors, step, covariance) for n, s in shares.items()
        }

    message = ""
    if last and not converged:
        moves = np.abs(step) / np.sqrt(np.diag(covariance))
        message = (
            f"after {options.max_iterations} iterations {label(priors, int(np.argmax(moves)))} still "
            f"moves by {moves.max():.2g}σ, and the parameters of {arcs[slowest.fit.number]} by "
            f"{slowest.change:.2g}σ. Check the model, tighten the priors or raise max_iterations."
        )
    values = by_name(flat(point.values, priors) + step, priors)
    fits = tuple(done.get(fit.number, fit) for fit in fits)
    return Solution(values, fits, covariance, converged, message, cost=cost, change=change)


def _reduce(
    shared: Values,
    options: Options,
    editing: bool,
    pair: tuple[Arc, ArcFit],
    total: NormalEquations,
) -> Share:
    arc, fit = pair
    try:
        line = local.linearise(arc, fit, shared, options, Link(arc.observations, arc.medium))
        if editing:
            fit, _ = local.edit(arc, line, fit, local.solve(arc, line, fit, options), options)
        result = local.solve(arc, line, fit, options, list(shared))
    except (EstimationError, PropagationError) as error:
        nothing = np.empty((0, 0))
        return Share(local.left_out(fit, error), nothing, 0.0, nothing, nothing, nothing)
    total.add_rows(result.rows)
    fit = replace(fit, normalized_rms=rms((result.residuals / arc.observations.sigma)[fit.used]))
    covariance = result.root @ result.root.T
    return Share(fit, result.step, result.change, line.samples, covariance, result.gain)


def _shelved(share: Share, shelf: IO[bytes]) -> Share:
    np.save(shelf, share.covariance)
    np.save(shelf, share.gain)
    return replace(share, covariance=np.empty((0, 0)), gain=np.empty((0, 0)))


def _substituted(
    arc: Arc, share: Share, shelf: IO[bytes], shared: Priors, step: Array, covariance: Array
) -> ArcFit:
    own_covariance, gain = np.load(shelf), np.load(shelf)
    if share.fit.failure:
        return share.fit
    steps = by_name(share.step, arc.priors)
    for name, extra in by_name(gain @ step, reported(arc.priors)).items():
        steps[name] = steps[name] + extra
    fit = replace(share.fit, values=corrected(share.fit.values, steps, arc.dynamics.gm))
    if not len(covariance):
        return fit
    cross = gain @ covariance
    fit = local.with_covariance(arc, fit, share.samples, own_covariance + cross @ gain.T)
    few = [name != "gravity" for name, prior in shared.items() for _ in prior.value]
    return replace(fit, cross_covariance=cross[: len(fit.covariance), few])
