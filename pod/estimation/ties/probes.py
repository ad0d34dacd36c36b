"""What the ties need to know of one flown arc.

A *probe* is a number that depends linearly on the orbit. The first twelve are the states at the
arc's two ends. The others are the few combinations of its sightings that an error of the orbit can
move, so their number hardly grows with that of the landmarks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import TURNING
from pod.estimation.field.effect import AMPLITUDES, Effect
from pod.estimation.field.rows import FAINT, leading
from pod.estimation.field.runs import partials_at
from pod.estimation.linear.elimination import ArcSystem, Equations
from pod.estimation.models.fixed_arc import FixedArc
from pod.estimation.models.impulses import responses_at
from pod.estimation.priors import Prior, Priors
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
    """They have `rows` as the counts do, whose residuals are zero on the flown orbit.

    `terms` are their partials by the higher ones. The whitened sightings move by `basis` times the
    last probes, and by `turning` times the parameters of the rotation.
    """

    rows: FixedArc
    terms: Array
    noise: Noise
    basis: Array
    turning: Array


def probes_of(
    plan: Probing,
    arc: Arc,
    fixed: FixedArc,
    system: ArcSystem,
    shared: Values,
    effect: Effect | None,
) -> Probes:
    """The `system` is that of all the `shared` values, and has not been used up."""
    linear, gravity, radar = system.linear, system.linear.dynamics.gravity, arc.radar
    seconds, slopes = np.repeat([0.0, arc.length], 6), np.tile(np.eye(6), (2, 1))
    turning = np.empty((0, 0))
    if radar:
        sigma = radar.sightings.sigma[..., None]
        own = radar.slopes(linear.trajectory, gravity.rotation) / sigma
        seconds = np.append(seconds, np.repeat(radar.seconds(linear.trajectory), 2))
        slopes = np.vstack([slopes, own.reshape(-1, 6)])
        columns = [radar.by_turning(own, gravity, name) for name in shared if name in TURNING]
        turning = np.concatenate([own[..., :0], *columns], axis=2).reshape(2 * len(own), -1)

    local, by_shared = (
        linear.variations.partials(seconds, slopes, [*k]) for k in (system.priors, shared)
    )
    if radar and BIAS.name in system.priors:
        at = linear.variations.size([*system.priors][: [*system.priors].index(BIAS.name)])
        local[ENDS::2, at] = 1 / radar.sightings.sigma[:, 0]
    rows = np.column_stack([by_shared, np.zeros(len(seconds))])
    terms = np.empty((len(seconds), 0), np.float32)
    by_noise = np.empty((len(seconds), 0))
    if plan.higher:
        terms = partials_at(linear, seconds, slopes, plan.higher.sigma)
    if system.weighing.smoother:  # it follows the other values, as it does in the counts
        prior = system.weighing.priors[PROCESS_NOISE.name]
        by_noise = linear.sampled(seconds, slopes).by_noise.of_samples * prior.sigma
        local -= by_noise @ system.noise[:, :-1]
        rows[:, :-1] -= by_noise @ system.noise_by_shared
        rows[:, -1] = by_noise @ (
            linear.values[PROCESS_NOISE.name] / prior.sigma - system.noise[:, -1]
        )
        if effect:
            by_amplitudes = _with_amplitudes(system, effect).noise_by_shared
            terms -= (by_noise @ by_amplitudes).astype(np.float32) @ effect.rows

    basis = np.empty((0, 0))
    if radar:
        errors = [by_noise, *_errors(plan, system, effect, local, rows, terms)]
        basis = leading(np.hstack([each[ENDS:] for each in errors]), plan.least)

    def probed(columns: Array) -> Array:
        return np.vstack([columns[:ENDS], basis.T.astype(columns.dtype) @ columns[ENDS:]])

    rows, terms, response = (
        probed(rows),
        probed(terms),
        np.zeros((len(seconds), fixed.pieces.count)),
    )
    if drag := linear.dynamics.find(Drag):
        response = responses_at(linear, drag, fixed.pieces.impulses(drag), seconds, slopes)
    held = fixed.with_equations(probed(local), rows, probed(response), system, shared)
    return Probes(held, terms, _noise(system, probed(by_noise)), basis, turning)


def _with_amplitudes(system: ArcSystem, effect: Effect) -> ArcSystem:
    linear = system.linear.with_direct(AMPLITUDES, effect.columns)
    return ArcSystem(linear, system.weighing, [AMPLITUDES])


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
        ones, gain = np.ones(terms.shape[1]), _with_amplitudes(system, effect).result.gain[:size]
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
