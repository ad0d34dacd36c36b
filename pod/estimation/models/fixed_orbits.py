"""All the parameters, with the arcs' orbits held. A step costs a tenth of one that flies them.

At the point where the arcs were flown it is exact. Away from there it follows the curvature of the
drag, and is linear in the rest. So the next flight has little left to do.
"""

from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from pod.dynamics.drag import Drag
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.linear.reduced import OnDisk, ReducedArc, System
from pod.estimation.minimise import Step, Stop
from pod.estimation.models.fixed_arc import FixedArc
from pod.estimation.models.one_arc import TOLERANCE
from pod.estimation.priors import cost_of, flat
from pod.estimation.problem import Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.weights.learning import with_learnt_priors


def has_global_drag(problem: Problem) -> bool:
    """Otherwise the model would be linear, and one step would end it."""
    drag = problem.arcs[0].dynamics.find(Drag)
    return bool(drag and problem.priors.keys() & drag.parameters)


@dataclass(frozen=True, eq=False)
class FixedOrbits:
    """`rest` has what the `arcs` leave of the equations. A `negligible` gain ends the fit."""

    problem: Problem
    rest: NormalEquations
    arcs: OnDisk[FixedArc]
    learns: bool = False
    negligible: float = 0.0

    resolution = 1.0

    def linearise(self, point: Solution, settles: bool = True) -> System:
        """With each arc at the best of its local values, if it `settles`."""
        problem, reduced, gains = self.problem.as_learnt(point.learnt), OnDisk[ReducedArc](), 0.0
        total = self.rest.about(flat(point.values, problem.priors))
        moved, fits = total.point - self.rest.point, list[ArcFit]()
        shared = {name: point.values[name] for name in problem.priors}
        with threadpool_limits(1):  # an arc's matrices are so small that threads slow them
            for (arc, fit), each in zip(problem.still_in(point), self.arcs, strict=True):
                found, gain = each.reduced(arc, fit.values, shared, moved, settles, total)
                reduced.append(found)
                fits, gains = [*fits, found.fit], gains + gain
        whole = total.cost + gains + cost_of(problem.every_prior, point.values)
        return System(problem, point.with_fits(fits), total, reduced, whole)

    def reweigh(self, system: System) -> Step[GlobalStep]:
        step = GlobalStep(with_learnt_priors(system) if self.learns else system)
        is_last = step.gain < max(TOLERANCE**2 * self.rest.size, self.negligible)
        is_last &= step.system.point.learnt.settled or not self.learns
        return Step(step, step.cost, step.predicted, Stop.CONVERGED if is_last else None)

    def plus(self, step: GlobalStep, share: float) -> Solution:
        return step.end(share)
