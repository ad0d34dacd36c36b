"""One Gauss–Newton step of the shared parameters and of every arc's own, from their equations."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from pod.arrays import Array
from pod.dynamics.model import Curves, curves_of
from pod.errors import EstimationError
from pod.estimation import local
from pod.estimation.kept import KeptEquations, KeptFactor, may_keep
from pod.estimation.learning import learn
from pod.estimation.normal import Factor, NormalEquations
from pod.estimation.priors import Priors, by_name, each_value, flat, label, reported
from pod.estimation.problem import Arc, ArcFit, Problem, Solution
from pod.estimation.reduced import ReducedArc, nothing
from pod.parameters import Values

LEARNING_ITERATIONS = 12  # after these, the priors and the noise stay as they are
_SHORT = 1e4  # sigmas: after a step of this length, the next pass's matrix is nearly the same


@dataclass(frozen=True, eq=False)
class _SharedStep:
    """The straight correction and its length in sigmas.

    A last one has a covariance, and so has one whose matrix the next pass may keep.
    """

    correction: Array
    length: float
    covariance: Array | None = None
    converged: bool = False
    message: str = ""


def joint_step(
    problem: Problem,
    point: Solution,
    total: NormalEquations | KeptEquations,
    reduced: Sequence[ReducedArc],
    scratch: IO[bytes],
    iteration: int,
    frozen_for: int | None = None,
    learns: bool = True,
    may_end: bool = True,
) -> Solution:
    """From the equations at `point`. The matrices of the `reduced` arcs are in `scratch`.

    If the arcs are `frozen_for` a force, the step follows that one's curves and no others. Unless
    the fit `may_end` here, the arcs get no covariances.
    """

    def whole_arcs() -> Iterator[ReducedArc]:
        scratch.seek(0)
        return (each.read_back(scratch) for each in reduced)

    def curves(arc: Arc) -> Curves:
        if frozen_for is None:
            return arc.dynamics.curves()
        return curves_of(arc.dynamics.forces[frozen_for])

    values, cost = flat(point.values, problem.priors), total.cost / max(total.counts, 1)
    slowest = max(reduced, key=lambda each: each.change)
    with tempfile.TemporaryFile() as more_scratch:
        try:
            learnt, updated = point.learnt, lambda arc: arc
            if (
                learns
                and problem.learns
                and not learnt.is_final
                and iteration <= LEARNING_ITERATIONS
                and isinstance(total, NormalEquations)
            ):
                learnt, updated = learn(problem, point, total, whole_arcs, more_scratch)
                problem = problem.as_learnt(learnt)
            waiting = learns and not learnt.settled and iteration < LEARNING_ITERATIONS
            factor = total.factorise(problem.priors, values)
            shared = _solve(factor, problem, iteration, slowest, waiting)
        except EstimationError as error:
            return Solution(
                point.values, point.fits, message=str(error), cost=cost, learnt=point.learnt
            )
    priors, arcs = problem.priors, {arc.number: arc for arc in problem.arcs}
    straight = by_name(shared.correction, priors)
    curved = along_the_curves(curves(problem.arcs[0]), straight, point.values, reduced)
    done, before = {}, np.zeros((6, len(values)))
    is_last = shared.converged or iteration == problem.options.max_iterations
    covariance = shared.covariance if is_last and may_end else None
    for each in map(updated, whole_arcs()):
        if not each.fit.failure:
            arc = arcs[each.fit.number]
            steps = _own_steps(arc, each, curves(arc), shared.correction, straight, curved)
            moved = each.fit.values | {name: each.fit.values[name] + steps[name] for name in steps}
            if frozen_for is None:
                moved = arc.dynamics.stepped(each.fit.values, steps)
            done[arc.number] = _with_covariance(arc, each, priors, covariance, moved, before)
            before = each.gain[-6:].copy() if len(each.samples) else before
    return Solution(
        by_name(values + flat(curved, priors), priors),
        tuple(done.get(fit.number, fit) for fit in point.fits),
        nothing() if shared.covariance is None else shared.covariance,
        shared.converged,
        shared.message,
        iteration,
        cost,
        max(shared.length, slowest.change),
        learnt,
    )


def _solve(
    factor: Factor | KeptFactor,
    problem: Problem,
    iteration: int,
    slowest: ReducedArc,
    waiting: bool,
) -> _SharedStep:
    """The covariance is costly, so it is only formed when the step may be the last.

    It cannot be while the fit is `waiting` for its priors or its noise to settle. A fit that may
    keep its matrix also forms it after a short step.
    """
    options, priors = problem.options, problem.priors
    trusted = each_value(priors, lambda each: each.trusted_step) if options.rough else None
    correction, length = factor.step(trusted)
    if options.covariance_only:
        return _SharedStep(np.zeros_like(correction), length, factor.covariance(), converged=True)
    if isinstance(factor, KeptFactor) and not factor.holds:
        return _SharedStep(correction, length)

    tolerance = 1.0 if options.rough else local.TOLERANCE
    near = length <= 3 * tolerance * np.sqrt(len(correction)) and not waiting
    near &= options.rough or slowest.change < local.LINEAR
    is_last = iteration == options.max_iterations
    keeps = may_keep(problem) and max(length, slowest.change) < _SHORT
    if not (near or is_last):
        return _SharedStep(correction, length, factor.covariance() if keeps else None)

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
    return _SharedStep(correction, length, covariance if is_last or keeps else None, False, message)


def along_the_curves(
    curves: Curves, straight: Values, values: Values, arcs: Iterable[ReducedArc] = ()
) -> Values:
    """The steps of the shared parameters from those `values`."""
    steps = dict(straight)
    for key, curve in curves.items():
        measures = [each.measures[key] for each in arcs if key in each.measures]
        steps |= curve.shared_steps(steps, values, measures)
    return steps


def _own_steps(
    arc: Arc, reduced: ReducedArc, curves: Curves, shared: Array, straight: Values, curved: Values
) -> Values:
    steps = by_name(reduced.step, arc.priors)
    for name, extra in by_name(reduced.gain @ shared, reported(arc.priors)).items():
        steps[name] = steps[name] + extra
    for key, measure in reduced.measures.items():
        steps |= curves[key].own_steps(steps, reduced.fit.values, measure, straight, curved)
    return steps


def _with_covariance(
    arc: Arc,
    reduced: ReducedArc,
    priors: Priors,
    shared: Array | None,
    values: dict[str, Array],
    before: Array,
) -> ArcFit:
    """From the `shared` one. `before` is the gain of the last sample of the arc before."""
    fit, gain = replace(reduced.fit, values=values), reduced.gain
    if shared is None:
        return fit
    cross = gain @ shared
    fit = local.with_covariance(arc, fit, reduced.samples, reduced.covariance + cross @ gain.T)
    few = each_value(priors, lambda each: each.has_cross_covariance).astype(bool)
    fit = replace(fit, cross_covariance=cross[: len(fit.covariance), few])
    if len(fit.end_covariance):
        fit = replace(fit, with_previous=cross[-12:-6] @ before.T)
    return fit
