"""Simulated tie points: random places on Venus, and every sighting of them."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pod.arrays import Array, Integers
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import unit
from pod.estimation.executor import Executor
from pod.scenario.inputs import RADAR
from pod.scenario.tracking_settings import TiePointSettings
from pod.study.setup import Study
from pod.tracking.radar import Echoes, Landmarks, Sightings, TiePoints, in_body
from pod.tracking.schedule import Schedule
from pod.tracking.swath import Swath

_MOST_PLACES = 20_000_000  # that are tried
_MOST_AT_ONCE = 2_000_000


def simulated_tie_points(
    study: Study, arcs: Sequence[Dynamics], executor: Executor, noisy: bool
) -> tuple[TiePoints, Array]:
    """Along those true arcs; and the landmarks' true places."""
    given, rng = study.settings.tracking.tie_points, study.inputs.random(RADAR)
    assert given is not None
    places, arc, sightings = _seen_twice(study, given, arcs, executor)
    errors = rng.normal(0.0, given.place, places.shape)
    if noisy:
        values = rng.normal(sightings.values, sightings.sigma)
        values[:, 0] += rng.normal(0.0, given.bias, len(arcs))[arc]
        # A wrong match is of another place, as far off as an a priori one.
        is_wrong = rng.random(len(values)) < given.wrong_matches
        speeds = np.sqrt(arcs[0].gm / VENUS_RADIUS) / values[:, 0]
        values += is_wrong[:, None] * rng.normal(0.0, given.place * np.c_[speeds**0, speeds])
        sightings = replace(sightings, values=values)
    names = np.array([f"L{k}" for k in range(1, len(places) + 1)])
    return TiePoints(Landmarks(names, places + errors, given.place), sightings), places


def _seen_twice(
    study: Study, given: TiePointSettings, arcs: Sequence[Dynamics], executor: Executor
) -> tuple[Array, Integers, Sightings]:
    """Places, spread evenly over the ground that is; and their sightings, with each one's arc."""
    rng, length = study.inputs.random(RADAR, 1), study.orbit.arcs.length
    found, which, parts = np.empty((0, 3)), list[Integers](), list[Sightings]()
    tried, count = 0, 2 * given.landmarks
    while (needed := given.landmarks - len(found)) > 0:
        if tried:
            count = min(int(1.3 * (needed + 10) * tried / (len(found) + 1)), _MOST_AT_ONCE)
        if tried * given.landmarks > _MOST_PLACES * (len(found) + 3):
            raise study.scenario.error(
                "tracking.tie_points",
                f"between the passes, the radar sees only {len(found)} of {tried:,} random places "
                "twice. Ask for fewer landmarks, or widen the swath, or fly the same ground again.",
            )
        places, tried = VENUS_RADIUS * unit(rng.standard_normal((count, 3))), tried + count
        work = functools.partial(_in_an_arc, given, study.inputs.schedule, length, places)
        by_arc = list(executor.map(work, arcs, "imaging"))
        every = Sightings.joined(by_arc)
        chosen = np.flatnonzero(np.bincount(every.landmark, minlength=count) > 1)[:needed]
        kept = np.isin(every.landmark, chosen)
        numbers = len(found) + np.searchsorted(chosen, every.landmark[kept])
        parts.append(replace(every[kept], landmark=numbers))
        which.append(np.repeat(np.arange(len(arcs)), list(map(len, by_arc)))[kept])
        found = np.vstack([found, places[chosen]])
    every = Sightings.joined(parts)
    order = np.argsort(every.tdb, kind="stable")
    return found, np.concatenate(which)[order], every[order]


def _in_an_arc(
    given: TiePointSettings, schedule: Schedule, length: float, places: Array, dynamics: Dynamics
) -> Sightings:
    trajectory, rotation = propagate(dynamics, length), dynamics.gravity.rotation
    which, seconds = Swath(given.look_angle, given.swath).sightings(trajectory, rotation, places)
    tdb = np.round(dynamics.epoch.seconds + seconds, 3)  # as a file has it
    seconds = tdb - dynamics.epoch.seconds
    kept = (
        ~schedule.is_in_a_pass(dynamics.epoch, length, seconds) & (seconds > 0) & (seconds < length)
    )
    values = Echoes.of(in_body(trajectory, rotation, seconds[kept]), places[which[kept]]).values
    return Sightings(which[kept], tdb[kept], values, np.tile(given.sigmas, (len(values), 1)))
