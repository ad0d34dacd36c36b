"""What a joint step keeps of an arc once that arc's own parameters are eliminated."""

from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np

from pod.arrays import Array
from pod.estimation.noise_likelihood import Scatter
from pod.estimation.problem import ArcFit


def nothing() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class ReducedArc:
    """The matrices are as in `Elimination`. They can wait on disk, so that memory does not grow.

    `measures` are what the forces' curves have asked to know of the arc.
    """

    fit: ArcFit
    change: float = 0.0
    step: Array = field(default_factory=nothing)
    samples: Array = field(default_factory=nothing)
    covariance: Array = field(default_factory=nothing)
    gain: Array = field(default_factory=nothing)
    measures: dict[tuple[str, ...], Array] = field(default_factory=dict)
    scatter: dict[str, Scatter] = field(default_factory=dict)

    def written_out(self, scratch: IO[bytes]) -> "ReducedArc":
        np.save(scratch, self.covariance)
        np.save(scratch, self.gain)
        return replace(self, covariance=nothing(), gain=nothing())

    def read_back(self, scratch: IO[bytes]) -> "ReducedArc":
        return replace(self, covariance=np.load(scratch), gain=np.load(scratch))
