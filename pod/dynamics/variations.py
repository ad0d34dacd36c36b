"""How a trajectory changes with its parameters.

The transition matrix Φ is integrated afterwards, over the trajectory's own steps, so asking for it
cannot change the trajectory. Every other partial is a quadrature over the same nodes:

    ∂x(t)/∂p = Φ(t) ∫₀ᵗ Φ⁻¹(τ) [0; ∂a/∂p] dτ
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from pod.arrays import Array, Integers
from pod.compiled import fused, jit
from pod.dynamics.force import Force
from pod.dynamics.integrator import FRACTIONS, NODES, ONCE, TWICE, WEIGHTS, basis_at
from pod.dynamics.model import MANOEUVRES, STATE, Dynamics
from pod.dynamics.quadrature import Quadrature
from pod.dynamics.trajectory import Steps, Trajectory
from pod.environment.points import Points

_BLOCK = 2**18  # doubles of acceleration partials held at one time
_ROUNDS = 6


class Variations:
    """The linearisation of `dynamics` about `trajectory`.

    If `quick`, the variational equations leave out what is too small to slow a fit. A field cut at
    degree 50 would: each step of a fit of EnVision would then leave an eighth of the error.
    """

    def __init__(self, dynamics: Dynamics, trajectory: Trajectory, quick: bool = False) -> None:
        self._dynamics, self._trajectory = dynamics, trajectory
        self._points = trajectory.node_points()
        gradient = np.zeros((len(self._points), 3, 6))
        for force in (dynamics.gravity, *dynamics.forces):
            gradient += (force.quick_gradient if quick else force.gradient)(self._points)
        # Φ counts from the trajectory's first edge, which is the epoch unless it runs backwards.
        self._phi = self._integrate(gradient.reshape(-1, NODES, 3, 6))
        self._from_epoch = np.linalg.inv(self._from_first(np.zeros(1))[0])

    def transition(self, seconds: Array) -> Array:
        """∂x(t)/∂x(epoch), shape (n, 6, 6)."""
        return self._from_first(seconds) @ self._from_epoch

    def partials(self, seconds: Array, weights: Array, names: Sequence[str]) -> Array:
        """Rows of weights[i] · ∂x(seconds[i])/∂p, with the parameters `names` side by side."""
        out = np.zeros((len(seconds), self.size(names)))
        self.add_partials(seconds, weights, np.arange(len(seconds)), names, out)
        return out

    def size(self, names: Sequence[str]) -> int:
        values = self._dynamics.values()
        return sum(len(values[name]) for name in names)

    def add_partials(
        self, seconds: Array, weights: Array, rows: Integers, names: Sequence[str], out: Array
    ) -> None:
        """Add each of those rows to out[rows[i]], so that a difference is never held in two
        halves.
        """
        left, first = (weights[:, None] @ self._from_first(seconds))[:, 0], 0
        for name in names:
            end = first + self.size([name])
            if name == STATE.name:
                np.add.at(out[:, first:end], rows, left @ self._from_epoch)
            elif name == MANOEUVRES.name:
                np.add.at(out[:, first:end], rows, self._manoeuvre_partials(seconds, left))
            else:
                self._add_force_partials(seconds, left, rows, name, out, first)
            first = end

    def effect_at_epoch(self, seconds: Array, partials: Callable[[Points], Array]) -> Array:
        """∫ Φ⁻¹ [0; ∂a/∂p] dτ up to each time, from the trajectory's start, for a few
        parameters.
        """
        values = partials(self._points)
        values = values.reshape(-1, NODES, *values.shape[1:])
        kicks = self._kicks @ values * self._phi.lengths[:, None, None, None]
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

    def _manoeuvre_partials(self, seconds: Array, left: Array) -> Array:
        first, last = self._trajectory.span
        out = np.zeros((len(seconds), 3 * len(self._dynamics.manoeuvres)))
        for k, each in enumerate(self._dynamics.manoeuvres):
            if first < each.seconds < last:
                before = self._trajectory.states(each.seconds)[0]
                after = each.transition(before) @ self._from_first(np.array([each.seconds]))[0]
                effect = np.linalg.inv(after)[:, 3:] @ each.axes(before)
                passed = (seconds > each.seconds).astype(float) - (each.seconds < 0)
                out[:, 3 * k : 3 * k + 3] = passed[:, None] * (left @ effect)
        return out

    @functools.cached_property
    def _kicks(self) -> Array:
        """Φ⁻¹ [0; I] at each node of each step."""
        return _velocity_columns_of_inverse(self._phi.at_nodes()).reshape(-1, NODES, 6, 3)

    def _sampling(
        self, force: Force, name: str, steps: Integers
    ) -> tuple[Quadrature, Points, Array]:
        """A quadrature that keeps `steps` whole, and its points and their kicks."""
        all_steps = self._trajectory.steps
        if (degree := force.harmonic_degree(name)) is None:
            return Quadrature.of_steps(all_steps), self._points, self._kicks
        jumps = [each.seconds for each in self._dynamics.events]
        kept = np.isin(all_steps.edges[1:], jumps)
        kept[steps] = True
        rule = Quadrature.thinned(all_steps, kept, degree)
        kicks = _velocity_columns_of_inverse(self._phi.at(rule.times.ravel()))
        return rule, self._trajectory.points(rule.times.ravel()), kicks.reshape(-1, NODES, 6, 3)

    def _add_force_partials(
        self, seconds: Array, left: Array, rows: Integers, name: str, out: Array, column: int
    ) -> None:
        force, size = self._dynamics.owner(name), self.size([name])
        step, fraction = self._phi.locate(np.append(seconds, 0.0))
        rule, points, kicks = self._sampling(force, name, step)
        group = rule.of_step[step]
        # Each term's weights for the nodes of its own, unfinished, step. The last is the epoch's.
        spans = basis_at(fraction, 1) * self._phi.lengths[step, None]
        within = np.einsum("ni,njik,nj->njk", left, kicks[group[:-1]], spans[:-1])
        terms = np.hstack([left, within.reshape(len(left), -1)])
        whole = (
            (kicks * rule.weights[..., None, None]).transpose(0, 2, 1, 3).reshape(-1, 6, 3 * NODES)
        )

        def partials(first: int, end: int) -> Array:
            values = force.partials(points[NODES * first : NODES * end], name)
            return np.ascontiguousarray(values, float).reshape(end - first, 3 * NODES, size)

        # The integral starts at the trajectory's first edge, less its value at the epoch.
        so_far = np.zeros((6, size))
        if self._trajectory.span[0] < 0:
            before = whole[: group[-1] + 1].copy()
            before[-1] = np.hstack(kicks[group[-1]] * spans[-1, :, None, None])
            for first in range(len(before)):
                so_far -= before[first] @ partials(first, first + 1)[0]

        keys, index = np.unique(group[:-1] * len(out) + rows, return_inverse=True)
        merged = np.zeros((len(keys), terms.shape[1]))
        np.add.at(merged, index, terms)
        groups, targets = np.divmod(keys, len(out))
        bounds = np.searchsorted(groups, np.arange(len(whole) + 1))
        per_block, last = max(1, _BLOCK // (3 * NODES * max(size, 1))), group.max() + 1
        for first in range(0, last, per_block):
            end = min(first + per_block, last)
            block = bounds[first : end + 1], targets, merged, whole[first:end], partials(first, end)
            _accumulate(*block, so_far, out, column)


@jit
def _accumulate(
    bounds: Integers,
    targets: Integers,
    terms: Array,
    whole: Array,
    partials: Array,
    so_far: Array,
    out: Array,
    column: int,
) -> None:
    """Go through a block of groups, adding the terms that fall in each and then its integral."""
    for group in range(len(partials)):
        for term in range(bounds[group], bounds[group + 1]):
            target = out[targets[term], column : column + so_far.shape[1]]
            _add_combination(terms[term, :6], so_far, target)
            _add_combination(terms[term, 6:], partials[group], target)
        for i in range(6):
            _add_combination(whole[group, i], partials[group], so_far[i])


@fused
def _add_combination(weights: Array, rows: Array, out: Array) -> None:
    """out += weights @ rows, six rows at a time."""
    for k in range(0, len(weights), 6):
        a, b, c, d, e, f = weights[k : k + 6]
        p, q, r, s, t, u = rows[k], rows[k + 1], rows[k + 2], rows[k + 3], rows[k + 4], rows[k + 5]
        for j in range(len(out)):
            out[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j] + e * t[j] + f * u[j]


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
