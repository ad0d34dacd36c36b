"""An arc's residuals and partials about one trajectory. Every estimator works from these."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics.empirical import PROCESS_NOISE, WhiteAcceleration
from pod.dynamics.gravitation import Band
from pod.dynamics.model import STATE
from pod.dynamics.propagator import propagate
from pod.dynamics.variations import Variations
from pod.errors import PropagationError
from pod.estimation.problem import Arc
from pod.parameters import Values

# Of an error in the starting position. The partials need Φ⁻¹, which loses twice so many digits.
_MOST_GROWTH = 1e8


class Linearisation:
    """Rows are the measurements, and then the six components of the state at each of `samples`.

    If the trajectory is in segments, the residuals are those of the continuous one that it implies
    to first order, and `offsets` is how far that one is from it at the samples.
    """

    quick = True  # as `Variations` has it

    def __init__(self, arc: Arc, values: Values, samples: Array, is_whole: bool = False) -> None:
        """If it `is_whole`, the trajectory goes to the arc's end, whatever the rows need."""
        arc = arc.with_values(values)
        self.dynamics, self.samples, self.values = arc.dynamics, samples, values
        whole = [arc.length] * is_whole
        self.trajectory = propagate(arc.dynamics, *arc.span(), *samples, *whole)
        self.rows = arc.rows(self.trajectory)
        others = {**values, **arc.values()}
        self.variations = Variations(arc.dynamics, self.trajectory, self.quick, others)
        growth = self.variations.transition(np.array(self.trajectory.span))[:, :3, :3]
        if not np.abs(growth).max() < _MOST_GROWTH:
            raise PropagationError("the forces make the orbit too unstable to be fitted.")
        self.seconds = np.append(self.rows.seconds, np.repeat(samples, 6))
        self.slopes = np.vstack([self.rows.slopes, np.tile(np.eye(6), (len(samples), 1))])
        self._local: dict[tuple[str, ...], tuple[Array, Array]] = {}

        closing, self.offsets = self.split(self._closing())
        self.residuals = self.rows.residuals - closing
        if not np.isfinite(self.residuals).all():
            raise PropagationError("the orbit has run too far from Venus.")

    @functools.cached_property
    def from_epoch(self) -> Array:
        """Each signal's and each sample's derivative by the state at the epoch."""
        return self.variations.partials(self.seconds, self.slopes, [STATE.name])

    @functools.cached_property
    def by_noise(self) -> "NoisePartials":
        white = self.dynamics.find(WhiteAcceleration)
        assert white is not None
        return NoisePartials(self, white)

    def split(self, partials: Array) -> tuple[Array, Array]:
        """From rows for signals and samples, rows for measurements and rows for samples."""
        return self.rows.combine(partials), partials[len(self.rows.seconds) :]

    def local(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The partials of the measurements and of the samples by a few parameters."""
        if (key := tuple(names)) not in self._local:
            own, samples = self.split(self.variations.partials(self.seconds, self.slopes, names))
            self._local[key] = self._with_direct(names, own, 1.0, slice(None)), samples
        return self._local[key]

    def moved(self, steps: Values, columns: int = 1) -> tuple[Array, Array]:
        """What steps of the local parameters, perhaps in several columns, add to both."""
        names = [name for name in steps if name != PROCESS_NOISE.name]
        stacked = np.vstack(
            [np.empty((0, columns)), *(steps[k].reshape(-1, columns) for k in names)]
        )
        found = np.vstack([each @ stacked for each in self.local(names)])
        if PROCESS_NOISE.name in steps:
            found += self.by_noise.times(steps[PROCESS_NOISE.name])
        return found[: len(self.residuals)], found[len(self.residuals) :]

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
        self._with_direct(names, out[spare:end], weights[keep, None], keep)
        out[spare:end, -1] = (weights * self.residuals)[keep]
        return out[:end], out[end:, :-1]

    def add_since(
        self, start: float, bands: Sequence[Band], some: Integers, weights: Array, out: Array
    ) -> None:
        """The weighted partials of `some` measurements, by terms that act from a step's `start`."""
        signals, scales = self.rows.signals[some].T, self.rows.weights[some].T * weights
        points, rows = signals.ravel(), np.tile(np.arange(len(some)), len(signals))
        slopes = self.slopes[points] * scales.reshape(-1, 1)
        self.variations.add_since(start, self.seconds[points], slopes, rows, bands, out)

    def with_direct(self, name: str, partials: Array, more: Array | float = 0.0) -> Self:
        """With a new parameter of the measurements, at zero, and `more` in the residuals."""
        new, zero = copy.copy(self), {name: np.zeros(partials.shape[1])}
        new.values, new.variations = {**self.values, **zero}, self.variations.with_others(zero)
        new.rows = replace(self.rows, direct={**self.rows.direct, name: partials})
        new.residuals, new._local = self.residuals + more, dict(self._local)
        return new

    def by_shared(self, seconds: Array, slopes: Array, names: Sequence[str]) -> Array:
        """The columns that `weighted` has, for rows of those slopes at those seconds."""
        return self.variations.partials(seconds, slopes, names)

    def sampled(self, seconds: Array, slopes: Array) -> Self:
        """With a row of those slopes at each of those seconds, in place of the samples' rows."""
        new = copy.copy(self)
        new.seconds = np.append(self.rows.seconds, seconds)
        new.slopes, new._local = np.vstack([self.rows.slopes, slopes]), {}
        for name in ("from_epoch", "by_noise"):
            vars(new).pop(name, None)
        return new

    def _with_direct(self, names: Sequence[str], out: Array, weights: Any, rows: Any) -> Array:
        """Add the partials by the measurements' own parameters."""
        for k, name in enumerate(names):
            if (direct := self.rows.direct.get(name)) is not None:
                at = self.variations.size(names[:k])
                out[:, at : at + direct.shape[1]] += direct[rows] * weights
        return out

    def _closing(self) -> Array:
        closing = np.zeros(len(self.seconds))
        for each in self.dynamics.restarts:
            if each.seconds <= self.trajectory.span[1]:
                gap = self.trajectory.states(each.seconds)[0] - each.state
                transition = self.variations.transition(np.array([each.seconds]))[0]
                effect = self.from_epoch @ np.linalg.solve(transition, gap)
                closing += (self.seconds > each.seconds) * effect
        return closing


class NoisePartials:
    """Of the measurements and then the samples, by the six values of the noise in each batch.

    A row's `design` is by the effect at the epoch of all but the last two batches, and then by the
    values of those two. `effects` has each batch's whole effect at the epoch.
    """

    def __init__(self, linear: Linearisation, white: WhiteAcceleration) -> None:
        edges, seconds = np.minimum(white.edges, linear.trajectory.span[1]), linear.seconds
        found = linear.variations.effect_at_epoch(np.append(edges, seconds), white.own_partials)
        at_edges, so_far = np.split(found, [len(edges)])
        self.effects, rows = np.diff(at_edges, axis=0), linear.rows
        samples = np.arange(len(rows.seconds), len(seconds))
        self.batch = np.searchsorted(white.edges[1:-1], np.append(rows.ends, seconds[samples]))

        def reach(points: Integers, batch: Integers) -> Array:
            blocks = [linear.from_epoch[points]]
            for k in (batch - 1, batch):
                ended = (seconds[points] >= edges[k + 1])[:, None, None]
                effect = np.where(ended, self.effects[k], so_far[points] - at_edges[k])
                begun = (seconds[points] > edges[k]) & (k >= 0)
                blocks.append(np.einsum("ni,nip->np", blocks[0] * begun[:, None], effect))
            return np.hstack(blocks)

        own, of_samples = np.split(self.batch, [len(rows.ends)])
        terms = zip(rows.signals.T, rows.weights.T, strict=True)
        design = np.sum([reach(signal, own) * weight[:, None] for signal, weight in terms], axis=0)
        self.design = np.vstack([design, last := reach(samples, of_samples)])

        # The samples are few, so their partials are also written out whole.
        ago = (of_samples[:, None] - np.arange(len(self.effects)))[..., None]
        whole = np.einsum("ni,kip->nkp", last[:, :6], self.effects) * (ago > 1)
        whole += last[:, None, 6:12] * (ago == 1) + last[:, None, 12:] * (ago == 0)
        self.of_samples = whole.reshape(len(samples), 6 * len(self.effects))

    def times(self, values: Array) -> Array:
        """What each column of `values` adds to each row."""
        values = values.reshape(len(self.effects), 6, -1)
        earlier = np.pad(np.cumsum(self.effects @ values, axis=0), [(2, 0), (0, 0), (0, 0)])
        states = np.hstack([earlier[:-2], np.roll(values, 1, axis=0), values])
        return np.einsum("ni,nic->nc", self.design, states[self.batch])
