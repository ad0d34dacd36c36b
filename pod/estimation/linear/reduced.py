"""What is left of the problem once each arc's local parameters are eliminated."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from pod.arrays import Array
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.minimise import Cost
from pod.estimation.priors import by_name, cost_of, reported
from pod.estimation.problem import Arc, Problem
from pod.estimation.solution import ArcFit, Solution

T = TypeVar("T")


class OnDisk(Generic[T]):
    """Items that wait in a private temporary file, so that they take no memory."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._file, self._starts = tempfile.TemporaryFile(), list[int]()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for each in items:
            self.append(each)

    def append(self, item: T) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[T]:
        for start in self._starts:
            self._file.seek(start)
            yield pickle.load(self._file)


@dataclass(frozen=True, eq=False)
class ReducedArc:
    """As in `Elimination`. `measures` are what the drag's curves have asked to know of the arc."""

    fit: ArcFit
    step: Array
    samples: Array
    covariance: Array
    gain: Array
    measures: list[Array | None]

    def with_covariance(self, arc: Arc, covariance: Array) -> ArcFit:
        """The fit, with that covariance of its local parameters and its samples."""
        count, size = len(self.samples), len(self.step)
        orbit = np.einsum("kikj->kij", covariance[size:, size:].reshape(count, 6, count, 6)).copy()
        inside = (self.samples > 0) & (self.samples < arc.length)
        return replace(
            self.fit,
            sigmas=by_name(np.sqrt(np.diag(covariance)[:size]), reported(arc.priors)),
            covariance=covariance[:size, :size].copy(),
            orbit_seconds=self.samples[inside],
            orbit_covariance=orbit[inside],
            end_covariance=orbit[~inside],
        )


@dataclass(frozen=True, eq=False)
class System:
    """The `problem`, with the weights that it has there, linearised at a `point`.

    `updated` puts into an arc any change of the priors since it was reduced.
    """

    problem: Problem
    point: Solution
    total: NormalEquations
    reduced: OnDisk[ReducedArc]
    whole_cost: float
    updated: Callable[[ReducedArc], ReducedArc] | None = None

    @property
    def cost(self) -> Cost:
        return Cost(
            self.whole_cost, self.total.cost + cost_of(self.problem.every_prior, self.point.values)
        )

    def arcs(self) -> Iterator[tuple[Arc, ReducedArc]]:
        arcs = {arc.number: arc for arc in self.problem.arcs}
        for each in self.reduced:
            yield arcs[each.fit.number], self.updated(each) if self.updated else each
