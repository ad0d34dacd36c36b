"""Weighted sums of ∫₀ᵗ Φ⁻¹ [0; ∂a/∂p] dτ at many times t, for any force's parameter p."""

import functools
from dataclasses import dataclass, field

import numpy as np

from pod.arrays import Array, Integers
from pod.compiled import inner, jit
from pod.dynamics.force import Directed, Force
from pod.dynamics.integrator import NODES
from pod.environment.points import Points
from pod.numerics.simd import WIDTH, fma, load, splat, store

_BLOCK = 2**18  # doubles of acceleration partials held at one time


@dataclass(frozen=True, eq=False)
class Integral:
    """The `points` are in groups of eight, and `whole` has the six integrals' weights for each.

    A *term* adds to one of the `targets`, which are rows of the result. It ends inside one of the
    `groups`. It weighs the integrals up to that group by `left`, and that group's points by
    `within`. `before` has the weights from the first point to the epoch.
    """

    points: Points
    whole: Array
    before: Array
    groups: Integers
    targets: Integers
    left: Array
    within: Array
    # Kept, so that what is worked out for a force serves all its parameters.
    _blocks: dict[tuple[int, int], Points] = field(default_factory=dict)
    _weights_of: dict[int, tuple[Array, Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        points: Points,
        kicks: Array,
        weights: Array,
        groups: Integers,
        spans: Array,
        left: Array,
        rows: Integers,
    ) -> "Integral":
        """`groups` and `spans` say where each of the times is, and lastly where the epoch is."""
        whole = np.ascontiguousarray((kicks * weights[..., None, None]).transpose(0, 2, 1, 3))
        before = whole[: groups[-1] + 1].copy()
        before[-1] = (kicks[groups[-1]] * spans[-1, :, None, None]).transpose(1, 0, 2)
        width = rows.max(initial=0) + 1
        keys, index = np.unique(groups[:-1] * width + rows, return_inverse=True)
        terms = _merged(index, len(keys), left, kicks, groups, spans)
        return cls(points, whole, before, *np.divmod(keys, width), *terms)

    def add(self, force: Force, name: str, out: Array, column: int, end_column: int) -> None:
        if id(force) not in self._weights_of:
            self._weights_of[id(force)] = self._weights(force)
        size, (whole, before, within) = end_column - column, self._weights_of[id(force)]
        along = force.strength_partials if isinstance(force, Directed) else force.partials
        at_every_point = functools.cache(lambda: along(self.points, name))
        per_block = max(1, _BLOCK // (whole.shape[2] * max(size, 1)))
        last = int(self.groups.max(initial=-1)) + 1

        def partials(first: int, end: int) -> Array:
            some = slice(NODES * first, NODES * end)
            if per_block >= len(whole):  # the points may remember these from another integral
                values = at_every_point()[some]
            else:
                if (first, end) not in self._blocks:
                    self._blocks[first, end] = self.points[some]
                values = along(self._blocks[first, end], name)
            return np.ascontiguousarray(values, float).reshape(end - first, whole.shape[2], size)

        so_far = np.zeros((6, size))
        for group in np.flatnonzero(np.abs(before).max(axis=(1, 2)) > 0).tolist():
            so_far -= before[group] @ partials(group, group + 1)[0]
        bounds = np.searchsorted(self.groups, np.arange(len(whole) + 1))
        for first in range(0, last, per_block):
            end = min(first + per_block, last)
            terms = bounds[first : end + 1], self.targets, self.left, within
            _accumulate(*terms, whole[first:end], partials(first, end), so_far, out, column)

    def _weights(self, force: Force) -> tuple[Array, Array, Array]:
        """A force that has one direction needs one weight for each point, and not three."""
        whole, before, within = self.whole, self.before, self.within
        if isinstance(force, Directed):
            direction = force.direction(self.points).reshape(-1, NODES, 3)
            whole, before = (
                np.einsum("gijk,gjk->gij", each, direction[: len(each)]) for each in (whole, before)
            )
            within = np.einsum("njk,njk->nj", within, direction[self.groups])
        return (
            np.ascontiguousarray(whole).reshape(len(whole), 6, -1),
            before.reshape(len(before), 6, -1),
            np.ascontiguousarray(within).reshape(len(within), whole[0, 0].size),
        )


@jit
def _merged(
    index: Integers, count: int, left: Array, kicks: Array, groups: Integers, spans: Array
) -> tuple[Array, Array]:
    """The two ends of a count nearly cancel, so those that fall in one group are added first."""
    lefts, within = np.zeros((count, 6)), np.zeros((count, NODES, 3))
    for n, term in enumerate(index):
        for i in range(6):
            lefts[term, i] += left[n, i]
        for j in range(NODES):
            for k in range(3):
                total = 0.0
                for i in range(6):
                    total += left[n, i] * kicks[groups[n], j, i, k]
                within[term, j, k] += spans[n, j] * total
    return lefts, within


@jit
def _accumulate(
    bounds: Integers,
    targets: Integers,
    left: Array,
    within: Array,
    whole: Array,
    partials: Array,
    so_far: Array,
    out: Array,
    column: int,
) -> None:
    """Go through a block of groups, adding the terms that fall in each and then its integral."""
    size = so_far.shape[1]
    sums = np.empty((6, size))
    for group in range(len(partials)):
        for first in range(bounds[group], bounds[group + 1], 6):
            end = min(first + 6, bounds[group + 1])
            sums.fill(0.0)
            _add_products(left[first:end], so_far, sums)
            _add_products(within[first:end], partials[group], sums)
            for term in range(first, end):
                target, found = out[targets[term], column : column + size], sums[term - first]
                for j in range(size):
                    target[j] += found[j]
        _add_products(whole[group], partials[group], so_far)


@inner
def _add_products(weights: Array, rows: Array, out: Array) -> None:
    """out += weights @ rows, for up to six rows of weights. `out` has six, whatever they have."""
    size, last = rows.shape[1], len(weights) - 1
    p, q, r, s, t = min(1, last), min(2, last), min(3, last), min(4, last), min(5, last)
    for j in range(0, size - WIDTH + 1, WIDTH):
        a, b, c = load(out, j), load(out, j + size), load(out, j + 2 * size)
        d, e, f = load(out, j + 3 * size), load(out, j + 4 * size), load(out, j + 5 * size)
        for k in range(len(rows)):
            row = load(rows, k * size + j)
            a, b = fma(splat(weights[0, k]), row, a), fma(splat(weights[p, k]), row, b)
            c, d = fma(splat(weights[q, k]), row, c), fma(splat(weights[r, k]), row, d)
            e, f = fma(splat(weights[s, k]), row, e), fma(splat(weights[t, k]), row, f)
        for i, total in enumerate((a, b, c, d, e, f)):
            store(out, j + i * size, total)
    for j in range(size - size % WIDTH, size):
        for i in range(len(weights)):
            rest = 0.0
            for k in range(len(rows)):
                rest += weights[i, k] * rows[k, j]
            out[i, j] += rest
