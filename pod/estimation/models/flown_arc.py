"""One arc's part of a flight: its cost, its new weights, and its equations.

The partials are too large to keep, so the worker that flies an arc does all three.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import HIGHER
from pod.errors import EstimationError, PropagationError
from pod.estimation.field.effect import Effect, Parts
from pod.estimation.field.model import offset_of
from pod.estimation.initial import cause_of
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.normal import Sum
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_arc import FixedArc, thin_basis
from pod.estimation.models.one_arc import Flown, OneArc
from pod.estimation.priors import Prior
from pod.estimation.solution import ArcFit
from pod.estimation.ties.assembly import Reached
from pod.estimation.ties.probes import Probes, Probing, probes_of
from pod.estimation.weights import noise_likelihood, process_noise
from pod.estimation.weights.learning import Evidence
from pod.estimation.weights.outliers import SMALLEST_SCALE, jitter


@dataclass(frozen=True, eq=False)
class FlownArc:
    """`arrival` is its cost under the weights of the step that led here, and `cost` under its own.

    `noise` is the process noise after a local step, which the global step does not move. An arc
    that is tied has `reached` some states.
    """

    fit: ArcFit
    arrival: Cost
    cost: Cost
    noise: dict[str, Array]
    evidence: Evidence
    reached: Reached | None = None


class Plan(NamedTuple):
    """Whether a flight `fixes` the orbits and `learns`; and the prior of its `higher` terms.

    If the arcs are tied, it has their `probing`.
    """

    fixes: bool
    learns: bool
    higher: Prior | None
    probing: Probing | None


@np.errstate(all="ignore")  # a step too far has a cost of NaN, and is rejected
def flown_arc(
    plan: Plan, item: tuple[OneArc, OneArc, ArcFit], total: Sum
) -> tuple[Any, Any, Parts | None, Probes | None]:
    """The `FlownArc`, its matrices, its part in any higher terms and any probes.

    An arc that is left out has only its fit.
    """
    before, model, fit = item
    arc, options, prior = model.arc, model.options, model.arc.priors.get(PROCESS_NOISE.name)
    shared = {name: each for name, each in model.shared.items() if name != HIGHER.name}
    try:
        flown = before.linearise(fit)
        arrival, linear = flown.cost, flown.system.linear
        if (prior and prior.groups) or options.noise != before.options.noise or plan.probing:
            flown = Flown(fit, model.solve(linear, fit))
        effect = _effect(model, flown, plan.higher) if plan.higher else None
        flown, judge, judged = _edited(model, flown, None if options.covariance_only else effect)
        fit = flown.fit
        if not np.isfinite(flown.cost).all():
            raise PropagationError("the residuals are not finite.")
        probe = process_noise.probe(arc) if plan.learns and prior and prior.groups else None
        whole, evidence = ArcSystem(linear, flown.system.weighing, list(shared)), Evidence()
        if plan.learns and options.learns_noise:
            evidence = Evidence(noise_likelihood.scatter_of(arc, fit, options.noise, judged))
        if probe is not None:
            solve = lambda other: replace(judge, arc=other).solve(judged.linear, fit)  # noqa: E731
            sizes = process_noise.at_three_sizes(judge.arc, judged, solve)
            probed = (
                probe @ np.hstack([whole.noise[:, :-1], whole.noise_by_shared]) if shared else None
            )
            evidence = replace(evidence, sizes=sizes, probed=probed)
    except (EstimationError, PropagationError) as error:
        return fit.left_out(cause_of(error, arc, model.shared)), None, None, None
    steps = flown.system.steps.items()
    noise = {k: fit.values[k] + step for k, step in steps if k == PROCESS_NOISE.name}
    found = FlownArc(fit, arrival, flown.cost, noise, evidence)
    if not plan.fixes:
        total.add_rows(whole.result.rows)
        return found, model.reduced(flown, whole.result), None, None
    basis, probes = thin_basis(whole, shared), None
    parts = effect.parts(whole, basis) if effect else None
    fixed = FixedArc.of(fit, whole, shared, basis, total)
    if plan.probing:
        arc = arc.with_values(linear.values)
        if arc.radar and options.covariance_only:  # its a priori orbit may be 100 km ahead
            rotation = linear.dynamics.gravity.rotation
            arc = replace(arc, radar=arc.radar.at_closest_approach(linear.trajectory, rotation))
        found = replace(found, reached=Reached.of(arc, linear.trajectory))
        probes = probes_of(plan.probing, arc, whole, shared, effect)
        fixed.take_out_drag(probes.own, probes.shared, probes.response, whole, shared)
    return found, fixed, parts, probes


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
