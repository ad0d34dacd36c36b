"""What an estimator knows of any measurement: sets of them, and rows that depend on the orbit."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics.trajectory import Trajectory
from pod.parameters import Owner
from pod.tracking.light_time import Link, Medium, R


@dataclass(frozen=True, eq=False)
class Rows:
    """Measurements about one trajectory. Each is a weighted sum over a few signals.

    A signal depends on the spacecraft's state at one of `seconds`, by its row of `slopes`, shape
    (signals, 6). `signals` and `weights` have a row for each measurement.

    `direct` has the partials by the measurements' own parameters. Columns that it lacks at the end
    are zero.
    """

    residuals: Array
    seconds: Array
    slopes: Array
    signals: Integers
    weights: Array
    direct: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """The measurements of several sets, end to end."""
        ends = np.cumsum([0, *(len(each.residuals) for each in parts)])
        firsts = np.cumsum([0, *(len(each.seconds) for each in parts)])
        shape = ends[-1], max(each.signals.shape[1] for each in parts)
        signals, weights, direct = np.empty(shape, np.int64), np.zeros(shape), dict[str, Array]()
        for k, each in enumerate(parts):
            rows = slice(ends[k], ends[k + 1])
            signals[rows] = firsts[k] + each.signals
            weights[rows, -each.weights.shape[1] :] = each.weights
            for name, partials in each.direct.items():
                direct[name] = np.pad(partials, [(ends[k], ends[-1] - ends[k + 1]), (0, 0)])
        columns = ([getattr(e, name) for e in parts] for name in ("residuals", "seconds", "slopes"))
        residuals, seconds, slopes = map(np.concatenate, columns)
        return cls(residuals, seconds, slopes, signals, weights, direct)

    @property
    def ends(self) -> Array:
        """When each measurement last depends on the orbit."""
        return self.seconds[self.signals[:, -1]]

    def combine(self, values: Array) -> Array:
        """From anything that adds to each signal, what it adds to each measurement."""
        terms = zip(self.signals.T, self.weights.T, strict=True)
        first, *others = ((values[signal].T * weight).T for signal, weight in terms)
        return sum(others, first)


@dataclass(frozen=True, eq=False)
class MeasurementSet(Owner, Generic[R]):
    """One arc's measurements of one observable, with the parameters that belong to them."""

    records: R
    medium: Medium

    link_type: ClassVar[Any] = Link

    @property
    def name(self) -> str:
        """What tables call one of them."""
        raise NotImplementedError

    @property
    def unit(self) -> str:
        raise NotImplementedError

    def link(self) -> Any:
        return _link(self.link_type, self.records, self.medium)

    def rows(self, trajectory: Trajectory) -> Rows:
        """The residuals allow for the set's parameters, at their present values."""
        raise NotImplementedError

    def largest_residual(self, speed: float) -> float:
        """That any orbit of about that greatest speed could leave."""
        return np.inf


@functools.lru_cache(maxsize=4)  # a link's geometry serves every step of one arc's fit
def _link(kind: type[Link[R]], records: R, medium: Medium) -> Link[R]:
    return kind(records, medium)
