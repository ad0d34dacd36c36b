"""Iterate a fit on frozen arcs. A step costs a tenth of one that flies them.

The first step is exact. The others follow the curvature of one force, and learn the priors, so that
the next pass over the arcs has little left to do.
"""

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO

import numpy as np
from threadpoolctl import threadpool_limits

from pod.dynamics.model import curves_of
from pod.errors import EstimationError
from pod.estimation import local, noise_likelihood
from pod.estimation.damping import halfway, swings_back, worse
from pod.estimation.frozen import FrozenArc
from pod.estimation.joint_step import along_the_curves, joint_step
from pod.estimation.normal import NormalEquations
from pod.estimation.priors import each_value, flat
from pod.estimation.problem import ArcFit, Problem, Solution

_STEPS, _FIRST_STEPS = 12, 3  # in a pass, and in the first, whose orbits are far from the last
_TRUSTED = 0.2  # sigmas, times its slack, by which a shared value may move in the last pass


def fit_frozen(
    problem: Problem,
    start: Solution,
    force: int,
    rest: NormalEquations,
    frozen: Sequence[FrozenArc],
    scratch: IO[bytes],
    iteration: int,
) -> Solution:
    """`rest` has what the frozen rows leave of the equations at `start`."""

    def step(point: Solution, learns: bool = True, may_end: bool = True) -> Solution:
        now = problem.as_learnt(point.learnt)
        if point is not start:  # only the counts themselves can say more of their noise
            now = replace(now, options=replace(now.options, learns_noise=False))
        arcs = {arc.number: (arc, fit) for arc, fit in zip(now.arcs, point.fits, strict=True)}
        moved = flat(point.values, now.priors) - flat(start.values, now.priors)
        total, reduced = rest.after(moved), []
        scratch.seek(0)
        with tempfile.TemporaryFile() as more_scratch:
            with threadpool_limits(1):  # an arc's matrices are so small that threads slow them
                for each in (each.read_back(scratch) for each in frozen):
                    if not each.fit.failure:
                        arc, fit = arcs[each.fit.number]
                        part = each if may_end else each.without_samples()
                        found = part.reduced(arc, force, fit.values, point.values, moved, total)
                        reduced.append(found.written_out(more_scratch))
            return joint_step(
                now, point, total, reduced, more_scratch, iteration, force, learns, may_end
            )

    first = step(start)
    if np.isnan(first.change):
        return first
    if first.converged or iteration == problem.options.max_iterations:
        return _thawed(problem, start, first, force)

    noise = problem.options.noise, first.learnt.noise
    learns = bool(start.iterations) and not noise_likelihood.was_understated(*noise)
    has_noise = first.learnt.is_final or noise_likelihood.has_settled(*noise)
    may_end = learns and has_noise and first.change < local.LINEAR
    again = functools.partial(step, learns=learns, may_end=may_end)
    last = _iterated(problem, again, start, first, _STEPS if start.iterations else _FIRST_STEPS)
    if may_end and last.converged and _is_near(problem, start, last):
        last = replace(last, cost=first.cost, change=first.change)
    else:  # what it has learnt must hold in another pass
        learnt = replace(last.learnt, settled=first.learnt.settled)
        last = replace(first, values=last.values, fits=_bare(first, last), learnt=learnt)
    return _thawed(problem, start, last, force)


def _iterated(
    problem: Problem,
    step: Callable[[Solution], Solution],
    start: Solution,
    point: Solution,
    limit: int,
) -> Solution:
    accepted = replace(start, cost=point.cost)
    for _ in range(limit):
        try:
            new = step(point)
        except EstimationError:
            break  # the next pass will say so, or halve the step
        if np.isnan(new.change) or worse(new, point, accepted):
            point = halfway(accepted, point)
        elif new.converged:
            return new
        else:
            new = halfway(point, new) if swings_back(problem, accepted, point, new) else new
            accepted, point = replace(point, cost=new.cost), new
    return point


def _is_near(problem: Problem, start: Solution, last: Solution) -> bool:
    """Whether the frozen arcs are as good at the end as flown ones would be."""
    moves = flat(last.values, problem.priors) - flat(start.values, problem.priors)
    sigmas = flat(last.sigmas, problem.priors) * each_value(problem.priors, lambda p: p.slack)
    return bool((np.abs(moves) < _TRUSTED * sigmas).all())


def _bare(first: Solution, last: Solution) -> tuple[ArcFit, ...]:
    """The last values, with no covariance."""
    return tuple(replace(a, values=b.values) for a, b in zip(first.fits, last.fits, strict=True))


def _thawed(problem: Problem, start: Solution, end: Solution, force: int) -> Solution:
    """The whole move, along the curves that frozen arcs do not have."""
    dynamics = problem.arcs[0].dynamics
    others = [dynamics.gravity, *(each for k, each in enumerate(dynamics.forces) if k != force)]
    straight = {name: value - start.values[name] for name, value in end.values.items()}
    curved = along_the_curves(curves_of(*others), straight, start.values)
    fits = []
    for arc, before, after in zip(problem.arcs, start.fits, end.fits, strict=True):
        steps = {name: after.values[name] - before.values[name] for name in arc.priors}
        fits.append(replace(after, values=arc.dynamics.stepped(before.values, steps)))
    values = {name: start.values[name] + step for name, step in curved.items()}
    return replace(end, values=values, fits=tuple(fits))
