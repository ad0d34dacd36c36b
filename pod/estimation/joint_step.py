"""One Gauss–Newton step of the shared parameters and of every arc's own.

Each arc's parameters are eliminated, and what is left is added to one set of normal equations.
What each arc needs for its share of the correction waits on disk, so memory does not grow with the
number of arcs.
"""

import functools
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np

from pod.arrays import Array
from pod.errors import EstimationError, PropagationError
from pod.estimation import local
from pod.estimation.editing import rms
from pod.estimation.normal import Factor, NormalEquations
from pod.estimation.priors import Priors, by_name, each_value, flat, label, reported
from pod.estimation.problem import Arc, ArcFit, Executor, Options, Problem, Solution
from pod.parameters import Values


def _nothing() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class _ReducedArc:
    """What the back-substitution needs of one arc. The matrices are as in `Elimination`.

    `measures` are what the forces' curves have asked to know of it.
    """

    fit: ArcFit
    change: float = 0.0
    step: Array = field(default_factory=_nothing)
    samples: Array = field(default_factory=_nothing)
    covariance: Array = field(default_factory=_nothing)
    gain: Array = field(default_factory=_nothing)
    measures: dict[tuple[str, ...], Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _SharedStep:
    """The straight correction and its length in sigmas. Only a last one has a covariance."""

    correction: Array
    length: float
    covariance: Array = field(default_factory=_nothing)
    converged: bool = False
    message: str = ""


def step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    """The result has a covariance if it is the last, and a `change` of NaN if there is no step."""
    priors, arcs = problem.priors, {arc.number: arc for arc in problem.arcs}
    values = flat(point.values, priors)
    with tempfile.TemporaryFile() as scratch:
        total, reduced = _normal_equations(problem, executor, point, iteration, title, scratch)
        fits = tuple(reduced[f.number].fit if f.number in reduced else f for f in point.fits)
        if all(fit.failure for fit in fits):
            return Solution(point.values, fits)

        cost = total.cost / max(total.counts, 1)
        slowest = max(reduced.values(), key=lambda each: each.change)
        try:
            shared = _solve(total.factorise(priors, values), problem, iteration, slowest)
        except EstimationError as error:
            return Solution(point.values, fits, message=str(error), cost=cost)
        curved = _along_the_curves(problem, shared.correction, point.values, reduced.values())

        scratch.seek(0)
        done = {
            number: _back_substituted(
                arcs[number], _read_back(each, scratch), priors, shared, curved
            )
            for number, each in reduced.items()
        }
    return Solution(
        by_name(values + flat(curved, priors), priors),
        tuple(done.get(fit.number, fit) for fit in fits),
        shared.covariance,
        shared.converged,
        shared.message,
        iteration,
        cost,
        max(shared.length, slowest.change),
    )


def _normal_equations(
    problem: Problem,
    executor: Executor,
    point: Solution,
    iteration: int,
    title: str,
    scratch: IO[bytes],
) -> tuple[NormalEquations, dict[int, _ReducedArc]]:
    """The sum over the arcs, checked against what each says that it put in."""
    pairs = [pair for pair in zip(problem.arcs, point.fits, strict=True) if not pair[1].failure]
    total = NormalEquations(len(flat(point.values, problem.priors)))
    editing = iteration <= local.EDITED_ITERATIONS
    reduce = functools.partial(_reduce, point.values, problem.options, editing)
    results = executor.accumulate(reduce, pairs, total, title)
    reduced = {each.fit.number: _written_out(each, scratch) for each in results}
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
) -> _ReducedArc:
    arc, fit = pair
    try:
        linear = local.linearise(arc, fit, shared, options, arc.observable())
        if editing:
            fit, _ = local.edit(arc, linear, fit, options)
        result = local.solve(arc, linear, fit, options, list(shared))
    except (EstimationError, PropagationError) as error:
        return _ReducedArc(local.left_out(fit, error))
    total.add_rows(result.rows)
    fit = replace(fit, normalized_rms=rms((result.residuals / arc.observations.sigma)[fit.used]))
    measures = {
        key: measure
        for key, curve in linear.dynamics.curves().items()
        if (measure := curve.measure(linear.trajectory, shared, arc.priors)) is not None
    }
    matrices = linear.samples, result.root @ result.root.T, result.gain
    return _ReducedArc(fit, result.change, result.step, *matrices, measures)


def _solve(factor: Factor, problem: Problem, iteration: int, slowest: _ReducedArc) -> _SharedStep:
    """The covariance is costly, so it is only formed when the step may be the last."""
    options, priors = problem.options, problem.priors
    trusted = each_value(priors, lambda each: each.trusted_step) if options.rough else None
    correction, length = factor.step(trusted)
    if options.covariance_only:
        return _SharedStep(np.zeros_like(correction), length, factor.covariance(), converged=True)

    tolerance = 1.0 if options.rough else local.TOLERANCE
    near = length < 3 * tolerance * np.sqrt(len(correction))
    near &= options.rough or slowest.change < local.LINEAR
    is_last = iteration == options.max_iterations
    if not (near or is_last):
        return _SharedStep(correction, length)

    covariance = factor.covariance()
    moves = np.abs(correction) / np.sqrt(np.diag(covariance))
    if near and moves.max() < tolerance:
        return _SharedStep(correction, length, covariance, converged=True)
    arc = next(each for each in problem.arcs if each.number == slowest.fit.number)
    message = (
        f"after {iteration} iterations {label(priors, int(np.argmax(moves)))} still moves by "
        f"{moves.max():.2g}σ, and {arc} is the furthest from its fit. Check the model, tighten "
        "the priors or raise max_iterations."
    )
    return _SharedStep(correction, length, covariance if is_last else _nothing(), False, message)


def _along_the_curves(
    problem: Problem, correction: Array, values: Values, arcs: Iterable[_ReducedArc]
) -> Values:
    steps = by_name(correction, problem.priors)
    for key, curve in problem.arcs[0].dynamics.curves().items():
        measures = [each.measures[key] for each in arcs if key in each.measures]
        steps |= curve.shared_steps(steps, values, measures)
    return steps


def _written_out(arc: _ReducedArc, scratch: IO[bytes]) -> _ReducedArc:
    np.save(scratch, arc.covariance)
    np.save(scratch, arc.gain)
    return replace(arc, covariance=_nothing(), gain=_nothing())


def _read_back(arc: _ReducedArc, scratch: IO[bytes]) -> _ReducedArc:
    return replace(arc, covariance=np.load(scratch), gain=np.load(scratch))


def _back_substituted(
    arc: Arc, reduced: _ReducedArc, priors: Priors, shared: _SharedStep, curved: Values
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
    if not len(shared.covariance):
        return fit
    cross = gain @ shared.covariance
    fit = local.with_covariance(arc, fit, reduced.samples, reduced.covariance + cross @ gain.T)
    few = ~each_value(priors, lambda each: each.numerous)
    return replace(fit, cross_covariance=cross[: len(fit.covariance), few])
