"""An aerobraking campaign, orbit by orbit, and the risk that it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from pod.arrays import Array
from pod.assessment.orbits import periapses
from pod.atmosphere.modifiers import Variability
from pod.dynamics.drag import Drag, places
from pod.dynamics.kepler import Elements
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import GM_SUN, VENUS_RADIUS
from pod.environment.frames import unit
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.errors import PropagationError

Forces = Callable[[Epoch, Array, float], Dynamics]

# Each quantity is a factor times ρ vⁿ: its unit, the factor and n.
QUANTITIES = {
    "density": ("kg/m3", 1.0, 0),
    "dynamic_pressure": ("Pa", 0.5, 2),
    "heat_flux": ("W/m2", 0.5, 3),
}
WALK_IN, MAIN_PHASE, WALK_OUT = range(3)

_LARGEST_TRIM = 30e3  # metres of periapsis in one linear step


@dataclass(frozen=True)
class Plan:
    """The corridor and the limit are values at periapsis. Heights are altitudes.

    The walk-in climbs to the corridor in `steps`, each of `orbits` orbits and a `factor`. The
    guidance scales the model by the mean of measured over predicted in the last `memory` passes.
    """

    quantity: str
    corridor: tuple[float, float]
    limit: float
    final_apoapsis: float
    final_periapsis: float
    steps: int
    orbits: int
    factor: float
    walk_out_apoapsis: float
    walk_out_factor: float
    memory: int
    longest: float

    def phase(self, passes: int, apoapsis: float) -> tuple[int, float]:
        """The phase, and what it multiplies the corridor by."""
        if (remaining := self.steps - passes // self.orbits) > 0:
            return WALK_IN, self.factor**-remaining
        return (
            (WALK_OUT, self.walk_out_factor)
            if apoapsis < self.walk_out_apoapsis
            else (MAIN_PHASE, 1.0)
        )


@dataclass(frozen=True, eq=False)
class Campaign:
    """`passes` has a column for each thing noted of every pass.

    `outcome` is empty if all went well.
    """

    passes: dict[str, Array]
    final_delta_v: float
    outcome: str


def solar_periapsis_change(elements: Elements, sun: Array, gm: float) -> float:
    """The change of the periapsis in one orbit: equation 1 of Tolson et al., with its missing a.

    `sun` is in the orbit's own axes, with x towards the periapsis and z along the normal.
    """
    a, distance = elements.semi_major_axis, np.linalg.norm(sun)
    e = 1 - elements.periapsis / a
    geometry = 2 * sun[0] * sun[1] / distance**2  # sin 2θ cos²φ
    return float(
        7.5 * np.pi * GM_SUN / gm * a * e * np.sqrt(1 - e**2) * (a / distance) ** 3 * geometry
    )


def fly(plan: Plan, truth: Forces, model: Forces, epoch: Epoch, state: Array) -> Campaign:
    """From the first apoapsis. The guidance knows the state, the model and the passes flown."""
    rows: list[dict[str, Any]] = []
    start, misfits, outcome = epoch, list[float](), ""
    gm = truth(epoch, state, 1.0).gm
    elements = Elements.of(state, gm)
    wait = (0.5 - elements.mean_anomaly / (2 * np.pi) + 1e-9) % 1 * elements.period(gm)
    epoch, state = epoch.plus(wait), propagate(truth(epoch, state, wait), wait).states(wait)[0]

    while (apoapsis := np.linalg.norm(state[:3]) - VENUS_RADIUS) > plan.final_apoapsis:
        if epoch.since(start) > plan.longest:
            outcome = f"the apoapsis is still at {apoapsis / 1e3:.0f} km when the time is up."
            break
        phase, level = plan.phase(len(rows), apoapsis)
        correction = float(np.exp(np.mean(misfits[-plan.memory :] or [0.0])))
        corridor = np.multiply(plan.corridor, level / correction)
        try:
            trimmed, predicted = _guide(plan, model, epoch, state, corridor, gm)
            row, seconds, after = _one_orbit(plan, truth, epoch, trimmed, gm)
        except PropagationError as error:
            outcome = str(error)
            break
        misfits.append(np.log(row["peak"] / predicted))
        notes = {
            "seconds": epoch.since(start) + row["seconds"],
            "phase": phase,
            "apoapsis": apoapsis,
        }
        rows.append(row | notes | {"trim_delta_v": np.linalg.norm((trimmed - state)[3:])})
        epoch, state = epoch.plus(seconds), after

    lift = VENUS_RADIUS + plan.final_periapsis - Elements.of(state, gm).periapsis
    final = 0.0 if outcome else float(np.linalg.norm((_raised(state, lift, gm) - state)[3:]))
    return Campaign(
        {name: np.array([row[name] for row in rows]) for name in (rows or [{}])[0]}, final, outcome
    )


def chance_of_exceeding(campaigns: Sequence[Campaign], limit: float) -> float:
    """That any pass of a campaign does, from each pass's mean and sigma.

    This reaches further into the tail than a count of the runs can. It takes the passes as
    independent, which overstates the chance if they are not.
    """
    chances = []
    for each in campaigns:
        with np.errstate(divide="ignore"):
            margins = np.log(limit / each.passes["mean_peak"]) / each.passes["sigma"]
        chances.append(-np.expm1(special.log_ndtr(margins).sum()))
    return float(np.mean(chances))


def limit_for_risk(campaigns: Sequence[Campaign], risk: float) -> float:
    highest = max(each.passes["mean_peak"].max() for each in campaigns)
    power = optimize.brentq(
        lambda x: chance_of_exceeding(campaigns, highest * np.exp(x)) - risk, -30.1, 30.0
    )
    return float(highest * np.exp(power))


def _peak(plan: Plan, drag: Drag, point: Points) -> float:
    _, factor, power = QUANTITIES[plan.quantity]
    return float(factor * drag.density(point)[0] * np.linalg.norm(drag.airspeed(point)) ** power)


def _lowest(dynamics: Dynamics, seconds: float) -> tuple[Trajectory, Points]:
    trajectory = propagate(dynamics, seconds)
    return trajectory, trajectory.points(periapses(trajectory, np.array([0.0, seconds])))


def _guide(
    plan: Plan, model: Forces, epoch: Epoch, state: Array, corridor: Array, gm: float
) -> tuple[Array, float]:
    """Trim to the corridor's middle if the model puts the next pass outside it."""
    aim, trimming = np.sqrt(corridor.prod()), False
    for _ in range(20):
        span = 0.55 * Elements.of(state, gm).period(gm)
        dynamics = model(epoch, state, span)
        drag = dynamics.find(Drag)
        assert drag is not None
        _, point = _lowest(
            replace(dynamics, forces=tuple(f for f in dynamics.forces if f is not drag)), span
        )
        peak, where = _peak(plan, drag, point), places(point)
        if abs(np.log(peak / aim)) < 0.02 if trimming else corridor[0] <= peak <= corridor[1]:
            break
        per_metre = np.log(
            drag.atmosphere.density(where) / drag.atmosphere.density(where.raised(1.0))
        )[0]
        lift = np.log(peak / aim) / per_metre if peak > 0 else -_LARGEST_TRIM
        state, trimming = (
            _raised(state, float(np.clip(lift, -_LARGEST_TRIM / 3, _LARGEST_TRIM)), gm),
            True,
        )
    return state, peak


def _one_orbit(
    plan: Plan, truth: Forces, epoch: Epoch, state: Array, gm: float
) -> tuple[dict[str, float], float, Array]:
    """What is noted of the pass, and the time and the state of the next apoapsis."""
    period = Elements.of(state, gm).period(gm)
    dynamics = truth(epoch, state, 1.03 * period)
    trajectory, point = _lowest(dynamics, 1.03 * period)
    seconds = np.linspace(0.7 * period, 1.03 * period, 400)
    radii = np.linalg.norm(trajectory.states(seconds)[:, :3], axis=1)
    end = float(seconds[np.argmax(radii)])

    drag, where, deviation, sigma = dynamics.find(Drag), places(point), 1.0, 0.0
    assert drag is not None
    for each in drag.atmosphere.modifiers:
        if isinstance(each, Variability):
            deviation, sigma = each.density(where)[0], each.sigma(where)
    peak = _peak(plan, drag, point)
    row = {
        "seconds": point.seconds[0],
        "altitude": where.altitude[0],
        "latitude": where.latitude[0],
        "local_time_h": where.local_time_h[0],
        "density": drag.density(point)[0],
        **{"peak": peak, "mean_peak": peak / deviation, "sigma": sigma},
    }
    return row, end, trajectory.states(end)[0]


def _raised(state: Array, lift: float, gm: float) -> Array:
    """After a burn along the velocity, at apoapsis, that raises the periapsis by `lift`."""
    elements, speed = Elements.of(state, gm), np.linalg.norm(state[3:])
    gain = gm / elements.semi_major_axis - gm / (elements.semi_major_axis + lift / 2)
    return np.append(state[:3], unit(state[3:]) * np.sqrt(speed**2 + gain))
