"""What the data are linear in, and what a fit really solves: the tide's parts and the precession.

Their sigmas always hold. Those of the lag and of C/MR² hold only if these are well measured.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pod.assessment.summary_keys import NOT_MEASURED, VAGUE, Estimate, described, key_of
from pod.dynamics.gravitation import MOMENT_OF_INERTIA
from pod.dynamics.tides import K2, PHASE_LAG
from pod.environment.constants import YEAR
from pod.environment.rotation import Rotation
from pod.estimation.priors import Priors, by_name
from pod.estimation.solution import Solution
from pod.parameters import Parameter

_PARTS = Parameter("k2_cos_2lag", "k2 cos 2ε"), Parameter("k2_sin_2lag", "k2 sin 2ε")
_RATE = Parameter("precession_rate", "rate of precession", "arcsec/yr", math.degrees(3600 * YEAR))
_POINTS = "value", "truth", "prior"


def linear_forms(
    priors: Priors, rotation: Rotation, solution: Solution, in_si: Mapping[str, Estimate | None]
) -> dict[str, Estimate]:
    """Entries of a summary's `parameters`, from those that it has in SI."""
    k2, lag, inertia = (in_si.get(key_of(p.name)) for p in (K2, PHASE_LAG, MOMENT_OF_INERTIA))
    found = dict[str, Estimate]()
    if k2 and lag and k2["sigma"]:
        found |= _tide(priors, solution, k2, lag)
    if inertia and inertia["sigma"]:
        found |= _precession(priors, rotation, inertia)
    return found


def _tide(priors: Priors, solution: Solution, k2: Estimate, lag: Estimate) -> dict[str, Estimate]:
    places = by_name(np.arange(len(solution.covariance)), priors)
    at = np.append(places[K2.name], places[PHASE_LAG.name])
    size, turn = solution.values[K2.name][0], np.exp(2j * solution.values[PHASE_LAG.name][0])
    slopes, found = np.array([turn, 2j * size * turn]), {}
    for parameter, part in zip(_PARTS, (np.real, np.imag), strict=True):
        known = (k for k in _POINTS if k2[k] is not None and lag[k] is not None)
        figures = {k: float(part(k2[k] * np.exp(2j * lag[k]))) for k in known}
        variance = part(slopes) @ solution.covariance[np.ix_(at, at)] @ part(slopes)
        found[parameter.name] = described(parameter, "", figures | {"sigma": float(variance**0.5)})
    return found


def _precession(priors: Priors, rotation: Rotation, inertia: Estimate) -> dict[str, Estimate]:
    """If the rate is vague, C/MR² has no value, and its sigma is that at the a priori one."""
    name = MOMENT_OF_INERTIA.name
    unit = replace(rotation, moment_of_inertia=1.0).precession
    at = inertia["value"] or inertia["prior"]
    rate = {k: float(unit) / inertia[k] for k in _POINTS if inertia[k]}
    share, bound = inertia["sigma"] / abs(at), priors[name].sigma[0]
    rate["sigma"] = float(abs(unit / at) * share)
    found = {_RATE.name: described(_RATE, "", rate, abs(unit) * bound / at**2)}
    if (sigma := rate["sigma"] * inertia["prior"] ** 2 / abs(unit)) > VAGUE * inertia[
        "prior"
    ] or share > VAGUE:
        vague = described(MOMENT_OF_INERTIA, "", inertia | {"value": None, "sigma": sigma})
        found[name] = vague | {"warning": NOT_MEASURED}
    return found
