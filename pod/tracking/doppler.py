"""Counted Doppler: half the mean rate of the round trip's length, in m/s."""

import functools
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pod.arrays import Array, Mask
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.time import NANO
from pod.parameters import ArcShape
from pod.tracking.ionosphere import DELAY, doppler_partials, track_count
from pod.tracking.light_time import Link, Signals
from pod.tracking.measurements import MeasurementSet, Rows
from pod.tracking.noise import Conditions, NoiseBudget
from pod.tracking.observations import Observations

_SLOP = 1.0  # seconds by which the spacecraft's round trip may differ from that of Venus


class Doppler(Link[Observations]):
    def rows(self, trajectory: Trajectory) -> Rows:
        link = self.timed_by(trajectory)
        signals = link.signals(trajectory)
        return Rows(
            residuals=link.residuals(signals),
            seconds=signals.seconds,
            slopes=np.pad(signals.slope, [(0, 0), (0, 3)]),
            signals=np.column_stack([link.first, link.last]),
            weights=np.outer(1 / (2 * link.observations.count_time), [-1.0, 1.0]),
        )

    def doppler(self, signals: Signals) -> Array:
        lengthening = signals.path[self.last] - signals.path[self.first] + self._calibrated
        return lengthening / (2 * self.observations.count_time)

    @functools.cached_property
    def _calibrated(self) -> Array:
        return self.calibration(1, is_phase=True) - self.calibration(-1, is_phase=True)

    def simulated(
        self, trajectory: Trajectory, budget: NoiseBudget, rng: np.random.Generator | None
    ) -> Observations:
        """The counts with their values and sigmas. With no `rng`, they have no noise."""
        conditions, doppler = Conditions.of(self), self.doppler(self.signals(trajectory))
        if rng is not None:
            noises = budget.observables(conditions, rng)
            doppler = budget.combine({band: doppler + noise for band, noise in noises.items()})
        return replace(self.observations, doppler=doppler, sigma=budget.sigma(conditions))

    def residuals(self, signals: Signals) -> Array:
        """Observed less computed, in m/s."""
        data, computed = self.observations, self.doppler(signals)
        observed = data.doppler.copy()
        for ramps, rows in data.ramped():
            # The cycles received in a count are those sent in its transmit interval.
            count, received = data.count_time[rows], data.received_hz[rows]
            start = -count / 2 - signals.round_trip[self.first[rows]] - data.uplink_delay[rows]
            length = count * (1 - 2 * computed[rows] / SPEED_OF_LIGHT)
            excess = ramps.excess_cycles(data.tags[rows], start, length, received) / length
            observed[rows] = SPEED_OF_LIGHT / 2 * excess / (received + excess)
        return observed - computed

    def uplink_known(self) -> Mask:
        """Whether each count is a range rate, or has ramps for the whole of its transmission."""
        data = self.observations
        known = ~np.isnan(data.doppler)
        for ramps, rows in data.ramped():
            sent = data.tags[rows] - (self.geometry.round_trip[self.first[rows]] * NANO).astype(int)
            half = ((data.count_time[rows] / 2 + _SLOP) * NANO).astype(int)
            known[rows] = ramps.cover(sent - half, sent + half)
        return known

    def accelerations(self, residuals: Array) -> Array:
        """Central differences, where a count has both its neighbours."""
        data = self.observations
        numbers = data.passes()
        order = np.lexsort((data.tags, numbers))
        before, here, after = order[:-2], order[1:-1], order[2:]
        apart = (data.tags[after] - data.tags[before]) / NANO
        whole = (numbers[before] == numbers[after]) & np.isclose(
            apart, 2 * data.count_time[here], 1e-3
        )
        rates = np.full(len(data), np.nan)
        rates[here[whole]] = (residuals[after] - residuals[before])[whole] / apart[whole]
        return rates


@dataclass(frozen=True, eq=False)
class DopplerSet(MeasurementSet[Observations]):
    """`ionosphere_delay` has two values for each track, or two for them all, or none.

    They are the delay at `REFERENCE_HZ` as the track starts, and its change in half a day.
    """

    ionosphere_delay: Array = field(default_factory=lambda: np.empty(0))
    has_tracks: bool = False

    name, unit, link_type, parameters = "count", "m/s", Doppler, (DELAY,)

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        tracks = 1 if arc.is_global else track_count(self.records)
        return replace(self, ionosphere_delay=np.zeros(2 * tracks), has_tracks=not arc.is_global)

    def prior_groups(self, name: str, orbit: Trajectory) -> dict[str, Array] | None:
        is_change = np.arange(len(self.ionosphere_delay)) % 2.0
        return {"level": 1 - is_change, "change": is_change}

    def rows(self, trajectory: Trajectory) -> Rows:
        rows = self.link().rows(trajectory)
        if not len(self.ionosphere_delay):
            return rows
        partials = doppler_partials(self.link())
        partials = partials.reshape(len(partials), -1) if self.has_tracks else partials.sum(axis=1)
        delays = partials @ self.ionosphere_delay[: partials.shape[1]]
        return replace(rows, residuals=rows.residuals - delays, direct={DELAY.name: partials})

    def largest_residual(self, speed: float) -> float:
        return 2 * speed
