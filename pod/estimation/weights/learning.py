"""What a fit learns between two steps: its priors, the measurements' noise, and process noise."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.estimation.linear.reduced import System
from pod.estimation.solution import Learnt
from pod.estimation.weights import noise_likelihood, process_noise, reweighting
from pod.estimation.weights.variance_components import has_settled, learnt_priors

_NEAR = 0.05  # of the cost: what a global step may still gain, beside its number of values


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one arc says of its noise: by kind of data, and as `process_noise` has it."""

    scatter: dict[str, noise_likelihood.Scatter] = field(default_factory=dict)
    sizes: Array | None = None
    probed: Array | None = None


def with_learnt_priors(system: System) -> System:
    """The same system under the priors that it makes likeliest. This changes its equations."""
    problem, point, update = system.problem, system.point, reweighting.Reweighting(system)
    before, noise_free = point.learnt.priors, problem.options.noise_free
    priors, changes = learnt_priors(update.sums, update.labels, before, noise_free, update.reach)
    update.update_total(changes)
    learnt = replace(point.learnt, priors=before | priors, settled=has_settled(priors, changes))
    new, updated = problem.as_learnt(learnt), functools.partial(update.updated, changes=changes)
    cost = system.whole_cost + new.prior_cost(point) - problem.prior_cost(point)
    return System(new, replace(point, learnt=learnt), system.total, system.reduced, cost, updated)


def learnt_noise(system: System, arcs: Sequence[Evidence]) -> tuple[Learnt, bool]:
    """The noise for the next flight, and whether the priors can be learnt under today's.

    Nothing can be learnt from residuals that are mostly the errors of the global parameters. The
    noise is an exception in a fit with higher terms, as each arc's scatter allows for those. Under
    weights that deny some of the noise, the priors would widen to fit it.
    """
    problem, before, total = system.problem, system.point.learnt, system.total
    if not problem.learns or before.is_final:
        return before, False
    factor, options = total.copy().factorise(problem.priors), problem.options
    is_far = factor.step()[1] > total.size + _NEAR * total.cost
    noise, priors = before.noise, dict(before.priors)
    if options.learns_noise and (problem.higher or not is_far):
        scatters = (each.scatter for each in arcs)
        noise = noise_likelihood.learnt_noise(scatters, options.noise, _global_freedom(system))
    if noise_likelihood.was_understated(options.noise, noise):
        return replace(before, noise=noise, settled=False), False
    if is_far:
        return replace(before, settled=False), False
    settled = noise_likelihood.has_settled(options.noise, noise)
    if sizes := [each.sizes for each in arcs if each.sizes is not None]:
        pairs = zip(arcs, system.reduced, strict=True)
        probed = ((a.probed, b.gain) for a, b in pairs if a.probed is not None)
        sums = process_noise.interpolated(np.sum(sizes, axis=0), probed, factor)
        about = [PROCESS_NOISE.label], priors, options.noise_free, process_noise.REACH
        found, (change,) = learnt_priors(sums, *about)
        settled &= bool(abs(change) < max(found[PROCESS_NOISE.label].log_sigma / 2, 0.05))
        priors |= found
    return replace(before, priors=priors, noise=noise, settled=settled), problem.has_groups


def _global_freedom(system: System) -> float:
    """How many global values the data determine. One that is in no group is taken to be."""
    priors, learnt = system.problem.priors.values(), system.point.learnt.priors
    labels = {label for prior in priors for label in prior.groups} & learnt.keys()
    free = sum(int((~prior.consider).sum()) for prior in priors if not prior.groups)
    return free + sum(learnt[label].freedom for label in labels)
