"""One flight of all the arcs: their costs, their new weights, and their normal equations.

The partials are too large to keep, so the worker that flies an arc does all three.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import HIGHER
from pod.errors import EstimationError, PropagationError
from pod.estimation.executor import Executor
from pod.estimation.field.effect import Effect, Parts
from pod.estimation.field.model import Field, offset_of
from pod.estimation.initial import cause_of
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.linear.reduced import OnDisk, System
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_arc import FixedArc, thin_basis
from pod.estimation.models.fixed_orbits import FixedOrbits, has_global_drag
from pod.estimation.models.one_arc import Flown, OneArc
from pod.estimation.priors import Prior, cost_of, flat, labels_of
from pod.estimation.problem import Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.weights import noise_likelihood, process_noise
from pod.estimation.weights.learning import Evidence
from pod.estimation.weights.outliers import SMALLEST_SCALE, jitter
from pod.gravity.field import terms_to

_FIRST_DEGREE = 80


@dataclass(frozen=True, eq=False)
class FlownArc:
    """`arrival` is its cost under the weights of the step that led here, and `cost` under its own.

    `noise` is the process noise after a local step, which the global step does not move.
    """

    fit: ArcFit
    arrival: Cost
    cost: Cost
    noise: dict[str, Array]
    evidence: Evidence


@dataclass(frozen=True, eq=False)
class Flight:
    """Each arc's `matrices` are a `FixedArc` if they `are_fixed`, or else a `ReducedArc`."""

    point: Solution
    cost: Cost
    arcs: list[FlownArc]
    total: NormalEquations
    matrices: OnDisk[Any]
    are_fixed: bool
    field: Field | None

    @property
    def local_gain(self) -> float:
        """The most that one arc's local step would take from its cost."""
        return max(each.cost.whole - each.cost.eliminated for each in self.arcs)

    def orbits(self, problem: Problem) -> FixedOrbits:
        return FixedOrbits(problem, self.total, self.matrices)

    def system(self, problem: Problem) -> tuple[System, FixedOrbits | None]:
        """The equations here, and any cheap model round them. Both hold any higher terms."""
        point, now = self.point, problem.as_learnt(self.point.learnt)
        whole = sum(each.cost.whole for each in self.arcs) + cost_of(now.every_prior, point.values)
        if not self.are_fixed:
            return System(now, point, self.total, self.matrices, whole), None
        cheap = self.field.held(self.orbits(problem), point) if self.field else self.orbits(problem)
        return replace(cheap.linearise(point, settles=False), whole_cost=whole), cheap


def fly(problem: Problem, point: Solution, executor: Executor, title: str) -> Flight:
    """At the end of a step, an arc that fails rejects the step. Otherwise it is left out."""
    now, then = (problem.as_learnt(each.learnt) for each in (point, point.origin or point))
    items = [
        (OneArc(before, point.values, then.options), OneArc(arc, point.values, now.options), fit)
        for (before, _), (arc, fit) in zip(then.still_in(point), now.still_in(point), strict=True)
    ]
    fixes = has_global_drag(problem) and not problem.options.covariance_only
    higher = _higher(problem, point)
    plan = _Plan(fixes or bool(higher), problem.learns and not point.learnt.is_final, higher)
    values = flat(point.values, problem.priors)
    total = NormalEquations(labels_of(problem.priors, problem.spacecraft), values)
    field = Field(higher, total.size) if higher else None
    arcs, fits, matrices = list[FlownArc](), list[ArcFit](), OnDisk[Any]()
    work = functools.partial(_arc, plan)
    for found, matrix, parts in executor.accumulate(work, items, total, title, bool(field)):
        fits.append(found if matrix is None else found.fit)
        if matrix is not None:
            arcs.append(found)
            matrices.append(matrix)
        if field and parts:
            field.add(parts)
    total.require(len(arcs), sum(int(each.fit.used.sum()) for each in arcs))
    costs = np.reshape([each.arrival for each in arcs], (-1, 2)).sum(axis=0)
    costs += cost_of(now.every_prior, point.values) if len(arcs) == len(items) else np.inf
    left = sum(each.cost.eliminated for each in arcs) / max(total.counts, 1)
    bare = Solution(point.values, point.fits, cost=left, learnt=point.learnt)
    point = replace(bare.with_fits(fits), iterations=point.iterations + 1)
    return Flight(point, Cost(*costs), arcs, total, matrices, plan.fixes, field)


def _higher(problem: Problem, point: Solution) -> Prior | None:
    """The first flight only brings the orbits near, which a fifth of the terms can do."""
    if not problem.higher or point.iterations or problem.options.covariance_only:
        return problem.higher
    count = terms_to(_FIRST_DEGREE) - terms_to(problem.arcs[0].dynamics.gravity.solved_degree)
    return problem.higher[:count] if 0 < 2 * count < len(problem.higher.value) else problem.higher


class _Plan(NamedTuple):
    fixes: bool
    learns: bool
    higher: Prior | None


@np.errstate(all="ignore")  # a step too far has a cost of NaN, and is rejected
def _arc(
    plan: _Plan, item: tuple[OneArc, OneArc, ArcFit], total: Sum
) -> tuple[Any, Any, Parts | None]:
    """The `FlownArc`, its matrices and its part in any higher terms; or a fit that is left out."""
    before, model, fit = item
    arc, options, prior = model.arc, model.options, model.arc.priors.get(PROCESS_NOISE.name)
    shared = {name: each for name, each in model.shared.items() if name != HIGHER.name}
    try:
        flown = before.linearise(fit)
        arrival, linear = flown.cost, flown.system.linear
        if (prior and prior.groups) or options.noise != before.options.noise:
            flown = Flown(fit, model.solve(linear, fit))
        effect = plan.higher and _effect(model, flown, plan.higher)
        flown, judge, judged = _edited(model, flown, None if options.covariance_only else effect)
        fit = flown.fit
        if not np.isfinite(flown.cost).all():
            raise PropagationError("the residuals are not finite.")
        probe = process_noise.probe(arc) if plan.learns and prior and prior.groups else None
        whole, evidence = ArcSystem(linear, flown.system.weighing, list(shared), probe), Evidence()
        if plan.learns and options.learns_noise:
            evidence = Evidence(noise_likelihood.scatter_of(arc, fit, options.noise, judged))
        if probe is not None:
            solve = lambda other: replace(judge, arc=other).solve(judged.linear, fit)  # noqa: E731
            sizes = process_noise.at_three_sizes(judge.arc, judged, solve)
            evidence = replace(evidence, sizes=sizes, probed=whole.probed)
    except (EstimationError, PropagationError) as error:
        return fit.left_out(cause_of(error, arc, model.shared)), None, None
    steps = flown.system.steps.items()
    noise = {k: fit.values[k] + step for k, step in steps if k == PROCESS_NOISE.name}
    found = FlownArc(fit, arrival, flown.cost, noise, evidence)
    if plan.fixes:
        basis = thin_basis(whole, shared)
        parts = effect.parts(whole, basis) if effect else None
        return found, FixedArc.of(fit, whole, shared, basis, total), parts
    total.add_rows(whole.result.rows)
    return found, model.reduced(flown, whole.result), None


def _edited(model: OneArc, flown: Flown, effect: Effect | None) -> tuple[Flown, OneArc, ArcSystem]:
    """With new weights; and the model and the system on which its noise is to be judged.

    Weights that follow the scatter come from the plain residuals. The more that the terms could
    take from them, the heavier they would grow.
    """
    if effect is None or model.options.weights == "scatter":
        flown = model.edited(flown)
    if effect is None:
        return flown, model, flown.system
    (fit, system), (alone, amplitudes) = flown, effect.as_local(flown.system.linear)
    judge = replace(model, arc=replace(model.arc, priors=model.arc.priors | amplitudes))
    judged = judge.solve(alone, fit)
    if model.options.weights != "scatter":
        fit, judged = judge.edited(Flown(fit, judged))
        flown = Flown(fit, model.solve(system.linear, fit))
    return flown, judge, judged


def _effect(model: OneArc, flown: Flown, prior: Prior) -> Effect:
    linear, sigma = flown.system.linear, model.arc.sigma * model.options.noise.lowest_level
    if model.options.weights == "scatter":
        sigma = sigma * np.clip(jitter(flown.system.residuals / sigma), SMALLEST_SCALE, 1.0)
    return Effect.of(linear, prior, offset_of(model.shared, prior), sigma)
