"""The priors and the noise that a fit has learnt, as summary.json holds them."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pod.estimation.problem import Problem
from pod.estimation.solution import Component, Learnt

LEARNT, KEPT, TOO_SMALL = "learnt", "kept", "too small to measure"

_VAGUE = 1.0  # the sigma of a factor's logarithm beyond which a small factor is only a bound


def learnt_summary(problem: Problem, learnt: Learnt) -> dict[str, Any] | None:
    if not (learnt.priors or learnt.noise):
        return None
    return {
        "settled": learnt.settled,
        "priors": {k: _prior(each, _stated(problem, k)) for k, each in learnt.priors.items()},
        "noise": {kind: asdict(each) for kind, each in learnt.noise.items()},
    }


def _prior(component: Component, stated: float | None) -> dict[str, Any]:
    is_bound = component.factor < 1 and component.log_sigma > _VAGUE
    return {
        "status": KEPT if component.kept else TOO_SMALL if is_bound else LEARNT,
        "factor": component.factor,
        "known_to_a_factor": None if component.kept else math.exp(component.log_sigma),
        "values_determined": component.freedom,
        "stated_sigma": stated,
        "sigma": stated and stated * component.factor,
    }


def _stated(problem: Problem, label: str) -> float | None:
    """The sigma of the values that follow this group most, if they all have the same."""
    every = (
        each
        for priors in (problem.priors, *(a.priors for a in problem.arcs))
        for each in priors.values()
    )
    prior = next(each for each in every if label in each.groups)
    sigmas = prior.stated[prior.groups[label] == prior.groups[label].max()]
    return float(sigmas[0]) if np.allclose(sigmas, sigmas[0], 1e-9, 0) else None
