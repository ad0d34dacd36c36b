"""An observable of the user's own, written in Python."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pod.arrays import Array
from pod.dynamics.trajectory import Trajectory
from pod.environment.points import Points
from pod.errors import PodError
from pod.parameters import Owner, Parameter, Values
from pod.tracking.light_time import Link, Medium
from pod.tracking.measurements import MeasurementSet, Rows
from pod.tracking.observations import Readings, Records

_NUDGES = np.repeat([1e3, 1.0], 3)  # large, because a value may be of a distance of 1e11 m


class Observable(Owner):
    """Base of a plug-in observable. A subclass is a frozen dataclass with a `value` method.

    `parameters` lists those of its fields that can be estimated. All its partials are numerical.
    """

    unit: ClassVar[str] = ""  # of its values, which are in SI

    def value(self, points: Points, station: Array) -> Array:
        """One number for each of the `points`, at which the spacecraft sent a signal.

        `station` is where that signal was received, from where Venus was at the point.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a value method")


@dataclass(frozen=True, eq=False)
class PlugInSet(MeasurementSet[Readings]):
    observable: Observable
    title: str

    @classmethod
    def simulated(
        cls,
        observable: Observable,
        times: Records,
        medium: Medium,
        trajectory: Trajectory,
        sigma: float,
        rng: np.random.Generator | None,
    ) -> Readings:
        """With white noise, if there is an `rng`."""
        blank = Readings.at(times, sigma=np.full(len(times), sigma), value=np.zeros(len(times)))
        values = -cls(blank, medium, observable, "").rows(trajectory).residuals
        return replace(blank, value=values + (rng.normal(0, sigma, len(times)) if rng else 0.0))

    @property
    def name(self) -> str:
        return self.title

    @property
    def unit(self) -> str:
        return self.observable.unit

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.observable.parameters

    def descriptions(self) -> dict[str, Parameter]:
        return self.observable.descriptions()

    def values(self) -> dict[str, Array]:
        return self.observable.values()

    def with_values(self, values: Values) -> Self:
        return replace(self, observable=self.observable.with_values(values))

    def rows(self, trajectory: Trajectory) -> Rows:
        link: Link[Readings] = self.link()
        signals, each = link.signals(trajectory), link.last
        seconds, states = signals.seconds[each], signals.states[each]

        def at(observable: Observable, nudge: Array | float = 0.0) -> Array:
            points = Points.at(trajectory.epoch, seconds, states + nudge)
            found = np.asarray(observable.value(points, -link.geometry.down[each]), float)
            if found.shape != seconds.shape or not np.isfinite(found).all():
                kind = type(observable).__name__
                raise PodError(f"{kind}.value must return one finite number for each point.")
            return found

        own, direct = self.observable, {}
        slopes = [(at(own, step) - at(own, -step)) / (2 * step.sum()) for step in np.diag(_NUDGES)]
        for name, value in own.values().items():
            columns = []
            for step in np.diag(1e-5 * np.maximum(np.abs(value), 1.0)):
                above, below = (at(own.with_values({name: value + k * step})) for k in (1, -1))
                columns.append((above - below) / (2 * step.sum()))
            direct[name] = np.column_stack(columns)
        alone = np.arange(len(each))[:, None], np.ones((len(each), 1))
        return Rows(self.records.value - at(own), seconds, np.column_stack(slopes), *alone, direct)
