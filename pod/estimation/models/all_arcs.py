"""All the arcs and the global parameters. Each linearisation is one flight of every arc.

Its move is a `Solution`: the end of a step, with its `origin`. Between the two, the drag's
parameters have followed their curves, and `plus` adds those of the states, the tide and the spin.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.errors import EstimationError
from pod.estimation.executor import Executor
from pod.estimation.field.step import FieldStep
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.estimation.models import ending
from pod.estimation.models.fixed_orbits import FixedOrbits, has_global_drag
from pod.estimation.models.flight import Flight, fly
from pod.estimation.models.one_arc import DIVERGED
from pod.estimation.problem import Problem
from pod.estimation.solution import Learnt, Solution
from pod.estimation.weights.learning import learnt_noise, with_learnt_priors
from pod.estimation.weights.variance_components import will_do
from pod.estimation.weights.wild_arcs import without_wild_arcs
from pod.parameters import Values

_CHEAP_ITERATIONS = 12
_ACCURACY = 1e-4  # of a flight's gain: its partials are not good for more than that
_ANY_COST = Cost(1e300, 1e300)


class AllArcs:
    """The covariance is to have the first of any higher terms, as many as are `reported`."""

    def __init__(self, problem: Problem, executor: Executor, name: str, reported: int) -> None:
        self.problem, self.resolution = problem, float(len(problem.arcs))
        self._executor, self._title, self._reported = executor, name, reported
        self._titles = (f"{name}, iteration {k}" for k in itertools.count(1))

    def stage(self, run: Callable[[], Step[Solution]]) -> Step[Solution]:
        """One iteration, as a checkpoint."""

        def stored() -> Solution:
            step = run()
            if step.stop is Stop.DIVERGED and step.move.origin:
                return replace(step.move.origin, message=DIVERGED)
            return replace(step.move, costs=(*step.cost, step.predicted))

        self._title = next(self._titles)
        end = self._executor.stage(self._title, stored)
        stop = Stop.CONVERGED if end.converged else None if end.origin else Stop.DIVERGED
        whole, eliminated, predicted = end.costs or (*_ANY_COST, 0.0)
        return Step(end, Cost(whole, eliminated), predicted, stop)

    def linearise(self, point: Solution) -> Flight:
        return fly(self.problem, point, self._executor, self._title)

    def plus(self, end: Solution, share: float) -> Solution:
        assert end.origin is not None
        stepped = self.problem.arcs[0].dynamics.stepped

        def along(first: Values, last: Values) -> dict[str, Array]:
            return stepped(first, {k: share * (last[k] - first[k]) for k in first})

        pairs = zip(end.origin.fits, end.fits, strict=True)
        fits = tuple(replace(b, values=along(a.values, b.values)) for a, b in pairs)
        return replace(end, values=along(end.origin.values, end.values), fits=fits)

    def reweigh(self, flight: Flight) -> Step[Solution]:
        point = flight.point
        try:
            if flight.arcs:
                return self._step(flight)
        except EstimationError as error:
            point = replace(point, message=str(error))
        return Step(point, flight.cost, 0.0, Stop.DIVERGED)

    def _step(self, flight: Flight) -> Step[Solution]:
        point, (system, cheap) = flight.point, flight.system(self.problem)
        learnt, learns = learnt_noise(system, [each.evidence for each in flight.arcs])
        first: GlobalStep
        keeps = (
            self.problem.options.keeps_equations and learnt.settled and not self.problem.has_ties
        )
        if flight.field and cheap:
            start, cost = self._start(flight, cheap, learns)
            first = FieldStep(
                flight.field, flight.orbits(self.problem), start, cost, self._reported, None, keeps
            )
            cheap = first.held
        else:
            first = GlobalStep(with_learnt_priors(system) if learns else system, keeps)
        if learns and not first.system.point.learnt.settled:
            learnt = replace(learnt, settled=False)
        is_near = ending.is_near(flight, first)
        learnt = replace(learnt, is_tied=self.problem.has_ties and not first.is_far)
        if (sound := without_wild_arcs(self.problem, point, is_near)) is not point:
            return again(point, sound)

        # The covariance is costly, so it is formed only to end the fit.
        may_end = is_near and learnt.settled and not self.problem.has_ties
        if may_end and ending.is_last(first, covariance := first.covariance()):
            end = self.plus(end_of(flight, first, first, learnt), 1.0)
            if done := ending.checked(flight, first, end, covariance, self._executor, self._title):
                return Step(done, first.cost, first.predicted, Stop.CONVERGED)

        last, cost = first, first.cost
        if cheap and (not is_near or self._is_curved(cheap, first)):
            learns &= not (learnt.settled or flight.field)
            last = self._along_fixed_orbits(replace(cheap, learns=learns), first)
            if learns and last is not first:  # it must be judged under the priors that it ends with
                there = replace(point, learnt=last.system.point.learnt)
                cost = cheap.linearise(there, settles=False).cost
        return Step(end_of(flight, first, last, learnt), cost, last.predicted)

    def _along_fixed_orbits(self, cheap: FixedOrbits, first: GlobalStep) -> GlobalStep:
        """Near the end, the cheap model's own small errors would lead the fit about."""
        is_long = first.gain**2 > 2 * first.system.total.counts
        if first.is_far or not has_global_drag(self.problem):
            return first
        if not (is_long or self._is_curved(cheap, first)):
            return first
        cheap = replace(cheap, negligible=_ACCURACY * first.gain)
        return minimise(cheap, Step(first, first.cost, first.predicted), _CHEAP_ITERATIONS).move

    def _is_curved(self, cheap: FixedOrbits, step: GlobalStep) -> bool:
        """Whether the drag's second order would make a flight reject that step.

        A step that gains little can still go far, along shapes of the air that the data barely see.
        """
        if step.is_far or not has_global_drag(self.problem):
            return False
        found = cheap.linearise(step.end(), settles=False).cost.eliminated
        return not found < step.cost.eliminated + self.resolution

    def _start(self, flight: Flight, held: FixedOrbits, learns: bool) -> tuple[Solution, Cost]:
        """For an exact step with higher terms or ties, and the flight's cost under its priors.

        The priors are learnt with no ties, and with the higher terms as noise. Those that have
        settled stay as they are, which saves a flight.
        """
        orbits, start = flight.orbits(self.problem), flight.point
        if learns:
            noisy = replace(flight.field.as_noise(orbits) if flight.field else orbits, learns=True)
            first = GlobalStep(with_learnt_priors(noisy.linearise(start, settles=False)))
            settled = will_do(start.learnt.priors, first.system.point.learnt.priors)
            start = start if settled else self._along_fixed_orbits(noisy, first).system.point
            start = replace(start, learnt=replace(start.learnt, settled=settled))
        return start, held.linearise(replace(flight.point, learnt=start.learnt), settles=False).cost


def end_of(flight: Flight, first: GlobalStep, last: GlobalStep, learnt: Learnt) -> Solution:
    """Of the `last` step. It has that step's priors, and the noise that was `learnt` beforehand."""
    end, point, assumed = last.end(), flight.point, last.system.point.learnt
    of_noise = {k: v for k, v in learnt.priors.items() if v is not point.learnt.priors.get(k)}
    pairs = zip(flight.arcs, last.system.problem.still_in(end), strict=True)
    return replace(
        end.with_fits(replace(fit, values=fit.values | each.noise) for each, (_, fit) in pairs),
        learnt=replace(learnt, priors=assumed.priors | of_noise),
        origin=replace(point, learnt=assumed),
        change=float(np.sqrt(max(first.gain, flight.local_gain))),
    )


def again(point: Solution, new: Solution) -> Step[Solution]:
    """A step of no length to the same point less some arcs. It is sure to be accepted."""
    why = "an arc does not fit, and is left out."
    return Step(replace(new, origin=point, message=why), _ANY_COST, _ANY_COST.whole)
