"""What a joint step learns, between summing the normal equations and solving them."""

import functools
from collections.abc import Callable, Iterator
from typing import IO

from pod.estimation import noise_likelihood, variance_components
from pod.estimation.normal import NormalEquations
from pod.estimation.priors import Priors, flat
from pod.estimation.problem import Learnt, Problem, Solution
from pod.estimation.reduced import ReducedArc
from pod.estimation.reweighting import Reweighting


def learn(
    problem: Problem,
    point: Solution,
    total: NormalEquations,
    arcs: Callable[[], Iterator[ReducedArc]],
    scratch: IO[bytes],
) -> tuple[Learnt, Callable[[ReducedArc], ReducedArc]]:
    """The new priors enter `total`, and the function that is returned puts them into an arc.

    The new noise can only enter the next step.
    """
    options, before = problem.options, point.learnt
    if not point.iterations:  # the residuals are still the errors of the starting values
        return Learnt(settled=False), lambda arc: arc
    noise = before.noise
    if options.learns_noise:
        freedom = _shared_freedom(problem.priors, before)
        noise = noise_likelihood.learnt_noise((a.scatter for a in arcs()), options.noise, freedom)
    settled = noise_likelihood.has_settled(options.noise, noise)
    if not problem.has_groups:
        return Learnt({}, noise, settled), lambda arc: arc
    if noise_likelihood.was_understated(options.noise, noise):
        # The priors would widen, so as to fit the noise that the weights deny.
        return Learnt(before.priors, noise, settled=False), lambda arc: arc

    own = {arc.number: arc.priors for arc in problem.arcs}
    values = flat(point.values, problem.priors)
    reweighting = Reweighting(total, problem.priors, values, arcs(), own, scratch)
    priors, changes = variance_components.learnt_priors(
        reweighting, before.priors, options.noise_free
    )
    reweighting.update_total(changes)
    settled &= variance_components.has_settled(priors, changes)
    return Learnt(priors, noise, settled), functools.partial(reweighting.updated, changes=changes)


def _shared_freedom(priors: Priors, learnt: Learnt) -> float:
    """How many shared values the data determine. One that is in no group is taken to be."""
    labels = {label for prior in priors.values() for label in prior.groups} & learnt.priors.keys()
    free = sum(int((~prior.consider).sum()) for prior in priors.values() if not prior.groups)
    return free + sum(learnt.priors[label].freedom for label in labels)
