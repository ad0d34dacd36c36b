"""Look in an arc's residuals for a manoeuvre that the model lacks.

A step in velocity is tried at many times. At each, one linearisation says how much of the residuals
it would explain, once the arc's local parameters had been fitted again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.model import RESTARTS
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.models.one_arc import OneArc
from pod.estimation.priors import Prior, Priors, flat
from pod.estimation.problem import Arc, Options
from pod.estimation.solution import ArcFit, Kick
from pod.numerics.householder import orthonormal
from pod.parameters import Values

_TRIALS, _CLOSER = 400, 21  # over the arc, and then round the best of those
_AT_ONCE = 2**17  # trials times signals, so that the search needs no more memory than the fit
_LARGEST = 10.0  # m/s: the prior sigma of a step
# A step must take this much from χ², and this share of it. With a smaller share it is as likely to
# be standing in for the weather at a station.
_EVIDENT, _SHARE = 50.0, 1 / 3
# It is solved if it takes this share, or leaves at most so many times the variance of the noise.
_NEARLY_ALL, _ONLY_NOISE = 0.75, 2.5
_STILL_THERE = 20.0  # in χ²
_AS_GOOD = 9.0  # in χ², for the span of times that would do


def likeliest_kick(
    arc: Arc, learnt: Priors, fit: ArcFit, shared: Values, options: Options
) -> Kick | None:
    """If the residuals leave no doubt that there is one. Only lone outliers are left out here.

    It must show under the `learnt` priors too, or it is only a sign that the stated ones are tight.
    """
    model = OneArc(arc, shared, replace(options, orbit_samples=0))
    fit = replace(fit, values=fit.values | {RESTARTS: np.empty(0)}, used=fit.used | True)
    flown = model.linearise(fit)
    used = replace(model, options=replace(options, rough=True)).edited(flown).fit.used
    if used.sum() < 30:
        return None
    system = model.solve(flown.system.linear, replace(fit, used=used))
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
    if any(each.groups for each in learnt.values()):
        wider = replace(model, arc=replace(arc, priors=dict(learnt)))
        still = _trial(wider.solve(system.linear, replace(fit, used=used)))(trials[[best]])[0][0]
        if still < _STILL_THERE:
            return None
    likely, ordered = trials[gains > gain - _AS_GOOD * max(left, 1.0)], np.sort(trials)
    first, last = np.searchsorted(ordered, [likely.min(), likely.max()])
    span = float(ordered[max(first - 1, 0)]), float(ordered[min(last + 1, len(ordered) - 1)])
    sizes = (system.residuals * system.weighing.weights)[used]
    noise = (1.4826 * np.median(np.abs(np.diff(sizes)))) ** 2 / 2
    is_solved = bool(gain > _NEARLY_ALL * whole or left < _ONLY_NOISE * noise)
    share = float(gain / whole)
    return Kick(arc.number, float(trials[best]), *span, steps[best].tolist(), share, is_solved)


def _trial(system: ArcSystem) -> Callable[[Array], tuple[Array, Array]]:
    """For some times: the fall of χ² that a step at each would give, and that step in ICRF.

    All steps between the same two signals act as one change of the state at the epoch.
    """
    linear, weighing, prior = system.linear, system.weighing, Prior.joined(system.priors)
    equations, size = ArcSystem(linear, weighing).equations, len(prior.value)
    basis = orthonormal(np.vstack([prior.rows(), equations.own])) if size else equations.own
    equations.shared[:size, 0] = prior.misfit(flat(linear.values, system.priors))
    residuals = equations.shared - basis @ (basis.T @ equations.shared)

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
