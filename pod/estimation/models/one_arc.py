"""One arc's local parameters, with the global ones held. Each linearisation flies the arc."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pod.dynamics.model import RESTARTS
from pod.dynamics.propagator import propagate
from pod.errors import EstimationError, PropagationError
from pod.estimation.linear.elimination import ArcSystem, Elimination
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.reduced import ReducedArc
from pod.estimation.linear.weighing import Weighing
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.estimation.priors import Prior
from pod.estimation.problem import Arc, Options
from pod.estimation.solution import ArcFit
from pod.estimation.weights.outliers import reweighed
from pod.parameters import Values

TOLERANCE = 0.1  # a fit ends when no parameter moves by more than this many of its sigmas
# Doppler fixes the period so well that such a step may still be this many sigmas long.
LINEAR = 1000.0
_AS_PREDICTED = 0.01
ROUGH_STEP = 1.5  # lengthens a rough fit's steps, and once more where its field is cut short
_FREE = 1e6  # a sigma, in SI
DIVERGED = (
    "the fit diverged. Look for a manoeuvre that the model lacks, for bad data, or for an a priori "
    "state that is too far off."
)


def tolerance_of(options: Options) -> float:
    return 1.0 if options.rough else TOLERANCE


def margin_of(cost: float, measurements: int) -> float:
    """By which a flown cost may pass the predicted one."""
    return _AS_PREDICTED * max(cost, measurements)


class Flown(NamedTuple):
    fit: ArcFit
    system: ArcSystem

    @property
    def cost(self) -> Cost:
        return self.system.cost


@dataclass(frozen=True, eq=False)
class OneArc:
    """Unless it `reweighs`, each measurement keeps the weight that it has.

    One that `is_tied` to others is flown to its end.
    """

    arc: Arc
    shared: Values
    options: Options
    reweighs: bool = True
    is_tied: bool = False

    @property
    def resolution(self) -> float:
        """The scatter of χ² itself. Quick partials leave errors of less than that."""
        return float(np.sqrt(2 * len(self.arc.sigma)))

    def fitted(self, fit: ArcFit) -> ArcFit:
        step = minimise(self, self.reweigh(self.linearise(fit)), self.options.max_iterations)
        if step.stop is Stop.DIVERGED:
            raise EstimationError(DIVERGED)
        if step.stop is Stop.OUT_OF_ITERATIONS:
            raise EstimationError(
                f"the fit is still moving after {self.options.max_iterations} iterations. Check "
                "the a priori state and the model, or raise max_iterations."
            )
        values = self.plus(step.move, 1.0).values
        if self.options.rough:
            return replace(step.move.fit, values=values)
        reduced = self.reduced(step.move, step.move.system.result)
        return replace(reduced.with_covariance(self.arc, reduced.covariance), values=values)

    def linearise(self, fit: ArcFit) -> Flown:
        """The samples are the joints of any segments, or else are spread over the arc."""
        arc, options, count = self.arc, self.options, self.options.orbit_samples
        samples = np.array([each.seconds for each in arc.dynamics.restarts])
        if not len(fit.values[RESTARTS]):
            samples = (np.arange(count) + 0.5) * arc.length / max(count, 1)
            samples = np.append(samples, [0.0, arc.length] if arc.meets and count else [])
        if options.rough:
            factor = ROUGH_STEP * arc.dynamics.step_factor
            arc = replace(arc, dynamics=replace(arc.dynamics, step_factor=factor))
        linear = Linearisation(arc, {**self.shared, **fit.values}, samples, self.is_tied)
        if options.covariance_only:
            linear.residuals[:] = 0.0
        return Flown(fit, self.solve(linear, fit))

    def solve(self, linear: Linearisation, fit: ArcFit) -> ArcSystem:
        return ArcSystem(linear, Weighing(self.arc, fit, self.options.noise, linear))

    def edited(self, flown: Flown) -> Flown:
        if self.options.covariance_only or not self.reweighs:
            return flown
        fit, system = flown
        # A global parameter of the measurements may be far off yet, and must not make outliers.
        names = {name for each in self.arc.measurements for name in each.parameters}
        free = {
            name: Prior.of(self.shared[name], _FREE) for name in sorted(names & self.shared.keys())
        }
        judge = replace(self, arc=replace(self.arc, priors=self.arc.priors | free))
        solve = functools.partial(judge.solve, system.linear)
        fit, system = reweighed(self.arc, fit, solve(fit) if free else system, self.options, solve)
        return Flown(fit, self.solve(system.linear, fit) if free else system)

    def reweigh(self, flown: Flown) -> Step[Flown]:
        flown = self.edited(flown)
        result, (whole, left), count = flown.system.result, flown.cost, flown.fit.used.sum()
        sigmas = np.linalg.norm(result.root[: len(result.step)], axis=1)
        is_last = whole - left < count
        if not self.options.rough:
            is_last = (np.abs(result.step) < TOLERANCE * sigmas).all() and whole - left < LINEAR**2
            if is_last and not self.options.covariance_only:
                is_last = self.cost_of(self.plus(flown, 1.0)) < left + margin_of(left, count)
        return Step(flown, flown.cost, left, Stop.CONVERGED if is_last else None)

    def plus(self, flown: Flown, share: float) -> ArcFit:
        """Segments are moved to where the corrected trajectory would arrive."""
        (fit, system), linear = flown, flown.system.linear
        steps = {name: share * step for name, step in system.steps.items()}
        dynamics, points = linear.dynamics, linear.trajectory.coarse_points()
        measures = dynamics.measures(*points, (), self.arc.priors)
        steps = dict(dynamics.curved(steps, fit.values, measures, {}, {}))
        if dynamics.restarts:
            arrivals = linear.trajectory.states(linear.samples).ravel() + linear.offsets
            arrivals += linear.moved(system.steps)[1][:, 0]
            steps[RESTARTS] = share * (arrivals - fit.values[RESTARTS])
        return replace(fit, values=dynamics.stepped(fit.values, steps))

    def cost_of(self, fit: ArcFit) -> float:
        """The whole cost, from a flight with no partials."""
        arc = self.arc.with_values({**self.shared, **fit.values})
        try:
            residuals = arc.rows(propagate(arc.dynamics, *arc.span())).residuals
        except PropagationError:
            return np.inf
        return Weighing(arc, fit, self.options.noise).cost(residuals, fit.values)

    def reduced(self, flown: Flown, result: Elimination) -> ReducedArc:
        linear, covariance = flown.system.linear, result.root @ result.root.T
        points = linear.trajectory.coarse_points()
        measures = linear.dynamics.measures(*points, self.shared, self.arc.priors)
        covariance += flown.system.from_noise()
        return ReducedArc(flown.fit, result.step, linear.samples, covariance, result.gain, measures)
