"""One Gauss–Newton step of the global parameters and of every arc's local ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.estimation.joining.kept import Kept
from pod.estimation.linear.reduced import ReducedArc, System
from pod.estimation.priors import Priors, by_name, each_value, reported
from pod.estimation.solution import ArcFit, Solution

_FAR, _POOR = 100.0, 4.0


class GlobalStep:
    """The `correction` would take `gain` from the `cost`. This uses the system's equations up.

    If it `keeps` them, a copy is `kept`.
    """

    def __init__(self, system: System, keeps: bool = False) -> None:
        self.system, self.cost = system, system.cost
        self.kept = Kept(system.total.copy(), system.problem.priors) if keeps else None
        self.factor = system.total.factorise(system.problem.priors)
        self.correction, self.gain = self.factor.step()

    @property
    def size(self) -> int:
        """How many values it can move."""
        return len(self.correction)

    @property
    def predicted(self) -> float:
        return self.cost.eliminated - self.gain

    @property
    def is_far(self) -> bool:
        """Whether what the step would leave is mostly the error of so long a linear step."""
        return (
            self.gain > _FAR * self.predicted and self.predicted > _POOR * self.system.total.counts
        )

    def end(self, share: float = 1.0) -> Solution:
        """After that share of the step. Only the drag's parameters follow their curves here.

        A step that `is_far` leaves those of ln ρ alone, which would run wild to fit its error.
        """
        problem, point, fits = self.system.problem, self.system.point, []
        straight = self._named(share * self.correction, problem.priors)
        curved, every = dict(straight), [each.measures for each in self.system.reduced]
        for curve, measures in zip(
            problem.arcs[0].dynamics.curves(), zip(*every, strict=True), strict=True
        ):
            known = [each for each in measures if each is not None]
            curved |= curve.shared_steps(curved, point.values, known)
        for arc, each in self.system.arcs():
            step = each.step + each.gain[: len(each.step)] @ self.correction
            steps, values = self._named(share * step, reported(arc.priors)), each.fit.values
            steps = dict(arc.dynamics.curved(steps, values, each.measures, straight, curved))
            fits.append(replace(each.fit, values=values | {k: values[k] + steps[k] for k in steps}))
        values = point.values | {name: point.values[name] + step for name, step in curved.items()}
        return replace(point, values=values).with_fits(fits)

    def _named(self, step: Array, priors: Priors) -> dict[str, Array]:
        held = each_value(priors, lambda each: self.is_far and each.widest < np.inf)
        return by_name(np.where(held, 0.0, step), priors)

    def largest_move(self, covariance: Array) -> float:
        """Of any global value, in sigmas. For a numerous parameter it is the RMS of its values."""
        priors = self.system.problem.priors
        squares = by_name(self.correction**2 / np.diag(covariance), priors)
        typical = {k: np.mean if each.parameter.numerous else np.max for k, each in priors.items()}
        return max((float(typical[k](each)) for k, each in squares.items()), default=0.0) ** 0.5

    def covariance(self) -> Array:
        """Of the global parameters. This uses the factor up."""
        return self.factor.covariance()

    def completed(self, end: Solution, covariance: Array) -> Solution:
        end = end.with_fits(self.arcs_with(end, covariance))
        return replace(end, covariance=covariance, equations=self.kept)

    def arcs_with(self, end: Solution, covariance: Array) -> list[ArcFit]:
        """P = P_local + G P_global Gᵀ: each arc's covariance, with that of the global values."""
        problem, fits = self.system.problem, []
        few = each_value(problem.priors, lambda p: p.has_cross_covariance).astype(bool)
        before = np.zeros((6, len(few)))  # the gain of the last sample of the arc before
        for (arc, ended), each in zip(problem.still_in(end), self._arcs(), strict=True):
            cross = each.gain @ covariance
            fit = each.with_covariance(arc, each.covariance + cross @ each.gain.T)
            fit = replace(fit, values=ended.values, sightings_used=ended.sightings_used)
            fit = replace(fit, cross_covariance=cross[: len(each.step), few])
            if len(fit.end_covariance):
                fit = replace(fit, with_previous=fit.with_previous + cross[-12:-6] @ before.T)
                before = each.gain[-6:]
            fits.append(fit)
        return fits

    def _arcs(self) -> Iterator[ReducedArc]:
        return (each for _, each in self.system.arcs())
