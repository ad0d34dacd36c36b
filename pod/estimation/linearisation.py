"""An arc's residuals and partials about one trajectory. Every estimator works from these."""

import functools
from collections.abc import Sequence

import numpy as np

from pod.arrays import Array
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.variations import Variations
from pod.tracking.doppler import Link


class Linearisation:
    """Rows are the counts of `link`, and then the six components of the state at each of `samples`.

    If the trajectory is in segments, the residuals are those of the continuous one that it implies
    to first order, and `offsets` is how far that one is from it at the samples.
    """

    def __init__(self, dynamics: Dynamics, link: Link, samples: Array) -> None:
        self.dynamics, self.samples = dynamics, samples
        self.trajectory = propagate(dynamics, *link.span(dynamics.epoch), *samples)
        self.link = link = link.timed_by(self.trajectory)
        self.signals = link.signals(self.trajectory)
        self.variations = Variations(dynamics, self.trajectory, quick=True)
        self.seconds = np.append(self.signals.seconds, np.repeat(samples, 6))
        slopes = np.pad(self.signals.slope, [(0, 0), (0, 3)])
        self.slopes = np.vstack([slopes, np.tile(np.eye(6), (len(samples), 1))])
        self._local: dict[str, tuple[Array, Array]] = {}

        closing = self._closing()
        self.residuals = link.residuals(self.signals) - link.per_count(closing)
        self.offsets = closing[len(slopes) :]

    @functools.cached_property
    def from_epoch(self) -> Array:
        """Each signal's and each sample's derivative by the state at the epoch."""
        return self.variations.partials(self.seconds, self.slopes, ["state"])

    def split(self, partials: Array) -> tuple[Array, Array]:
        """From rows for signals and samples, rows for counts and rows for samples."""
        return self.link.per_count(partials), partials[len(self.signals.seconds) :]

    def local(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The partials of the counts and of the samples by a few parameters."""
        for name in set(names) - set(self._local):
            partials = self.variations.partials(self.seconds, self.slopes, [name])
            self._local[name] = self.split(partials)
        parts = [self.split(np.empty((len(self.seconds), 0))), *(self._local[n] for n in names)]
        return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])

    def weighted(self, names: Sequence[str], weights: Array, spare: int) -> tuple[Array, Array]:
        """The same for many parameters, with the residuals as a last column.

        The counts' rows are weighted, those of no weight are dropped, and `spare` empty rows go
        first.
        """
        keep = np.flatnonzero(weights)
        end, samples = spare + len(keep), np.arange(len(self.signals.seconds), len(self.seconds))
        scale = weights[keep] / (2 * self.link.observations.count_time[keep])
        points = np.concatenate([self.link.first[keep], self.link.last[keep], samples])
        slopes = self.slopes[points] * np.r_[-scale, scale, np.ones(len(samples))][:, None]
        rows = np.r_[spare:end, spare : end + len(samples)]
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
