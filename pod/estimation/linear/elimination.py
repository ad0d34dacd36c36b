"""Solve for an arc's local parameters by least squares, as functions of the global ones.

With the priors' rows R and their misfit m above the whitened measurements, QR gives

    [R 0 m]      [U  X  c]      local step δ = U⁻¹ (c − X Δ), for a global step Δ;
    [A B r]  ⟶   [0  B′ r′]     and B′ Δ = r′ is all that the arc says of Δ.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pod.arrays import Array
from pod.dynamics.empirical import PROCESS_NOISE
from pod.errors import EstimationError
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.weighing import Weighing
from pod.estimation.minimise import Cost
from pod.estimation.priors import Prior, Priors, by_name, flat, reported, undetermined
from pod.numerics.householder import reflect
from pod.parameters import Values

_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class Elimination:
    """`step` is δ while Δ is zero, and `change` is its length in sigmas. `rows` are [B′ r′].

    The rows of `root` and `gain` are the local parameters and then the samples. Their covariance is
    `root @ root.T` while the global parameters are held, and they move by `gain` times Δ.
    """

    step: Array
    change: float
    rows: Array
    root: Array
    gain: Array

    @property
    def cost(self) -> Cost:
        eliminated = float(self.rows[:, -1] @ self.rows[:, -1])
        return Cost(eliminated + self.change**2, eliminated)


@dataclass(frozen=True, eq=False)
class Equations:
    """An arc's whitened rows, and the partials of its samples, by the local and global values.

    The residuals are the last column of `shared`, which starts with an empty row for each local
    value.
    """

    own: Array
    shared: Array
    own_samples: Array
    shared_samples: Array

    @classmethod
    def alone(cls, own: Array, residuals: Array) -> "Equations":
        """With no global parameters, and no samples."""
        right = np.append(np.zeros(own.shape[1]), residuals)[:, None]
        return cls(own, right, own[:0], right[:0, :0])

    def eliminated(self, priors: Priors, values: Values) -> Elimination:
        """This uses the equations up."""
        prior, right, samples = Prior.joined(priors), self.shared, self.own_samples
        size, root = len(prior.value), np.empty((0, 0))
        right[:size, -1] = prior.misfit(flat(values, priors))
        if size:
            factor = reflect(np.vstack([prior.rows(), self.own]), right)
            weak = ~(np.abs(np.diag(factor)) > _SINGULAR * np.linalg.norm(factor, axis=0))
            if weak.any():
                raise EstimationError(undetermined(priors, int(np.argmax(weak))))
            root = solve_triangular(factor, np.eye(size), check_finite=False)
        gain = -root @ right[:size, :-1]
        return Elimination(
            step=root @ right[:size, -1],
            change=float(np.linalg.norm(right[:size, -1])),
            rows=right[size:],
            root=np.vstack([root, samples @ root]),
            gain=np.vstack([gain, samples @ gain + self.shared_samples]),
        )


class ArcSystem:
    """The equations of one arc under one weighing, with any process noise already solved for.

    That noise follows the other parameters. In units of its sigmas, it is `noise` times [−δ; 1]
    while Δ is zero, and changes by `noise_by_shared` times −Δ.
    """

    def __init__(
        self,
        linear: Linearisation,
        weighing: Weighing,
        shared: Sequence[str] = (),
    ) -> None:
        self.linear, self.weighing, self.priors = linear, weighing, reported(weighing.priors)
        design, samples = linear.local(list(self.priors))
        left, size = weighing.weighted(design), design.shape[1]
        right, shared_samples = linear.weighted(shared, weighing.weights, spare=size)
        if smoother := weighing.smoother:  # the noise so far goes back into the residuals
            so_far = linear.by_noise.times(linear.values[PROCESS_NOISE.name])[: len(design)]
            right[size:, -1:] += weighing.weighted(so_far)
        both = np.hstack([left, right[size:, -1:]])
        updates = weighing.whiten(both)
        if right.shape[1] > 1:
            shared_updates = weighing.whiten(right[size:])
        else:
            right[size:] = both[:, -1:]
        if smoother:
            self.noise = smoother.smooth(updates, size + 1)
            moves = linear.by_noise.of_samples * weighing.priors[PROCESS_NOISE.name].sigma
            samples = samples - moves @ self.noise[:, :-1]
            self.noise_by_shared = self.noise[:, :0]
            if right.shape[1] > 1:
                self.noise_by_shared = smoother.smooth(shared_updates, right.shape[1])[:, :-1]
                shared_samples = shared_samples - moves @ self.noise_by_shared
        self.equations = Equations(both[:, :-1], right, samples, shared_samples)

    @functools.cached_property
    def result(self) -> Elimination:
        return self.equations.eliminated(self.priors, self.linear.values)

    @functools.cached_property
    def cost(self) -> Cost:
        whole = self.weighing.cost(self.linear.residuals, self.linear.values)
        return Cost(whole, self.result.cost.eliminated)

    @functools.cached_property
    def steps(self) -> dict[str, Array]:
        """Of the local parameters and the process noise, while the global ones are held."""
        steps, name = by_name(self.result.step, self.priors), PROCESS_NOISE.name
        if self.weighing.smoother:
            best = self.weighing.priors[name].sigma * (self.noise @ np.append(-self.result.step, 1))
            steps[name] = best - self.linear.values[name]
        return steps

    @functools.cached_property
    def residuals(self) -> Array:
        """Of every measurement, after those steps."""
        return self.linear.residuals - self.linear.moved(self.steps)[0][:, 0]

    def unfitted(self, columns: Array) -> Array:
        """What a local step would leave of other residuals, in the axes of `result.rows`."""
        self.weighing.whiten(rows := self.weighing.weighted(columns))
        own = self.equations.own
        right = np.pad(rows, [(own.shape[1], 0), (0, 0)])
        if own.size:
            reflect(np.vstack([Prior.joined(self.priors).rows(), own]), right)
        return right[own.shape[1] :]

    def from_noise(self) -> Array:
        """What the error of the process noise adds to the covariance of the rows of `root`."""
        size, count = self.equations.own.shape[1], len(self.linear.samples)
        if not (smoother := self.weighing.smoother):
            return np.zeros((1, 1))
        return block_diag(np.zeros((size, size)), *smoother.covariances(count)[0])

    def spread(self, count: int) -> Array:
        """Random errors of the fitted measurements. Their outer product is about the covariance."""
        rng, size = np.random.default_rng(0), len(self.result.step)
        errors = self.result.root[:size] @ rng.standard_normal((size, count))
        steps = by_name(errors, self.priors)
        if smoother := self.weighing.smoother:
            sigma = self.weighing.priors[PROCESS_NOISE.name].sigma[:, None]
            steps[PROCESS_NOISE.name] = sigma * (
                smoother.draws(count, rng) - self.noise[:, :-1] @ errors
            )
        return self.linear.moved(steps, count)[0] / np.sqrt(count)
