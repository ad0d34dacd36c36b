"""From the parameters that an estimator is asked to solve to their priors in an arc."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pod.dynamics.kepler import periapsis_direction
from pod.dynamics.model import STATE, orbit_edges
from pod.environment.constants import DAY
from pod.estimation.priors import Prior
from pod.estimation.problem import Arc
from pod.parameters import ArcShape

Per = Literal["mission", "arc", "day", "orbit"]


@dataclass(frozen=True, eq=False)
class SolveFor:
    """A parameter, to be estimated anew for each `per`.

    An infinite `sigma` is no prior. Values that take turns are independent, or Gauss–Markov with
    a `correlation_time`. Those under `consider` keep their values, but their sigma enters the
    covariance.
    """

    name: str
    per: Per = "arc"
    sigma: ArrayLike = np.inf
    correlation_time: float = 0.0
    consider: ArrayLike = False


def made_ready(arc: Arc, parameters: Sequence[SolveFor]) -> Arc:
    """Give the owners values of their own for each day, orbit or pass in which they are solved."""
    dynamics, sets, length = arc.dynamics, arc.measurements, arc.length
    forces, periapsis = dynamics.forces, periapsis_direction(dynamics.state, dynamics.gm)
    for each in parameters:
        edges = np.array([0.0, length])
        if each.per == "orbit":
            edges = orbit_edges(dynamics, length)
        elif each.per == "day":
            edges = np.append(np.arange(0.0, max(length - DAY / 20, 1.0), DAY), length)
        name, shape = each.name, ArcShape(edges, periapsis, each.per == "mission")
        forces = tuple(f.for_estimation(name, shape) if name in f.parameters else f for f in forces)
        sets = tuple(s.for_estimation(name, shape) if name in s.parameters else s for s in sets)
    return replace(arc, dynamics=replace(dynamics, forces=forces), measurements=sets)


def priors_of(arc: Arc, parameters: Sequence[SolveFor]) -> dict[str, Prior]:
    """Of those that the arc has, centred on its own values. The state comes first."""
    values, described, priors = arc.values(), arc.dynamics.descriptions(), {}
    for measurements in arc.measurements:
        described |= measurements.descriptions()
    for each in sorted(parameters, key=lambda each: each.name != STATE.name):
        if not len(values.get(each.name, ())):
            continue
        owner = arc.owner(each.name)
        sigma = np.multiply(each.sigma, owner.relative_sigmas(each.name))
        prior = Prior.of(values[each.name], sigma, each.consider)
        if each.correlation_time and (edges := owner.edges_of(each.name)) is not None:
            apart = np.diff(edges[:-1] + edges[1:]) / 2
            correlation = np.append(0.0, np.exp(-apart / each.correlation_time))
            prior = replace(prior, correlation=correlation)
        priors[each.name] = replace(prior, parameter=described[each.name])
    return priors
