"""The step of a fit that has higher terms, and the covariances at its end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS, HIGHER
from pod.estimation.field.model import Field
from pod.estimation.field.strength import from_roots
from pod.estimation.field.sums import spreads
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.reduced import ReducedArc
from pod.estimation.minimise import Cost
from pod.estimation.models.fixed_orbits import FixedOrbits
from pod.estimation.priors import by_name
from pod.estimation.solution import Solution
from pod.numerics.decompositions import root_of


class FieldStep(GlobalStep):
    """With the terms `held` where the joint step takes them, the rest of it is a plain step.

    Its gain counts from the `cost` of the flight. `reported` of the terms go into the covariance.
    """

    def __init__(
        self, field: Field, orbits: FixedOrbits, start: Solution, cost: Cost, reported: int
    ) -> None:
        self._field, self._joint, self._reported = field, field.solved(orbits, start), reported
        point = replace(start, values=start.values | {HIGHER.name: self._joint.terms})
        self.held = field.held(orbits, point)
        super().__init__(self.held.linearise(point, settles=False))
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
        end, problem = super().completed(end, covariance), self.system.problem
        sigma, root = self._field.prior.sigma, root_of(covariance).T
        carried = -self._joint.field.mean(np.pad(root, [(0, 1), (0, 0)]).astype(np.float32))
        roots = self._joint.field.roots()
        roots.factors.append((1.0, carried))
        places = by_name(np.arange(len(root)), problem.priors).get(HARMONICS.name, np.arange(0))
        end = replace(
            end,
            higher_sigmas=sigma * np.sqrt(roots.variances()),
            strength=from_roots(problem, root[places], roots),
        )
        if not (size := self._reported):
            return end
        at = places[-1] + 1  # the reported terms follow the plain ones
        own, others = slice(at, at + size), np.r_[:at, at + size : len(root) + size]
        whole = np.zeros((len(root) + size,) * 2)
        roots.add_to(whole[own, own])
        whole[own, own] *= sigma[:size]
        whole[own, own] *= sigma[:size, None]
        whole[own, others] = cross = sigma[:size, None] * (carried[:size] @ root.T)
        whole[others, own], whole[np.ix_(others, others)] = cross.T, covariance
        return replace(end, covariance=whole)

    def _arcs(self) -> Iterator[ReducedArc]:
        """With what the terms add, and with the gains of a step that the terms follow."""
        every, before = spreads(self._joint.field, self._field.gains(self._joint)), None
        for each, (gain, spread) in zip(super()._arcs(), every, strict=True):
            fit = each.fit
            if before and len(gain) >= 12 and self.system.problem.arcs[0].meets:
                with_previous = gain[-12:-6] @ spread.covariance(before[1]) @ before[0][-6:].T
                fit = replace(fit, with_previous=with_previous)
            covariance = each.covariance + gain @ spread.covariance(spread) @ gain.T
            total, before = each.gain - gain @ spread.response[:, :-1], (gain, spread)
            yield replace(each, fit=fit, covariance=covariance, gain=total)
