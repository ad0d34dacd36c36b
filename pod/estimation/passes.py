"""One pass over the arcs: fly each, sum their normal equations, and take a step.

What each arc needs for its share of the correction waits on disk, so memory does not grow with the
number of arcs.
"""

import functools
import tempfile
from dataclasses import replace
from typing import IO, Any

from pod.arrays import Array
from pod.errors import EstimationError, PropagationError
from pod.estimation import local, noise_likelihood
from pod.estimation.editing import rms
from pod.estimation.frozen import FrozenArc, curved_force, freeze
from pod.estimation.frozen_fit import fit_frozen
from pod.estimation.joint_step import joint_step
from pod.estimation.kept import KeptEquations, Products
from pod.estimation.normal import NormalEquations, Sum
from pod.estimation.priors import flat
from pod.estimation.problem import Arc, ArcFit, Executor, Options, Problem, Solution
from pod.estimation.reduced import ReducedArc, nothing
from pod.parameters import Values

# Later passes take plain steps. With very precise counts, the small errors of frozen ones could
# otherwise keep a fit from ending. Learning needs more frozen ones, and so does a
# parameter that settles slowly.
_FROZEN_PASSES, _MORE_FROZEN_PASSES = 2, 8


def step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    """The result has a `change` of NaN if there is no step.

    It has a covariance if it is the last, or if the next one may be a `kept_step`.
    """
    force, problem = _frozen_force(problem, iteration), problem.as_learnt(point.learnt)
    if not point.iterations:  # the residuals are still the errors of the starting values
        options = replace(problem.options, learns_noise=False)
    else:
        options = problem.options
    work = functools.partial(
        _reduce, point.values, options, iteration <= local.EDITED_ITERATIONS, force
    )
    with tempfile.TemporaryFile() as scratch:
        total, arcs = _summed(problem, executor, point, work, title, scratch)
        point = _edited(point, arcs)
        if all(fit.failure for fit in point.fits):
            return Solution(point.values, point.fits, learnt=point.learnt)
        if force is None:
            return joint_step(problem, point, total, arcs, scratch, iteration)
        return fit_frozen(problem, point, force, total, arcs, scratch, iteration)


def kept_step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    """A plain step by the matrix of `point`. There is none if that has changed too much."""
    is_last = iteration == problem.options.max_iterations
    total = KeptEquations(point.covariance, problem.priors, is_last)
    editing = iteration <= local.EDITED_ITERATIONS
    work = functools.partial(_multiplied, point.values, problem.options, editing, total.vectors)
    with tempfile.TemporaryFile() as scratch:
        arcs = []
        for arc, products in executor.map(work, _still_in(problem, point), title):
            if products is None:
                return Solution(point.values, point.fits, learnt=point.learnt)
            total.add(products, int(arc.fit.used.sum()))
            arcs.append(arc.written_out(scratch))
        return joint_step(problem, _edited(point, arcs), total, arcs, scratch, iteration)


def without_covariance(solution: Solution) -> Solution:
    return replace(solution, covariance=nothing())


def _frozen_force(problem: Problem, iteration: int) -> int | None:
    is_hard = problem.learns or any(p.parameter.settles_slowly for p in problem.priors.values())
    frozen_passes = _MORE_FROZEN_PASSES if is_hard else _FROZEN_PASSES
    return curved_force(problem) if iteration <= frozen_passes else None


def _still_in(problem: Problem, point: Solution) -> list[tuple[Arc, ArcFit]]:
    return [pair for pair in zip(problem.arcs, point.fits, strict=True) if not pair[1].failure]


def _edited(point: Solution, arcs: list[Any]) -> Solution:
    fits = {each.fit.number: each.fit for each in arcs}
    return replace(point, fits=tuple(fits.get(fit.number, fit) for fit in point.fits))


def _multiplied(
    shared: Values, options: Options, editing: bool, vectors: Array, pair: tuple[Arc, ArcFit]
) -> tuple[Any, Array | None]:
    """An arc that fails has no products."""
    products = Products(vectors)
    return _reduce(shared, options, editing, None, pair, products), products.found


def _summed(
    problem: Problem, executor: Executor, point: Solution, work: Any, title: str, scratch: IO[bytes]
) -> tuple[NormalEquations, list[Any]]:
    """The sum over the arcs, checked against what each says that it put in."""
    pairs = _still_in(problem, point)
    total = NormalEquations(len(flat(point.values, problem.priors)))
    arcs = [each.written_out(scratch) for each in executor.accumulate(work, pairs, total, title)]
    fits = {fit.number: fit for _, fit in pairs} | {each.fit.number: each.fit for each in arcs}
    sound = [fit for fit in fits.values() if not fit.failure]
    total.require(len(sound), sum(int(fit.used.sum()) for fit in sound))
    return total, arcs


def _reduce(
    shared: Values,
    options: Options,
    editing: bool,
    force: int | None,
    pair: tuple[Arc, ArcFit],
    total: Sum | Products,
) -> ReducedArc | FrozenArc:
    """The arc is frozen if there is a `force` to freeze it for."""
    arc, fit = pair
    try:
        linear, result = local.linearise(arc, fit, shared, options, arc.observable()), None
        if editing:
            fit, result = local.edit(arc, linear, fit, options)
        if force is None or result is None:
            result = local.solve(arc, linear, fit, options, list(shared) if force is None else ())
    except (EstimationError, PropagationError) as error:
        return (ReducedArc if force is None else FrozenArc)(local.left_out(fit, error))
    fit = replace(fit, normalized_rms=rms((result.residuals / arc.observations.sigma)[fit.used]))
    scatter = {}
    if options.learns_noise and not options.rough:
        spread = linear.local(list(arc.priors))[0] @ result.root[: len(result.step)]
        counts = arc.observations, fit.used, fit.sigma, options.noise
        scatter = noise_likelihood.scatter_of(*counts, result.residuals, spread)
    if force is not None:
        assert isinstance(total, Sum)
        return replace(freeze(arc, fit, linear, shared, options, force, total), scatter=scatter)

    total.add_rows(result.rows)
    samples = linear.trajectory.coarse_points()
    measures = local.measures(linear.dynamics.curves(), *samples, shared, arc)
    matrices = linear.samples, result.root @ result.root.T, result.gain
    return ReducedArc(fit, result.change, result.step, *matrices, measures, scatter)
