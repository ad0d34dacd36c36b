"""How a trajectory changes with its parameters.

The transition matrix Φ is integrated afterwards, over the trajectory's own steps, so asking for it
cannot change the trajectory. Every other partial is a quadrature over the same nodes:

    ∂x(t)/∂p = Φ(t) ∫₀ᵗ Φ⁻¹(τ) [0; ∂a/∂p] dτ
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from pod.compiled import Array, jit
from pod.dynamics.force import Points
from pod.dynamics.integrator import FRACTIONS, NODES, ONCE, TWICE, WEIGHTS, basis_at
from pod.dynamics.model import Dynamics
from pod.dynamics.trajectory import Steps, Trajectory

_BLOCK = 2**20  # doubles of acceleration partials held at one time
_ROUNDS = 6


class Variations:
    """The linearisation of `dynamics` about `trajectory`.

    `gradient_degree` cuts the gravity field in the variational equations alone.
    """

    def __init__(
        self, dynamics: Dynamics, trajectory: Trajectory, gradient_degree: int | None = None
    ) -> None:
        self._dynamics, self._trajectory = dynamics, trajectory
        self._points = trajectory.node_points()
        gravity = dynamics.gravity
        if gradient_degree is not None:
            gravity = gravity.truncated(gradient_degree)
        gradient = gravity.gradient(self._points)
        for force in dynamics.forces:
            gradient += force.gradient(self._points)
        # Φ counts from the trajectory's first edge, which is the epoch unless it runs backwards.
        self._phi = self._integrate(gradient.reshape(-1, NODES, 3, 6))
        self._from_epoch = np.linalg.inv(self._from_first(np.zeros(1))[0])

    def transition(self, seconds: Array) -> Array:
        """∂x(t)/∂x(epoch), shape (n, 6, 6)."""
        return self._from_first(seconds) @ self._from_epoch

    def partials(self, seconds: Array, weights: Array, names: Sequence[str]) -> Array:
        """Rows of weights[i] · ∂x(seconds[i])/∂p, with the parameters `names` side by side."""
        left = (weights[:, None] @ self._from_first(seconds))[:, 0]
        sizes = {name: len(value) for name, value in self._dynamics.values().items()}
        out = np.empty((len(seconds), sum(sizes[name] for name in names)))
        first = 0
        for name in names:
            columns = out[:, first : first + sizes[name]]
            first += sizes[name]
            if name == "state":
                columns[:] = left @ self._from_epoch
            elif name == "manoeuvres":
                self._manoeuvre_partials(seconds, left, columns)
            else:
                self._force_partials(seconds, left, name, columns)
        return out

    def effect_at_epoch(self, seconds: Array, partials: Callable[[Points], Array]) -> Array:
        """∫ Φ⁻¹ [0; ∂a/∂p] dτ up to each time, from the trajectory's start, for a few parameters."""
        values = partials(self._points)
        values = values.reshape(-1, NODES, *values.shape[1:])
        kicks = self._kicks.transpose(0, 2, 1, 3) @ values
        gains = np.einsum("j,sjip->sip", WEIGHTS, kicks)
        step, fraction = self._phi.locate(seconds)
        within = np.einsum("nj,njip->nip", basis_at(fraction, 1), kicks[step])
        return self._from_first(np.zeros(1))[0] @ ((np.cumsum(gains, 0) - gains)[step] + within)

    def _from_first(self, seconds: Array) -> Array:
        return self._phi.at(seconds).reshape(-1, 6, 6)

    def _integrate(self, gradient: Array) -> Steps:
        edges = self._trajectory.steps.edges
        jumps = {0: np.eye(6)}
        for each in self._dynamics.manoeuvres:
            if edges[0] < each.seconds < edges[-1]:
                edge = int(np.searchsorted(edges, each.seconds))
                jumps[edge] = each.transition(self._trajectory.states(each.seconds)[0])
        lengths = np.diff(edges)
        starts, nodes = np.empty((len(lengths), 36)), np.empty((len(lengths), NODES, 18))
        phi = np.eye(6)
        for a, b in itertools.pairwise([*sorted(jumps), len(lengths)]):
            start = (jumps[a] @ phi).ravel()
            phi = _solve(start, lengths[a:b], gradient[a:b], starts[a:b], nodes[a:b]).reshape(6, 6)
        return Steps(edges, starts, nodes)

    def _manoeuvre_partials(self, seconds: Array, left: Array, out: Array) -> None:
        first, last = self._trajectory.span
        out[:] = 0.0
        for k, each in enumerate(self._dynamics.manoeuvres):
            if first < each.seconds < last:
                before = self._trajectory.states(each.seconds)[0]
                after = each.transition(before) @ self._from_first(np.array([each.seconds]))[0]
                effect = np.linalg.inv(after)[:, 3:] @ each.axes(before)
                passed = (seconds > each.seconds).astype(float) - (each.seconds < 0)
                out[:, 3 * k : 3 * k + 3] = passed[:, None] * (left @ effect)

    @functools.cached_property
    def _kicks(self) -> Array:
        """h Φ⁻¹ [0; I] at each node, arranged as (step, 6, node, 3)."""
        kicks = _velocity_columns_of_inverse(self._phi.at_nodes()).reshape(-1, NODES, 6, 3)
        return (kicks * self._phi.lengths[:, None, None, None]).transpose(0, 2, 1, 3).copy()

    def _force_partials(self, seconds: Array, left: Array, name: str, out: Array) -> None:
        force, size = self._dynamics.owner(name), out.shape[1]
        # Six more rows give the integral at the epoch, where the partials are zero by definition.
        seconds, left = np.append(seconds, np.zeros(6)), np.vstack([left, np.eye(6)])
        step, fraction = self._phi.locate(seconds)
        # Each row's weights for the nodes of its own, unfinished, step.
        within = np.einsum("ni,nijk->njk", left, self._kicks[step])
        within = (within * basis_at(fraction, 1)[..., None]).reshape(len(left), -1)
        whole = (self._kicks * WEIGHTS[:, None]).reshape(-1, 6, 3 * NODES)

        order = np.argsort(step, kind="stable")
        bounds = np.searchsorted(step[order], np.arange(len(whole) + 1))
        at_epoch, so_far = np.empty((6, size)), np.zeros((6, size))
        per_block = max(1, _BLOCK // (3 * NODES * max(size, 1)))
        for first in range(0, step.max() + 1, per_block):
            last = min(first + per_block, step.max() + 1)
            partials = force.partials(self._points[NODES * first : NODES * last], name)
            partials = partials.reshape(last - first, 3 * NODES, size)
            gains = whole[first:last] @ partials
            block = order, bounds[first : last + 1], left, within
            _accumulate(*block, np.ascontiguousarray(partials), gains, so_far, out, at_epoch)
        if self._trajectory.span[0] < 0:
            out -= left[:-6] @ at_epoch


@jit
def _accumulate(
    order: Array,
    bounds: Array,
    left: Array,
    within: Array,
    partials: Array,
    gains: Array,
    so_far: Array,
    out: Array,
    spare: Array,
) -> None:
    """Go through a block of steps, filling the rows that fall in each. Rows past `out` are spare."""
    for step in range(len(partials)):
        rows = order[bounds[step] : bounds[step + 1]]
        if len(rows):
            done = left[rows] @ so_far
            rest = within[rows] @ partials[step]
            for i, row in enumerate(rows):
                target = out if row < len(out) else spare
                at = row if row < len(out) else row - len(out)
                for column in range(so_far.shape[1]):
                    target[at, column] = done[i, column] + rest[i, column]
        for i in range(6):
            for column in range(so_far.shape[1]):
                so_far[i, column] += gains[step, i, column]


@jit
def _solve(phi: Array, lengths: Array, gradient: Array, starts: Array, nodes: Array) -> Array:
    """The integrator's collocation, applied to Φ″ = (∂a/∂r) Φ + (∂a/∂v) Φ′. Returns the last Φ."""
    now, here = phi.copy(), np.empty(36)
    for step, h in enumerate(lengths):
        second = nodes[step]
        second.fill(0.0)
        for c in range(36):
            starts[step, c] = now[c]
        for _ in range(_ROUNDS):
            for i in range(NODES):
                _collocate(now, h, FRACTIONS[i], i, second, here)
                for row in range(3):
                    for c in range(6):
                        total = 0.0
                        for k in range(6):
                            total += gradient[step, i, row, k] * here[6 * k + c]
                        second[i, 6 * row + c] = total
        _collocate(now, h, 1.0, NODES, second, here)
        now, here = here, now
    return now


@jit
def _collocate(start: Array, h: float, fraction: float, i: int, second: Array, out: Array) -> None:
    for c in range(18):
        once = twice = 0.0
        for j in range(NODES):
            once += ONCE[i, j] * second[j, c]
            twice += TWICE[i, j] * second[j, c]
        out[c] = start[c] + h * (fraction * start[18 + c] + h * twice)
        out[18 + c] = start[18 + c] + h * once


@jit
def _velocity_columns_of_inverse(matrices: Array) -> Array:
    """Gauss–Jordan with pivoting on flat 6×6 matrices: LAPACK's overhead dominates at this size."""
    out, work = np.empty((len(matrices), 6, 3)), np.empty((6, 9))
    for n, matrix in enumerate(matrices):
        for i in range(6):
            for j in range(9):
                work[i, j] = matrix[6 * i + j] if j < 6 else i == j - 3
        for k in range(6):
            pivot = k
            for i in range(k + 1, 6):
                if abs(work[i, k]) > abs(work[pivot, k]):
                    pivot = i
            scale = 1.0 / work[pivot, k]
            for j in range(9):
                work[pivot, j], work[k, j] = work[k, j], work[pivot, j] * scale
            for i in range(6):
                factor = work[i, k] if i != k else 0.0
                for j in range(9):
                    work[i, j] -= factor * work[k, j]
        for i in range(6):
            for j in range(3):
                out[n, i, j] = work[i, 6 + j]
    return out
