"""One solution from the normal equations of several fits, with each prior applied once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pod.arrays import Array, rms
from pod.dynamics.gravitation import (
    DAY_VARIATION,
    HARMONICS,
    HIGHER,
    Gravity,
    turned,
    turning_values,
)
from pod.dynamics.tides import SolarTide
from pod.environment.time import NANO
from pod.errors import EstimationError
from pod.estimation.field.split import rejoined
from pod.estimation.field.step import with_higher_terms
from pod.estimation.field.sums import FieldSum
from pod.estimation.joining.earlier import Earlier
from pod.estimation.joining.kept import Kept
from pod.estimation.joining.origin import Origin
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.priors import Prior, by_name, flat, labels_of
from pod.estimation.solution import Solution
from pod.gravity.field import degree_of, stand_in_field, term_indices, terms_to

_ITERATIONS, _SETTLED = 20, 1e-4  # the second is of χ²
_FELT = 0.2  # sigmas of the data. The result's sigmas are then off by about a tenth.

Part = tuple[Kept, Origin]


class Combination(NamedTuple):
    """As a problem and its solution have them. `names` are each part's for the parameters."""

    priors: dict[str, Prior]
    higher: Prior | None
    gravity: Gravity
    solution: Solution
    names: list[dict[str, str]]


def combined(parts: Sequence[Part], has_values: bool) -> Combination:
    """A parameter has the prior of the first part that gives it one."""
    origins = [origin for _, origin in parts]
    first = next((each for each in origins if each.solves_rotation), origins[0])
    field = replace(
        stand_in_field(0), gm=first.gm, radius=first.radius, tide_system=first.tide_system
    )
    gravity = Gravity(replace(field, is_stand_in=False), rotation=first.rotation)
    names = _names(parts)
    priors, values = _others(parts, names, gravity)
    terms, point = _terms(parts)
    plain = max(kept.plain_terms for kept, _ in parts)
    reported = max(terms_to(max(each.degree for each in origins)), plain)
    if plain:
        priors[HARMONICS.name], values[HARMONICS.name] = terms[:plain], point[:plain]
    higher = replace(terms[plain:], parameter=HIGHER) if len(point) > plain else None

    total = NormalEquations(labels_of(priors), flat(values, priors))
    sums = FieldSum(len(higher.value), total.size + 1) if higher else None
    for (kept, origin), own in zip(parts, names, strict=True):
        Earlier(kept, own, gravity.rotation, origin.rotation.epoch).add_to(
            total, sums, priors, higher, values
        )
    if factor := sums and sums.factorise():
        total.matrix -= factor.explained
    whole = Earlier(
        Kept(total, priors),
        {name: name for name in priors},
        gravity.rotation,
        gravity.rotation.epoch,
    )
    solution = _solved(whole, gravity, values, has_values)
    if factor and higher:
        change = whole.change_of(priors, solution.values)
        offset = factor.mean(change[:, [-1]].toarray()[:, 0]) * has_values
        solution = replace(
            solution, values=solution.values | {HIGHER.name: higher.centre + higher.sigma * offset}
        )

        def mean(weights: Array) -> Array:
            return factor.mean((change @ weights).astype(weights.dtype))

        solution = with_higher_terms(
            solution, mean, factor.roots, priors, higher, gravity.field, reported - plain
        )
    if reported:
        priors[HARMONICS.name] = terms[:reported]
    higher = replace(terms[reported:], parameter=HIGHER) if len(point) > reported else None
    return Combination(priors, higher, gravity, rejoined(solution, reported - plain), names)


def is_far_from(part: Part, found: Combination) -> bool:
    """Whether its data would feel what its linear equations lack there.

    That is the turn of the planet, times the change of each gravity term, times its degree.
    """
    (kept, origin), values = part, found.solution.values
    point = by_name(kept.total.point, kept.priors)
    if (terms := point.get(HARMONICS.name)) is None or not origin.solves_rotation:
        return False
    tdb = origin.counts[0].tags[[0, -1]] / NANO
    others = {k: values[k] for k in values.keys() & point.keys() - {DAY_VARIATION.name}}
    own = turned(origin.rotation, {k: point[k] for k in others})
    turn = np.abs(own.to_body(tdb) - turned(found.gravity.rotation, others).to_body(tdb)).max()
    weights = by_name(np.sqrt(np.diag(kept.total.matrix)), kept.priors)[HARMONICS.name]
    changes = (values[HARMONICS.name][: len(terms)] - terms) * term_indices(degree_of(terms))[1]
    return bool(turn * rms(changes * weights) > _FELT)


def _solved(
    whole: Earlier, gravity: Gravity, values: dict[str, Array], has_values: bool
) -> Solution:
    """The equations are linear, but not in the lag or in C/MR², in which the priors are."""
    priors = whole.kept.priors
    for iteration in range(1, _ITERATIONS + 1):
        total = NormalEquations(whole.kept.total.labels, flat(values, priors))
        whole.add_to(total, None, priors, None, values)
        factor = total.factorise(priors)
        step, gain = factor.step()
        if gain < _SETTLED or not has_values:
            values = {name: values[name] for name in priors}
            return Solution(values, (), factor.covariance(), converged=True, iterations=iteration)
        steps = by_name(step, priors)
        curved = {**gravity.stepped(values, steps), **SolarTide(1.0, 0.0).stepped(values, steps)}
        values = {name: values[name] + step for name, step in steps.items()} | curved
    raise EstimationError(
        "the combined solution does not settle. Hold the lag or C/MR², or add data."
    )


def _names(parts: Sequence[Part]) -> list[dict[str, str]]:
    """What several parts have, but do not share, is numbered by the first part that has it."""
    found = list[dict[str, str]]()
    for kept, origin in parts:
        found.append({})
        for name in kept.priors:
            having = [
                (k, other) for k, (each, other) in enumerate(parts, start=1) if name in each.priors
            ]
            same = [k for k, other in having if origin.shares(name, other)]
            found[-1][name] = name if len(same) == len(having) else f"{name}_of_run_{same[0]}"
    return found


def _others(
    parts: Sequence[Part], names: Sequence[dict[str, str]], gravity: Gravity
) -> tuple[dict[str, Prior], dict[str, Array]]:
    """The priors and a point for all but the gravity terms."""
    priors = dict[str, Prior]()
    values = dict[str, Array]()
    turning = turning_values(gravity.rotation)
    for (kept, origin), own in zip(parts, names, strict=True):
        for name, point in by_name(kept.total.point, kept.priors).items():
            prior = kept.priors[name]
            if name in turning and origin.rotation.epoch != gravity.rotation.epoch:
                prior = replace(prior, value=(point := turning[name]), centre=point)
            if own[name] != name:
                label = f"{prior.parameter.label or name}, {origin.title}"
                prior = replace(prior, parameter=replace(prior.parameter, label=label))
            if name != HARMONICS.name:
                priors[own[name]] = _first_given(priors.get(own[name], prior), prior)
                values.setdefault(own[name], point)
    return priors, values


def _terms(parts: Sequence[Part]) -> tuple[Prior, Array]:
    """The same for those, whether a part has them as plain ones or as higher ones."""
    terms, point = Prior.joined({}), np.empty(0)
    for kept, _ in parts:
        plain = {k: v for k, v in kept.priors.items() if k == HARMONICS.name}
        own = Prior.joined(plain | ({HIGHER.name: kept.higher} if kept.higher else {}))
        values = by_name(kept.total.point, kept.priors).get(HARMONICS.name, np.empty(0))
        values, both = np.append(values, own.centre[len(values) :]), min(len(point), len(own.value))
        pieces = _first_given(terms[:both], own[:both]), terms[both:], own[both:]
        terms = Prior.joined(dict(zip("abc", pieces, strict=True)))
        point = np.append(point, values[len(point) :])
    return replace(terms, parameter=HARMONICS), point


def _first_given(first: Prior, second: Prior) -> Prior:
    """A value that either solves is solved."""
    takes = np.isinf(first.sigma) & ~second.consider | first.consider & ~second.consider
    centre, sigma = (
        np.where(takes, getattr(second, k), getattr(first, k)) for k in ("centre", "sigma")
    )
    return replace(first, centre=centre, sigma=sigma, consider=first.consider & second.consider)
