"""One step's solution under other priors, without going back to the counts.

To change a prior is to add one more observation of each value, at the prior's centre, whose weight
is the new one less the old. That may be negative. Given the global parameters, an arc's values have
a known mean and covariance, so this is a small update of each arc and of the normal equations.

Values here are *whitened*: taken from the prior's centre, in units of its sigma.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from pod.arrays import Array, Integers
from pod.estimation.linear.reduced import OnDisk, ReducedArc, System
from pod.estimation.priors import Prior, Priors, flat, reported
from pod.numerics import tiles
from pod.numerics.decompositions import eigh

_UNSEEN = 1e-10  # of a prior's variance: the data say nothing in such a direction
_ARCS_AT_ONCE = 8
_FURTHEST = math.log(30.0)  # change of a factor's logarithm: beyond it, the update loses its digits


@dataclass(frozen=True, eq=False)
class Grouped:
    """Which values of some priors are in groups, and the power of each group in their sigmas."""

    rows: Integers
    powers: Array

    @classmethod
    def of(cls, priors: Priors, labels: list[str]) -> "Grouped":
        blocks = [
            np.column_stack([each.groups.get(k, np.zeros(len(each.value))) for k in labels])
            for each in priors.values()
        ]
        powers = np.vstack([np.empty((0, len(labels))), *blocks])
        rows = np.flatnonzero(powers.any(axis=1))
        return cls(rows, powers[rows])

    def growth(self, changes: Array, widening: float = 0.0) -> Array:
        """Of each sigma, when the logarithms of the groups' factors change by so much."""
        return np.exp(self.powers @ changes + widening)


@dataclass(frozen=True, eq=False)
class _Own:
    """An arc's grouped values, whitened, while the shared ones are held.

    Only along the `directions` do they depend on the data.
    """

    grouped: Grouped
    covariance: Array
    directions: Array

    def response(self, growth: Array) -> tuple[Array, Array]:
        """The matrix that takes the old values to the new, and the weight that was added."""
        added = growth**-2 - 1
        response = np.linalg.inv(np.eye(len(growth)) + self.covariance * added)
        return response, added[:, None] * response


class Reweighting:
    """The logarithms of the factors that have `labels` may change within their `reach`."""

    def __init__(self, system: System) -> None:
        self._total, self._priors = system.total, system.problem.priors
        self._own_priors = {arc.number: reported(arc.priors) for arc in system.problem.arcs}
        room: dict[str, float] = {}
        for prior in (
            p for each in (self._priors, *self._own_priors.values()) for p in each.values()
        ):
            for label, powers in prior.groups.items():
                rows = powers > 0
                left = np.log(
                    np.maximum(prior.parameter.widest, prior.stated[rows]) / prior.sigma[rows]
                )
                room[label] = float(
                    np.append(left / powers[rows], room.get(label, _FURTHEST)).min()
                )
        self.labels, self.reach = list(room), (-_FURTHEST, np.array(list(room.values())))
        self._own, self._rows = dict[int, _Own](), OnDisk[Array]()
        self._applied = np.zeros(len(self.labels)), 0.0
        for arc in system.reduced:
            self._add(arc)

    def sums(self, changes: Array, widening: float) -> tuple[Array, Array, Array]:
        """The information leaves out the small correlations between one arc and another."""
        size = len(changes)
        squares, freedom, information = np.zeros(size), np.zeros(size), np.zeros((size, size))
        for powers, values, covariance in self._posteriors(changes, widening):
            resolution = np.eye(len(values)) - covariance  # how much of them the data determine
            squares += values**2 @ powers
            freedom += np.diag(resolution) @ powers
            information += 2 * powers.T @ resolution**2 @ powers
        return squares, freedom, information

    def _posteriors(self, changes: Array, widening: float) -> Iterator[tuple[Array, Array, Array]]:
        """The powers, whitened values and covariance of the global groups, then of each arc's.

        Every grouped sigma grows by exp(`widening`) too. `total` is left with these priors.
        """
        self.update_total(changes, widening)
        total = self._total.copy()
        grouped, prior = Grouped.of(self._priors, self.labels), Prior.joined(self._priors)
        sigma = prior.sigma.copy()
        sigma[grouped.rows] *= grouped.growth(changes, widening)
        ends = np.cumsum([len(each.value) for each in self._priors.values()], dtype=int)
        parts = zip(self._priors.items(), np.split(sigma, ends), strict=False)
        factor = total.factorise({k: replace(p, sigma=s) for (k, p), s in parts})
        step = factor.step()[0]
        # The covariance is root @ root.T. The last row and column are the right-hand side's.
        root = lapack.dtrtri(factor.root, overwrite_c=True)[0]
        root *= (factor.scale * np.append(~prior.consider, 0))[:, None]

        values = ((total.point + step - prior.centre) / sigma)[grouped.rows]
        upper = np.triu(lapack.dlauum(root)[0])[np.ix_(grouped.rows, grouped.rows)]
        covariance = (upper + np.triu(upper, 1).T) / np.outer(*[sigma[grouped.rows]] * 2)
        yield grouped.powers, values, covariance

        for chunk in self._chunks():
            rows = np.vstack([each for _, each in chunk])
            spreads = blas.dtrmm(1.0, root, rows.T, trans_a=True).T
            splits = np.cumsum([len(each) for _, each in chunk])
            for (own, each), spread in zip(chunk, np.split(spreads, splits), strict=False):
                growth = own.grouped.growth(changes, widening)
                response = own.response(growth)[0] / growth[:, None]
                turn = response @ own.directions
                covariance = (
                    response @ own.covariance / growth + turn @ (spread @ spread.T) @ turn.T
                )
                values = turn @ (each @ np.append(step, -1.0))
                yield own.grouped.powers, values, covariance

    def update_total(self, changes: Array, widening: float = 0.0) -> None:
        """Give `total` those priors, in place of any that it was given before."""
        before, self._applied = self._applied, (changes.copy(), widening)
        if np.array_equal(changes, before[0]) and widening == before[1]:
            return
        for chunk in self._chunks():
            weights, turned = [], []
            for own, rows in chunk:
                old, new = (
                    own.response(own.grouped.growth(*k))[1] for k in (before, self._applied)
                )
                found, axes = eigh(own.directions.T @ (new - old) @ own.directions)
                weights.append(found)
                turned.append((axes * np.sqrt(np.abs(found))).T @ rows)
            signs, rows = np.sign(np.concatenate(weights)), np.vstack(turned)
            for sign in set(signs.tolist()) - {0.0}:
                tiles.add_products(self._total.matrix, rows[signs == sign], sign)

    def updated(self, arc: ReducedArc, changes: Array) -> ReducedArc:
        if (own := self._own.get(arc.fit.number)) is None or not changes.any():
            return arc
        whitener, rows = self._whitened(arc, own.grouped)
        cross = arc.covariance[:, : whitener.shape[1]] @ whitener.T
        pull = cross @ own.response(own.grouped.growth(changes))[1]
        return replace(
            arc,
            step=arc.step + (pull @ rows[:, -1])[: len(arc.step)],
            gain=arc.gain - pull @ rows[:, :-1],
            covariance=arc.covariance - pull @ cross.T,
        )

    def _add(self, arc: ReducedArc) -> None:
        grouped = Grouped.of(self._own_priors[arc.fit.number], self.labels)
        if len(grouped.rows):
            whitener, rows = self._whitened(arc, grouped)
            size = whitener.shape[1]
            covariance = whitener @ arc.covariance[:size, :size] @ whitener.T
            variances, directions = eigh(covariance)
            directions = directions[:, variances < max(1 - _UNSEEN, variances[0] + _UNSEEN)]
            self._rows.append(directions.T @ rows)
            self._own[arc.fit.number] = _Own(grouped, covariance, directions)

    def _whitened(self, arc: ReducedArc, grouped: Grouped) -> tuple[Array, Array]:
        """What whitens the arc's grouped values, and their equations in the shared step."""
        priors = self._own_priors[arc.fit.number]
        prior = Prior.joined(priors)
        whitener = prior.rows()[grouped.rows]
        misfit = prior.misfit(flat(arc.fit.values, priors) + arc.step)[grouped.rows]
        return whitener, np.column_stack([whitener @ arc.gain[: len(arc.step)], misfit])

    def _chunks(self) -> Iterator[list[tuple[_Own, Array]]]:
        arcs = zip(self._own.values(), self._rows, strict=True)
        while chunk := list(itertools.islice(arcs, _ARCS_AT_ONCE)):
            yield chunk
