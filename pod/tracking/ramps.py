"""A station's uplink frequency, as a table of linear ramps."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.environment.time import NANO


@dataclass(frozen=True, eq=False)
class Ramps:
    """Each ramp runs between two tags, from `frequency` at `rate`. They are in order, and apart."""

    starts: Integers
    ends: Integers
    frequency: Array
    rate: Array

    def cover(self, first: Integers, last: Integers) -> Mask:
        """Whether the table has no gap between each pair of tags."""
        run = np.append(0, np.cumsum(self.starts[1:] > self.ends[:-1]))
        a, b = self._index(first), self._index(last)
        return (first >= self.starts[0]) & (last <= self.ends[b]) & (run[a] == run[b])

    def excess_cycles(self, tags: Integers, start: Array, length: Array, base: Array) -> Array:
        """∫ (f − base) dt over `length` seconds, from `start` seconds after each tag."""
        first = self._index(tags + np.floor(start * NANO).astype(np.int64))
        last = self._index(tags + np.ceil((start + length) * NANO).astype(np.int64))
        total = np.zeros(len(tags))
        for step in range(int((last - first).max(initial=0)) + 1):
            k = np.minimum(first + step, last)
            began = (self.starts[k] - tags) / NANO - start
            a = np.clip(began, 0.0, length)
            b = np.clip((self.ends[k] - tags) / NANO - start, 0.0, length)
            mean = self.frequency[k] - base + self.rate[k] * ((a + b) / 2 - began)
            total += np.where(first + step <= last, mean * (b - a), 0.0)
        return total

    def _index(self, tags: Integers) -> Integers:
        return np.maximum(np.searchsorted(self.starts, tags, side="right") - 1, 0).astype(np.int64)
