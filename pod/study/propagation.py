"""A scenario's orbit by itself: its states, and the Doppler that a station would see."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pod.compiled import Array, Integers
from pod.dynamics import propagator
from pod.dynamics.model import Dynamics
from pod.dynamics.trajectory import Trajectory
from pod.dynamics.variations import Variations
from pod.environment.time import Epoch, format_utc
from pod.errors import PodError
from pod.formats.oem import Piece, write_oem
from pod.formats.spk import write_spk
from pod.formats.table import write_table
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.loading import Scenario, ScenarioLike, as_scenario
from pod.scenario.orbits import Orbit
from pod.scenario.quantities import parse_duration
from pod.tracking.doppler import Link, Medium
from pod.tracking.observations import Observations

MAX_ROWS = 20_000_000
MAX_SPAN = 3660 * 86_400.0


@dataclass(frozen=True, eq=False)
class Propagation:
    """Venus-centred ICRF `states`, shape (n, 6), at TDB `seconds` from `epoch`.

    `stm`, if it was asked for, is ∂(each state)/∂(the first), shape (n, 6, 6).
    """

    epoch: Epoch
    seconds: Array
    states: Array
    stm: Array | None
    notices: list[str]
    _flight: "Flight"

    def write(self, path: str | Path) -> None:
        """As .csv, .oem or .bsp."""
        path, flight = Path(path), self._flight
        craft = flight.scenario.settings.spacecraft
        check_output(path, self.stm is not None)
        if path.suffix.lower() == ".csv":
            write_table(path, self._columns())
        elif path.suffix.lower() == ".oem":
            comment = " ".join(
                ["Propagated by pod.", *(["Stand-in gravity field."] * bool(self.notices))]
            )
            write_oem(
                path,
                craft.name,
                pieces(flight.dynamics, flight.trajectory, np.sort(self.seconds)),
                comment,
            )
        else:
            write_spk(
                path, craft.naif_id, flight.trajectory, _joints(flight.dynamics, self.seconds)
            )

    def _columns(self) -> dict[str, Any]:
        names = ["x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
        columns: dict[str, Any] = {
            "time_tdb": [self.epoch.plus(t).iso() for t in self.seconds.tolist()]
        }
        columns |= {"seconds": self.seconds} | dict(zip(names, self.states.T, strict=True))
        if self.stm is not None:
            columns |= {f"stm_{i}{j}": self.stm[:, i, j] for i in range(6) for j in range(6)}
        return columns


class Flight:
    """The truth, or the model if there is no truth, flown from the scenario's initial state."""

    dynamics: Dynamics
    trajectory: Trajectory

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.inputs, truth = scenario, Inputs(scenario), scenario.settings.truth
        self.forces = Forces(
            self.inputs, truth or scenario.settings.model, "truth" if truth else "model"
        )
        self.orbit = Orbit(self.inputs, self.forces.field.gm)

    def fly(self, *ends: float) -> Trajectory:
        self.dynamics = self.forces.dynamics(self.orbit.epoch, self.orbit.state, *ends)
        with self.scenario.blaming("orbit"):
            if max(map(abs, ends)) > MAX_SPAN:
                raise PodError("one trajectory may go ten years from the epoch. Shorten it.")
            self.trajectory = propagator.propagate(self.dynamics, *ends)
        return self.trajectory


def propagate(
    scenario: ScenarioLike, duration: Any = "1 d", step: Any = "1 h", stm: bool = False
) -> Propagation:
    """The true trajectory at every `step`, and at the end. A negative `duration` goes backwards."""
    span, interval = (
        parse_duration(duration, "duration", signed=True),
        abs(parse_duration(step, "step", signed=True)),
    )
    if not interval or abs(span) / interval > MAX_ROWS:
        raise PodError(f"step: {step} would give over {MAX_ROWS:,} states. Lengthen it.")
    whole_steps = int(np.ceil(abs(span) / interval - 1e-9))
    seconds = np.append(np.arange(whole_steps) * np.copysign(interval, span) + 0.0, span)
    flight = Flight(as_scenario(scenario))
    trajectory = flight.fly(span)
    matrices = Variations(flight.dynamics, trajectory).transition(seconds) if stm else None
    return Propagation(
        trajectory.epoch,
        seconds,
        trajectory.states(seconds),
        matrices,
        flight.forces.notices,
        flight,
    )


def predict(flight: Flight, station: str, tags: Integers, count_time: float) -> dict[str, Any]:
    """Noise-free two-way Doppler in vacuum, whether the spacecraft can be seen or not."""
    sites, vacuum = [flight.inputs.station(station)], Medium(flight.inputs.medium.earth)
    counts, instants = (
        Link(Observations.two_way(sites, tags, each), vacuum) for each in (count_time, 0.0)
    )
    trajectory = flight.fly(*counts.span(flight.orbit.epoch))
    signals = instants.signals(trajectory)
    return {
        "time_utc": format_utc(tags),
        "doppler_m_s": counts.doppler(counts.signals(trajectory)),
        "elevation_deg": np.degrees(instants.elevation(signals)),
        "occulted": instants.occulted(signals).astype(int),
    }


def check_output(path: Path, stm: bool) -> None:
    if path.suffix.lower() not in (".csv", ".oem", ".bsp"):
        raise PodError(f"{path}: the name gives no format. End it with .csv, .oem or .bsp.")
    if stm and path.suffix.lower() != ".csv":
        raise PodError(
            f"{path}: only a CSV can hold the transition matrix. End the name with .csv."
        )


def pieces(dynamics: Dynamics, trajectory: Trajectory, seconds: Array) -> list[Piece]:
    """The states at `seconds`, in ascending order, with a new piece at each manoeuvre."""
    found, joints = [], _joints(dynamics, seconds)
    for start, end in itertools.pairwise(joints):
        times = np.unique(
            np.r_[start, seconds[(seconds > start + 1e-3) & (seconds < end - 1e-3)], end]
        )
        after_it = 1e-7 * ((times == start) & (start != joints[0]))
        states = trajectory.states(times, after_it)
        states[:, :3] -= after_it[:, None] * states[:, 3:]
        found.append(Piece(dynamics.epoch, times, states))
    return found


def _joints(dynamics: Dynamics, seconds: Array) -> list[float]:
    first, last = float(seconds.min()), float(seconds.max())
    return [first, *(m.seconds for m in dynamics.manoeuvres if first < m.seconds < last), last]
