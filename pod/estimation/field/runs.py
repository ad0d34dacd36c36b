"""An arc's partials by the higher terms, a run of measurements at a time. All would be gigabytes.

A run feels the terms through its first state, and through what they do while it lasts.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics.gravitation import Band, Gravity
from pod.estimation.linear.linearisation import Linearisation
from pod.numerics.decompositions import svd
from pod.numerics.sketching import sketch

_BAND = 11_000  # terms whose partials are formed together, so that they stay in the cache
_MOST, _GAP = 512, 4 * 3600.0  # measurements in a run, and seconds between two of them


class Runs:
    """The measurements are in units of their `sigma`. `single` has room for a run's partials."""

    def __init__(self, linear: Linearisation, sigma: Array) -> None:
        self._linear, self._sigma, self._bands = linear, sigma, _bands(linear.dynamics.gravity)
        order = np.argsort(ends := linear.rows.ends, kind="stable")
        passes = np.split(order, np.flatnonzero(np.diff(ends[order]) > _GAP) + 1)
        self._runs = [k for each in passes for k in np.array_split(each, -(-len(each) // _MOST))]
        times, steps = linear.rows.seconds[linear.rows.signals], linear.trajectory.steps
        self._starts = steps.edges[steps.locate(np.array([times[k].min() for k in self._runs]))[0]]
        self._room = np.empty((max(map(len, self._runs)), sum(each.size for each in self._bands)))
        self.single = np.empty(self._room.shape, np.float32)

    def __iter__(self) -> Iterator[tuple[Integers, Array]]:
        """Each run's measurements, and their partials by terms that act only while it lasts."""
        for start, run in zip(self._starts, self._runs, strict=True):
            (partials := self._room[: len(run)]).fill(0.0)
            self._linear.add_since(start, self._bands, run, 1 / self._sigma[run], partials)
            yield run, partials

    def by_first_states(self, scale: Array) -> tuple[Array, Array, Array]:
        """The rest of the partials, times `scale`, as columns and their rows; and the samples'.

        The drifts along the track are so strong that each must have a row of its own.
        """
        linear, count = self._linear, len(self._runs)
        pushes = linear.variations.band_effects(
            np.append(self._starts, linear.samples), self._bands
        )
        pushes *= scale
        samples = linear.variations.transition(linear.samples) @ pushes[count:]
        by_state = linear.rows.combine(linear.from_epoch) / self._sigma[:, None]
        columns = np.zeros((len(by_state), count, 6))
        for k, run in enumerate(self._runs):
            columns[run, k] = by_state[run]
        axes, mixing = np.linalg.qr(columns.reshape(len(columns), -1))
        rows = mixing @ pushes[:count].reshape(-1, len(scale))
        turn = svd(sketch(rows, np.ones(len(scale)), 2 * len(rows)))[0]
        return axes @ turn, turn.T @ rows, samples.reshape(-1, len(scale))


def partials_at(linear: Linearisation, seconds: Array, slopes: Array, scale: Array) -> Array:
    """Of rows that have those slopes by the state at those seconds, times `scale`."""
    out, at = np.empty((len(seconds), len(scale)), np.float32), slice(0, 0)
    for band in _bands(linear.dynamics.gravity):
        at = slice(at.stop, at.stop + band.size)
        found = linear.variations.band_partials(seconds, slopes, band)
        np.multiply(found, scale[at], out=out[:, at], casting="same_kind")
    return out


def _bands(gravity: Gravity) -> list[Band]:
    """Whole degrees, with about as many terms in each."""
    first, end = (gravity.solved_degree or 1) + 1, gravity.highest_degree + 1
    squares = np.linspace(first**2, end**2, (end**2 - first**2) // _BAND + 2)
    edges = np.unique(np.round(np.sqrt(squares)).astype(int)).tolist()
    return [Band(gravity, low, high - 1) for low, high in itertools.pairwise(edges)]
