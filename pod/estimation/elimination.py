"""Solve for an arc's own parameters by least squares, as functions of the shared ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from pod.arrays import Array, Integers
from pod.errors import EstimationError
from pod.estimation.householder import reflect
from pod.estimation.linearisation import Linearisation
from pod.estimation.priors import Prior, Priors, each_value, flat, undetermined
from pod.parameters import Values

Whiten = Callable[[Array], None]  # makes the weighted rows of the counts independent, in place

_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class Elimination:
    """The best local correction while the shared parameters are held, and what is left for those.

    `step` is for the local parameters and `sample_step` for the linearisation's samples. `change`
    is the step's length in sigmas, and `residuals` are those after it. `rows` are whitened
    equations for the shared parameters, with the right-hand side last.

    The rows of `root` and `gain` are the local parameters, less any noise, and then the samples.
    Their covariance is `root @ root.T`, and they move by `gain` times the shared step.
    """

    step: Array
    sample_step: Array
    change: float
    residuals: Array
    rows: Array
    root: Array
    gain: Array

    @property
    def cost(self) -> float:
        return float(self.rows[:, -1] @ self.rows[:, -1])


@dataclass(frozen=True, eq=False)
class Equations:
    """An arc's whitened rows, and the partials of its samples, by its own and the shared values.

    The residuals are the last column of `shared`, which starts with an empty row for each own
    value.
    """

    own: Array
    shared: Array
    own_samples: Array
    shared_samples: Array

    @classmethod
    def of(
        cls,
        linear: Linearisation,
        weights: Array,
        own: Sequence[str],
        shared: Sequence[str],
        whiten: Whiten | None,
    ) -> "Equations":
        design, samples = linear.local(own)
        left = (design * weights[:, None])[weights > 0]
        right, shared_samples = linear.weighted(shared, weights, spare=left.shape[1])
        if whiten:
            whiten(left)
            whiten(right[left.shape[1] :])
        return cls(left, right, samples, shared_samples)

    def eliminated(self, priors: Priors, values: Values) -> Elimination:
        """This uses the equations up. The result has no residuals."""
        prior, right, samples = Prior.joined(priors), self.shared, self.own_samples
        size, (diagonal, beside) = len(prior.value), prior.square_root()
        left = np.vstack([np.diag(diagonal) + np.eye(size, k=-1) * beside[:, None], self.own])
        right[:size, -1] = prior.misfit(flat(values, priors))

        factor = triangularise(left, right, size, priors, np.arange(size))
        root = solve_triangular(factor, np.eye(size), check_finite=False) if size else factor
        step, gain = root @ right[:size, -1], -root @ right[:size, :-1]
        keep = ~each_value(priors, lambda each: each.is_noise).astype(bool)
        return Elimination(
            step=step,
            sample_step=samples @ step,
            change=float(np.linalg.norm(right[:size, -1])),
            residuals=np.empty(0),
            rows=right[size:],
            root=np.vstack([root[keep], samples @ root]),
            gain=np.vstack([gain[keep], samples @ gain + self.shared_samples]),
        )


def eliminate(
    linear: Linearisation,
    weights: Array,
    priors: Priors,
    values: Values,
    shared: Sequence[str],
    whiten: Whiten | None = None,
) -> Elimination:
    result = Equations.of(linear, weights, list(priors), shared, whiten).eliminated(priors, values)
    return replace(result, residuals=linear.residuals - linear.local(list(priors))[0] @ result.step)


def triangularise(left: Array, right: Array, needed: int, priors: Priors, order: Integers) -> Array:
    """R of `left` = QR; `right` becomes Qᵀ `right`.

    The first `needed` columns must be independent. `order` gives their numbers in `priors`.
    """
    size = left.shape[1]
    if not size:
        return np.empty((0, 0))
    factor = reflect(left, right)
    weak = ~(np.abs(np.diag(factor)) > _SINGULAR * np.linalg.norm(factor, axis=0))[:needed]
    if weak.any():
        raise EstimationError(undetermined(priors, order[np.argmax(weak)]))
    return factor
