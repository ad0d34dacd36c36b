"""An arc's residuals and partials about one trajectory. Every estimator works from these."""

import functools
from collections.abc import Sequence

import numpy as np

from pod.arrays import Array
from pod.dynamics.model import STATE, Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.variations import Variations
from pod.errors import PropagationError
from pod.tracking.observable import Observable

# Of an error in the starting position. The partials need Φ⁻¹, which loses twice so many digits.
_MOST_GROWTH = 1e8


class Linearisation:
    """Rows are the measurements, and then the six components of the state at each of `samples`.

    If the trajectory is in segments, the residuals are those of the continuous one that it implies
    to first order, and `offsets` is how far that one is from it at the samples.
    """

    quick = True  # as `Variations` has it

    def __init__(self, dynamics: Dynamics, observable: Observable, samples: Array) -> None:
        self.dynamics, self.samples = dynamics, samples
        self.trajectory = propagate(dynamics, *observable.span(dynamics.epoch), *samples)
        self.rows = observable.rows(self.trajectory)
        self.variations = Variations(dynamics, self.trajectory, self.quick)
        growth = self.variations.transition(np.array(self.trajectory.span))[:, :3, :3]
        if not np.abs(growth).max() < _MOST_GROWTH:
            raise PropagationError("the forces make the orbit too unstable to be fitted.")
        self.seconds = np.append(self.rows.seconds, np.repeat(samples, 6))
        self.slopes = np.vstack([self.rows.slopes, np.tile(np.eye(6), (len(samples), 1))])
        self._local: dict[str, tuple[Array, Array]] = {}

        closing, self.offsets = self.split(self._closing())
        self.residuals = self.rows.residuals_at(dynamics.values()) - closing

    @functools.cached_property
    def from_epoch(self) -> Array:
        """Each signal's and each sample's derivative by the state at the epoch."""
        return self.variations.partials(self.seconds, self.slopes, [STATE.name])

    def split(self, partials: Array) -> tuple[Array, Array]:
        """From rows for signals and samples, rows for counts and rows for samples."""
        return self.rows.combine(partials), partials[len(self.rows.seconds) :]

    def local(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The partials of the counts and of the samples by a few parameters."""
        if new := [name for name in names if name not in self._local]:
            ends = np.cumsum([self.variations.size([name]) for name in new])
            partials = self.variations.partials(self.seconds, self.slopes, new)
            self._local |= zip(new, map(self.split, np.split(partials, ends, axis=1)), strict=False)
            for name in self.rows.direct.keys() & new:
                self._local[name][0][:, : self.rows.direct[name].shape[1]] += self.rows.direct[name]
        parts = [self.split(np.empty((len(self.seconds), 0))), *(self._local[n] for n in names)]
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    def weighted(self, names: Sequence[str], weights: Array, spare: int) -> tuple[Array, Array]:
        """The same for many parameters, with the residuals as a last column.

        The counts' rows are weighted, those of no weight are dropped, and `spare` empty rows go
        first.
        """
        keep = np.flatnonzero(weights)
        end, samples = spare + len(keep), np.arange(len(self.rows.seconds), len(self.seconds))
        signals, scales = self.rows.signals[keep].T, self.rows.weights[keep].T * weights[keep]
        points = np.append(signals, samples)
        slopes = self.slopes[points] * np.append(scales, np.ones(len(samples)))[:, None]
        rows = np.r_[np.tile(np.arange(spare, end), len(signals)), end : end + len(samples)]
        out = np.zeros((end + len(samples), self.variations.size(names) + 1))
        if names:
            self.variations.add_partials(self.seconds[points], slopes, rows, names, out)
        out[spare:end, -1] = (weights * self.residuals)[keep]
        return out[:end], out[end:, :-1]

    def _closing(self) -> Array:
        closing = np.zeros(len(self.seconds))
        for each in self.dynamics.restarts:
            if each.seconds <= self.trajectory.span[1]:
                gap = self.trajectory.states(each.seconds)[0] - each.state
                transition = self.variations.transition(np.array([each.seconds]))[0]
                effect = self.from_epoch @ np.linalg.solve(transition, gap)
                closing += (self.seconds > each.seconds) * effect
        return closing
