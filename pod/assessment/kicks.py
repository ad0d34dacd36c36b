"""Look in an arc's residuals for a manoeuvre that the model lacks.

A step in velocity is tried at many times. At each, one linearisation says how much of the residuals
it would explain, once the arc's own parameters had been fitted again.
"""

from typing import Any

import numpy as np

from pod.arrays import Array
from pod.dynamics.model import Dynamics
from pod.environment.frames import to_rtn
from pod.estimation import local
from pod.estimation.linearisation import Linearisation
from pod.estimation.priors import Prior, flat
from pod.estimation.problem import Arc, ArcFit, Options

_TRIALS, _MOST_VALUES = 400, 4000
_AT_ONCE = 2**18  # trials times signals, so that the search needs no more memory than the fit
_LARGEST = 1.0  # m/s: the prior sigma of a step
# A step must take this much from χ², and this share of it. With a smaller share it is as likely to
# be standing in for the weather at a station.
_EVIDENT, _SHARE = 50.0, 1 / 3
_AS_GOOD = 9.0  # in χ², for the span of times that would do


def unannounced(
    arc: Arc, fit: ArcFit, dynamics: Dynamics, options: Options
) -> dict[str, Any] | None:
    """A row for the likeliest manoeuvre, if the residuals leave no doubt that there is one."""
    size = len(flat(fit.values, arc.priors))
    if size > _MOST_VALUES or fit.used.sum() < 30:
        return None
    linear = Linearisation(dynamics, arc.observable(), np.empty(0))
    weights, whiten = local.weighing(arc, fit, options)
    times = linear.rows.ends[fit.used]
    trials = np.unique(
        np.append(np.linspace(times[0], times[-1], _TRIALS), times[:: -(-len(times) // _TRIALS)])
    )
    axes = to_rtn(linear.trajectory.states(trials)).mT
    at_epoch = np.linalg.inv(linear.variations.transition(trials))[:, :, 3:] @ axes

    def weighed(columns: Array) -> Array:
        columns = columns[fit.used] * weights[fit.used, None]
        if whiten:
            whiten(columns)
        return columns

    # What is left of a column once the arc's own parameters, with their priors, have taken theirs.
    prior = Prior.joined(arc.priors)
    diagonal, beside = prior.square_root()
    of_priors = np.diag(diagonal) + np.eye(size, k=-1) * beside[:, None]
    basis = np.linalg.qr(np.vstack([of_priors, weighed(linear.local(list(arc.priors))[0])])).Q
    residuals = np.append(
        prior.misfit(flat(fit.values, arc.priors)), weighed(linear.residuals[:, None])
    )
    residuals -= basis @ (residuals @ basis)

    def tried(some: slice) -> tuple[Array, Array]:
        signals = np.einsum("ni,kij->nkj", linear.from_epoch, at_epoch[some], optimize=True)
        signals *= (linear.seconds[:, None] > trials[some])[..., None]
        columns = weighed(linear.rows.combine(signals.reshape(len(signals), -1)))
        columns = np.pad(columns, [(size, 0), (0, 0)])
        columns -= basis @ (basis.T @ columns)
        return _gains(columns.reshape(len(columns), -1, 3), residuals)

    block = max(_AT_ONCE // len(linear.seconds), 1)
    parts = [tried(slice(first, first + block)) for first in range(0, len(trials), block)]
    gains, steps = map(np.concatenate, zip(*parts, strict=True))

    # Residuals that are larger than their weights say would otherwise look like evidence.
    best, whole = int(np.argmax(gains)), residuals @ residuals
    variance = max((whole - gains[best]) / fit.used.sum(), 1.0)
    if gains[best] < max(_EVIDENT * variance, _SHARE * whole):
        return None
    likely, start = trials[gains > gains[best] - _AS_GOOD * variance], dynamics.epoch.seconds
    return {
        "arc": [arc.number],
        "tdb": [start + trials[best]],
        "earliest": [start + trials[max(np.searchsorted(trials, likely[0]) - 1, 0)]],
        "latest": [start + trials[min(np.searchsorted(trials, likely[-1]) + 1, len(trials) - 1)]],
        "delta_v": [steps[best]],
        "share": [gains[best] / whole],
    }


def _gains(columns: Array, residuals: Array) -> tuple[Array, Array]:
    """For each trial, the fall of χ² and the step that gives it."""
    normal = np.einsum("nki,nkj->kij", columns, columns) + np.eye(3) / _LARGEST**2
    right = np.einsum("nki,n->ki", columns, residuals)
    steps = np.linalg.solve(normal, right[..., None])[..., 0]
    return np.vecdot(steps, right), steps
