"""One flight's equations with the higher terms in them, and their joint step.

An arc's *thin* rows are the few combinations of its counts that its local parameters or the drag
can move. Its other rows are summed once, whatever happens to those. The thin rows join them for
each step, once the local parameters are eliminated.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HIGHER
from pod.estimation.field.effect import Parts, Thin
from pod.estimation.field.rows import FAINT, leading, times
from pod.estimation.field.sums import Block, FieldFactor, FieldSum, spreads
from pod.estimation.joining.kept import Kept
from pod.estimation.linear.normal import Factor, NormalEquations
from pod.estimation.linear.reduced import OnDisk
from pod.estimation.models.fixed_arc import FixedArc
from pod.estimation.models.fixed_orbits import FixedOrbits
from pod.estimation.priors import Prior, flat, reported
from pod.estimation.solution import Solution
from pod.estimation.ties.algebra import Ties
from pod.numerics.decompositions import eigh
from pod.numerics.householder import orthonormal
from pod.parameters import Values


@dataclass(frozen=True, eq=False)
class Joint:
    """The `terms` at the end of the step, and the two factors that gave them.

    That of the `others` is with the terms eliminated. An arc's `gains` are those of its local
    values and its samples, by the amounts of its thin rows' directions.
    """

    terms: Array
    field: FieldFactor
    others: Factor
    gains: list[Array]
    kept: Kept | None


class Field:
    """In a flight's own equations, the higher terms are at the centre of their `prior`."""

    def __init__(self, prior: Prior, width: int) -> None:
        self.prior, self.sum, self.rows = prior, FieldSum(len(prior.value), width + 1), 0
        self.thin, self._samples = OnDisk[Thin](), OnDisk[Array]()

    def add(self, parts: Parts) -> None:
        """One arc's."""
        self.thin.append(parts.thin)
        self._samples.append(parts.samples)
        self.sum.add((parts.rows, parts.others))
        self.rows += len(parts.rows) + len(parts.thin.mixing)

    def gains(self, joint: Joint, ties: Ties | None) -> Iterator[Thin]:
        """How each arc's local values, and then its samples, move with the terms."""
        through_ties = ties.gains() if ties else itertools.repeat(np.zeros(1))
        for gain, thin, samples in zip(joint.gains, self.thin, self._samples, strict=True):
            rows = gain @ thin.directions
            rows[len(rows) - len(samples) :] += samples
            rows += next(through_ties)
            directions = orthonormal(rows.T)
            yield Thin(rows @ directions, directions.T.astype(np.float32, "C"))

    def held(self, orbits: FixedOrbits, point: Solution) -> FixedOrbits:
        """With the terms held at their values in that point."""
        offset = offset_of(point.values, self.prior)
        rest, (cross, square) = orbits.rest.copy(), self.sum.times(offset)
        rest.matrix[:, -1] -= cross
        rest.matrix[-1, -1] += square - cross[-1]
        arcs = OnDisk[FixedArc]()
        for arc, thin in zip(orbits.arcs, self.thin, strict=True):
            shared = arc.equations.shared.copy()
            shared[:, -1] -= thin.mixing @ times(thin.directions, offset)
            arcs.append(arc.with_rows(shared))
        return replace(orbits, rest=rest, arcs=arcs)

    def as_noise(self, orbits: FixedOrbits) -> FixedOrbits:
        """With the terms solved from the other rows alone, and their error as noise in the thin.

        That leaves out how the noise of one arc goes with another's. The likelihood of the priors
        then has its peak in the same place, on average, and costs no more than without the terms.
        """
        factor, arcs = self.sum.factorise(), OnDisk[FixedArc]()
        for arc, (mixing, spread) in zip(orbits.arcs, spreads(factor, self.thin), strict=True):
            variances, axes = eigh(spread.covariance(spread))
            errors = mixing @ (axes * np.sqrt(np.maximum(variances, 0.0)))
            root = np.linalg.qr(np.vstack([errors.T, np.eye(len(mixing))])).R
            shared = arc.equations.shared - mixing @ spread.response
            arcs.append(arc.with_rows(shared, np.linalg.inv(root.T)))
        return replace(orbits, rest=_less(orbits.rest, factor), arcs=arcs)

    def solved(self, orbits: FixedOrbits, point: Solution, ties: Ties | None, keeps: bool) -> Joint:
        """The exact step of everything from that point, under its priors."""
        problem, gains = orbits.problem.as_learnt(point.learnt), list[Array]()
        shared = {name: point.values[name] for name in problem.priors}
        moved = flat(shared, shared) - orbits.rest.point
        total = orbits.rest.copy()

        def thin_rows() -> Iterator[Block]:
            every = zip(problem.still_in(point), orbits.arcs, self.thin, strict=True)
            for (arc, fit), each, thin in every:
                own, width = each.at(arc, fit.values, shared, moved)[0], len(thin.directions)
                columns = np.pad(thin.mixing, [(own.own.shape[1], 0), (0, 0)])
                result = replace(
                    own,
                    shared=np.ascontiguousarray(np.hstack([columns, own.shared])),
                    shared_samples=np.pad(own.shared_samples, [(0, 0), (width, 0)]),
                ).eliminated(reported(arc.priors), fit.values)
                mixing, others = np.hsplit(result.rows, [width])
                total.add_more(others := _about(others, moved))
                gains.append(result.gain[:, :width].copy())
                axes = leading(mixing, FAINT)
                yield (axes.T @ mixing).astype(np.float32) @ thin.directions, axes.T @ others
            if ties:
                total.add_more(_about(ties.rows, moved))
                yield from ((rows, _about(others, moved)) for rows, others in ties.blocks())

        factor = self.sum.factorise(thin_rows(), keeps)
        kept = Kept(total, problem.priors, self.prior, self.sum.kept) if keeps else None
        others = _less(total, factor).factorise(problem.priors)
        offset = factor.mean(np.append(-others.step()[0], 1.0))
        return Joint(self.prior.centre + self.prior.sigma * offset, factor, others, gains, kept)


def offset_of(values: Values, prior: Prior) -> Array:
    """Of the higher terms from their prior's centre, in its sigmas."""
    return (values[HIGHER.name] - prior.centre) / prior.sigma


def _about(rows: Array, moved: Array) -> Array:
    """With their residuals at the flight's values, as the other rows have them."""
    return np.column_stack([rows[:, :-1], rows @ np.append(moved, 1.0)])


def _less(equations: NormalEquations, factor: FieldFactor) -> NormalEquations:
    """With the terms eliminated."""
    new = equations.copy()
    new.matrix -= factor.explained
    return new
