"""What the ties need to know of one flown arc.

A *probe* is a number that depends linearly on the orbit. The first twelve are the states at the
arc's two ends. The others are the few combinations of its sightings that an error of the orbit can
move, so their number hardly grows with that of the landmarks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import TURNING
from pod.dynamics.trajectory import Trajectory
from pod.estimation.field.effect import Effect
from pod.estimation.field.rows import FAINT, leading
from pod.estimation.field.runs import partials_at
from pod.estimation.linear.elimination import ArcSystem, Equations
from pod.estimation.models.impulses import drag_responses
from pod.estimation.priors import Prior, Priors, by_name
from pod.estimation.problem import Arc, Problem
from pod.numerics.decompositions import eigh
from pod.numerics.sketching import sketch
from pod.parameters import Values
from pod.tracking.radar import BIAS

ENDS = 12
# A combination of sightings is left out if the orbit's a priori error in it is under so much of
# its noise. All the arcs' probes share one matrix, so a long study must leave out more.
_FOR_EACH_ARC, _MOST = 1e-3, 0.25
_UNBOUNDED = 1e3  # times the sigma that one arc would give a value alone: as good as no prior
_SKETCH = 1024
_ROUNDING = 1e-13


class Probing(NamedTuple):
    """The priors of the global values and of any higher terms, and the `least` that is probed."""

    priors: Priors
    higher: Prior | None
    least: float

    @classmethod
    def of(cls, problem: Problem) -> "Probing":
        least = float(np.clip(_FOR_EACH_ARC * len(problem.arcs), FAINT, _MOST))
        return cls(problem.priors, problem.higher, least)


class Noise(NamedTuple):
    """The process noise is `values` times [δ; 1; w], for a local step δ and unit errors w.

    Those errors move the `probes` and the `samples` too.
    """

    values: Array
    probes: Array
    samples: Array


@dataclass(frozen=True, eq=False)
class Probes:
    """They have rows as the counts do, whose residuals are zero on the flown orbit.

    Those are by the `own` values, the `shared` ones and the higher `terms`, and have a `response`
    to the drag. The whitened sightings move by `basis` times the last probes, and by `turning`
    times the parameters of the rotation.
    """

    own: Array
    shared: Array
    terms: Array
    response: Array
    noise: Noise
    basis: Array
    turning: Array


def probes_of(
    plan: Probing, arc: Arc, system: ArcSystem, shared: Values, effect: Effect | None
) -> Probes:
    """The `system` is that of all the `shared` values, and has not been used up."""
    linear, radar = system.linear, arc.radar
    seconds, slopes, turning = _wanted(arc, linear.trajectory, shared)
    own = linear.variations.partials(seconds, slopes, [*system.priors])
    rows = linear.by_shared(seconds, slopes, [*shared])
    if radar and BIAS.name in system.priors:
        at = by_name(np.arange(own.shape[1]), system.priors)[BIAS.name][0]
        own[ENDS::2, at] = 1 / radar.sightings.sigma[:, 0]
    rows, by_noise = np.pad(rows, [(0, 0), (0, 1)]), own[:, :0]
    terms = partials_at(linear, seconds, slopes, plan.higher.sigma) if plan.higher else own[:, :0]
    if system.weighing.smoother:  # the noise follows the other values, as it does in the counts
        sigma = system.weighing.priors[PROCESS_NOISE.name].sigma
        so_far = linear.values[PROCESS_NOISE.name]
        by_noise = linear.sampled(seconds, slopes).by_noise.of_samples * sigma
        own -= by_noise @ system.noise[:, :-1]
        rows -= by_noise @ np.column_stack(
            [system.noise_by_shared, system.noise[:, -1] - so_far / sigma]
        )
        if effect:
            by_amplitudes = effect.in_system(system).noise_by_shared
            terms -= (by_noise @ by_amplitudes).astype(np.float32) @ effect.rows

    basis = np.empty((0, 0))
    if radar:
        errors = [by_noise, *_errors(plan, system, effect, own, rows, terms)]
        basis = leading(np.hstack([each[ENDS:] for each in errors]), plan.least)
    own, rows, terms, response, by_noise = (
        np.vstack([each[:ENDS], basis.T.astype(each.dtype) @ each[ENDS:]])
        for each in (own, rows, terms, drag_responses(linear, seconds, slopes), by_noise)
    )
    return Probes(own, rows, terms, response, _noise(system, by_noise), basis, turning)


def _wanted(arc: Arc, trajectory: Trajectory, shared: Values) -> tuple[Array, Array, Array]:
    """The seconds and the slopes of the two ends and of the whitened sightings; and `turning`."""
    seconds = np.repeat([0.0, arc.length], 6)
    slopes = np.tile(np.eye(6), (2, 1))
    gravity = arc.dynamics.gravity
    if not (radar := arc.radar):
        return seconds, slopes, np.empty((0, 0))
    own = radar.slopes(trajectory, gravity.rotation) / radar.sightings.sigma[..., None]
    columns = [radar.by_turning(own, gravity, name) for name in shared if name in TURNING]
    return (
        np.append(seconds, np.repeat(radar.seconds(trajectory), 2)),
        np.vstack([slopes, own.reshape(-1, 6)]),
        np.concatenate([own[..., :0], *columns], axis=2).reshape(2 * len(own), -1),
    )


def _errors(
    plan: Probing, system: ArcSystem, effect: Effect | None, local: Array, rows: Array, terms: Array
) -> list[Array]:
    """Columns whose outer products add up to the covariance of those rows, before any other arc."""
    held = system.equations
    result = Equations(held.own, held.shared.copy(), local, rows[:, :-1]).eliminated(
        system.priors, system.linear.values
    )
    size = len(result.step)
    with np.errstate(divide="ignore"):
        alone = _UNBOUNDED / np.linalg.norm(result.rows[:, :-1], axis=0)
    sigma = np.nan_to_num(np.minimum(Prior.joined(plan.priors).sigma, alone), posinf=0.0)
    found = [result.root[size:], sketch(result.gain[size:], sigma, _SKETCH)]
    if effect:
        ones, gain = np.ones(terms.shape[1]), effect.in_system(system).result.gain[:size]
        found.append(
            sketch(terms, ones, _SKETCH) + local @ gain @ sketch(effect.rows, ones, _SKETCH)
        )
    return found


def _noise(system: ArcSystem, by_noise: Array) -> Noise:
    """P = I − Aᵀ(I + A Aᵀ)⁻¹A is the covariance of the noise, and the smoother applies it."""
    linear, weighing, size = system.linear, system.weighing, system.equations.own.shape[1]
    if not weighing.smoother:
        return Noise(np.empty((0, size + 1)), by_noise, np.empty((6 * len(linear.samples), 0)))
    sigma = weighing.priors[PROCESS_NOISE.name].sigma[:, None]
    counts = weighing.weighted(linear.by_noise.times(sigma * by_noise.T)[: len(linear.residuals)])
    cross = by_noise.T - weighing.smoother.smooth(weighing.whiten(counts), len(by_noise))
    covariance = by_noise @ cross
    scale = np.sqrt(np.abs(np.diag(covariance))) + np.finfo(float).tiny ** 0.25
    variances, axes = eigh((covariance + covariance.T) / np.outer(2 * scale, scale))
    is_real = variances > _ROUNDING
    by_errors = cross / scale @ (axes[:, is_real] / np.sqrt(variances[is_real]))
    values = sigma * np.hstack([-system.noise[:, :-1], system.noise[:, -1:], by_errors])
    return Noise(values, by_noise @ by_errors, linear.by_noise.of_samples @ (sigma * by_errors))
