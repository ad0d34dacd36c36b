"""One step's solution under other priors, without going back to the counts.

To change a prior is to add one more observation of each value, at the prior's centre, whose weight
is the new one less the old. That may be negative. Given the shared parameters, an arc's values have
a known mean and covariance, so this is a small update of each arc and of the normal equations.

Values here are *whitened*: taken from the prior's centre, in units of its sigma.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from scipy.linalg import blas, lapack

from pod.arrays import Array, Integers
from pod.decompositions import eigh
from pod.estimation import tiles
from pod.estimation.normal import NormalEquations
from pod.estimation.priors import Prior, Priors, flat
from pod.estimation.reduced import ReducedArc

_UNSEEN = 1e-10  # of a prior's variance: the data say nothing in such a direction
_ARCS_AT_ONCE = 8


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
class Posterior:
    """Some grouped values, whitened by the new priors.

    Their `resolution` is the identity less their covariance: how much of them the data determine.
    """

    powers: Array
    values: Array
    resolution: Array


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
    """`priors` and `own_priors`, by arc, are those that went into `total` and the `arcs`."""

    def __init__(
        self,
        total: NormalEquations,
        priors: Priors,
        values: Array,
        arcs: Iterable[ReducedArc],
        own_priors: Mapping[int, Priors],
        scratch: IO[bytes],
    ) -> None:
        every = (p for each in (priors, *own_priors.values()) for p in each.values())
        self.labels = list(dict.fromkeys(label for prior in every for label in prior.groups))
        self._total, self._priors, self._values, self._scratch = total, priors, values, scratch
        self._own_priors, self._own = own_priors, dict[int, _Own]()
        self._applied = np.zeros(len(self.labels)), 0.0
        for arc in arcs:
            if not arc.fit.failure:
                self._add(arc)

    def posteriors(self, changes: Array, widening: float = 0.0) -> Iterator[Posterior]:
        """The shared values, then each arc's. Every grouped sigma grows by exp(`widening`) too.

        `total` is left with these priors.
        """
        self.update_total(changes, widening)
        total = NormalEquations(self._total.size)
        total.matrix[:] = self._total.matrix
        grouped, prior = Grouped.of(self._priors, self.labels), Prior.joined(self._priors)
        sigma = prior.sigma.copy()
        sigma[grouped.rows] *= grouped.growth(changes, widening)
        ends = np.cumsum([len(each.value) for each in self._priors.values()], dtype=int)
        parts = zip(self._priors.items(), np.split(sigma, ends), strict=False)
        factor = total.factorise({k: replace(p, sigma=s) for (k, p), s in parts}, self._values)
        step = factor.step()[0]
        # The covariance is root @ root.T. The last row and column are the right-hand side's.
        root = lapack.dtrtri(factor.root, overwrite_c=True)[0]
        root *= (factor.scale * np.append(~prior.consider, 0))[:, None]

        values = ((self._values + step - prior.centre) / sigma)[grouped.rows]
        upper = np.triu(lapack.dlauum(root)[0])[np.ix_(grouped.rows, grouped.rows)]
        covariance = (upper + np.triu(upper, 1).T) / np.outer(*[sigma[grouped.rows]] * 2)
        yield Posterior(grouped.powers, values, np.eye(len(values)) - covariance)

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
                yield Posterior(own.grouped.powers, values, np.eye(len(values)) - covariance)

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
            np.save(self._scratch, directions.T @ rows)
            self._own[arc.fit.number] = _Own(grouped, covariance, directions)

    def _whitened(self, arc: ReducedArc, grouped: Grouped) -> tuple[Array, Array]:
        """What whitens the arc's grouped values, and their equations in the shared step."""
        priors = self._own_priors[arc.fit.number]
        prior = Prior.joined(priors)
        diagonal, beside = prior.square_root()
        whitener = (np.diag(diagonal) + np.eye(len(beside), k=-1) * beside[:, None])[grouped.rows]
        misfit = prior.misfit(flat(arc.fit.values, priors) + arc.step)[grouped.rows]
        return whitener, np.column_stack([whitener @ arc.gain[: len(beside)], misfit])

    def _chunks(self) -> Iterator[list[tuple[_Own, Array]]]:
        self._scratch.seek(0)
        arcs = ((own, np.load(self._scratch)) for own in self._own.values())
        while chunk := list(itertools.islice(arcs, _ARCS_AT_ONCE)):
            yield chunk
