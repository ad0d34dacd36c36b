"""Look in an arc's residuals for a manoeuvre that the model lacks.

A step in velocity is tried at many times. At each, one linearisation says how much of the residuals
it would explain, once the arc's local parameters had been fitted again.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import binary_opening

from pod.arrays import Array, Mask
from pod.dynamics.drag import Drag
from pod.dynamics.model import RESTARTS, orbit_edges
from pod.environment.frames import unit
from pod.environment.points import Points
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.models.one_arc import OneArc
from pod.estimation.priors import Prior, Priors, flat
from pod.estimation.problem import Arc, Options
from pod.estimation.solution import ArcFit, Kick
from pod.estimation.weights.outliers import jitter
from pod.numerics.householder import orthonormal
from pod.parameters import Values

_TRIALS, _CLOSER = 400, 21  # over the arc, and then round the best of those
_AT_ONCE = 2**17  # trials times signals, so that the search needs no more memory than the fit
_LARGEST = 10.0  # m/s: the prior sigma of a step
# A step must take this much from χ², and this share of it. With a smaller share it is as likely to
# be standing in for the weather at a station.
_EVIDENT, _SHARE = 50.0, 1 / 3
# It is solved if it takes this share, or leaves at most so many times the variance of the noise.
# But if drag of another shape could stand in for it, it must take most of all but the noise.
_NEARLY_ALL, _LITTLE_ELSE, _MOST = 0.95, 2.5, 0.8
_ALL = 0.999  # in place of the first, if the counts that show it might be a run of bad ones
_STILL_THERE = 15.0  # in χ²
_RUN = 5  # measurements
_AS_GOOD = 9.0  # in χ², for the span of times that would do


def likeliest_kick(
    arc: Arc, learnt: Priors, fit: ArcFit, shared: Values, options: Options
) -> Kick | None:
    """If the residuals leave no doubt that there is one.

    It must still show under the `learnt` priors, and with each orbit's drag set free. Otherwise
    it is only a sign that the stated priors are tight, or that the air varies.
    """
    model = OneArc(arc, shared, replace(options, orbit_samples=0))
    runs = rejected_runs(fit)
    fit = replace(fit, values=fit.values | {RESTARTS: np.empty(0)}, used=fit.used | True)
    flown = model.linearise(fit)
    used = replace(model, options=replace(options, rough=True)).edited(flown).fit.used
    search = functools.partial(_search, model, learnt, flown.system.linear)
    found = search(replace(fit, used=used), _NEARLY_ALL)
    if (found and found.is_solved) or not (runs & ~used).any():
        return found
    # All that follows a late manoeuvre looks like one run of bad counts.
    late = search(replace(fit, used=used | runs), _ALL)
    return late if late and late.is_solved else found


def rejected_runs(fit: ArcFit) -> Mask:
    return binary_opening(~fit.used, np.ones(_RUN))


def _search(
    model: OneArc, learnt: Priors, linear: Linearisation, fit: ArcFit, enough: float
) -> Kick | None:
    """A step that takes the share `enough` is solved, whatever it leaves."""
    arc, used = model.arc, fit.used
    if used.sum() < 30:
        return None
    system = model.solve(linear, fit)
    tried, whole, times = _trial(system), system.cost.eliminated, system.linear.rows.ends[used]
    trials = np.linspace(times.min(), times.max(), _TRIALS)
    gains, steps = tried(trials)
    closer = trials[gains.argmax()] + np.linspace(-1, 1, _CLOSER) * (trials[1] - trials[0])
    closer = closer.clip(trials[0], trials[-1])
    pairs = zip((trials, gains, steps), (closer, *tried(closer)), strict=True)
    trials, gains, steps = (np.concatenate(pair) for pair in pairs)

    # Residuals that are larger than their weights say would otherwise look like evidence.
    best = int(np.argmax(gains))
    gain, left = gains[best], (whole - gains[best]) / used.sum()
    if not gain > max(_EVIDENT * max(left, 1.0), _SHARE * whole):
        return None
    wider = replace(model, arc=replace(arc, priors=arc.priors | dict(learnt)))
    rival, drags = wider.solve(linear, fit), _drags(linear, arc)
    by_level, by_shape = (_trial(rival, e)(trials[[best]])[0][0] for e in (drags[:, ::4], drags))
    if by_level < _STILL_THERE:
        return None
    likely, ordered = trials[gains > gain - _AS_GOOD * max(left, 1.0)], np.sort(trials)
    first, last = np.searchsorted(ordered, [likely.min(), likely.max()])
    span = float(ordered[max(first - 1, 0)]), float(ordered[min(last + 1, len(ordered) - 1)])
    sizes = (system.residuals * system.weighing.weights)[used]
    noise = jitter(sizes) ** 2
    is_plain = gain > enough * whole or left < _LITTLE_ELSE * noise
    is_no_air = by_shape > _STILL_THERE or gain > _MOST * (whole - used.sum() * noise)
    is_solved = bool(is_plain and is_no_air)
    share = float(gain / whole)
    return Kick(arc.number, float(trials[best]), *span, steps[best].tolist(), share, is_solved)


def _drags(linear: Linearisation, arc: Arc) -> Array:
    """What each orbit's drag adds to each measurement, and more of that on each side of Venus."""
    if not (drag := linear.dynamics.find(Drag)):
        return np.empty((len(linear.residuals), 0))
    edges = np.clip(orbit_edges(linear.dynamics, arc.length), *linear.trajectory.span)

    def shapes(at: Points) -> Array:
        sides = np.column_stack([np.ones(len(at)), unit(at.position)])
        return drag.acceleration(at)[..., None] * sides[:, None]

    found = linear.variations.effect_at_epoch(np.append(edges, linear.seconds), shapes)
    at_edges, so_far = np.split(found, [len(edges)])
    until = np.where(
        (linear.seconds[:, None] > edges)[..., None],
        np.tensordot(linear.from_epoch, at_edges, (1, 1)),
        linear.from_epoch[:, None] @ so_far,
    )
    return linear.rows.combine(np.diff(until, axis=1).reshape(len(until), -1))


def _trial(system: ArcSystem, more: Array | None = None) -> Callable[[Array], tuple[Array, Array]]:
    """For some times: the fall of χ² that a step at each would give, and that step in ICRF.

    All steps between the same two signals act as one change of the state at the epoch. `more`
    are the partials by further parameters, whose priors are 0 ± 1.
    """
    linear, weighing, prior = system.linear, system.weighing, Prior.joined(system.priors)
    equations, size = ArcSystem(linear, weighing).equations, len(prior.value)
    own = np.vstack([prior.rows(), equations.own])
    residuals = np.vstack(
        [prior.misfit(flat(linear.values, system.priors))[:, None], equations.shared[size:]]
    )
    if more is not None:
        weighing.whiten(more := weighing.weighted(more))
        count = more.shape[1]
        own = block_diag(np.eye(count), own)
        own[count + size :, :count], size = more, size + count
        residuals = np.pad(residuals, [(count, 0), (0, 0)])
    basis = orthonormal(own) if size else own
    residuals -= basis @ (basis.T @ residuals)

    def factors(times: Array) -> Array:
        """R of each one's six columns and the residuals, less what the local parameters take."""
        signals = linear.from_epoch[:, None] * (linear.seconds[:, None] > times)[..., None]
        columns = weighing.weighted(linear.rows.combine(signals.reshape(len(signals), -1)))
        weighing.whiten(columns)
        columns = np.pad(columns, [(size, 0), (0, 0)])
        columns = (columns - basis @ (basis.T @ columns)).reshape(len(columns), -1, 6)
        last = np.broadcast_to(residuals, (len(times), *residuals.shape))
        both = np.concatenate([columns.swapaxes(0, 1), last], axis=2)
        return np.asarray(np.linalg.qr(both, "r"))[:, :6]

    def tried(trials: Array) -> tuple[Array, Array]:
        places = np.searchsorted(np.sort(linear.seconds), trials, side="right")
        _, firsts, which = np.unique(places, return_index=True, return_inverse=True)
        blocks = np.array_split(trials[firsts], -(-len(firsts) * len(linear.seconds) // _AT_ONCE))
        rows = np.concatenate([factors(each) for each in blocks if len(each)])[which]
        design = rows[..., :6] @ np.linalg.inv(linear.variations.transition(trials))[..., 3:]
        bound = np.broadcast_to(np.eye(3) / _LARGEST, (len(trials), 3, 3))
        turn, root = np.linalg.qr(np.hstack([design, bound]))
        right = turn[:, :6].mT @ rows[..., 6:]
        return np.sum(right**2, axis=(1, 2)), np.linalg.solve(root, right)[..., 0]

    return tried
