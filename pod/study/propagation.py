"""A scenario's orbit by itself: its states, and the Doppler that a station would see."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics import propagator
from pod.dynamics.model import Dynamics
from pod.dynamics.trajectory import Trajectory
from pod.dynamics.variations import Variations
from pod.environment.time import Epoch, format_utc
from pod.errors import PodError, warn_of
from pod.formats.oem import write_oem
from pod.formats.spk import write_spk
from pod.formats.table import write_table_in_parts
from pod.formats.writing import ROWS_AT_ONCE, require_apart
from pod.parallel.progress import tracked
from pod.scenario import burn_checks
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.loading import Scenario, ScenarioLike, as_scenario
from pod.scenario.orbits import Orbit
from pod.scenario.quantities import parse_duration
from pod.study.orbit_files import pieces, regular_times, state_columns, stretch
from pod.tracking.doppler import Doppler
from pod.tracking.media import Calibrations
from pod.tracking.observations import Observations

MAX_SPAN = 3660 * 86_400.0


@dataclass(frozen=True, eq=False)
class Propagation:
    """Venus-centred ICRF `states`, shape (n, 6), at TDB `seconds` from `epoch`.

    `stm`, if it was asked for, is ∂(each state)/∂(the first), shape (n, 6, 6). Both are worked out
    on first use, and `write` never holds them whole.
    """

    epoch: Epoch
    seconds: Array
    notices: list[str]
    _flight: "Flight"
    _variations: Variations | None

    def __repr__(self) -> str:
        return f"<Propagation: {len(self.seconds):,} states from {self.epoch}>"

    @functools.cached_property
    def states(self) -> Array:
        return self._flight.trajectory.states(self.seconds)

    @functools.cached_property
    def stm(self) -> Array | None:
        return self._variations.transition(self.seconds) if self._variations else None

    @property
    def is_a_priori(self) -> bool:
        """Whether the scenario has no truth, so that this is only where a fit would start."""
        return self._flight.is_a_priori

    def write(self, path: str | Path, progress: bool = False) -> None:
        """As .csv, .oem or .bsp."""
        path, flight = Path(path), self._flight
        craft = flight.scenario.settings.spacecraft
        check_output(path, self._variations is not None)
        require_apart([path], flight.inputs.paths)
        if path.suffix.lower() == ".csv":
            firsts = range(0, len(self.seconds), ROWS_AT_ONCE)
            parts: Iterable[dict[str, Any]] = map(self._columns, firsts)
            if progress and len(firsts) > 1:
                parts = tracked(parts, len(firsts), "writing", minor=True)
            write_table_in_parts(path, parts)
        elif path.suffix.lower() == ".oem":
            remarks = ["Propagated by pod."]
            remarks += ["The a priori orbit, and not a fitted one."] * self.is_a_priori
            remarks += ["Stand-in gravity field."] * flight.forces.field.is_stand_in
            segments = pieces(flight.dynamics, flight.trajectory, np.sort(self.seconds))
            write_oem(path, craft.name, segments, " ".join(remarks))
        else:
            write_spk(
                path, craft.naif_id, [stretch(flight.dynamics, flight.trajectory, self.seconds)]
            )

    def _columns(self, first: int) -> dict[str, Any]:
        seconds = self.seconds[first : first + ROWS_AT_ONCE]
        columns = state_columns(self._flight.trajectory, seconds)
        if self._variations:
            stm = self._variations.transition(seconds)
            columns |= {f"stm_{i}{j}": stm[:, i, j] for i in range(6) for j in range(6)}
        return columns


class Flight:
    """The truth, or the model if there is no truth, flown from the scenario's initial state."""

    dynamics: Dynamics
    trajectory: Trajectory

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.inputs, given = scenario, Inputs(scenario), scenario.settings
        truth = None if given.tracking.file else given.truth
        self.is_a_priori = truth is None
        self.forces = Forces(self.inputs, truth or given.model, "truth" if truth else "model")
        self.orbit = Orbit(self.inputs, self.forces)
        burn_checks.check_starts(self.inputs, self.forces, [self.orbit.epoch])

    @property
    def notices(self) -> list[str]:
        return [*self.forces.notices, *self.inputs.ledger.notices]

    def fly(self, *ends: float) -> Trajectory:
        epoch, state, farthest = self.orbit.epoch, self.orbit.state, max(ends, key=abs)
        self.dynamics = self.forces.dynamics(epoch, state, *ends)
        with self.scenario.blaming("orbit"):
            if abs(farthest) > MAX_SPAN:
                raise PodError("one trajectory may go ten years from the epoch. Shorten it.")
            self.trajectory = propagator.propagate(self.dynamics, *ends)
        burn_checks.check_plug_ins(self.inputs, self.forces, state, [epoch], farthest, trim=False)
        return self.trajectory


def propagate(
    scenario: ScenarioLike, duration: Any = "1 d", step: Any = "1 h", stm: bool = False
) -> Propagation:
    """The trajectory at every `step`, and at the end. A negative `duration` goes backwards.

    It is the true one, or the a priori one if the scenario has no truth.
    """
    span = parse_duration(duration, "duration", signed=True)
    seconds = regular_times(span, step)
    flight = Flight(as_scenario(scenario))
    trajectory = flight.fly(span)
    variations = Variations(flight.dynamics, trajectory) if stm else None
    warn_of(flight.inputs.ledger.notices)
    return Propagation(trajectory.epoch, seconds, flight.notices, flight, variations)


def predict(
    flight: Flight, station: str, tags: Integers, count_time: float, with_range: bool = False
) -> dict[str, Any]:
    """Noise-free two-way Doppler in vacuum, whether the spacecraft can be seen or not."""
    sites, epoch = [flight.inputs.station(station)], flight.orbit.epoch
    ends = (Epoch.from_tag(each).since(epoch) for each in (tags.min(), tags.max()))
    vacuum = replace(
        flight.forces.medium(epoch, *ends), zenith_delay=0.0, calibrations=Calibrations()
    )
    counts, instants = (
        Doppler(Observations.two_way(sites, tags, each), vacuum) for each in (count_time, 0.0)
    )
    trajectory = flight.fly(*counts.span(epoch))
    signals = instants.signals(trajectory)
    return {
        "time_utc": format_utc(tags),
        "doppler_m_s": counts.doppler(counts.signals(trajectory)),
        "elevation_deg": np.degrees(instants.elevation(signals)),
        "occulted": instants.occulted(signals).astype(int),
    } | ({"round_trip_s": signals.round_trip[instants.last]} if with_range else {})


def check_output(path: Path, stm: bool) -> None:
    if path.suffix.lower() not in (".csv", ".oem", ".bsp"):
        raise PodError(f"{path}: the name gives no format. End it with .csv, .oem or .bsp.")
    if stm and path.suffix.lower() != ".csv":
        raise PodError(
            f"{path}: only a CSV can hold the transition matrix. End the name with .csv."
        )
