"""One Gauss–Newton step of the shared parameters and of every arc's own.

Each arc's parameters are eliminated, and what is left is added to one set of normal equations.
What each arc needs for its share of the correction waits on disk, so memory does not grow with the
number of arcs.
"""

import functools
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from pod.arrays import Array
from pod.errors import EstimationError, PropagationError
from pod.estimation import local, noise_likelihood
from pod.estimation.editing import rms
from pod.estimation.learning import learn
from pod.estimation.normal import Factor, NormalEquations
from pod.estimation.priors import Priors, by_name, each_value, flat, label, reported
from pod.estimation.problem import Arc, ArcFit, Executor, Options, Problem, Solution
from pod.estimation.reduced import ReducedArc, nothing
from pod.parameters import Values

LEARNING_ITERATIONS = 12  # after these, the priors and the noise stay as they are


@dataclass(frozen=True, eq=False)
class _SharedStep:
    """The straight correction and its length in sigmas. Only a last one has a covariance."""

    correction: Array
    length: float
    covariance: Array | None = None
    converged: bool = False
    message: str = ""


def step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    """The result has a covariance if it is the last, and a `change` of NaN if there is no step."""
    problem = problem.as_learnt(point.learnt)
    values = flat(point.values, problem.priors)
    with tempfile.TemporaryFile() as scratch, tempfile.TemporaryFile() as more_scratch:
        total, reduced = _normal_equations(problem, executor, point, iteration, title, scratch)
        fits = tuple(reduced[f.number].fit if f.number in reduced else f for f in point.fits)
        if all(fit.failure for fit in fits):
            return Solution(point.values, fits, learnt=point.learnt)

        def whole_arcs() -> Iterator[ReducedArc]:
            scratch.seek(0)
            return (each.read_back(scratch) for each in reduced.values())

        cost = total.cost / max(total.counts, 1)
        slowest = max(reduced.values(), key=lambda each: each.change)
        try:
            learnt, updated = point.learnt, lambda arc: arc
            if problem.learns and not learnt.is_final and iteration <= LEARNING_ITERATIONS:
                learnt, updated = learn(problem, point, total, whole_arcs, more_scratch)
                problem = problem.as_learnt(learnt)
            waiting = not learnt.settled and iteration < LEARNING_ITERATIONS
            factor = total.factorise(problem.priors, values)
            shared = _solve(factor, problem, iteration, slowest, waiting)
        except EstimationError as error:
            return Solution(point.values, fits, message=str(error), cost=cost, learnt=point.learnt)
        priors, arcs = problem.priors, {arc.number: arc for arc in problem.arcs}
        curved = _along_the_curves(problem, shared.correction, point.values, reduced.values())
        done = {
            each.fit.number: _back_substituted(arcs[each.fit.number], each, priors, shared, curved)
            for each in map(updated, whole_arcs())
        }
    return Solution(
        by_name(values + flat(curved, priors), priors),
        tuple(done.get(fit.number, fit) for fit in fits),
        nothing() if shared.covariance is None else shared.covariance,
        shared.converged,
        shared.message,
        iteration,
        cost,
        max(shared.length, slowest.change),
        learnt,
    )


def _normal_equations(
    problem: Problem,
    executor: Executor,
    point: Solution,
    iteration: int,
    title: str,
    scratch: IO[bytes],
) -> tuple[NormalEquations, dict[int, ReducedArc]]:
    """The sum over the arcs, checked against what each says that it put in."""
    pairs = [pair for pair in zip(problem.arcs, point.fits, strict=True) if not pair[1].failure]
    total = NormalEquations(len(flat(point.values, problem.priors)))
    editing = iteration <= local.EDITED_ITERATIONS
    reduce = functools.partial(_reduce, point.values, problem.options, editing)
    results = executor.accumulate(reduce, pairs, total, title)
    reduced = {each.fit.number: each.written_out(scratch) for each in results}
    fits = (reduced[fit.number].fit if fit.number in reduced else fit for _, fit in pairs)
    sound = [fit for fit in fits if not fit.failure]
    total.require(len(sound), sum(int(fit.used.sum()) for fit in sound))
    return total, reduced


def _reduce(
    shared: Values,
    options: Options,
    editing: bool,
    pair: tuple[Arc, ArcFit],
    total: NormalEquations,
) -> ReducedArc:
    arc, fit = pair
    try:
        linear = local.linearise(arc, fit, shared, options, arc.observable())
        if editing:
            fit, _ = local.edit(arc, linear, fit, options)
        result = local.solve(arc, linear, fit, options, list(shared))
    except (EstimationError, PropagationError) as error:
        return ReducedArc(local.left_out(fit, error))
    total.add_rows(result.rows)
    fit = replace(fit, normalized_rms=rms((result.residuals / arc.observations.sigma)[fit.used]))
    measures = {
        key: measure
        for key, curve in linear.dynamics.curves().items()
        if (measure := curve.measure(linear.trajectory, shared, arc.priors)) is not None
    }
    matrices = linear.samples, result.root @ result.root.T, result.gain
    scatter = {}
    if options.learns_noise and not options.rough:
        spread = linear.local(list(arc.priors))[0] @ result.root[: len(result.step)]
        counts = arc.observations, fit.used, fit.sigma, options.noise
        scatter = noise_likelihood.scatter_of(*counts, result.residuals, spread)
    return ReducedArc(fit, result.change, result.step, *matrices, measures, scatter)


def _solve(
    factor: Factor, problem: Problem, iteration: int, slowest: ReducedArc, waiting: bool
) -> _SharedStep:
    """The covariance is costly, so it is only formed when the step may be the last.

    It cannot be while the fit is `waiting` for its priors or its noise to settle.
    """
    options, priors = problem.options, problem.priors
    trusted = each_value(priors, lambda each: each.trusted_step) if options.rough else None
    correction, length = factor.step(trusted)
    if options.covariance_only:
        return _SharedStep(np.zeros_like(correction), length, factor.covariance(), converged=True)

    tolerance = 1.0 if options.rough else local.TOLERANCE
    near = length <= 3 * tolerance * np.sqrt(len(correction)) and not waiting
    near &= options.rough or slowest.change < local.LINEAR
    is_last = iteration == options.max_iterations
    if not (near or is_last):
        return _SharedStep(correction, length)

    covariance = factor.covariance()
    moves = np.abs(correction) / np.sqrt(np.diag(covariance))
    beyond = moves / each_value(priors, lambda each: each.slack)
    if near and beyond.max(initial=0.0) < tolerance:
        return _SharedStep(correction, length, covariance, converged=True)
    arc = next(each for each in problem.arcs if each.number == slowest.fit.number)
    moving = "the priors and the noise have not settled"
    if len(moves) and not (waiting and beyond.max() < tolerance):
        worst = int(np.argmax(beyond))
        moving = f"{label(priors, worst)} still moves by {moves[worst]:.2g}σ"
    message = (
        f"after {iteration} iterations {moving}, and {arc} is the furthest from its fit. Check the "
        "model, tighten the priors or raise max_iterations."
    )
    return _SharedStep(correction, length, covariance if is_last else None, False, message)


def _along_the_curves(
    problem: Problem, correction: Array, values: Values, arcs: Iterable[ReducedArc]
) -> Values:
    steps = by_name(correction, problem.priors)
    for key, curve in problem.arcs[0].dynamics.curves().items():
        measures = [each.measures[key] for each in arcs if key in each.measures]
        steps |= curve.shared_steps(steps, values, measures)
    return steps


def _back_substituted(
    arc: Arc, reduced: ReducedArc, priors: Priors, shared: _SharedStep, curved: Values
) -> ArcFit:
    fit, gain = reduced.fit, reduced.gain
    if fit.failure:
        return fit
    steps, straight = by_name(reduced.step, arc.priors), by_name(shared.correction, priors)
    for name, extra in by_name(gain @ shared.correction, reported(arc.priors)).items():
        steps[name] = steps[name] + extra
    curves = arc.dynamics.curves()
    for key, measure in reduced.measures.items():
        steps |= curves[key].own_steps(steps, fit.values, measure, straight, curved)
    fit = replace(fit, values=arc.dynamics.stepped(fit.values, steps))
    if shared.covariance is None:
        return fit
    cross = gain @ shared.covariance
    fit = local.with_covariance(arc, fit, reduced.samples, reduced.covariance + cross @ gain.T)
    few = each_value(priors, lambda each: each.has_cross_covariance).astype(bool)
    return replace(fit, cross_covariance=cross[: len(fit.covariance), few])
