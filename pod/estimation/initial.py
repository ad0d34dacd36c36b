"""First orbits: each arc by itself, from a growing span of its Doppler, or from the arc before."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pod.dynamics.model import RESTARTS, STATE, Dynamics
from pod.dynamics.propagator import propagate
from pod.environment.time import NANO
from pod.errors import EstimationError, PropagationError
from pod.estimation.executor import Executor
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.models.one_arc import DIVERGED, ROUGH_STEP, OneArc
from pod.estimation.priors import Prior
from pod.estimation.problem import Arc, Options, Problem, fitted
from pod.estimation.solution import ArcFit, Learnt, Solution
from pod.estimation.weights.whitening import NoiseModel
from pod.parameters import Values

_ROUGH_DEGREE = 50
_FIRST_SPAN = 4 * 3600 * NANO
_GROWTH = 3


def fit_locally(
    problem: Problem,
    executor: Executor,
    start: Solution | None = None,
    name: str = "arcs",
) -> Solution:
    """Fit each arc by itself, from `start` or else from its a priori values."""
    learnt = Learnt() if start is None else start.learnt
    problem = problem.as_learnt(learnt)
    shared = problem.start if start is None else start.values
    fits = [None] * len(problem.arcs) if start is None else start.fits
    work = functools.partial(fit_arc, shared, problem.options)
    pairs = list(zip(problem.arcs, fits, strict=True))
    return executor.stage(
        name, lambda: Solution(shared, tuple(executor.map(work, pairs, name)), learnt=learnt)
    )


def fit_arc(shared: Values, options: Options, pair: tuple[Arc, ArcFit | None]) -> ArcFit:
    """An arc that cannot be fitted is left out, with the last values that were sound."""
    arc, fit = pair[0], pair[1] or pair[0].unfitted()
    if fit.failure:
        return fit
    try:
        if pair[1] is None and not options.covariance_only:
            for part in _approach(arc, fit, shared, options):
                fit = part
        fit = replace(fit, values=fit.values | {RESTARTS: np.empty(0)})
        if options.rough and pair[1] is None:
            return fit
        return OneArc(arc, shared, options).fitted(fit)
    except (EstimationError, PropagationError) as error:
        return fit.left_out(cause_of(error, arc, shared))


def cause_of(error: Exception, arc: Arc, shared: Values) -> object:
    """A flight that fails is the fault of the fit, unless the a priori orbit fails too."""
    if not isinstance(error, PropagationError):
        return error
    try:
        Linearisation(arc, shared, np.empty(0))
    except PropagationError as first:
        return first
    return DIVERGED


def _approach(arc: Arc, fit: ArcFit, shared: Values, options: Options) -> Iterator[ArcFit]:
    """Fit the first pass, then ever more of the arc, with a short field and bounded parameters.

    An error of 0.1 m/s grows to 100 km in four days, which is far from linear. A reference
    trajectory in segments is already close throughout.
    """
    arc = arc.with_values(shared)
    dynamics, doppler = arc.dynamics, arc.measurements[0]
    if not dynamics.restarts:
        gravity = dynamics.gravity.truncated(_ROUGH_DEGREE)
        dynamics = replace(dynamics, gravity=gravity, step_factor=ROUGH_STEP * dynamics.step_factor)
    loose = {name: _bounded(prior) for name, prior in arc.priors.items()}
    options = replace(options, orbit_samples=0, rough=True, noise=NoiseModel())
    for count in [len(doppler.records)] if dynamics.restarts else _lengths(arc):
        sets = (replace(doppler, records=doppler.records[:count]),)
        part = replace(arc, dynamics=dynamics, measurements=sets, priors=loose)
        start = replace(fit, sigma=part.sigma, used=fit.used[:count])
        done = OneArc(part, {}, options).fitted(start)
        fit = replace(done, sigma=arc.sigma, used=np.append(done.used, fit.used[count:]))
        yield fit


def _bounded(prior: Prior) -> Prior:
    loose = prior.parameter.loose
    loose = 10 * np.maximum(np.abs(prior.value), 1.0) if loose is None else loose
    return replace(prior, sigma=np.where(np.isinf(prior.sigma), loose, prior.sigma))


def _lengths(arc: Arc) -> Iterator[int]:
    tags, count = arc.observations.tags, 0
    while count < len(tags):
        grown = tags[0] + _GROWTH * (tags[max(count - 1, 0)] - tags[0])
        count = int(np.searchsorted(tags, max(grown, tags[count] + _FIRST_SPAN)))
        yield count


def chained(problem: Problem, executor: Executor) -> Problem:
    """Start each arc that `follows` from the solution of the one before, propagated.

    An arc that cannot be fitted hands on its a priori orbit.
    """
    if not any(arc.follows for arc in problem.arcs):
        return problem
    arcs, latest = [], None
    for arc in executor.counted(problem.arcs, len(problem.arcs), "chaining the arcs"):
        if arc.follows and latest is not None:
            arc = _started_from(latest, arc)
        if arc.number < problem.arcs[-1].number:
            alone = replace(problem, arcs=(arc,))
            fit = fit_locally(alone, executor, name=f"start of arc {arc.number}").fits[0]
            latest = fitted(arc, arc.unfitted() if fit.failure else fit, problem.start)
            latest = replace(latest, manoeuvres=(*latest.manoeuvres, *arc.onward))
        arcs.append(replace(arc, follows=False))
    return replace(problem, arcs=tuple(arcs))


def _started_from(before: Dynamics, arc: Arc) -> Arc:
    seconds = arc.dynamics.epoch.since(before.epoch)
    state = propagate(before, seconds).states(seconds)[0]
    priors = {
        name: replace(prior, value=state, centre=state) if name == STATE.name else prior
        for name, prior in arc.priors.items()
    }
    return replace(arc, dynamics=replace(arc.dynamics, state=state), priors=priors)
