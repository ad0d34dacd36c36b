"""How a trajectory changes with its parameters.

The transition matrix Φ is integrated afterwards, over the trajectory's own steps, so asking for it
cannot change the trajectory. Every other partial is a quadrature over the same nodes:

    ∂x(t)/∂p = Φ(t) ∫₀ᵗ Φ⁻¹(τ) [0; ∂a/∂p] dτ
"""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from pod.arrays import Array, Integers
from pod.compiled import inlined, jit
from pod.dynamics.gravitation import Band
from pod.dynamics.integrals import Integral
from pod.dynamics.integrator import FRACTIONS, NODES, ONCE, TWICE, WEIGHTS, basis_at
from pod.dynamics.model import MANOEUVRES, STATE, UNANNOUNCED, Dynamics
from pod.dynamics.quadrature import Quadrature
from pod.dynamics.trajectory import Steps, Trajectory
from pod.environment.points import Points
from pod.numerics.simd import WIDTH, fma, load, splat, store
from pod.parameters import Values

_ROUNDS = 6
_FRACTIONS = np.append(FRACTIONS, 1.0)


class Variations:
    """The linearisation of `dynamics` about `trajectory`.

    If `quick`, the variational equations leave out what is too small to slow a fit. A field cut at
    degree 50 would: each step of a fit of EnVision would then leave an eighth of the error.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        trajectory: Trajectory,
        quick: bool = False,
        others: Values | None = None,
    ) -> None:
        """Parameters among the `others` do not move the orbit, and get columns of zeros."""
        self._dynamics, self._trajectory = dynamics, trajectory
        self._values = {**(others or {}), **dynamics.values()}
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
        return sum(len(self._values[name]) for name in names)

    def add_partials(
        self, seconds: Array, weights: Array, rows: Integers, names: Sequence[str], out: Array
    ) -> None:
        """Add each of those rows to out[rows[i]], so that a difference is never held in two
        halves.
        """
        left, first = (weights[:, None] @ self._from_first(seconds))[:, 0], 0
        integral = functools.cache(functools.partial(self._integral, seconds, left, rows))
        for name in names:
            end = first + self.size([name])
            if name == STATE.name:
                np.add.at(out[:, first:end], rows, left @ self._from_epoch)
            elif name in (MANOEUVRES.name, UNANNOUNCED.name):
                np.add.at(out[:, first:end], rows, self._manoeuvre_partials(seconds, left, name))
            else:
                for force in self._dynamics.owners(name):
                    integral(force.harmonic_degree(name)).add(force, name, out, first, end)
            first = end

    def band_effects(self, seconds: Array, bands: Sequence[Band]) -> Array:
        """What the bands' terms have done by each time, as a change of the state at the epoch."""
        left = np.tile(np.linalg.inv(self._from_epoch), (len(seconds), 1))
        out, column = np.zeros((len(left), sum(band.size for band in bands))), 0
        for band in bands:
            integral = self._integral(
                np.repeat(seconds, 6), left, np.arange(len(left)), band.highest
            )
            integral.add(band, "", out, column, column := column + band.size)
        return out.reshape(len(seconds), 6, out.shape[1])

    def band_partials(self, seconds: Array, weights: Array, band: Band) -> Array:
        """As `partials`, for a band's terms."""
        left = (weights[:, None] @ self._from_first(seconds))[:, 0]
        out = np.zeros((len(seconds), band.size))
        self._integral(seconds, left, np.arange(len(left)), band.highest).add(
            band, "", out, 0, band.size
        )
        return out

    def add_since(
        self,
        start: float,
        seconds: Array,
        weights: Array,
        rows: Integers,
        bands: Sequence[Band],
        out: Array,
    ) -> None:
        """As `add_partials`, for the bands' terms, if they act only from a step's `start`."""
        left, column = (weights[:, None] @ self._from_first(seconds))[:, 0], 0
        step, fraction = self._phi.locate(np.append(seconds, start))
        steps, lengths = slice(step[-1], step.max() + 1), self._phi.lengths
        points = self._points[NODES * steps.start : NODES * steps.stop]
        spans, whole = basis_at(fraction, 1) * lengths[step, None], lengths[steps, None] * WEIGHTS
        integral = Integral.of(
            points, self._kicks[steps], whole, step - step[-1], spans, left, rows
        )
        for band in bands:
            integral.add(band, "", out, column, column := column + band.size)

    def with_others(self, others: Values) -> "Variations":
        new = copy.copy(self)
        new._values = {**self._values, **others}
        return new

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
        phi = np.eye(6, WIDTH)
        for a, b in itertools.pairwise([*sorted(jumps), len(lengths)]):
            phi = jumps[a] @ phi
            _solve(phi, lengths[a:b], gradient[a:b], starts[a:b], nodes[a:b])
        return Steps(edges, starts, nodes)

    def _manoeuvre_partials(self, seconds: Array, left: Array, name: str) -> Array:
        """One that comes a second later leaves the spacecraft behind by a second of its step."""
        (first, last), timed = self._trajectory.span, name == UNANNOUNCED.name
        manoeuvres = [each for each in self._dynamics.manoeuvres if each.unannounced == timed]
        out = np.zeros((len(seconds), len(manoeuvres), 3 + timed))
        for k, each in enumerate(manoeuvres):
            if first < each.seconds < last:
                before = self._trajectory.states(each.seconds)[0]
                after = each.transition(before) @ self._from_first(np.array([each.seconds]))[0]
                inverse, axes = np.linalg.inv(after), each.axes(before)
                effect = np.column_stack([-inverse[:, :3] @ each.delta_v, inverse[:, 3:] @ axes])
                passed = (seconds > each.seconds).astype(float) - (each.seconds < 0)
                out[:, k] = passed[:, None] * (left @ effect[:, 1 - timed :])
        return out.reshape(len(seconds), -1)

    @functools.cached_property
    def _kicks(self) -> Array:
        """Φ⁻¹ [0; I] at each node of each step."""
        return _velocity_columns_of_inverse(self._phi.at_nodes()).reshape(-1, NODES, 6, 3)

    def _sampling(self, degree: int | None, steps: Integers) -> tuple[Quadrature, Points, Array]:
        """A quadrature that keeps `steps` whole, and its points and their kicks."""
        all_steps = self._trajectory.steps
        if degree is None:
            return Quadrature.of_steps(all_steps), self._points, self._kicks
        jumps = [each.seconds for each in self._dynamics.events]
        kept = np.isin(all_steps.edges[1:], jumps)
        kept[steps] = True
        rule = Quadrature.thinned(all_steps, kept, degree)
        kicks = _velocity_columns_of_inverse(self._phi.at(rule.times.ravel()))
        return rule, self._trajectory.points(rule.times.ravel()), kicks.reshape(-1, NODES, 6, 3)

    def _integral(
        self, seconds: Array, left: Array, rows: Integers, degree: int | None
    ) -> Integral:
        step, fraction = self._phi.locate(np.append(seconds, 0.0))
        rule, points, kicks = self._sampling(degree, step)
        # Each term's weights for the nodes of its own, unfinished, step. The last is the epoch's.
        spans = basis_at(fraction, 1) * self._phi.lengths[step, None]
        return Integral.of(points, kicks, rule.weights, rule.of_step[step], spans, left, rows)


@jit
def _solve(phi: Array, lengths: Array, gradient: Array, starts: Array, nodes: Array) -> None:
    """The integrator's collocation, applied to Φ″ = (∂a/∂r) Φ + (∂a/∂v) Φ′. It advances `phi`.

    A row of Φ is one vector, whose last two lanes are idle.
    """
    second, here = np.empty((NODES, 3, WIDTH)), np.empty((6, WIDTH))
    for step in range(len(lengths)):
        for row in range(3 * NODES):
            store(second, row * WIDTH, splat(0.0))
        for _ in range(_ROUNDS):
            for i in range(NODES):
                _collocate(phi, lengths[step], i, second, here)
                for row in range(3):
                    total = splat(0.0)
                    for k in range(6):
                        total = fma(splat(gradient[step, i, row, k]), load(here, k * WIDTH), total)
                    store(second, (3 * i + row) * WIDTH, total)
        _collocate(phi, lengths[step], NODES, second, here)
        for c in range(6):
            for row in range(6):
                starts[step, 6 * row + c], phi[row, c] = phi[row, c], here[row, c]
            for row in range(3 * NODES):
                nodes[step, row // 3, 6 * (row % 3) + c] = second[row // 3, row % 3, c]


@inlined
def _collocate(start: Array, h: float, i: int, second: Array, out: Array) -> None:
    """Φ at node i, or at the end of the step."""
    for row in range(3):
        once = twice = splat(0.0)
        for j in range(NODES):
            node = load(second, (3 * j + row) * WIDTH)
            once, twice = fma(splat(ONCE[i, j]), node, once), fma(splat(TWICE[i, j]), node, twice)
        position, velocity = load(start, row * WIDTH), load(start, (3 + row) * WIDTH)
        drift = fma(splat(_FRACTIONS[i] * h), velocity, position)
        store(out, row * WIDTH, fma(splat(h * h), twice, drift))
        store(out, (3 + row) * WIDTH, fma(splat(h), once, velocity))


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
