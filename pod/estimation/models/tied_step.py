"""The step of arcs that are tied together, and the test of their joints as if they were not."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from pod.arrays import Array, Mask
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.propagator import propagate
from pod.errors import PropagationError
from pod.estimation.executor import Executor
from pod.estimation.field.effect import Thin
from pod.estimation.field.model import offset_of
from pod.estimation.field.step import FieldStep
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.weighing import Weighing
from pod.estimation.minimise import Cost
from pod.estimation.models.flight import Flight
from pod.estimation.priors import flat, reported
from pod.estimation.problem import Arc, Options, Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.ties.algebra import Response
from pod.estimation.ties.assembly import (
    ENDS_OF,
    Reached,
    joints_of,
    landmarks_at,
    response,
    ties_of,
)
from pod.estimation.ties.links import is_closed
from pod.parameters import Values


@dataclass(frozen=True, eq=False)
class TiedStep:
    """The ties have that `cost` at its end. Each arc has process `noise`, and sightings `used`."""

    step: GlobalStep
    cost: float
    noise: list[Array]
    used: dict[int, Mask]

    def ended(self, end: Solution) -> Solution:
        """With those."""
        fits = []
        for (arc, fit), noise in zip(
            self.step.system.problem.still_in(end), self.noise, strict=True
        ):
            values = fit.values | ({PROCESS_NOISE.name: noise} if len(noise) else {})
            fits.append(
                replace(
                    fit, values=values, sightings_used=self.used.get(arc.number, fit.sightings_used)
                )
            )
        return end.with_fits(fits)


def tied_step(
    problem: Problem, flight: Flight, start: Solution, cost: Cost, in_full: int, keeps: bool
) -> TiedStep:
    """From that start. The flight has that `cost` under the same priors, but with no ties."""
    now = problem.as_learnt(start.learnt)
    reached = [each.reached for each in flight.arcs if each.reached]
    used = dict[int, Mask]()
    if landmarks := landmarks_at(now, reached):
        if now.options.covariance_only:
            landmarks = landmarks.without_residuals()
        landmarks = landmarks.edited(now.options.outlier_sigma)
        numbers = (arc.number for arc, _ in now.still_in(start) if arc.radar)
        used = dict(zip(numbers, landmarks.by_arc(landmarks.used), strict=True))
        start = replace(start, landmarks=landmarks.places)
    moved, every = _moved(now, flight, start), _responses(now, flight, start)
    ties = ties_of(now, start, reached, flight.probes, landmarks, every, moved)
    orbits = flight.orbits(problem)
    more = np.sum(ties.residuals(-moved, _offset(now, flight.point)) ** 2)
    step: GlobalStep
    if flight.field:
        step = FieldStep(
            flight.field, orbits, start, Cost(*np.add(cost, more)), in_full, ties, keeps
        )
    else:
        step = GlobalStep(ties.applied(orbits.linearise(start, settles=False), np.empty(0)), keeps)
    left = ties.residuals(step.correction, _offset(now, step.system.point))
    noise = [each.noise @ np.append(errors, 1.0) for each, errors in ties.errors(left)]
    return TiedStep(step, float(left @ left), noise, used)


def unlinked(problem: Problem, flight: Flight, start: Solution) -> list[ArcFit]:
    """The arcs as they would be with no ties: each one's two ends, and their covariances."""
    start = replace(start, learnt=replace(start.learnt, is_tied=False))
    orbits = flight.orbits(problem)
    step: GlobalStep
    if flight.field:
        step = FieldStep(flight.field, orbits, start, flight.cost, 0)
    else:
        step = GlobalStep(orbits.linearise(start, settles=False))
    now, found = step.system.problem, []
    changes, offset = np.append(step.correction, 1.0), _offset(now, step.system.point)
    fits = step.arcs_with(start, step.covariance())
    for fit, flown, each in zip(fits, flight.arcs, _responses(now, flight, start), strict=True):
        assert flown.reached is not None
        moves = each.shared[ENDS_OF] @ changes + each.terms[ENDS_OF] @ offset
        found.append(replace(fit, unlinked_ends=flown.reached.ends + moves.reshape(2, 6)))
    return found


def flown_again(
    problem: Problem, point: Solution, executor: Executor, title: str
) -> tuple[Solution, float]:
    """With the landmarks that suit its orbits; and its whole cost, which a gap makes infinite."""
    work, pairs = functools.partial(_flown, point.values, problem.options), problem.still_in(point)
    try:
        costs, reached = zip(*executor.map(work, pairs, title), strict=True)
    except PropagationError:
        return point, np.inf
    cost = sum(costs) + problem.global_cost(point.values)
    if landmarks := landmarks_at(problem, reached):
        landmarks = landmarks.as_in(problem, point).fitted()
        point, cost = replace(point, landmarks=landmarks.places), cost + landmarks.cost
    gaps = (
        not is_closed(reached[k - 1].ends[1], reached[k].ends[0]) for k in joints_of(problem, point)
    )
    return point, np.inf if any(gaps) else cost


def _flown(shared: Values, options: Options, pair: tuple[Arc, ArcFit]) -> tuple[float, Reached]:
    fit, arc = pair[1], pair[0].with_values({**shared, **pair[1].values})
    trajectory = propagate(arc.dynamics, *arc.span(), arc.length)
    cost = Weighing(arc, fit, options.noise).cost(arc.rows(trajectory).residuals, fit.values)
    return cost, Reached.of(arc, trajectory)


def _responses(problem: Problem, flight: Flight, start: Solution) -> Iterator[Response]:
    moved, offset = _moved(problem, flight, start), _offset(problem, flight.point)
    shared = {name: start.values[name] for name in problem.priors}
    every = flight.field.thin if flight.field else repeat(None)
    flown = zip(problem.still_in(start), flight.matrices, flight.probes, every, strict=False)
    for (arc, fit), fixed, probes, thin in flown:
        both = fixed.above(probes.own, probes.shared, probes.response).at(
            arc, fit.values, shared, moved
        )[0]
        step = np.subtract(*(flat(each.values, reported(arc.priors)) for each in (fit, fixed.fit)))
        yield response(
            arc, fit.values, both, probes, (thin or Thin.none(len(fixed.response)), offset), step
        )


def _moved(problem: Problem, flight: Flight, start: Solution) -> Array:
    return flat(start.values, problem.priors) - flat(flight.point.values, problem.priors)


def _offset(problem: Problem, point: Solution) -> Array:
    return offset_of(point.values, problem.higher) if problem.higher else np.empty(0)
