"""The step of a fit that has higher terms, and the covariances at its end."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS, HIGHER
from pod.estimation.field.model import Field, offset_of
from pod.estimation.field.strength import from_roots
from pod.estimation.field.sums import Roots, spreads
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.reduced import ReducedArc
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_orbits import FixedOrbits
from pod.estimation.priors import Prior, Priors, by_name
from pod.estimation.solution import Solution
from pod.estimation.ties.algebra import Ties
from pod.gravity.field import GravityField
from pod.numerics.decompositions import root_of


class FieldStep(GlobalStep):
    """With the terms `held` where the joint step takes them, the rest of it is a plain step.

    Its gain counts from the `cost` of the flight. `reported` of the terms go into the covariance.
    """

    def __init__(
        self,
        field: Field,
        orbits: FixedOrbits,
        start: Solution,
        cost: Cost,
        reported: int,
        ties: Ties | None = None,
        keeps: bool = False,
    ) -> None:
        self._field = field
        self._joint = field.solved(orbits, start, ties, keeps)
        self._reported = reported
        point = replace(start, values=start.values | {HIGHER.name: self._joint.terms})
        self.held, self._ties = field.held(orbits, point), ties
        system = self.held.linearise(point, settles=False)
        super().__init__(
            ties.applied(system, offset_of(point.values, field.prior)) if ties else system
        )
        self.kept = self._joint.kept
        self.cost, self.gain = cost, max(cost.eliminated - self.predicted, 0.0)

    @property
    def size(self) -> int:
        return len(self.correction) + min(len(self._joint.terms), self._field.rows)

    def covariance(self) -> Array:
        return self._joint.others.covariance()

    def largest_move(self, covariance: Array) -> float:
        """The terms have no sigmas yet. Their move is at most the step's, along any direction."""
        return max(super().largest_move(covariance), (self.gain / self.size) ** 0.5)

    def completed(self, end: Solution, covariance: Array) -> Solution:
        problem, factor = self.system.problem, self._joint.field
        about = problem.priors, self._field.prior, problem.arcs[0].dynamics.gravity.field
        end = super().completed(end, covariance)
        return with_higher_terms(end, factor.mean, factor.roots, *about, self._reported)

    def _arcs(self) -> Iterator[ReducedArc]:
        """With what the terms add, and with the gains of a step that the terms follow."""
        every, before = spreads(self._joint.field, self._field.gains(self._joint, self._ties)), None
        for each, (gain, spread) in zip(super()._arcs(), every, strict=True):
            fit = each.fit
            if before and len(gain) >= 12 and self.system.problem.arcs[0].meets:
                with_previous = gain[-12:-6] @ spread.covariance(before[1]) @ before[0][-6:].T
                fit = replace(fit, with_previous=with_previous)
            covariance = each.covariance + gain @ spread.covariance(spread) @ gain.T
            total, before = each.gain - gain @ spread.response[:, :-1], (gain, spread)
            yield replace(each, fit=fit, covariance=covariance, gain=total)


def with_higher_terms(
    solution: Solution,
    mean: Callable[[Array], Array],
    roots_of: Callable[[], Roots],
    priors: Priors,
    higher: Prior,
    field: GravityField,
    reported: int,
) -> Solution:
    """With their sigmas and the degree strength, from their factor's `mean` and its roots.

    So many of them are `reported`, and join the covariance of the values that have `priors`.
    """
    sigma, covariance = higher.sigma, solution.covariance
    root = root_of(covariance).T
    carried, roots = -mean(np.pad(root, [(0, 1), (0, 0)]).astype(np.float32)), roots_of()
    roots.factors.append((1.0, carried))
    places = by_name(np.arange(len(root)), priors).get(HARMONICS.name, np.arange(0))
    terms = Prior.joined({k: v for k, v in priors.items() if k == HARMONICS.name} | {"": higher})
    strength = from_roots(field, terms, root[places], roots)
    solution = replace(
        solution, higher_sigmas=sigma * np.sqrt(roots.variances()), strength=strength
    )
    if not (size := reported):
        return solution
    at = places[-1] + 1  # the reported terms follow the plain ones
    own, others = slice(at, at + size), np.r_[:at, at + size : len(root) + size]
    whole = np.zeros((len(root) + size,) * 2)
    roots.add_to(whole[own, own])
    whole[own, own] *= sigma[:size]
    whole[own, own] *= sigma[:size, None]
    whole[own, others] = cross = sigma[:size, None] * (carried[:size] @ root.T)
    whole[others, own], whole[np.ix_(others, others)] = cross.T, covariance
    return replace(solution, covariance=whole)
