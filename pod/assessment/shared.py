"""The tables of the global parameters, and of any higher gravity terms."""

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HIGHER
from pod.estimation.priors import Prior, Priors, flat, label
from pod.estimation.solution import Solution
from pod.parameters import Values


def shared_tables(
    priors: Priors, higher: Prior | None, solution: Solution, truth: Values | None
) -> dict[str, dict[str, Array]]:
    """By dimension."""
    tables = {"parameter": _parameters(priors, solution, truth)}
    return tables | ({"term": _higher_terms(higher, solution, truth)} if higher else {})


def _parameters(priors: Priors, solution: Solution, truth: Values | None) -> dict[str, Array]:
    prior = Prior.joined(priors)
    true_values = []
    for name, each in priors.items():
        known = truth.get(name, np.empty(0))[: len(each.value)] if truth else np.empty(0)
        true_values.append(known if len(known) == len(each.value) else each.value * np.nan)
    return {
        "name": np.array([label(priors, k) for k in range(len(prior.value))], str),
        "value": flat(solution.values, priors),
        "sigma": flat(solution.sigmas, priors),
        "prior": prior.value,
        "truth": np.concatenate([[], *true_values]),
        "considered": prior.consider,
    }


def _higher_terms(prior: Prior, solution: Solution, truth: Values | None) -> dict[str, Array]:
    size, sigmas = len(prior.value), solution.higher_sigmas
    return {
        "value": solution.values[HIGHER.name],
        "sigma": sigmas if len(sigmas) else np.full(size, np.nan),
        "prior": prior.value,
        "truth": np.append(truth[HIGHER.name], np.zeros(size))[:size]
        if truth
        else np.full(size, np.nan),
    }
