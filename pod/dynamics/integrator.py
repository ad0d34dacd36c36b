"""Gauss–Legendre collocation for r″ = f(t, r, r′): eight nodes a step, order 16.

A step needs nothing from the steps before it, so it can end on any discontinuity at no cost. Its
nodes go to the forces together, which suits the gravity kernel. The polynomial through them is the
dense output, and they are the quadrature points of the parameter partials.

The collocation equations are solved by iteration. The central term, which is cheap and stiff, is
iterated to convergence; the other forces are held meanwhile. They are evaluated once with a field
of half the degree, to place the nodes, and then in full until the nodes stay put, which normally
takes one pass. To place the nodes, the forces besides gravity keep their last value if they changed
little in the step before.

The step is a smooth function of the state, with no error control. That keeps the trajectory a
smooth function of its parameters.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pod.arrays import Array
from pod.compiled import chebyshev_vector, dot, in_place, inlined, inner, norm, run, vector
from pod.environment.constants import VENUS_RADIUS
from pod.environment.points import POINT_COLUMNS, POSITION, SECONDS, SUN, TDB, VELOCITY
from pod.numerics.simd import WIDTH, Lanes, get, get_column, lane, put_column, splat, sqrt

NODES = WIDTH  # so that a vector has one value for each
_x, _w = legendre.leggauss(NODES)
FRACTIONS: Array = (_x + 1) / 2
WEIGHTS: Array = _w / 2


def _basis() -> Array:
    """Lagrange polynomials and their first two integrals, in powers of 2θ − 1, highest first."""
    lagrange = (legendre.legvander(_x, NODES - 1) * (2 * np.arange(NODES) + 1)).T * WEIGHTS
    basis = np.zeros((3, NODES + 2, NODES))
    for order in range(3):
        for node in range(NODES):
            powers = legendre.leg2poly(legendre.legint(lagrange[:, node], order, lbnd=-1, scl=0.5))
            basis[order, : len(powers), node] = powers
    return basis[:, ::-1].copy()


_BASIS = _basis()


def basis_at(fractions: Array, integrals: int) -> Array:
    """Weights of a step's nodes for the value, or an integral from the start, at each fraction."""
    return np.vander(2 * fractions - 1, NODES + 2) @ _BASIS[integrals]


def _node_weights(integrals: int) -> Array:
    """`basis_at` the nodes, by quadrature: the rounding of a power series would bias the energy."""
    weights = np.empty((NODES, NODES))
    for j in range(NODES):
        others = np.delete(FRACTIONS, j)
        inside = np.outer(FRACTIONS, FRACTIONS)[..., None]
        lagrange = np.prod((inside - others) / (FRACTIONS[j] - others), axis=-1)
        kernel = WEIGHTS * (1 - FRACTIONS) ** (integrals - 1)
        weights[:, j] = FRACTIONS**integrals * (lagrange @ kernel)
    return weights


# Rows for the nodes, then a row for the end of the step.
ONCE: Array = np.vstack([_node_weights(1), WEIGHTS])
TWICE: Array = np.vstack([_node_weights(2), WEIGHTS * (1 - FRACTIONS)])
_ONCE_BY_NODE, _TWICE_BY_NODE = ONCE[:NODES].T.copy(), TWICE[:NODES].T.copy()

DONE, CAME_DOWN, UNDEFINED, STUCK, _FULL = range(5)

_MAX_TURN = 0.13  # radians of orbit in one step
_MAX_PHASE = 17.0  # radians of the shortest gravity wave that is felt, in one step
_FELT = 9.0  # a degree is felt while (R/r)ⁿ > exp(−9)
_SETTLED = 5e-3  # metres that the nodes may move after the last evaluation of the forces
_MAX_PASSES = 10
_SHORTEST = 1e-3  # seconds; a switch closer than this to the start of a step is passed over
_PROBES = 6  # places in a step at which the switches are tried: its ends, and its middle nodes
_ROOM = 1024  # steps, before the arrays must grow


class Problem(NamedTuple):
    """All that the integrator knows of the dynamics. The arrays from `rough` on are programs."""

    epoch: float
    gm: float
    radius: float
    degree: float
    step_factor: float
    sun: Array
    rough: Array
    harmonics: Array
    others: Array
    switches: Array


class _Work(NamedTuple):
    """At the nodes, `extra` is all but the central acceleration, and `others` all but gravity.

    The `probes` are the points at which a switch has its `values`.
    """

    points: Array
    extra: Array
    others: Array
    probes: Array
    values: Array

    @classmethod
    def new(cls) -> "_Work":
        points, probes = np.empty((NODES, POINT_COLUMNS)), np.empty((_PROBES + 1, POINT_COLUMNS))
        unknown = np.full((NODES, 3), np.nan)
        return cls(points, np.zeros((NODES, 3)), unknown, probes, np.empty((_PROBES + 1, 1)))


def integrate(
    problem: Problem, state: Array, stops: Array
) -> tuple[int, Array, Array, Array, Array]:
    """Integrate from `stops[0]` to `stops[-1]`, ending a step on each of the others.

    Returns a status, the edges of the steps, the state at each edge, the accelerations at the nodes
    of each step, and the last points that went to the forces.
    """
    found = [np.empty(_ROOM), np.empty((_ROOM, 6)), np.empty((_ROOM, NODES, 3))]
    found[0][0], found[1][0] = stops[0], state
    work, lost = _Work.new(), np.zeros(6)
    status, count, reached = _fly(problem, stops, 0, 0, *found, work, lost)
    while status == _FULL:
        found = [np.concatenate([each, each]) for each in found]
        status, count, reached = _fly(problem, stops, reached, count, *found, work, lost)
    edges, states, accelerations = found
    return status, edges[: count + 1], states[: count + 1], accelerations[:count], work.points


@in_place
def _fly(
    problem: Problem,
    stops: Array,
    reached: int,
    count: int,
    edges: Array,
    states: Array,
    accelerations: Array,
    work: _Work,
    lost: Array,
) -> tuple[int, int, int]:
    """Go on from `count` steps and the stop last `reached`. Returns a status, and those two."""
    status = DONE
    while status == DONE and reached + 1 < len(stops):
        t, stop, now, total = edges[count], stops[reached + 1], states[count], accelerations[count]
        if t == stop:
            reached += 1
            _set(work.others, np.nan)  # they may jump here
        elif count + 1 == len(edges):
            status = _FULL
        else:
            way = 1.0 if stop > t else -1.0
            h = way * _step_size(problem, now, way)
            end = stop if abs(h) >= abs(stop - t) else t + h
            status, end = _step(problem, t, end, now, work, total)
            if status in (DONE, CAME_DOWN):
                _advance(now, end - t, total, lost, states[count + 1])
                count += 1
                edges[count] = end
    return status, count, reached


@inlined
def _set(vectors: Array, value: float) -> None:
    for j in range(NODES):
        vectors[j, 0] = vectors[j, 1] = vectors[j, 2] = value


@inner
def _step_size(problem: Problem, state: Array, direction: float) -> float:
    r, v = vector(state, 0), vector(state, 3)
    distance = norm(r)
    rate = max(norm(v), np.sqrt(problem.gm / distance)) / distance
    lowest = distance + min(0.0, direction * dot(r, v) / distance) * _MAX_TURN / rate
    felt = min(problem.degree, _FELT / max(np.log(lowest / problem.radius), 1e-3))
    return problem.step_factor * min(_MAX_TURN, _MAX_PHASE / max(felt, 1.0)) / rate


@inner
def _step(
    problem: Problem, t: float, end: float, state: Array, work: _Work, total: Array
) -> tuple[int, float]:
    """Solve one step, shortened if need be. `total` is the acceleration at its nodes."""
    points, extra, others = work.points, work.extra, work.others
    is_steady = _hold(others) * (end - t) ** 2 < _SETTLED
    while True:
        h = end - t
        _guess(problem, t, h, state, points, extra, total)
        if not _evaluate(problem, problem.rough, points, extra, others, is_steady):
            return UNDEFINED, end
        _settle(problem.gm, h, state, points, extra, total, 3)
        fraction = _first_switch(problem, t, h, state, total, work)
        if fraction < 1.0:
            end = t + fraction * h
            continue
        for _ in range(_MAX_PASSES):
            if not _evaluate(problem, problem.harmonics, points, extra, others, np.False_):
                return UNDEFINED, end
            if _settle(problem.gm, h, state, points, extra, total, 3) < _SETTLED:
                return (CAME_DOWN if _has_come_down(problem.gm, points, extra) else DONE), end
        if abs(h) < _SHORTEST:
            return STUCK, end
        end, is_steady = t + h / 2, False
        _set(extra, 0.0)


@inner
def _guess(
    problem: Problem, t: float, h: float, state: Array, points: Array, extra: Array, total: Array
) -> None:
    """Place the nodes as if the perturbation kept its last value."""
    pull = -problem.gm / norm(vector(state, 0)) ** 3
    for j in range(NODES):
        _set_time(problem, t + FRACTIONS[j] * h, points[j])
        for k in range(3):
            extra[j, k] = extra[NODES - 1, k]
            points[j, POSITION + k] = state[k]
            total[j, k] = pull * (state[k] + FRACTIONS[j] * h * state[3 + k])
    _settle(problem.gm, h, state, points, extra, total, 3)


@inner
def _set_time(problem: Problem, seconds: float, point: Array) -> None:
    point[SECONDS], point[TDB] = seconds, problem.epoch + seconds
    point[SUN], point[SUN + 1], point[SUN + 2] = chebyshev_vector(problem.sun, point[TDB])


@inner
def _hold(others: Array) -> float:
    """Give every node the last one's value. Returns how much that had changed since the first."""
    change = 0.0
    for k in range(3):
        change += abs(others[NODES - 1, k] - others[0, k])
        for j in range(NODES - 1):
            others[j, k] = others[NODES - 1, k]
    return change


@inner
def _evaluate(
    problem: Problem,
    harmonics: Array,
    points: Array,
    extra: Array,
    others: Array,
    held: bool | np.bool,
) -> bool:
    if not held:
        _set(others, 0.0)
        run(problem.others, points, others)
    for j in range(NODES):
        for k in range(3):
            extra[j, k] = others[j, k]
    run(harmonics, points, extra)
    whole = 0.0
    for j in range(NODES):
        whole += extra[j, 0] + extra[j, 1] + extra[j, 2]
    return np.isfinite(whole)


@inner
def _settle(
    gm: float, h: float, state: Array, points: Array, extra: Array, total: Array, rounds: int
) -> float:
    """Iterate the central term with `extra` held. Returns how far the last node moved."""
    x0, y0, z0 = vector(points[NODES - 1], POSITION)
    for turn in range(rounds + 1):
        x = value_at_nodes(state[0], state[3], h, total, 0)
        y = value_at_nodes(state[1], state[4], h, total, 1)
        z = value_at_nodes(state[2], state[5], h, total, 2)
        squared = x * x + y * y + z * z
        pull = -gm / (squared * sqrt(squared))
        for k, along in enumerate((x, y, z)):
            if turn < rounds:
                put_column(total, k, pull * along + get_column(extra, k))
            else:
                put_column(points, POSITION + k, along)
                put_column(points, VELOCITY + k, rate_at_nodes(state[3 + k], h, total, k))
    x, y, z = vector(points[NODES - 1], POSITION)
    return norm((x - x0, y - y0, z - z0))


@inlined
def _weighed(weights: Array, second_rates: Array, column: int) -> Lanes:
    total = splat(0.0)
    for j in range(NODES):
        total = total + get(weights, j) * second_rates[j, column]
    return total


@inlined
def value_at_nodes(value: float, rate: float, h: float, second_rates: Array, column: int) -> Lanes:
    """From those at the start of the step, and that column of the second rates at its nodes."""
    twice = _weighed(_TWICE_BY_NODE, second_rates, column)
    return value + h * (get(FRACTIONS, 0) * rate + h * twice)


@inlined
def rate_at_nodes(rate: float, h: float, second_rates: Array, column: int) -> Lanes:
    return rate + h * _weighed(_ONCE_BY_NODE, second_rates, column)


@inner
def _advance(state: Array, h: float, total: Array, lost: Array, out: Array) -> None:
    """Go to the end of the step. `lost` carries the rounding of each sum into the next (Kahan)."""
    for k in range(6):
        weights = TWICE[NODES] if k < 3 else ONCE[NODES]
        gain = 0.0
        for j in range(NODES):
            gain += weights[j] * total[j, k % 3]
        change = h * (state[3 + k] + (lost[3 + k] + h * gain) if k < 3 else gain) + lost[k]
        out[k] = state[k] + change
        lost[k] = change - (out[k] - state[k])


@inner
def _has_come_down(gm: float, points: Array, extra: Array) -> bool:
    """Below the surface, or near it and braked harder than it is pulled. Far away the Sun's tide
    outweighs the pull, and that is no fall.
    """
    for j in range(NODES):
        distance = norm(vector(points[j], POSITION))
        braked = distance < 2 * VENUS_RADIUS and norm(vector(extra[j], 0)) > gm / distance**2
        if distance < VENUS_RADIUS or braked:
            return True
    return False


@inner
def interpolate(start: Array, h: float, nodes: Array, fraction: float, out: Array) -> None:
    """The dense output: k values then their k rates, from `start` and the (nodes, k) second
    rates.
    """
    k, once, twice = nodes.shape[1], splat(0.0), splat(0.0)
    for power in range(NODES + 2):
        once = once * (2 * fraction - 1) + get(_BASIS[1], power)
        twice = twice * (2 * fraction - 1) + get(_BASIS[2], power)
    for c in range(k):
        drift = gain = 0.0
        for j in range(NODES):
            drift += lane(twice, j) * nodes[j, c]
            gain += lane(once, j) * nodes[j, c]
        out[c] = start[c] + h * (fraction * start[k + c] + h * drift)
        out[k + c] = start[k + c] + h * gain


@inner
def _fill(
    problem: Problem, t: float, h: float, state: Array, total: Array, fraction: float, point: Array
) -> None:
    _set_time(problem, t + fraction * h, point)
    interpolate(state, h, total, fraction, point[POSITION:SUN])


@inner
def _first_switch(
    problem: Problem, t: float, h: float, state: Array, total: Array, work: _Work
) -> float:
    """The fraction of the step at which a switch first changes sign, or 1."""
    if len(problem.switches) == 0 or abs(h) < 5 * _SHORTEST:
        return 1.0
    probes, values, margin = work.probes, work.values, _SHORTEST / abs(h)
    fractions = margin, FRACTIONS[2], FRACTIONS[3], FRACTIONS[4], FRACTIONS[5], 1 - margin
    for i in range(_PROBES):
        if 0 < i < _PROBES - 1:
            for k in range(POINT_COLUMNS):
                probes[i, k] = work.points[i + 1, k]
        else:
            _fill(problem, t, h, state, total, fractions[i], probes[i])
    first, at = 1.0, 0
    while at < len(problem.switches):
        switch = problem.switches[at + 1 : at + 1 + int(problem.switches[at])]
        at += 1 + len(switch)
        run(switch, probes[:_PROBES], values)
        for i in range(_PROBES - 1):
            a, b, at_a, at_b = fractions[i], fractions[i + 1], values[i, 0], values[i + 1, 0]
            if at_a * at_b >= 0 or a >= first:
                continue
            for _ in range(40):  # the Illinois form of regula falsi
                c = b - at_b * (b - a) / (at_b - at_a)
                _fill(problem, t, h, state, total, c, probes[_PROBES])
                run(switch, probes[_PROBES:], values[_PROBES:])
                at_c, moved = values[_PROBES, 0], abs(c - b)
                a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
                b, at_b = c, at_c
                if moved < 1e-9 or at_c == 0:
                    break
            first = min(first, b)
            break
    return first
