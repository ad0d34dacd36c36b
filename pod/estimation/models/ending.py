"""When a fit of all the arcs may end, and the check that it has the residuals that it reports."""

import contextlib
from dataclasses import replace

from pod.arrays import Array
from pod.errors import EstimationError, PropagationError
from pod.estimation.executor import Executor
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.models.flight import Flight
from pod.estimation.models.one_arc import LINEAR, OneArc, margin_of, tolerance_of
from pod.estimation.solution import ArcFit, Solution


def is_near(flight: Flight, step: GlobalStep) -> bool:
    """Whether the step may be the last, as far as that can be told without a covariance."""
    options = step.system.problem.options
    is_short = step.gain <= (3 * tolerance_of(options)) ** 2 * step.size
    return options.covariance_only or (
        is_short and (options.rough or flight.local_gain < LINEAR**2)
    )


def is_last(step: GlobalStep, covariance: Array) -> bool:
    options = step.system.problem.options
    return options.covariance_only or step.largest_move(covariance) < tolerance_of(options)


def checked(
    flight: Flight,
    step: GlobalStep,
    end: Solution,
    covariance: Array,
    executor: Executor,
    title: str,
) -> Solution | None:
    """The solution at the `end` of that step, if the arcs have the cost there that it predicts."""
    problem, options = step.system.problem, step.system.problem.options
    if options.covariance_only:
        end = replace(end, values=flight.point.values, fits=flight.point.fits)
    elif not options.rough:
        items = [
            (OneArc(arc, end.values, options, reweighs=False), fit, each.cost.eliminated)
            for (arc, fit), each in zip(problem.still_in(end), flight.arcs, strict=True)
        ]
        fits, costs = zip(*executor.map(_polished, items, f"{title}, check"), strict=True)
        cost = sum(costs) + problem.global_cost(end.values)
        counts = step.system.total.counts
        if not cost < step.predicted + 2 * margin_of(step.predicted, counts):
            return None
        end = end.with_fits(fits)
    return replace(step.completed(end, covariance), converged=True, origin=None)


def _polished(item: tuple[OneArc, ArcFit, float]) -> tuple[ArcFit, float]:
    """The fit and its cost. If the step's second order shows in that, the arc is fitted alone."""
    model, fit, predicted = item
    cost = model.cost_of(fit)
    if not cost < predicted + margin_of(predicted, fit.used.sum()):
        with contextlib.suppress(EstimationError, PropagationError):
            fit = model.fitted(fit)
            cost = model.cost_of(fit)
    return fit, cost
