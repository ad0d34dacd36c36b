"""One Gauss–Newton step of the shared parameters and of every arc's own.

Each arc's parameters are eliminated, and what is left is added to one set of normal equations.
What each arc needs for its share of the correction waits on disk, so memory does not grow with the
number of arcs.
"""

import functools
import tempfile
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np

from pod.arrays import Array
from pod.dynamics.force import Values
from pod.errors import EstimationError, PropagationError
from pod.estimation import local
from pod.estimation.editing import rms
from pod.estimation.elimination import reported
from pod.estimation.normal import NormalEquations
from pod.estimation.parameters import Priors, by_name, corrected, flat, label
from pod.estimation.problem import Arc, ArcFit, Executor, Options, Problem, Solution
from pod.estimation.step_shape import BANDS, band_slopes, bent, damping, following_bands
from pod.tracking.doppler import Link


def _nothing() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class _Share:
    """What the back-substitution needs of one arc. The matrices are as in `Elimination`."""

    fit: ArcFit
    change: float = 0.0
    step: Array = field(default_factory=_nothing)
    samples: Array = field(default_factory=_nothing)
    covariance: Array = field(default_factory=_nothing)
    gain: Array = field(default_factory=_nothing)
    band_slopes: Array | None = None


def step(
    problem: Problem, executor: Executor, point: Solution, iteration: int, title: str
) -> Solution:
    """The result has a covariance if it is the last, and a `change` of NaN if there is no step."""
    options, priors, values = problem.options, problem.priors, flat(point.values, problem.priors)
    pairs = [pair for pair in zip(problem.arcs, point.fits, strict=True) if not pair[1].failure]
    arcs, total = {arc.number: arc for arc in problem.arcs}, NormalEquations(len(values))
    reduce = functools.partial(_reduce, point.values, options, iteration <= local.EDITED_ITERATIONS)

    with tempfile.TemporaryFile() as shelf:
        results = executor.accumulate(reduce, pairs, total, title)
        shares = {share.fit.number: _shelved(share, shelf) for share in results}
        fits = tuple(shares[f.number].fit if f.number in shares else f for f in point.fits)
        if all(fit.failure for fit in fits):
            return Solution(point.values, fits)
        sound = [fit for fit in fits if not fit.failure]
        total.require(len(sound), sum(int(fit.used.sum()) for fit in sound))
        cost = total.cost / max(total.counts, 1)
        try:
            factor = total.factorise(priors, values)
        except EstimationError as error:
            return Solution(point.values, fits, message=str(error), cost=cost)
        correction, length = factor.step(damping(priors) if options.rough else None)

        slowest = max(shares.values(), key=lambda share: share.change)
        tolerance = 1.0 if options.rough else local.TOLERANCE
        near = length < 3 * tolerance * np.sqrt(len(values))
        near &= options.rough or slowest.change < local.LINEAR
        covariance, converged, message = _nothing(), False, ""
        if near or options.covariance_only or iteration == options.max_iterations:
            covariance = factor.covariance()
            moves = np.abs(correction) / np.sqrt(np.diag(covariance))
            converged = bool((near and moves.max() < tolerance) or options.covariance_only)
            message = (
                ""
                if converged
                else _still_moving(priors, moves, iteration, arcs[slowest.fit.number])
            )
        del factor
        if not converged and iteration < options.max_iterations:
            covariance = _nothing()

        shelf.seek(0)
        correction *= not options.covariance_only
        slopes = [each.band_slopes for each in shares.values() if each.band_slopes is not None]
        taken = bent(correction, point.values, priors, slopes)
        done = {
            n: _substituted(arcs[n], s, shelf, priors, correction, taken, covariance)
            for n, s in shares.items()
        }
    fits = tuple(done.get(fit.number, fit) for fit in fits)
    outcome = converged, message, iteration, cost, max(length, slowest.change)
    return Solution(by_name(values + taken, priors), fits, covariance, *outcome)


def _still_moving(priors: Priors, moves: Array, iterations: int, slowest: Arc) -> str:
    return (
        f"after {iterations} iterations {label(priors, int(np.argmax(moves)))} still moves by "
        f"{moves.max():.2g}σ, and {slowest} is the furthest from its fit. Check the model, tighten "
        "the priors or raise max_iterations."
    )


def _reduce(
    shared: Values,
    options: Options,
    editing: bool,
    pair: tuple[Arc, ArcFit],
    total: NormalEquations,
) -> _Share:
    arc, fit = pair
    try:
        line = local.linearise(arc, fit, shared, options, Link(arc.observations, arc.medium))
        if editing:
            fit, _ = local.edit(arc, line, fit, options)
        result = local.solve(arc, line, fit, options, list(shared))
    except (EstimationError, PropagationError) as error:
        return _Share(local.left_out(fit, error))
    total.add_rows(result.rows)
    fit = replace(fit, normalized_rms=rms((result.residuals / arc.observations.sigma)[fit.used]))
    matrices = line.samples, result.root @ result.root.T, result.gain
    return _Share(
        fit,
        result.change,
        result.step,
        *matrices,
        band_slopes(line) if BANDS in shared and "drag_scale" in arc.priors else None,
    )


def _shelved(share: _Share, shelf: IO[bytes]) -> _Share:
    np.save(shelf, share.covariance)
    np.save(shelf, share.gain)
    return replace(share, covariance=_nothing(), gain=_nothing())


def _substituted(
    arc: Arc,
    share: _Share,
    shelf: IO[bytes],
    shared: Priors,
    correction: Array,
    taken: Array,
    covariance: Array,
) -> ArcFit:
    own_covariance, gain = np.load(shelf), np.load(shelf)
    if share.fit.failure:
        return share.fit
    steps = by_name(share.step, arc.priors)
    for name, extra in by_name(gain @ correction, reported(arc.priors)).items():
        steps[name] = steps[name] + extra
    if share.band_slopes is not None:
        linear, made = (
            float(share.band_slopes @ by_name(each, shared)[BANDS]) for each in (correction, taken)
        )
        steps |= following_bands(steps, share.fit.values, linear, made)
    fit = replace(share.fit, values=corrected(share.fit.values, steps, arc.dynamics.gm))
    if not len(covariance):
        return fit
    cross = gain @ covariance
    fit = local.with_covariance(arc, fit, share.samples, own_covariance + cross @ gain.T)
    few = [name != "gravity" for name, prior in shared.items() for _ in prior.value]
    return replace(fit, cross_covariance=cross[: len(fit.covariance), few])
