"""From the arcs' probes to the equations that tie them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import SCALE
from pod.dynamics.gravitation import TURNING
from pod.dynamics.trajectory import Trajectory
from pod.estimation.field.effect import Thin
from pod.estimation.field.rows import times
from pod.estimation.linear.elimination import Elimination, Equations
from pod.estimation.priors import Priors, by_name, each_value, reported
from pod.estimation.problem import Arc, Problem
from pod.estimation.solution import Solution
from pod.estimation.ties.algebra import Response, Ties
from pod.estimation.ties.landmarks import LandmarkFit, Sighted
from pod.estimation.ties.links import joint
from pod.estimation.ties.probes import ENDS, Probes
from pod.parameters import Values

# An arc's probes come after its first and its last drag scale.
_SCALES = 2
ENDS_OF = slice(_SCALES, _SCALES + ENDS)
_FIRST, _LAST = np.r_[_SCALES : _SCALES + 6, 0], np.r_[_SCALES + 6 : _SCALES + ENDS, 1]


class Reached(NamedTuple):
    """Where a flight has taken an arc: the states at its `ends`, and at any sightings."""

    ends: Array
    sighted: Sighted | None

    @classmethod
    def of(cls, arc: Arc, trajectory: Trajectory) -> "Reached":
        """The arc has the values that it was flown with."""
        ends, radar = trajectory.states([0.0, arc.length]), arc.radar
        if radar is None:
            return cls(ends, None)
        states = radar.states(trajectory, arc.dynamics.gravity.rotation)
        return cls(ends, Sighted(replace(radar.sightings, values=radar.measured), states))


def landmarks_at(problem: Problem, reached: Iterable[Reached]) -> LandmarkFit | None:
    arcs = [each.sighted for each in reached if each.sighted]
    return LandmarkFit.of(problem.landmarks, arcs) if problem.landmarks and arcs else None


def joints_of(problem: Problem, point: Solution) -> list[int]:
    """Which of the arcs that are still in are linked to the one before."""
    pairs = enumerate(pairwise(arc for arc, _ in problem.still_in(point)), start=1)
    return [k for k, (a, b) in pairs if b.link and b.number == a.number + 1]


def response(
    arc: Arc,
    values: Values,
    both: Equations,
    probes: Probes,
    terms_at: tuple[Thin, Array],
    step: Array,
) -> Response:
    """The last rows of `both` are the probes'. The others have thin rows of the higher terms, which
    are at an offset. The local `values` are that `step` from the flight's.
    """
    (thin, offset), priors, count = terms_at, reported(arc.priors), len(probes.own)
    result, changes = _eliminated(both, count, thin, offset, priors, values)

    size, width, noise = len(result.step), len(thin.directions), probes.noise
    scales = by_name(np.arange(size), priors).get(SCALE.name, np.zeros(1, int))[[0, -1]]
    rows, by_errors = np.r_[scales, -count:0], np.vstack([noise.samples, noise.probes])
    roots = np.hstack([result.root, np.pad(by_errors, [(size, 0), (0, 0)])])
    turn, own = np.linalg.qr(roots[rows].T)
    terms = result.gain[rows, :width] @ thin.directions
    terms[_SCALES:] += probes.terms
    terms = terms.astype(np.float32)
    at_centre = np.append(result.step[scales], changes) - times(terms, offset)

    by_local, at_best, more = np.hsplit(noise.values, [size, size + 1])
    of_noise = np.hstack([by_local @ result.root[:size], more]) @ turn
    of_noise = np.column_stack([of_noise, by_local @ (step + result.step) + at_best[:, 0]])
    by_shared = np.column_stack([result.gain[rows, width:], at_centre])
    return Response(own.T, by_shared, terms, roots[:-count] @ turn, of_noise)


def _eliminated(
    both: Equations, count: int, thin: Thin, offset: Array, priors: Priors, values: Values
) -> tuple[Elimination, Array]:
    """With the last `count` rows as more samples; and how much its step changes those.

    The first columns are the amounts of the `thin` directions, from that `offset` of the terms.
    """
    (own, of_probes), (rows, by_shared) = (np.split(k, [-count]) for k in (both.own, both.shared))
    mixing = np.pad(thin.mixing, [(own.shape[1], 0), (0, 0)])
    rows[:, -1] -= mixing @ times(thin.directions, offset)
    samples = np.vstack([both.shared_samples, by_shared[:, :-1]])
    result = Equations(
        own,
        np.ascontiguousarray(np.hstack([mixing, rows])),
        np.vstack([both.own_samples, of_probes]),
        np.pad(samples, [(0, 0), (len(thin.directions), 0)]),
    ).eliminated(priors, values)
    return result, of_probes @ result.step - by_shared[:, -1]


def ties_of(
    problem: Problem,
    point: Solution,
    reached: Sequence[Reached],
    probes: Iterable[Probes],
    landmarks: LandmarkFit | None,
    every: Iterable[Response],
    moved: Array,
) -> Ties:
    """The rows of the links, and then those of the landmarks.

    The global values have `moved` since the flight. Any beyond the problem's are among `turning`.
    """
    arcs, fits = zip(*problem.still_in(point), strict=True)
    sizes = [each.basis.shape[1] for each in probes]
    starts, joints = np.cumsum([0, *(_SCALES + ENDS + k for k in sizes)]), joints_of(problem, point)
    links = [
        joint(
            (arcs[k - 1], arcs[k]),
            (fits[k - 1].values, fits[k].values),
            np.array([reached[k - 1].ends[1], reached[k].ends[0]]),
        )
        for k in joints
    ]
    turns = each_value(problem.priors, lambda each: each.name in TURNING)
    turning = np.append(np.flatnonzero(turns), np.arange(len(turns), len(moved)))
    seen = np.empty((0, sum(sizes) + len(turning) + 1))
    if landmarks:
        with_radar = (
            (p.basis, p.turning) for p, r in zip(probes, reached, strict=True) if r.sighted
        )
        seen = landmarks.rows(sizes, with_radar, len(turning))
    sigmas = np.concatenate([*(each.sigmas for each in links), np.ones(len(seen))])
    design = np.zeros((len(sigmas), starts[-1]), order="F")
    right = np.zeros((len(sigmas), len(moved) + 1))
    rows = slice(0, 0)
    for k, each in zip(joints, links, strict=True):
        rows = slice(rows.stop, rows.stop + len(each.right))
        design[rows, starts[k - 1] + _LAST] = each.before
        design[rows, starts[k] + _FIRST] = each.after
        right[rows, -1] = each.right * (not problem.options.covariance_only)
    *of_arcs, by_turning = np.hsplit(seen, np.cumsum(sizes))
    for end, columns in zip(starts[1:], of_arcs, strict=True):
        design[rows.stop :, end - columns.shape[1] : end] = columns
    right[rows.stop :, np.append(turning, -1)] = by_turning
    right[:, -1] -= right[:, :-1] @ moved
    del seen, of_arcs, by_turning, columns
    ties = Ties([arc.number for arc in arcs], every, design, right)
    del design
    return ties.whitened(sigmas)
