"""One flight of all the arcs, and the equations that it leaves."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pod.estimation.executor import Executor
from pod.estimation.field.model import Field
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.linear.reduced import OnDisk, System
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_orbits import FixedOrbits, has_global_drag
from pod.estimation.models.flown_arc import FlownArc, Plan, flown_arc
from pod.estimation.models.one_arc import OneArc
from pod.estimation.priors import flat, labels_of
from pod.estimation.problem import Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.ties.probes import Probes, Probing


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
    probes: OnDisk[Probes]

    @property
    def local_gain(self) -> float:
        """The most that one arc's local step would take from its cost."""
        return max(each.cost.whole - each.cost.eliminated for each in self.arcs)

    def orbits(self, problem: Problem) -> FixedOrbits:
        return FixedOrbits(problem, self.total, self.matrices)

    def system(self, problem: Problem) -> tuple[System, FixedOrbits | None]:
        """The equations here, and any cheap model round them. Both hold any higher terms."""
        point, now = self.point, problem.as_learnt(self.point.learnt)
        whole = sum(each.cost.whole for each in self.arcs) + now.global_cost(point.values)
        if not self.are_fixed:
            return System(now, point, self.total, self.matrices, whole), None
        cheap = self.field.held(self.orbits(problem), point) if self.field else self.orbits(problem)
        return replace(cheap.linearise(point, settles=False), whole_cost=whole), cheap


def fly(problem: Problem, point: Solution, executor: Executor, title: str) -> Flight:
    """At the end of a step, an arc that fails rejects the step. Otherwise it is left out."""
    now, then = (problem.as_learnt(each.learnt) for each in (point, point.origin or point))
    is_tied, now = point.learnt.is_tied, now.with_landmarks(point.landmarks)
    items = [
        (
            OneArc(before, point.values, then.options, is_tied=is_tied),
            OneArc(arc, point.values, now.options),
            fit,
        )
        for (before, _), (arc, fit) in zip(then.still_in(point), now.still_in(point), strict=True)
    ]
    fixes = has_global_drag(problem) and not problem.options.covariance_only
    higher, learns = problem.higher, problem.learns and not point.learnt.is_final
    plan = Plan(
        fixes or bool(higher) or is_tied, learns, higher, Probing.of(now) if is_tied else None
    )
    values = flat(point.values, problem.priors)
    total = NormalEquations(labels_of(problem.priors, problem.spacecraft), values)
    field = Field(higher, total.size) if higher else None
    arcs, fits, matrices = list[FlownArc](), list[ArcFit](), OnDisk[Any]()
    probes = OnDisk[Probes]()
    work = functools.partial(flown_arc, plan)
    for found, matrix, parts, probed in executor.accumulate(
        work, items, total, title, bool(field) or is_tied
    ):
        fits.append(found if matrix is None else found.fit)
        if matrix is not None:
            arcs.append(found)
            matrices.append(matrix)
        if field and parts:
            field.add(parts)
        if probed:
            probes.append(probed)
    total.require(len(arcs), sum(int(each.fit.used.sum()) for each in arcs))
    costs = np.reshape([each.arrival for each in arcs], (-1, 2)).sum(axis=0)
    costs += now.global_cost(point.values) if len(arcs) == len(items) else np.inf
    left = sum(each.cost.eliminated for each in arcs) / max(total.counts, 1)
    if problem.earlier:
        problem.earlier.add_to(
            total, field.sum if field else None, problem.priors, higher, point.values
        )
    bare = Solution(point.values, point.fits, cost=left, learnt=point.learnt)
    point = replace(bare.with_fits(fits), iterations=point.iterations + 1)
    return Flight(point, Cost(*costs), arcs, total, matrices, plan.fixes, field, probes)
