"""The size of each group of priors, by restricted maximum likelihood (Koch and Kusche 2002).

A group's prior is right when the sum of the squares of its whitened estimates equals the number of
them that the data determine. Fisher's scoring brings every group to that point.

The likelihood is tempered by a weak belief that a stated sigma is right to a factor of 20. So a
group whose true size is zero shrinks to about what the data could just detect, and no further.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from pod.arrays import Array
from pod.estimation.solution import Component

_BELIEF = 1 / 3.0**2  # the information on the logarithm of a factor, before any data
_ROUNDS = 12
_LONGEST_STEP = np.log(4.0)
_NEAR = 0.02, 0.15  # a step this short, or this many of its sigmas, is not worth taking
_ENOUGH = 1.0  # information, below which a group is not determined
_EVIDENT = 2.5  # sigmas by which the data must then ask for a wider prior
_WIDENING = 3e-4


# From changes of the factors' logarithms, and a further widening of them all: for each group, the
# sum of the squares of its whitened estimates, its freedom, and the information between groups.
Sums = Callable[[Array, float], tuple[Array, Array, Array]]


def learnt_priors(
    sums: Sums,
    labels: list[str],
    before: Mapping[str, Component],
    noise_free: bool,
    bounds: tuple[ArrayLike, ArrayLike],
) -> tuple[dict[str, Component], Array]:
    """Each group's component, and how far its factor's logarithm has changed from `before`.

    The `sums` hold for changes within the `bounds`.
    """
    start = np.log([before[k].factor if k in before else 1.0 for k in labels])
    kept = np.array([k not in before or _may_be_kept(before[k]) for k in labels])
    logs = np.where(kept, 0.0, start)
    reach, last = np.full(len(labels), _LONGEST_STEP), np.zeros(len(labels))
    for turn in range(_ROUNDS):
        score, information, freedom = _score(sums, logs - start, noise_free)
        own = np.diag(information)
        kept &= (own < _ENOUGH) & (score < np.maximum(_EVIDENT * np.sqrt(own), 1.0))
        believed = information + _BELIEF * np.eye(len(labels))
        sigmas = np.sqrt(np.diag(np.linalg.inv(believed)))

        low = np.where(kept, 0.0, np.clip(start + bounds[0] - logs, -reach, 0.0))
        high = np.where(kept, 0.0, np.clip(start + bounds[1] - logs, 0.0, reach))
        step = _best_step(score, information, logs, low, high)
        turned = step * last < 0
        last = np.where(turned, np.clip(step, -np.abs(last) / 2, np.abs(last) / 2), step)
        reach = np.where(turned, np.abs(last), np.minimum(2 * reach, _LONGEST_STEP))
        if turn == _ROUNDS - 1 or np.all(np.abs(last) < np.maximum(_NEAR[0], _NEAR[1] * sigmas)):
            break
        logs = logs + last
    found = zip(
        np.exp(logs).tolist(), sigmas.tolist(), freedom.tolist(), kept.tolist(), strict=True
    )
    return {k: Component(*each) for k, each in zip(labels, found, strict=True)}, logs - start


def has_settled(components: Mapping[str, Component], changes: Array) -> bool:
    """Whether no factor has moved by more than its own sigma, or a quarter."""
    sigmas = np.array([each.log_sigma for each in components.values()])
    return bool(np.all(np.abs(changes) < np.clip(sigmas, 0.25, 1.0)))


def will_do(before: Mapping[str, Component], now: Mapping[str, Component]) -> bool:
    """Whether the factors of `before` are as good as those that have been learnt since.

    Of n factors, the worst is off by about √(2 ln n) sigmas anyway. So the more there are, the
    further one of them may have moved.
    """
    if not now.keys() <= before.keys():
        return False
    changes = np.log([each.factor / before[label].factor for label, each in now.items()])
    return has_settled(now, changes / np.sqrt(max(np.log(len(now)), 1.0)))


def _best_step(score: Array, information: Array, logs: Array, low: Array, high: Array) -> Array:
    """The likelihood is nearly quadratic in the variances, and the belief in their logarithms."""
    unit = 1 / np.sqrt(np.diag(information) + _BELIEF)

    def misfit(scaled: Array) -> tuple[float, Array]:
        growth, new = np.expm1(2 * unit * scaled) / 2, logs + unit * scaled
        pull = information @ growth
        slope = (pull - score) * (1 + 2 * growth) + _BELIEF * new
        return float((pull / 2 - score) @ growth + _BELIEF * new @ new / 2), unit * slope

    bounds = np.column_stack([low, high]) / unit[:, None]
    return unit * minimize(misfit, np.zeros(len(logs)), jac=True, bounds=bounds).x


def _may_be_kept(component: Component) -> bool:
    """An early linearisation may have moved a group that a better one says nothing about."""
    return component.kept or (component.log_sigma > 1.5 and abs(np.log(component.factor)) < 0.3)


def _score(sums: Sums, changes: Array, noise_free: bool) -> tuple[Array, Array, Array]:
    """By the factors' logarithms: the likelihood's slope, its information, and the freedom."""
    squares, freedom, information = sums(changes, 0.0)
    if noise_free:
        # Noise would have added as much to the squares as the freedom gains from wider priors.
        squares += (sums(changes, _WIDENING)[1] - freedom) / (2 * _WIDENING)
    return squares - freedom, information, freedom
