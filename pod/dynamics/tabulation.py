"""Forces that are plain Python, as tables along a trajectory.

The integrator sees such a force only at its nodes, some ten seconds apart. So the force is also
sampled between them, and a step over which it is no smooth curve is halved until it is one.
"""

from collections.abc import Callable

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.compiled import Kernel, inlined, jit
from pod.dynamics.force import Force
from pod.dynamics.integrator import FRACTIONS, NODES
from pod.dynamics.trajectory import Trajectory
from pod.environment.points import SECONDS, Points
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.numerics.simd import Lanes, get, lane, splat

FINEST = 1.0  # seconds: a pulse that is shorter may fall between the samples

_FEWEST_SAMPLES = 8
_MISSED = 1e-10  # m/s that a step's curve may leave out
_INSET = 1e-9  # seconds: a step's end samples stay on its own side of a break
_SHORTEST = 1e-8
_BLOCK = 2**17  # samples at one time
_MOST_PIECES = 200  # for each of the trajectory's steps, on average
_PROBE = 1e-5  # for a parameter of zero, so that its partials are resolved too
_OTHERS = np.array([np.roll(FRACTIONS, k) for k in range(1, NODES)])  # a column for each node
_NEARNESS = 1 / (FRACTIONS - _OTHERS)


def table(edges: Array, at_nodes: Array) -> Array:
    """A program from the accelerations at the nodes of the steps between `edges`."""
    return _tabulated.program(len(edges) - 1, edges, at_nodes)


def node_times(edges: Array) -> Array:
    return (edges[:-1, None] + np.diff(edges)[:, None] * FRACTIONS).ravel()


def declared_breaks(force: Force, epoch: Epoch) -> Array:
    return np.append(force.breaks(), np.subtract(force.breaks_tdb(), epoch.seconds))


def declares_breaks(force: Force) -> bool:
    kind = type(force)
    return kind.breaks is not Force.breaks or kind.breaks_tdb is not Force.breaks_tdb


def found_breaks(force: Force, trajectory: Trajectory, thorough: bool) -> Array:
    """Further times at which steps must end. If `thorough`, the samples are `FINEST` apart."""
    spacing = FINEST if thorough and not declares_breaks(force) else np.inf
    edges, found = trajectory.steps.edges, [np.empty(0)]
    limit = _MOST_PIECES * len(edges) + 10_000
    for each in _probes(force) if force.may_hide_breaks else [force]:
        starts, ends = edges[:-1], edges[1:]
        while len(starts):
            rough = _rough(each.acceleration, trajectory, starts, ends, spacing)
            rough &= ends - starts > _SHORTEST
            middles = (starts + ends)[rough] / 2
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
            found.append(middles)
            if sum(map(len, found)) > limit:
                if not force.may_hide_breaks:
                    break  # a table of densities has kinks all over, and is as good as it gets
                raise PodError(
                    f"the force {type(force).__name__} is nowhere smooth. Check that it gives the "
                    "same answer each time, and list its jumps in a breaks method."
                )
    return np.concatenate(found)


def _probes(force: Force) -> list[Force]:
    idle = {name: np.where(v == 0, _PROBE, v) for name, v in force.values().items() if not v.all()}
    return [force, force.with_values(idle)] if idle else [force]


def _rough(
    acceleration: Callable[[Points], Array],
    trajectory: Trajectory,
    starts: Array,
    ends: Array,
    spacing: float,
) -> Mask:
    """Whether the force strays from the curve through each piece's nodes.

    A piece has 2ⁿ + 1 samples, so that its halves have the same ones again.
    """
    lengths = ends - starts
    gaps = 2 ** np.ceil(np.log2(np.maximum(lengths / spacing, _FEWEST_SAMPLES))).astype(np.int64)
    missed = np.empty(len(starts))
    blocks = np.flatnonzero(np.diff(np.cumsum(gaps) // _BLOCK)) + 1
    for rows in np.split(np.arange(len(starts)), blocks):
        piece = np.repeat(np.arange(len(rows)), gaps[rows] + 1)
        first, length, count = starts[rows], lengths[rows], gaps[rows]
        fractions = (np.arange(len(piece)) - np.searchsorted(piece, piece)) / count[piece]
        inset = np.minimum(_INSET / length, 0.01)[piece]
        fractions = np.clip(fractions, inset, 1 - inset)
        nodes = (first[:, None] + length[:, None] * FRACTIONS).ravel()
        at_nodes, sampled = (
            np.ascontiguousarray(acceleration(trajectory.points(seconds)), float)
            for seconds in (nodes, first[piece] + length[piece] * fractions)
        )
        errors = _errors(at_nodes, piece, fractions, sampled)
        missed[rows] = np.bincount(piece, errors) * length / count
    return missed > _MISSED


@inlined
def _weights(fraction: float) -> Lanes:
    """Lagrange's, of the nodes."""
    weights = splat(1.0)
    for k in range(NODES - 1):
        weights = weights * ((fraction - get(_OTHERS, k)) * get(_NEARNESS, k))
    return weights


@jit
def _errors(at_nodes: Array, piece: Integers, fractions: Array, sampled: Array) -> Array:
    errors = np.empty(len(piece))
    for i in range(len(piece)):
        (x, y, z), weights = sampled[i], _weights(fractions[i])
        for j in range(NODES):
            weight, row = lane(weights, j), at_nodes[NODES * piece[i] + j]
            x, y, z = x - weight * row[0], y - weight * row[1], z - weight * row[2]
        errors[i] = np.sqrt(x * x + y * y + z * z)
    return errors


@Kernel
def _tabulated(data: Array, points: Array, out: Array) -> None:
    steps = int(data[0])
    edges, values = data[1 : steps + 2], data[steps + 2 :]
    for i, point in enumerate(points):
        step = np.searchsorted(edges[1:-1], point[SECONDS])
        weights = _weights((point[SECONDS] - edges[step]) / (edges[step + 1] - edges[step]))
        for j in range(NODES):
            for k in range(3):
                out[i, k] += lane(weights, j) * values[3 * (NODES * step + j) + k]
