"""Two-way range: half of c times the round trip on the station's clock, in metres."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.time import NANO
from pod.parameters import ArcShape, Parameter
from pod.tracking.light_time import Link, Medium, Signals
from pod.tracking.measurements import MeasurementSet, Rows
from pod.tracking.observations import Ranges, Records

BIAS = Parameter("range_bias", "range bias", "m")

# Range units in a cycle of the uplink (Moyer 2000, section 13.5.2).
_UNITS_PER_CYCLE = {"S": 1 / 2, "X": 221 / (2 * 749), "Ka": 221 / (2 * 3599)}
_METRES = SPEED_OF_LIGHT / 2  # of range, in a second of round trip
_SLOP = 1.0  # seconds by which the spacecraft's round trip may differ from that of Venus


def usual_bias(given: float | None, simulated: bool) -> float:
    """The sigma of a pass's bias. With real data it also takes up the ephemeris's error."""
    return given if given is not None else 2.0 if simulated else 1000.0


class Range(Link[Ranges]):
    def rows(self, trajectory: Trajectory) -> Rows:
        link = self.timed_by(trajectory)
        signals = link.signals(trajectory)
        return Rows(
            residuals=link.residuals(signals),
            seconds=signals.seconds,
            slopes=np.pad(signals.slope, [(0, 0), (0, 3)]),
            signals=link.last[:, None],
            weights=np.full((len(link.last), 1), 0.5),
        )

    def round_trip(self, signals: Signals) -> Array:
        delays = (
            self.observations.uplink_delay + self.calibration(1, is_phase=False) / SPEED_OF_LIGHT
        )
        return signals.round_trip[self.last] + delays

    @classmethod
    def simulated(
        cls,
        times: Records,
        medium: Medium,
        trajectory: Trajectory,
        ambiguity: float | None,
        sigma: float,
        bias: float,
        rng: np.random.Generator | None,
    ) -> Ranges:
        """With white noise, and a `bias` of that sigma for each pass. With no `rng`, neither."""
        ones, modulus, passes = np.ones(len(times)), (ambiguity or 0.0) / _METRES, _passes(times)
        ranges = Ranges.at(
            times,
            sigma=sigma * ones,
            round_trip=ones,
            modulus=modulus * ones,
            in_range_units=ones < 0,
        )
        link = cls(ranges, medium)
        round_trip = link.round_trip(link.signals(trajectory))
        if rng is not None:
            biases = rng.normal(0, bias, passes.max() + 1)[passes]
            round_trip += (biases + rng.normal(0, sigma, len(passes))) / _METRES
        return replace(ranges, round_trip=round_trip % modulus if modulus else round_trip)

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


@dataclass(frozen=True, eq=False)
class RangeSet(MeasurementSet[Ranges]):
    """`range_bias` has a value for each pass, or one for them all."""

    range_bias: Array = field(default_factory=lambda: np.zeros(1))

    name, unit, link_type, parameters = "range", "m", Range, (BIAS,)

    def for_estimation(self, name: str, arc: ArcShape) -> Self:
        size = 1 if arc.is_global else _passes(self.records).max() + 1
        return replace(self, range_bias=np.zeros(size))

    def rows(self, trajectory: Trajectory) -> Rows:
        rows, size = self.link().rows(trajectory), len(self.range_bias)
        partials = np.eye(size)[_passes(self.records) % size]
        biases = partials @ self.range_bias
        return replace(rows, residuals=rows.residuals - biases, direct={BIAS.name: partials})


def _passes(ranges: Records) -> Integers:
    """Numbered in order of time."""
    _, firsts, numbers = np.unique(ranges.passes(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[numbers]
