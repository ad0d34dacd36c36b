"""From the parameters that an estimator is asked to solve to their priors in an arc."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pod.atmosphere.corrections import SCALE
from pod.dynamics.kepler import periapsis_direction, period_of
from pod.dynamics.model import MANOEUVRES, STATE, orbit_edges
from pod.environment.constants import DAY
from pod.estimation.priors import Prior
from pod.estimation.problem import Arc, Link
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
    for owner in arc.owners:
        described |= owner.descriptions()
    for each in sorted(parameters, key=lambda each: each.name != STATE.name):
        if not len(values.get(each.name, ())):
            continue
        owner = arc.owner(each.name)
        sigma = np.multiply(each.sigma, owner.relative_sigmas(each.name))
        if each.name == MANOEUVRES.name:
            sigma = np.where(own := arc.dynamics.manoeuvre_sigmas, own, sigma)
        prior = Prior.of(values[each.name], sigma, each.consider)
        if each.correlation_time and (edges := owner.edges_of(each.name)) is not None:
            apart = np.diff(edges[:-1] + edges[1:]) / 2
            correlation = np.append(0.0, np.exp(-apart / each.correlation_time))
            prior = replace(prior, correlation=correlation)
        priors[each.name] = replace(prior, parameter=described[each.name])
    return priors


def linked(arcs: Sequence[Arc], parameters: Sequence[SolveFor]) -> list[Arc]:
    """Each with a link to the one before, if that is its neighbour."""
    drag = next((each for each in parameters if each.name == SCALE.name), None)
    return [
        arcs[0],
        *(
            replace(b, link=Link(_drag_correlation(a, b, drag))) if b.number == a.number + 1 else b
            for a, b in itertools.pairwise(arcs)
        ),
    ]


def _drag_correlation(before: Arc, after: Arc, drag: SolveFor | None) -> float:
    """Of the scales on either side of a joint. An orbit that the joint cuts has only one."""
    edges = [a.owner(SCALE.name).edges_of(SCALE.name) for a in (before, after)]
    if drag is None or drag.per == "mission" or edges[0] is None or edges[1] is None:
        return 0.0
    both = np.diff(edges[0])[-1] + np.diff(edges[1])[0]
    if (
        drag.per == "orbit"
        and both < 1.5 * period_of(after.dynamics.state, after.dynamics.gm) < np.inf
    ):
        return 1.0
    return float(np.exp(-both / 2 / drag.correlation_time)) if drag.correlation_time else 0.0
