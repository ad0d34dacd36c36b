"""What is kept of a fit's Doppler, so that no count is taken twice."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array, Integers
from pod.environment.time import NANO
from pod.tracking.observations import Observations

_SAME_ORBIT = 1.0, 100.0  # m/s of Doppler, and Hz of a received frequency
_NEAR = 600 * NANO  # between two counts of one pass


@dataclass(frozen=True, eq=False)
class Counts:
    """Each has a `receiver` among the `stations`, and its Doppler or else its frequency.

    Simulated ones have a `seed`.
    """

    spacecraft: str
    seed: int | None
    stations: list[str]
    tags: Integers
    receiver: Integers
    value: Array

    @classmethod
    def of(cls, counts: Observations, spacecraft: str, seed: int | None) -> "Counts":
        value = np.where(np.isnan(counts.doppler), counts.received_hz, counts.doppler)
        stations = [each.name for each in counts.stations]
        return cls(spacecraft, seed, stations, counts.tags, counts.receiver, value)

    def in_common(self, other: "Counts") -> list[int]:
        """The first tag that both have, at each station. Other seeds have other noise."""
        if self.seed != other.seed and None not in (self.seed, other.seed):
            return []
        stations = set(self.stations) & set(other.stations)
        return [int(tag) for name in stations for tag in self._in_common_at(name, other)[:1]]

    def _in_common_at(self, station: str, other: "Counts") -> Integers:
        """Tags that both have, if their values there are mostly those of one orbit.

        One real spacecraft need only have the same passes: they may be in counts of other lengths.
        """
        (ours, our_values), (theirs, their_values) = self._at(station), other._at(station)
        tags, a, b = np.intersect1d(ours, theirs, return_indices=True)
        limits = np.take(_SAME_ORBIT, np.abs(our_values[a]) > 1e6)
        if len(tags) and np.mean(np.abs(our_values[a] - their_values[b]) < limits) > 0.5:
            return tags
        is_one = self.seed is None and other.seed is None and self.spacecraft == other.spacecraft
        before, middle, after = (np.searchsorted(theirs, ours + k * _NEAR) for k in (-1, 0, 1))
        return ours[(before < middle) & (middle < after) & is_one]

    def _at(self, station: str) -> tuple[Integers, Array]:
        own = self.receiver == self.stations.index(station)
        return self.tags[own], self.value[own]
