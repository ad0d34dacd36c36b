"""The ties' part in an error budget."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.assessment import sources
from pod.dynamics.trajectory import Trajectory
from pod.environment.rotation import Rotation
from pod.estimation.field.effect import Effect, Thin
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.problem import Arc, Problem
from pod.estimation.solution import Solution
from pod.estimation.ties.algebra import Response, Ties
from pod.estimation.ties.assembly import Reached, landmarks_at, response, ties_of
from pod.estimation.ties.probes import Probes, Probing, probes_of
from pod.parameters import Values
from pod.tracking.radar import Echoes, Radar, in_body


class TiedArc(NamedTuple):
    reached: Reached
    probes: Probes
    response: Response


def tied_arc(
    plan: Probing, arc: Arc, system: ArcSystem, shared: Values, effect: Effect | None, direct: Array
) -> TiedArc:
    """The arc has its fitted values. The sources add those `direct` columns to its sightings."""
    probes, held = probes_of(plan, arc, system, shared, effect), system.equations
    thin, size = Thin.none(len(held.own)), held.own.shape[1]
    if effect:
        thin = Thin(effect.in_system(system).equations.shared[size:, :-1], effect.rows)
    both = replace(
        held, own=np.vstack([held.own, probes.own]), shared=np.vstack([held.shared, probes.shared])
    )
    terms_at = thin, np.zeros(thin.directions.shape[1])
    found = response(arc, system.linear.values, both, probes, terms_at, np.zeros(size))
    probes = replace(probes, turning=np.hstack([probes.turning, direct]), terms=np.empty(0))
    return TiedArc(Reached.of(arc, system.linear.trajectory), probes, found)


def signals_in_sightings(
    radar: Radar,
    flown: Trajectory,
    rotations: Sequence[Rotation],
    places: tuple[Array, Array],
    names: list[str],
) -> Array:
    """A column for each source, beyond what it does to the orbit, which is the true one.

    The `rotations` are the truth's, the same with the model's varying day, and the model's. The
    radar has the fitted places of the landmarks, and `places` are the true and the a priori ones.
    """
    each, seconds = radar.sightings, radar.seconds(flown)
    true, prior = (own[each.landmark] for own in places)
    states = [in_body(flown, rotation, seconds) for rotation in rotations]
    echoes = [Echoes.of(own, true).values for own in states]
    by_place = -Echoes.of(states[0], radar.places).slopes[..., :3]
    signals = {
        sources.NOISE: each.values - echoes[0],
        sources.VARYING_DAY: echoes[0] - echoes[1],
        sources.GRAVITY: echoes[1] - echoes[2],
        sources.LANDMARKS: np.vecdot(by_place, (true - prior)[:, None]),
    }
    return np.column_stack([(signals.get(name, 0.0) / each.sigma).ravel() for name in names])


def ties_with_sources(
    problem: Problem, solution: Solution, arcs: Iterable[TiedArc], width: int
) -> Ties:
    """There are so many global values and sources."""
    reached, probes = zip(*((each.reached, each.probes) for each in arcs), strict=True)
    if landmarks := landmarks_at(problem, reached):
        landmarks = landmarks.as_in(problem, solution)
    every = (each.response for each in arcs)
    return ties_of(problem, solution, reached, probes, landmarks, every, np.zeros(width))
