"""Equations that tie arcs together, with the arcs' local values eliminated from them.

Given the global step Δ and the higher terms u, an arc's probes are T w + B Δ + V u + c, where w are
its own independent unit errors. The ties say that H probes + G Δ = r, with noise of covariance D,
which is zero for a link. With CᵀC = D + H T Tᵀ Hᵀ, the rows

    C⁻ᵀ [H V   H B + G   r − H c] = [V′ B′ r′]

are all that they say of u and Δ. With Z = C⁻ᵀ H T, the errors then have the mean
Zᵀ (r′ − B′Δ − V′u) and the covariance I − ZᵀZ.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pod.arrays import Array
from pod.errors import EstimationError
from pod.estimation.field.rows import FAINT, leading, tiles_of, times
from pod.estimation.field.sums import Block
from pod.estimation.linear.reduced import ReducedArc, System

_PANEL = 96  # reflections that are applied in one pass
_CUT_TOGETHER = 1024  # rows
_SINGULAR = 1e-13


class Response(NamedTuple):
    """One arc's T, [B c] and V. Its local values and then its samples follow w by `moves`.

    Its process noise is `noise` times [w; 1].
    """

    own: Array
    shared: Array
    terms: Array
    moves: Array
    noise: Array


class Ties:
    """`design` is H, by the probes of the arcs with those `numbers`, and `right` is [G r].

    It is ready once it has been `whitened`, which needs the memory that H took.
    """

    def __init__(
        self,
        numbers: Sequence[int],
        responses: Iterable[Response],
        design: Array,
        right: Array,
    ) -> None:
        self._arcs, count = dict[int, tuple[slice, Response]](), len(design)
        probes = errors = slice(0, 0)
        shared, spread = np.empty((design.shape[1], right.shape[1])), np.empty(design.shape[::-1])
        for number, each in zip(numbers, responses, strict=True):
            probes = slice(probes.stop, probes.stop + len(each.own))
            errors = slice(errors.stop, errors.stop + each.own.shape[1])
            if not probes.start:
                self._terms = np.empty((max(design.shape), each.terms.shape[1]), np.float32)
            shared[probes], self._terms[probes] = each.shared, each.terms
            spread[errors] = (design[:, probes] @ each.own).T
            self._arcs[number] = errors, each._replace(shared=np.empty(0), terms=np.empty(0))
        shared[:, -1] *= -1
        self.rows, self._pulls = design @ shared + right, spread[: errors.stop]
        for at in tiles_of(self._terms.shape[1]):
            self._terms[:count, at] = design @ self._terms[: probes.stop, at]

    def whitened(self, sigmas: Array) -> "Ties":
        """In place, for noise of those sigmas."""
        root, count = _root(sigmas, self._pulls), len(sigmas)
        solve = functools.partial(
            solve_triangular, root, trans="T", overwrite_b=True, check_finite=False
        )
        self.rows, self._pulls = solve(self.rows), solve(self._pulls.T).T
        for at in tiles_of(self._terms.shape[1]):
            self._terms[:count, at] = solve(self._terms[:count, at].astype(float, "F"))
        return self

    def blocks(self) -> Iterator[Block]:
        """V′ and [B′ r′], cut as an arc's own rows are."""
        for first in range(0, len(self.rows), _CUT_TOGETHER):
            others = self.rows[first : first + _CUT_TOGETHER]
            terms = self._terms[first : first + len(others)].astype(float)
            axes = leading(terms, FAINT)
            yield (axes.T @ terms).astype(np.float32), axes.T @ others

    def residuals(self, step: Array, offset: Array) -> Array:
        """r′ − B′Δ − V′u."""
        return self.rows @ np.append(-step, 1.0) - times(self._terms[: len(self.rows)], offset)

    def applied(self, system: System, offset: Array) -> System:
        """With the higher terms held at that `offset`. This changes its equations."""
        rows = np.column_stack([self.rows[:, :-1], self.residuals(0 * self.rows[0, 1:], offset)])
        system.total.add_more(rows)
        pulls = self._pulls @ rows

        def updated(arc: ReducedArc) -> ReducedArc:
            errors, response = self._arcs[arc.fit.number]
            moves, own = response.moves, self._pulls[errors]
            return replace(
                arc,
                step=arc.step + moves[: len(arc.step)] @ pulls[errors, -1],
                gain=arc.gain - moves @ pulls[errors, :-1],
                covariance=arc.covariance - moves @ (own @ own.T) @ moves.T,
            )

        return replace(system, updated=updated)

    def errors(self, residuals: Array) -> list[tuple[Response, Array]]:
        """Each arc's w, at the solution that leaves those residuals."""
        found = self._pulls @ residuals
        return [(each, found[errors]) for errors, each in self._arcs.values()]

    def gains(self) -> Iterator[Array]:
        """What the ties add to how each arc's local values and samples follow u.

        This uses V′ up.
        """
        for at in tiles_of(self._terms.shape[1]):
            self._terms[: len(self._pulls), at] = self._pulls @ self._terms[: len(self.rows), at]
        return (-each.moves @ self._terms[errors] for errors, each in self._arcs.values())


def _root(sigmas: Array, spread: Array) -> Array:
    """C, by QR, because the arcs know some combinations 1e6 times better than others."""
    noise = np.zeros((len(sigmas),) * 2, order="F")
    np.fill_diagonal(noise, sigmas)
    sizes = np.hypot(sigmas, np.linalg.norm(spread, axis=0))
    root = lapack.dtpqrt(0, min(_PANEL, len(noise)), noise, spread, overwrite_a=True)[0]
    if not (np.abs(np.diag(root)) > _SINGULAR * sizes).all():
        raise EstimationError("the arcs cannot be linked unless each one's state is solved.")
    return root
