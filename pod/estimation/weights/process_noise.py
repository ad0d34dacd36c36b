"""The size of the process noise, by the same restricted likelihood as any other prior.

The smoother keeps no covariance of its thousands of values, so their prior cannot be changed
afterwards. Instead each arc is solved at three sizes, and the sums are interpolated.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.normal import Factor
from pod.estimation.problem import Arc
from pod.estimation.weights.variance_components import Sums

_FURTHEST = np.log(5.0)
REACH = -_FURTHEST, _FURTHEST
_PROBES = 32
_TINY = 1e-12


def probe(arc: Arc) -> Array:
    """Random rows Ω, for which ΩᵀΩ is the identity on average."""
    shape = _PROBES, len(arc.priors[PROCESS_NOISE.name].sigma)
    return np.random.default_rng(arc.number).choice([-1.0, 1.0], shape) / np.sqrt(_PROBES)


def at_three_sizes(arc: Arc, system: ArcSystem, solve: Callable[[Arc], ArcSystem]) -> Array:
    """The squares of the whitened noise, and its freedom, while the global parameters are held."""
    prior, found = arc.priors[PROCESS_NOISE.name], []
    for change in (-_FURTHEST, 0.0, _FURTHEST):
        wider = {PROCESS_NOISE.name: replace(prior, sigma=prior.sigma * np.exp(change))}
        each = solve(replace(arc, priors=arc.priors | wider)) if change else system
        assert each.weighing.smoother is not None
        step, root = each.result.step, each.result.root
        taken = np.sum((each.noise[:, :-1] @ root[: len(step)]) ** 2)
        squares = np.sum((each.noise @ np.append(-step, 1.0)) ** 2)
        found.append([squares, each.weighing.smoother.covariances(0)[1] - taken])
    return np.array(found)


def interpolated(sizes: Array, arcs: Iterable[tuple[Array, Array]], factor: Factor) -> Sums:
    """From the sum of `at_three_sizes`, and each arc's probed noise and gain.

    Those show how much of the freedom the global parameters take.
    """
    taken, logs = 0.0, np.log(np.maximum(sizes, _TINY))
    for probed, gain in arcs:
        size = probed.shape[1] - gain.shape[1]
        rows = np.pad(probed[:, size:] + probed[:, :size] @ gain[:size], [(0, 0), (0, 1)])
        rows[:, :-1] *= ~factor.prior.consider
        taken += float(np.sum(rows * factor.solve(rows)))
    logs[:, 1] += np.log(max(1 - taken / np.exp(logs[1, 1]), 0.01))
    curve = np.polyfit([-_FURTHEST, 0.0, _FURTHEST], logs, 2)

    def sums(changes: Array, widening: float) -> tuple[Array, Array, Array]:
        """The freedom Σλ has the slope 2 Σλ(1 − λ), which gives the information 2 Σλ²."""
        at = changes[0] + widening
        squares, freedom = np.exp([at**2, at, 1.0] @ curve)[:, None]
        slope = [2 * at, 1.0, 0.0] @ curve[:, 1]
        return squares, freedom, np.diag(freedom * np.clip(2 - slope, 0.01, 2))

    return sums
