"""One flight of all the arcs: their costs, their new weights, and their normal equations.

The partials are too large to keep, so the worker that flies an arc does all three.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.errors import EstimationError, PropagationError
from pod.estimation.executor import Executor
from pod.estimation.initial import cause_of
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.linear.reduced import OnDisk, System
from pod.estimation.linear.reused import Products, ReusedEquations
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_arc import FixedArc
from pod.estimation.models.fixed_orbits import FixedOrbits, has_global_drag
from pod.estimation.models.one_arc import Flown, OneArc
from pod.estimation.priors import cost_of, flat, labels_of
from pod.estimation.problem import Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.weights import noise_likelihood, process_noise
from pod.estimation.weights.learning import Evidence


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
    total: NormalEquations | ReusedEquations
    matrices: OnDisk[Any]
    are_fixed: bool

    @property
    def local_gain(self) -> float:
        """The most that one arc's local step would take from its cost."""
        return max(each.cost.whole - each.cost.eliminated for each in self.arcs)

    def system(self, problem: Problem) -> tuple[System, FixedOrbits | None]:
        """The equations here, and the cheap model round them if the drag makes one worth having."""
        point, now = self.point, problem.as_learnt(self.point.learnt)
        whole = sum(each.cost.whole for each in self.arcs) + cost_of(now.priors, point.values)
        if not self.are_fixed:
            return System(now, point, self.total, self.matrices, whole), None
        assert isinstance(self.total, NormalEquations)
        cheap = FixedOrbits(problem, self.total, self.matrices)
        return replace(cheap.linearise(point, as_flown=True), whole_cost=whole), cheap


def fly(problem: Problem, point: Solution, executor: Executor, title: str) -> Flight:
    """At the end of a step, an arc that fails rejects the step. Otherwise it is left out.

    If the point has a covariance, its matrix is reused.
    """
    now, then = (problem.as_learnt(each.learnt) for each in (point, point.origin or point))
    items = [
        (OneArc(before, point.values, then.options), OneArc(arc, point.values, now.options), fit)
        for (before, _), (arc, fit) in zip(then.still_in(point), now.still_in(point), strict=True)
    ]
    fixes = has_global_drag(problem) and not problem.options.covariance_only
    learns = problem.learns and not point.learnt.is_final
    work, values = functools.partial(_arc, fixes, learns), flat(point.values, problem.priors)
    total: NormalEquations | ReusedEquations
    if point.covariance.size:
        total = ReusedEquations(point.covariance, problem.priors, values)
        results = total.summed(executor.map(total.worker(work), items, title))
    else:
        total = NormalEquations(labels_of(problem.priors, problem.spacecraft), values)
        results = executor.accumulate(work, items, total, title)
    arcs, fits, matrices = list[FlownArc](), list[ArcFit](), OnDisk[Any]()
    for found, matrix in results:
        fits.append(found if matrix is None else found.fit)
        if matrix is not None:
            arcs.append(found)
            matrices.append(matrix)
    if isinstance(total, NormalEquations):
        total.require(len(arcs), sum(int(each.fit.used.sum()) for each in arcs))
    costs = np.reshape([each.arrival for each in arcs], (-1, 2)).sum(axis=0)
    costs += cost_of(now.priors, point.values) if len(arcs) == len(items) else np.inf
    left = sum(each.cost.eliminated for each in arcs) / max(total.counts, 1)
    bare = Solution(point.values, point.fits, cost=left, learnt=point.learnt)
    point = replace(bare.with_fits(fits), iterations=point.iterations + 1)
    return Flight(point, Cost(*costs), arcs, total, matrices, fixes)


@np.errstate(all="ignore")  # a step too far has a cost of NaN, and is rejected
def _arc(
    fixes: bool, learns: bool, item: tuple[OneArc, OneArc, ArcFit], total: Sum | Products
) -> tuple[Any, Any]:
    """The `FlownArc` and its matrices, or else the fit that is left out."""
    before, model, fit = item
    arc, options, prior = model.arc, model.options, model.arc.priors.get(PROCESS_NOISE.name)
    try:
        flown = before.linearise(fit)
        arrival, linear = flown.cost, flown.system.linear
        if (prior and prior.groups) or options.noise != before.options.noise:
            flown = Flown(fit, model.solve(linear, fit))
        fit, local = flown = model.edited(flown)
        if not np.isfinite(flown.cost).all():
            raise PropagationError("the residuals are not finite.")
        probe = process_noise.probe(arc) if learns and prior and prior.groups else None
        whole, evidence = ArcSystem(linear, local.weighing, list(model.shared), probe), Evidence()
        if learns and options.learns_noise:
            evidence = Evidence(noise_likelihood.scatter_of(arc, fit, options.noise, local))
        if probe is not None:
            solve = lambda other: replace(model, arc=other).solve(linear, fit)  # noqa: E731
            sizes = process_noise.at_three_sizes(arc, local, solve)
            evidence = replace(evidence, sizes=sizes, probed=whole.probed)
    except (EstimationError, PropagationError) as error:
        return fit.left_out(cause_of(error, arc, model.shared)), None
    noise = {k: fit.values[k] + step for k, step in local.steps.items() if k == PROCESS_NOISE.name}
    found = FlownArc(fit, arrival, flown.cost, noise, evidence)
    if fixes:
        assert isinstance(total, Sum)
        return found, FixedArc.of(fit, whole, model.shared, total)
    total.add_rows(whole.result.rows)
    return found, model.reduced(flown, whole.result)
