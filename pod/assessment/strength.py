"""The degree to which a gravity solution is resolved, place by place (Konopliv et al. 1999)."""

from typing import Any

import erfa
import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS
from pod.estimation.priors import Prior
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.gravity import harmonics
from pod.gravity.field import KAULA_VENUS, GravityField, degree_of, term_indices

_LATITUDES, _LONGITUDES = np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10)


def degree_strength(
    field: GravityField, covariance: Array, directions: Array, prior_sigmas: Array
) -> Array:
    """The last degree for which the surface gravity is known better than Kaula's signal.

    `covariance` is of the field's terms. What a prior of `prior_sigmas` gave does not count.
    """
    degree = degree_of(covariance)
    radial = np.zeros((len(directions), 3, 3))
    radial[:, 0] = directions
    rows = harmonics.coefficient_partials(field, degree, field.radius * directions, radial)[
        :, 0
    ].copy()
    strength, resolved = np.ones(len(directions)), np.ones(len(directions), bool)
    for n in range(2, degree + 1):
        first, end = n * n - 4, (n + 1) ** 2 - 4
        own = rows[:, first:end]
        coupled = (
            2 * rows[:, :first] @ covariance[:first, first:end]
            + own @ covariance[first:end, first:end]
        )
        needed = (n**2 / KAULA_VENUS) ** 2 + np.mean(prior_sigmas[first:end] ** -2.0)
        resolved &= np.vecdot(coupled, own) * needed < np.vecdot(own, own)
        strength += resolved
    return strength


def constraint(prior: Prior) -> Array:
    """The sigmas of as much of a prior as is no knowledge of the field.

    One about zero only bounds the terms. One about an a priori field is knowledge, as far as it is
    tighter than Kaula's rule.
    """
    if not prior.centre[~prior.consider].any():
        return prior.sigma
    return np.maximum(prior.sigma, KAULA_VENUS / term_indices(degree_of(prior.sigma))[1] ** 2)


def strength_variables(problem: Problem, solution: Solution, degree: int) -> dict[str, Any]:
    if degree < 2 or not solution.covariance.size:
        return {}
    names = list(solution.values)
    first = sum(len(solution.values[name]) for name in names[: names.index(HARMONICS.name)])
    terms = slice(first, first + (degree + 1) ** 2 - 4)
    directions = erfa.s2c(np.radians(_LONGITUDES), np.radians(_LATITUDES)[:, None]).reshape(-1, 3)
    field, prior = problem.arcs[0].dynamics.gravity.field, problem.priors[HARMONICS.name]
    strength = degree_strength(
        field, solution.covariance[terms, terms], directions, constraint(prior)
    )
    grid = {"latitude_deg": _LATITUDES, "longitude_deg": _LONGITUDES}
    return grid | {"degree_strength": (tuple(grid), strength.reshape(len(_LATITUDES), -1))}
