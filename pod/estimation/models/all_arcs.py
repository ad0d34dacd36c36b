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
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.reused import WORTH_REUSING, MatrixChanged
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.estimation.models import ending
from pod.estimation.models.flight import Flight, fly
from pod.estimation.models.one_arc import DIVERGED
from pod.estimation.problem import Problem
from pod.estimation.solution import Learnt, Solution
from pod.estimation.weights.learning import learnt_noise, with_learnt_priors
from pod.estimation.weights.wild_arcs import without_wild_arcs
from pod.parameters import Values

_CHEAP_ITERATIONS = 12
_ACCURACY = 1e-4  # of a flight's gain: its partials are not good for more than that
_SHORT = 1e4  # sigmas: after a step of this length, the next matrix is nearly the same
_ANY_COST = Cost(1e300, 1e300)


class AllArcs:
    def __init__(self, problem: Problem, executor: Executor, name: str) -> None:
        self.problem, self.resolution = problem, float(len(problem.arcs))
        self._executor, self._title = executor, name
        self._titles = (f"{name}, iteration {k}" for k in itertools.count(1))
        is_large = sum(len(each) for each in problem.start.values()) > WORTH_REUSING
        self._reuses = is_large and not (problem.learns or problem.options.rough)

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
        except MatrixChanged as error:
            self._reuses = False
            return _again(point, point, str(error))
        except EstimationError as error:
            point = replace(point, message=str(error))
        return Step(point, flight.cost, 0.0, Stop.DIVERGED)

    def _step(self, flight: Flight) -> Step[Solution]:
        point, (system, cheap) = flight.point, flight.system(self.problem)
        learnt, learns = learnt_noise(system, [each.evidence for each in flight.arcs])
        first = GlobalStep(with_learnt_priors(system) if learns else system)
        if learns and not first.system.point.learnt.settled:
            learnt = replace(learnt, settled=False)
        is_near = ending.is_near(flight, first)
        if (sound := without_wild_arcs(self.problem, point, is_near)) is not point:
            return _again(point, sound, "an arc does not fit, and is left out.")

        # The covariance is costly. It is formed only to end the fit, or to spare the next matrix.
        may_end = is_near and learnt.settled and first.factor.holds
        reuses = self._reuses and not cheap and first.factor.holds
        reuses &= max(first.gain, flight.local_gain) < _SHORT**2
        covariance = first.factor.covariance() if may_end or reuses else np.empty((0, 0))
        if may_end and ending.is_last(first, covariance):
            end = self.plus(_end(flight, first, first, learnt), 1.0)
            if done := ending.checked(flight, first, end, covariance, self._executor, self._title):
                return Step(done, first.cost, first.predicted, Stop.CONVERGED)

        last, cost = first, first.cost
        # Near the end, the cheap model's own small errors would lead the fit about.
        if cheap and not (is_near or first.is_far) and first.gain**2 > 2 * system.total.counts:
            learns &= not learnt.settled
            cheap = replace(cheap, learns=learns, negligible=_ACCURACY * first.gain)
            last = minimise(cheap, Step(first, cost, first.predicted), _CHEAP_ITERATIONS).move
            if learns:  # the step must be judged under the priors that it ends with
                there = replace(point, learnt=last.system.point.learnt)
                cost = cheap.linearise(there, as_flown=True).cost
        end = _end(flight, first, last, learnt)
        return Step(replace(end, covariance=covariance) if reuses else end, cost, last.predicted)


def _end(flight: Flight, first: GlobalStep, last: GlobalStep, learnt: Learnt) -> Solution:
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


def _again(point: Solution, new: Solution, why: str) -> Step[Solution]:
    """A step of no length, which is sure to be accepted."""
    return Step(replace(new, origin=point, message=why), _ANY_COST, _ANY_COST.whole)
