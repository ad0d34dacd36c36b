"""The degree to which a gravity solution is resolved, place by place (Konopliv et al. 1999)."""

from typing import Any

import erfa
import numpy as np

from pod.compiled import Array
from pod.estimation.problem import Problem, Solution
from pod.gravity import harmonics
from pod.gravity.field import KAULA_VENUS, GravityField, degree_of

_LATITUDES, _LONGITUDES = np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10)


def degree_strength(
    field: GravityField, covariance: Array, directions: Array, share: float
) -> Array:
    """The last degree that adds less error to the surface gravity than `share` of Kaula's signal.

    `covariance` is of the field's terms, and `share` is of the variance.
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
        resolved &= np.vecdot(coupled, own) < share * (KAULA_VENUS / n**2) ** 2 * np.vecdot(
            own, own
        )
        strength += resolved
    return strength


def strength_variables(problem: Problem, solution: Solution, degree: int) -> dict[str, Any]:
    """Under a Kaula constraint the error cannot reach the signal; data as strong as it halve it."""
    if degree < 2 or not solution.covariance.size:
        return {}
    names = list(solution.values)
    first = sum(len(solution.values[name]) for name in names[: names.index("gravity")])
    terms = slice(first, first + (degree + 1) ** 2 - 4)
    directions = erfa.s2c(np.radians(_LONGITUDES), np.radians(_LATITUDES)[:, None]).reshape(-1, 3)
    share = 0.5 if np.isfinite(problem.priors["gravity"].sigma[0]) else 1.0
    field = problem.arcs[0].dynamics.gravity.field
    strength = degree_strength(field, solution.covariance[terms, terms], directions, share)
    grid = {"latitude_deg": _LATITUDES, "longitude_deg": _LONGITUDES}
    return grid | {"degree_strength": (tuple(grid), strength.reshape(len(_LATITUDES), -1))}
