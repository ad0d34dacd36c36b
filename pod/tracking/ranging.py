"""Two-way range: half of c times the round trip on the station's clock, in metres."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.dynamics.force import NoForce
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.time import NANO, Epoch
from pod.parameters import Parameter
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Medium, Signals
from pod.tracking.observable import Observable, Rows
from pod.tracking.observations import Observations

BIAS = Parameter("range_bias", "range bias", "m")

# Range units in a cycle of the uplink (Moyer 2000, section 13.5.2).
_UNITS_PER_CYCLE = {"S": 1 / 2, "X": 221 / (2 * 749), "Ka": 221 / (2 * 3599)}
_METRES = SPEED_OF_LIGHT / 2  # of range, in a second of round trip
_SLOP = 1.0  # seconds by which the spacecraft's round trip may differ from that of Venus


def usual_bias(given: float | None, simulated: bool) -> float:
    """The sigma of a pass's bias. With real data it also takes up the ephemeris's error."""
    return given if given is not None else 2.0 if simulated else 1000.0


@dataclass(frozen=True, eq=False)
class RangeBiases(NoForce):
    """It holds the bias of each pass of range among an arc's parameters."""

    range_bias: Array

    parameters = (BIAS,)

    @classmethod
    def of(cls, ranges: Observations) -> Self:
        return cls(np.zeros(_passes(ranges).max() + 1))


class Range(Observable):
    @classmethod
    def among(cls, counts: Observations, interval: float, medium: Medium) -> Self:
        """At the first count of each pass in each `interval` of the clock."""
        slots = np.column_stack([counts.tags // round(interval * NANO), counts.passes()])
        chosen = counts[np.sort(np.unique(slots, axis=0, return_index=True)[1])]
        unknown = np.full(len(chosen), np.nan)
        return cls(replace(chosen, count_time=np.zeros(len(chosen)), doppler=unknown), medium)

    def rows(self, trajectory: Trajectory) -> Rows:
        link = self.timed_by(trajectory)
        signals, passes = link.signals(trajectory), _passes(self.observations)
        return Rows(
            residuals=link.residuals(signals),
            seconds=signals.seconds,
            slopes=np.pad(signals.slope, [(0, 0), (0, 3)]),
            signals=link.last[:, None],
            weights=np.full((len(passes), 1), 0.5),
            direct={BIAS.name: np.eye(passes.max() + 1)[passes]},
        )

    def round_trip(self, signals: Signals) -> Array:
        delays = (
            self.observations.uplink_delay + self.calibration(1, is_phase=False) / SPEED_OF_LIGHT
        )
        return signals.round_trip[self.last] + delays

    def simulated(
        self,
        trajectory: Trajectory,
        ambiguity: float | None,
        sigma: float,
        bias: float,
        rng: np.random.Generator | None,
    ) -> Observations:
        """With white noise, and a `bias` of that sigma for each pass. With no `rng`, neither."""
        round_trip, passes = self.round_trip(self.signals(trajectory)), _passes(self.observations)
        if rng is not None:
            errors = rng.normal(0, bias, passes.max() + 1)[passes] + rng.normal(
                0, sigma, len(passes)
            )
            round_trip += errors / _METRES
        modulus = (ambiguity or 0.0) / _METRES
        return replace(
            self.observations,
            round_trip=round_trip % modulus if modulus else round_trip,
            modulus=np.full(len(passes), modulus),
            sigma=np.full(len(passes), sigma),
        )

    def residuals(self, signals: Signals) -> Array:
        """Observed less computed, in metres. An ambiguous range is taken as the nearest one."""
        data, round_trip = self.observations, self.round_trip(signals)
        computed, per_second = round_trip.copy(), np.ones(len(data))
        for (_, band), ramps, rows in data.on_ramps(data.in_range_units):
            # The units received in a round trip are those that the station has sent meanwhile.
            base, length = np.full(len(rows), ramps.frequency[0]), round_trip[rows]
            cycles = base * length + ramps.excess_cycles(data.tags[rows], -length, length, base)
            computed[rows] = _UNITS_PER_CYCLE[band] * cycles
            per_second[rows] = computed[rows] / length
        excess = data.round_trip - computed
        whole = np.round(np.divide(excess, data.modulus, out=0 * excess, where=data.modulus > 0))
        return _METRES * (excess - whole * data.modulus) / per_second

    def uplink_known(self) -> Mask:
        """Whether each range is a time, or has ramps for the whole of its round trip."""
        data = self.observations
        known = ~data.in_range_units
        for _, ramps, rows in data.on_ramps(data.in_range_units):
            flight = ((self.geometry.round_trip[self.last[rows]] + _SLOP) * NANO).astype(int)
            known[rows] = ramps.cover(data.tags[rows] - flight, data.tags[rows])
        return known


class DopplerAndRange(Observable):
    """Counts and ranges together, in one order of time."""

    def __init__(self, observations: Observations, medium: Medium) -> None:
        self.observations = observations
        kinds = (Doppler, ~observations.is_range), (Range, observations.is_range)
        self._parts = [
            (kind(observations[rows], medium), rows) for kind, rows in kinds if rows.any()
        ]

    def span(self, epoch: Epoch) -> tuple[float, float]:
        firsts, lasts = zip(*(part.span(epoch) for part, _ in self._parts), strict=True)
        return min(firsts), max(lasts)

    def rows(self, trajectory: Trajectory) -> Rows:
        size, first, direct = len(self.observations), 0, {}
        residuals, signals, weights = (
            np.empty(size),
            np.empty((size, 2), np.int64),
            np.zeros((size, 2)),
        )
        parts = [(part.rows(trajectory), rows) for part, rows in self._parts]
        for each, rows in parts:
            residuals[rows], signals[rows] = each.residuals, first + each.signals
            weights[rows, -each.weights.shape[1] :] = each.weights
            for name, partials in each.direct.items():
                direct[name] = np.zeros((size, partials.shape[1]))
                direct[name][rows] = partials
            first += len(each.seconds)
        seconds = np.concatenate([each.seconds for each, _ in parts])
        slopes = np.vstack([each.slopes for each, _ in parts])
        return Rows(residuals, seconds, slopes, signals, weights, direct)

    def accelerations(self, residuals: Array) -> Array:
        found = np.empty(len(residuals))
        for part, rows in self._parts:
            found[rows] = part.accelerations(residuals[rows])
        return found


def _passes(ranges: Observations) -> Integers:
    """Numbered in order of time, so that the first part of an arc keeps its numbers."""
    _, firsts, numbers = np.unique(ranges.passes(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]
