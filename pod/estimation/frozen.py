"""An arc whose orbit is frozen, so that a force can be fitted to it again without flying it.

The drag depends on its parameters far from linearly, but the counts depend on the drag almost
linearly, and only through about a hundred of their combinations. Those are kept as rows, with their
response to the drag at samples of the orbit. The other combinations say nothing of the drag or of
the arc's own parameters, and go into the normal equations once.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
from scipy.linalg import lapack

from pod.arrays import Array
from pod.decompositions import svd
from pod.dynamics.force import Directed
from pod.dynamics.model import Dynamics, curves_of
from pod.environment.points import Points
from pod.estimation import local
from pod.estimation.condensing import parted
from pod.estimation.elimination import Equations
from pod.estimation.householder import reflections
from pod.estimation.impulses import responses
from pod.estimation.linearisation import Linearisation
from pod.estimation.noise_likelihood import Scatter
from pod.estimation.normal import Sum
from pod.estimation.priors import by_name, flat
from pod.estimation.problem import Arc, ArcFit, Options, Problem
from pod.estimation.reduced import ReducedArc, nothing
from pod.parameters import Values

_SKETCHED = 24  # combinations of the force's shared partials that the rows span
_OWN_STEPS, _OWN_SETTLED = 12, 0.3  # the second is a step's length in sigmas
_ROUNDING = 1e-11  # of a column of partials
_MATRICES = ("own", "shared", "own_samples", "shared_samples", "response", "points")


def curved_force(problem: Problem) -> int | None:
    """The number of the force for which the arcs are frozen, if there is one."""
    options = problem.options
    if options.rough or options.covariance_only or options.eliminate or not problem.arcs:
        return None
    for k, force in enumerate(problem.arcs[0].dynamics.forces):
        is_shared = problem.priors.keys() & force.parameters
        if isinstance(force, Directed) and force.step_curves() and is_shared:
            return k
    return None


@dataclass(frozen=True, eq=False)
class _Pieces:
    """An orbit in `count` pieces. Each has a few points, which stand for `lengths` of time."""

    points: Points
    lengths: Array
    count: int

    @classmethod
    def stored(cls, rows: Array, count: int) -> "_Pieces":
        return cls(Points(np.ascontiguousarray(rows[:, :-1])), rows[:, -1], count)

    def integrals(self, values: Array) -> Array:
        """Over each piece, of each column."""
        lengths = self.lengths.reshape(self.count, 1, -1)
        return (lengths @ values.reshape(self.count, lengths.shape[2], values.shape[1]))[:, 0]

    def impulses(self, force: Directed) -> Array:
        return self.integrals(force.strength(self.points)[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class FrozenArc:
    """The rows are those of `Equations` at `fit`, less what `response` gives for the force.

    `response` is to an impulse in each piece of the orbit. Its last rows are for the samples, whose
    partials must keep step with the counts'. The matrices can wait on disk.
    """

    fit: ArcFit
    scatter: dict[str, Scatter] = field(default_factory=dict)
    samples: Array = field(default_factory=nothing)
    own: Array = field(default_factory=nothing)
    shared: Array = field(default_factory=nothing)
    own_samples: Array = field(default_factory=nothing)
    shared_samples: Array = field(default_factory=nothing)
    response: Array = field(default_factory=nothing)
    points: Array = field(default_factory=nothing)

    def written_out(self, scratch: IO[bytes]) -> "FrozenArc":
        for name in _MATRICES:
            np.save(scratch, getattr(self, name))
        return FrozenArc(self.fit, self.scatter, self.samples)

    def read_back(self, scratch: IO[bytes]) -> "FrozenArc":
        return replace(self, **{name: np.load(scratch) for name in _MATRICES})

    def without_samples(self) -> "FrozenArc":
        """They are only wanted for the orbit's covariance, at the end."""
        none = {k: getattr(self, k)[:0] for k in ("samples", "own_samples", "shared_samples")}
        return replace(self, response=self.response[: len(self.own)], **none)

    def reduced(
        self,
        arc: Arc,
        number: int,
        values: Values,
        shared: Values,
        moved: Array,
        total: Sum,
    ) -> ReducedArc:
        """At `shared` values that have `moved` since it was frozen, and at the best of its own.

        The search for those starts from `values`. Until the shared values have moved there is none,
        because they may be so wrong that the arc's own would go astray to make up for them.
        """
        force = _force(arc.dynamics, number).with_values(shared)
        pieces = _Pieces.stored(self.points, self.response.shape[1])
        residuals = self.shared @ np.append(-moved, 1.0)
        own_equations = functools.partial(self._own_equations, arc, force, pieces, residuals)
        if moved.any():
            values, own, residuals = _best_own(arc, values, own_equations, force, pieces)
        else:
            own, residuals = own_equations(values)
        force = force.with_values(values)
        rows = np.vstack([np.zeros((own.shape[1], self.shared.shape[1])), self.shared])
        rows[own.shape[1] :, -1] = residuals
        counts, own_samples = len(own), self.own_samples.copy()
        shared_samples = self.shared_samples.copy()
        for at, partials in _partials(force, pieces, self.response, shared):
            rows[own.shape[1] :, at] += partials[:counts]
            shared_samples[:, at] += partials[counts:]
        its_own = {name: values[name] for name in arc.priors}
        for at, partials in _partials(force, pieces, self.response[counts:], its_own):
            own_samples[:, at] += partials
        equations = Equations(own, rows, own_samples, shared_samples)
        result = equations.eliminated(arc.priors, values)
        total.add_more(result.rows)
        measures = local.measures(curves_of(force), pieces.points, pieces.lengths, shared, arc)
        matrices = self.samples, result.root @ result.root.T, result.gain
        fit = replace(self.fit, values=dict(values))
        return ReducedArc(fit, result.change, result.step, *matrices, measures, self.scatter)

    def _own_equations(
        self, arc: Arc, force: Directed, pieces: _Pieces, residuals: Array, values: Values
    ) -> tuple[Array, Array]:
        force, own = force.with_values(values), self.own.copy()
        response = self.response[: len(own)]
        for at, partials in _partials(force, pieces, response, {k: values[k] for k in arc.priors}):
            own[:, at] += partials
        moved = flat(values, arc.priors) - flat(self.fit.values, arc.priors)
        return own, residuals - self.own @ moved - response @ pieces.impulses(force)


def _best_own(
    arc: Arc,
    values: Values,
    equations: Callable[[Values], tuple[Array, Array]],
    force: Directed,
    pieces: _Pieces,
) -> tuple[Values, Array, Array]:
    """Gauss–Newton for one arc's own parameters. Returns them, their rows and the residuals.

    If they do not settle, it returns those that fitted best. The ones from which a step promises
    most may be far from any fit, and their rows would mislead the shared step.
    """
    no_samples = np.empty((0, len(flat(values, arc.priors)))), np.empty((0, 0))
    tried: list[tuple[float, tuple[Values, Array, Array]]] = []
    accepted, lowest = values, np.inf
    for _ in range(_OWN_STEPS):
        own, residuals = equations(values)
        right = np.append(np.zeros(own.shape[1]), residuals)[:, None]
        result = Equations(own, right, *no_samples).eliminated(arc.priors, values)
        misfit = result.cost  # less what a step would mend, which is mostly linear
        tried.append((misfit + result.change**2, (values, own, residuals)))
        if len(tried) > 1 and not misfit < lowest + 1:
            values = local.halfway(accepted, values)
            continue
        if result.change < _OWN_SETTLED:
            return values, own, residuals
        accepted, lowest = values, misfit
        steps, curves = by_name(result.step, arc.priors), curves_of(force.with_values(values))
        for key, measure in local.measures(curves, pieces.points, pieces.lengths, (), arc).items():
            steps |= curves[key].own_steps(steps, values, measure, {}, {})
        values = {**values, **{name: values[name] + step for name, step in steps.items()}}
    return min(tried, key=lambda each: each[0])[1]


def freeze(
    arc: Arc,
    fit: ArcFit,
    linear: Linearisation,
    shared: Values,
    options: Options,
    number: int,
    total: Sum,
) -> FrozenArc:
    """What the frozen rows leave of the arc's equations goes into `total`."""
    force, (weights, whiten) = _force(linear.dynamics, number), local.weighing(arc, fit, options)
    whole = Equations.of(linear, weights, list(arc.priors), list(shared), whiten)
    rest = whole.shared[whole.own.shape[1] :]
    of_force = [at for name, at in _columns(shared).items() if name in force.parameters]
    sketch = np.hstack([rest[:, at] for at in of_force])
    if sketch.shape[1] > _SKETCHED:
        sketch = sketch @ np.random.default_rng(0).standard_normal((sketch.shape[1], _SKETCHED))
    basis = _span(np.hstack([whole.own, sketch]))
    own, (rows, others) = basis.T @ whole.own, parted(rest, basis, of_force)
    total.add_condensed(others, len(rest))

    trajectory = linear.trajectory
    pieces = _Pieces(*trajectory.coarse_points(), len(trajectory.coarse_edges()) - 1)
    impulses = pieces.impulses(force)
    response = responses(linear, force, impulses, weights, whiten, basis)
    rows[:, -1] += response[: len(rows)] @ impulses
    samples = whole.own_samples.copy(), whole.shared_samples.copy()
    values = {name: fit.values[name] for name in arc.priors}, shared
    for each, by_count, by_sample in zip(values, (own, rows), samples, strict=True):
        for at, partials in _partials(force, pieces, response, each):
            by_count[:, at] -= partials[: len(rows)]
            by_sample[:, at] -= partials[len(rows) :]
    where = np.column_stack([pieces.points.rows, pieces.lengths])
    return FrozenArc(fit, {}, linear.samples, own, rows, *samples, response, where)


def _span(columns: Array) -> Array:
    """An orthonormal basis. Orbits that no pass divides have drags that the counts cannot part."""
    sizes = np.linalg.norm(columns, axis=0)
    size = min(columns.shape)
    packed, blocks = reflections(columns / np.where(sizes, sizes, 1.0))
    turn, strengths, _ = svd(np.triu(packed[:size]))
    turn = np.pad(turn[:, strengths > _ROUNDING], [(0, len(columns) - size), (0, 0)])
    return lapack.dgemqrt(packed[:, :size], blocks, turn)[0]


def _force(dynamics: Dynamics, number: int) -> Directed:
    force = dynamics.forces[number]
    assert isinstance(force, Directed)
    return force


def _columns(values: Values) -> dict[str, slice]:
    ends = np.cumsum([len(each) for each in values.values()]).tolist()
    return {k: slice(end - len(v), end) for (k, v), end in zip(values.items(), ends, strict=True)}


def _partials(
    force: Directed, pieces: _Pieces, response: Array, values: Values
) -> Iterator[tuple[slice, Array]]:
    """For those of the `values` that are the force's: their columns, and what goes into them."""
    for name, at in _columns(values).items():
        if name in force.parameters:
            yield at, response @ pieces.integrals(force.strength_partials(pieces.points, name))
