"""The degree to which a gravity solution is resolved, place by place (Konopliv et al. 1999)."""

from collections.abc import Callable
from typing import Any

import erfa
import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS
from pod.estimation.field.sums import Roots
from pod.estimation.priors import Prior, Priors, by_name
from pod.estimation.solution import Solution
from pod.gravity import harmonics
from pod.gravity.field import KAULA_VENUS, GravityField, degree_of, kaula, terms_to

_LATITUDES, _LONGITUDES = np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10)


def degree_strength(
    field: GravityField, covariance: Array, directions: Array, prior_sigmas: Array
) -> Array:
    """The last degree for which the surface gravity is known better than Kaula's signal.

    `covariance` is of the field's terms. What a prior of `prior_sigmas` gave does not count.
    """
    rows = _surface(field, degree_of(covariance), directions)

    def added(at: slice) -> Array:
        coupled = 2 * rows[:, : at.start] @ covariance[: at.start, at]
        return np.vecdot(coupled + rows[:, at] @ covariance[at, at], rows[:, at])

    return _last_resolved(rows, added, prior_sigmas)


def from_roots(field: GravityField, prior: Prior, plain: Array, higher: Roots) -> Array:
    """The same on the grid, for a field with `higher` terms, in units of their prior's sigmas.

    `plain` has the other terms' rows of the last of their factors. They are zero in the rest.
    The `prior` is of all the terms.
    """
    first, rows = len(plain), _surface(field, degree_of(prior.value), _directions())
    sums = [np.zeros((len(rows), factor.shape[1])) for _, factor in higher.factors]

    def added(at: slice) -> Array:
        found, own = np.zeros(len(rows)), slice(at.start - first, at.stop - first)
        if own.start < 0:
            steps = [(1.0, sums[-1], rows[:, at] @ plain[at])]
        else:
            scaled = rows[:, at] * prior.sigma[at]
            found += higher.own * np.vecdot(scaled, scaled)
            pairs = zip(higher.factors, sums, strict=True)
            steps = [(sign, total, scaled.astype(f.dtype) @ f[own]) for (sign, f), total in pairs]
        for sign, total, step in steps:
            found += sign * (2 * np.vecdot(total, step) + np.vecdot(step, step))
            total += step
        return found

    return _last_resolved(rows, added, constraint(prior))


def _surface(field: GravityField, degree: int, directions: Array) -> Array:
    """The partials of the radial gravity."""
    rows, radial = np.empty((len(directions), terms_to(degree))), np.zeros((1, 3, 3))
    for row, direction in zip(rows, directions[:, None], strict=True):
        radial[:, 0] = direction
        row[:] = harmonics.coefficient_partials(field, degree, field.radius * direction, radial)[
            0, 0
        ]
    return rows


def _last_resolved(rows: Array, added: Callable[[slice], Array], prior_sigmas: Array) -> Array:
    """`added` gives what each degree's terms, in turn, add to the variance at each place."""
    strength, resolved = np.ones(len(rows)), np.ones(len(rows), bool)
    for n in range(2, degree_of(rows[0]) + 1):
        at = slice(terms_to(n - 1), terms_to(n))
        needed = (n**2 / KAULA_VENUS) ** 2 + np.mean(prior_sigmas[at] ** -2.0)
        resolved &= added(at) * needed < np.vecdot(rows[:, at], rows[:, at])
        if not resolved.any():
            break
        strength += resolved
    return strength


def _directions() -> Array:
    return erfa.s2c(np.radians(_LONGITUDES), np.radians(_LATITUDES)[:, None]).reshape(-1, 3)


def constraint(prior: Prior) -> Array:
    """The sigmas of as much of a prior as is no knowledge of the field.

    One about zero only bounds the terms. One about an a priori field is knowledge, as far as it is
    tighter than Kaula's rule.
    """
    return np.where(
        prior.centre == 0, prior.sigma, np.maximum(prior.sigma, kaula(degree_of(prior.sigma)))
    )


def strength_variables(
    field: GravityField, priors: Priors, solution: Solution, degree: int
) -> dict[str, Any]:
    """Of a fit that reports the field to that `degree`."""
    if degree < 2 or not solution.covariance.size:
        return {}
    if not len(strength := solution.strength):
        first = by_name(np.arange(len(solution.covariance)), priors)[HARMONICS.name][0]
        terms = slice(first, first + terms_to(degree))
        covariance = solution.covariance[terms, terms]
        strength = degree_strength(
            field, covariance, _directions(), constraint(priors[HARMONICS.name])
        )
    grid = {"latitude_deg": _LATITUDES, "longitude_deg": _LONGITUDES}
    return grid | {"degree_strength": (tuple(grid), strength.reshape(len(_LATITUDES), -1))}
