"""An arc whose orbit is held, so that its drag can be fitted again without flying it.

The drag depends on its parameters far from linearly, but the counts depend on the drag almost
linearly, and only through about a hundred of their combinations. Those are kept as rows, with their
response to the drag at samples of the orbit. The other combinations say nothing of the drag or of
the arc's local parameters, and go into the normal equations once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pod.arrays import Array
from pod.dynamics.drag import Drag
from pod.dynamics.model import Dynamics
from pod.environment.points import Points
from pod.estimation.linear.condensing import parted
from pod.estimation.linear.elimination import ArcSystem, Elimination, Equations
from pod.estimation.linear.normal import Sum
from pod.estimation.linear.reduced import ReducedArc
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.estimation.models.impulses import responses
from pod.estimation.priors import Prior, Priors, by_name, flat, reported
from pod.estimation.problem import Arc
from pod.estimation.solution import ArcFit
from pod.numerics.decompositions import svd
from pod.numerics.householder import reflections
from pod.parameters import Values

_SKETCHED = 24  # combinations of the drag's global partials that the rows span
_ITERATIONS, _SETTLED = 12, 0.3  # the second is a step's length in sigmas
_ROUNDING = 1e-11  # of a column of partials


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

    def impulses(self, drag: Drag | None) -> Array:
        if drag is None:
            return np.zeros(self.count)
        return self.integrals(drag.strength(self.points)[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class FixedArc:
    """The `equations` at `fit`, less the drag's part: the `response` to each piece's impulse.

    Their samples, and what is `from_noise` in those, hold only at that fit.
    """

    fit: ArcFit
    equations: Equations
    samples: Array
    from_noise: Array
    response: Array
    points: Array

    @classmethod
    def of(
        cls, fit: ArcFit, system: ArcSystem, shared: Values, basis: Array, total: Sum
    ) -> "FixedArc":
        """What its rows, along that `basis`, leave of the system's equations goes into `total`."""
        linear, whole, drag = system.linear, system.equations, system.linear.dynamics.find(Drag)
        rest = whole.shared[whole.own.shape[1] :]
        own, (rows, others) = basis.T @ whole.own, parted(rest, basis, _of_drag(drag, shared))
        total.add_condensed(others, len(rest))

        trajectory = linear.trajectory
        pieces = _Pieces(*trajectory.coarse_points(), len(trajectory.coarse_edges()) - 1)
        impulses, response = pieces.impulses(drag), np.zeros((len(own), pieces.count))
        if drag:
            response = responses(linear, drag, impulses, system.weighing, basis)
        where = np.column_stack([pieces.points.rows, pieces.lengths])
        held = cls(fit, whole, linear.samples, system.from_noise(), response, where)
        held.take_out_drag(own, rows, response, system, shared)
        return replace(held, equations=replace(whole, own=own, shared=rows))

    def take_out_drag(
        self, own: Array, rows: Array, response: Array, system: ArcSystem, shared: Values
    ) -> None:
        """From rows of this flight that have that `response`, in place."""
        drag, pieces = system.linear.dynamics.find(Drag), self._pieces
        rows[:, -1] += response @ pieces.impulses(drag)
        for values, out in (({k: self.fit.values[k] for k in system.priors}, own), (shared, rows)):
            for at, partials in _partials(drag, pieces, response, values):
                out[:, at] -= partials

    def above(self, own: Array, rows: Array, response: Array) -> "FixedArc":
        """With those under its rows."""
        held = self.equations
        equations = replace(
            held, own=np.vstack([held.own, own]), shared=np.vstack([held.shared, rows])
        )
        return replace(self, equations=equations, response=np.vstack([self.response, response]))

    def with_rows(self, shared: Array, turn: Array | None = None) -> "FixedArc":
        """With those in place of its `shared` columns, and then all its rows times `turn`."""
        held = self.equations
        if turn is None:
            return replace(self, equations=replace(held, shared=shared))
        equations = replace(held, own=turn @ held.own, shared=turn @ shared)
        return replace(self, equations=equations, response=turn @ self.response)

    def at(
        self, arc: Arc, start: Values, shared: Values, moved: Array, settles: bool = False
    ) -> tuple[Equations, "_Here"]:
        """At `shared` values that have `moved` since the flight.

        If it `settles`, the local values are the best from that `start`, and it has no samples.
        """
        drags = tuple(f.with_values(shared) for f in arc.dynamics.forces if isinstance(f, Drag))
        dynamics, held = replace(arc.dynamics, forces=drags), self.equations
        residuals = held.shared @ np.append(-moved, 1.0)
        model = _LocalDrag(self, dynamics, reported(arc.priors), self._pieces, residuals)
        here = model.linearise(start)
        if settles:
            here, held = minimise(model, model.reweigh(here), _ITERATIONS).move, self._bare
        size = here.own.shape[1]
        rows = np.vstack([np.zeros((size, held.shared.shape[1])), held.shared])
        rows[size:, -1] = here.residuals
        for at, partials in _partials(
            here.dynamics.find(Drag), model.pieces, self.response, shared
        ):
            rows[size:, at] += partials
        return replace(held, own=here.own, shared=rows), here

    def reduced(
        self, arc: Arc, start: Values, shared: Values, moved: Array, settles: bool, total: Sum
    ) -> tuple[ReducedArc, float]:
        """The same, with its local values eliminated; and what their step would gain."""
        (equations, here), pieces = self.at(arc, start, shared, moved, settles), self._pieces
        result = equations.eliminated(reported(arc.priors), here.values)
        total.add_more(result.rows)
        measures = here.dynamics.measures(pieces.points, pieces.lengths, shared, arc.priors)
        covariance = result.root @ result.root.T + (0.0 if settles else self.from_noise)
        fit = replace(self.fit, values=dict(here.values))
        samples = self.samples[: 0 if settles else None]
        found = ReducedArc(fit, result.step, samples, covariance, result.gain, measures)
        return found, result.change**2

    @property
    def _pieces(self) -> _Pieces:
        return _Pieces.stored(self.points, self.response.shape[1])

    @property
    def _bare(self) -> Equations:
        held = self.equations
        return replace(
            held, own_samples=held.own_samples[:0], shared_samples=held.shared_samples[:0]
        )


def thin_basis(system: ArcSystem, shared: Values) -> Array:
    """Of the combinations of the counts that the local parameters or the drag can move."""
    whole, of_drag = system.equations, _of_drag(system.linear.dynamics.find(Drag), shared)
    rest = whole.shared[whole.own.shape[1] :]
    sketch = np.hstack([rest[:, :0], *(rest[:, at] for at in of_drag)])
    if sketch.shape[1] > _SKETCHED:
        sketch = sketch @ np.random.default_rng(0).standard_normal((sketch.shape[1], _SKETCHED))
    return _span(np.hstack([whole.own, sketch]))


class _Here(NamedTuple):
    values: Values
    dynamics: Dynamics
    own: Array
    residuals: Array
    result: Elimination
    cost: Cost


@dataclass(frozen=True, eq=False)
class _LocalDrag:
    """The model of one such arc's local parameters. Its `dynamics` have only the drag."""

    arc: FixedArc
    dynamics: Dynamics
    priors: Priors
    pieces: _Pieces
    residuals: Array

    resolution = 0.01

    def linearise(self, values: Values) -> _Here:
        dynamics = replace(
            self.dynamics, forces=tuple(f.with_values(values) for f in self.dynamics.forces)
        )
        drag, own = dynamics.find(Drag), self.arc.equations.own.copy()
        moved = flat(values, self.priors) - flat(self.arc.fit.values, self.priors)
        residuals = self.residuals - own @ moved - self.arc.response @ self.pieces.impulses(drag)
        local = {name: values[name] for name in self.priors}
        for at, partials in _partials(drag, self.pieces, self.arc.response, local):
            own[:, at] += partials
        result = Equations.alone(own, residuals).eliminated(self.priors, values)
        # The data fix only each orbit's whole drag. Along that valley, a step is not for free.
        along = np.sum(Prior.joined(self.priors).whitened(result.step) ** 2)
        cost = Cost(result.cost.whole, result.cost.eliminated + float(along))
        return _Here(values, dynamics, own, residuals, result, cost)

    def reweigh(self, here: _Here) -> Step[_Here]:
        stop = Stop.CONVERGED if here.result.change < _SETTLED else None
        return Step(here, here.cost, here.result.cost.eliminated, stop)

    def plus(self, here: _Here, share: float) -> Values:
        measures = here.dynamics.measures(self.pieces.points, self.pieces.lengths, (), self.priors)
        steps = by_name(share * here.result.step, self.priors)
        curved = here.dynamics.curved(steps, here.values, measures, {}, {})
        return {**here.values, **{name: here.values[name] + step for name, step in curved.items()}}


def _span(columns: Array) -> Array:
    """An orthonormal basis. Orbits that no pass divides have drags that the counts cannot part."""
    sizes = np.linalg.norm(columns, axis=0)
    if not (size := min(columns.shape)):
        return columns
    packed, blocks = reflections(columns / np.where(sizes, sizes, 1.0))
    turn, strengths, _ = svd(np.triu(packed[:size]))
    turn = np.pad(turn[:, strengths > _ROUNDING], [(0, len(columns) - size), (0, 0)])
    return lapack.dgemqrt(packed[:, :size], blocks, turn)[0]


def _of_drag(drag: Drag | None, values: Values) -> list[slice]:
    return [at for name, at in _columns(values).items() if drag and name in drag.parameters]


def _columns(values: Values) -> dict[str, slice]:
    ends = np.cumsum([len(each) for each in values.values()]).tolist()
    return {k: slice(end - len(v), end) for (k, v), end in zip(values.items(), ends, strict=True)}


def _partials(
    drag: Drag | None, pieces: _Pieces, response: Array, values: Values
) -> Iterator[tuple[slice, Array]]:
    """For those of the `values` that are the drag's: their columns, and what goes into them."""
    for name, at in _columns(values).items():
        if drag and name in drag.parameters:
            yield at, response @ pieces.integrals(drag.strength_partials(pieces.points, name))
