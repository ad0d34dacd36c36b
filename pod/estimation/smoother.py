"""A square-root information filter and smoother whose state is the epoch state.

As in Reasenberg and Goldberg (1992, section 4), the observations come in batches, and nothing is
propagated between them: the state at the epoch stands for the state at any time. Each stochastic
term (a batch's white acceleration, an orbit's density, a manoeuvre) joins the state when it starts
to act. When it has finished, its effect is mapped to the epoch and added to the epoch state, and
its rows of the information matrix are put aside. The smoother goes back through those rows.

The shared parameters ride along as columns on the right-hand side.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pod.arrays import Array, Integers
from pod.dynamics.empirical import WhiteAcceleration
from pod.estimation.elimination import Elimination, triangularise
from pod.estimation.linearisation import Linearisation
from pod.estimation.priors import Prior, Priors, flat, reported
from pod.parameters import Values

_STATE = np.arange(6)


class _Terms:
    """When each local value is in the filter's state, its effect at the epoch, and its partials.

    Values are numbered as in `priors`, which starts with the state and ends with any noise.
    """

    def __init__(self, linear: Linearisation, priors: Priors, edges: Array) -> None:
        self.batches = len(edges) - 1
        names = list(reported(priors))
        self.rows = np.vstack(linear.local(names))
        self.dense = self.rows.shape[1]
        times = np.append(linear.rows.ends, np.repeat(linear.samples, 6))
        self.batch = np.searchsorted(edges[1:-1], times)

        spans = np.vstack([np.empty((0, 2)), *map(linear.dynamics.active_spans, names[1:])])
        longest = 1.01 * linear.rows.longest
        joins = np.searchsorted(edges[1:-1], spans[:, 0])
        leaves = np.searchsorted(edges[1:-1], spans[:, 1] + longest)
        end = np.full(6, linear.trajectory.span[1])
        to_epoch = np.linalg.inv(linear.variations.transition(end[:1])[0])
        self.effect = linear.variations.partials(end, to_epoch, names)

        if len(names) < len(priors) and (white := linear.dynamics.find(WhiteAcceleration)):
            self._add_noise(linear, white)
            joins = np.append(joins, np.repeat(np.arange(self.batches), 6))
            leaves = np.append(leaves, np.repeat(np.arange(self.batches) + 1, 6))
        else:  # batches between which nothing joins or leaves are taken together
            firsts = np.setdiff1d(np.append(joins, leaves + 1), [0, self.batches])
            self.batches = len(firsts) + 1
            self.batch, joins, leaves = (
                np.searchsorted(firsts, each, side="right") for each in (self.batch, joins, leaves)
            )
        self.joining = _grouped(joins, self.batches, 6)
        self.leaving = _grouped(np.minimum(leaves, self.batches - 1), self.batches, 6)

    def partials(self, rows: Integers, batch: int, values: Integers) -> Array:
        """The noise's columns hold the batch before each row's own, and then that one."""
        columns = np.where(values < self.dense, values, values - 6 * (batch - 1))
        return self.rows[rows[:, None], columns]

    def _add_noise(self, linear: Linearisation, white: WhiteAcceleration) -> None:
        edges = np.minimum(white.edges, linear.trajectory.span[1])
        at_edges = linear.variations.effect_at_epoch(edges, white.own_partials)
        effects = np.diff(at_edges, axis=0)
        self.effect = np.hstack([self.effect, *effects])

        so_far = linear.variations.effect_at_epoch(linear.seconds, white.own_partials)
        counts, signals = len(linear.residuals), len(linear.rows.seconds)
        samples = np.arange(signals, len(linear.seconds))
        blocks = []
        for interval in (self.batch - 1, self.batch):

            def reach(points: Integers, k: Integers) -> Array:
                seconds = linear.seconds[points]
                effect = so_far[points] - at_edges[k]
                effect = np.where((seconds >= edges[k + 1])[:, None, None], effects[k], effect)
                begun = (seconds > edges[k]) & (k >= 0)
                return np.einsum("ni,nip->np", linear.from_epoch[points] * begun[:, None], effect)

            per_count = sum(
                reach(signal, interval[:counts]) * weight[:, None]
                for signal, weight in zip(linear.rows.signals.T, linear.rows.weights.T, strict=True)
            )
            blocks.append(np.vstack([per_count, reach(samples, interval[counts:])]))
        self.rows = np.hstack([self.rows, *blocks])


@dataclass(frozen=True, eq=False)
class _Stage:
    """One batch. `solved` leave the state in it, and `factor` and `right` are their rows."""

    batch: int
    solved: Integers
    kept: Integers
    factor: Array
    right: Array


def filter_and_smooth(
    linear: Linearisation,
    weights: Array,
    priors: Priors,
    values: Values,
    shared: Sequence[str],
    batch_length: float,
) -> Elimination:
    white = linear.dynamics.find(WhiteAcceleration)
    edges = (
        white.edges if white else np.arange(0, linear.seconds.max() + batch_length, batch_length)
    )
    terms = _Terms(linear, priors, np.pad(edges, (0, max(0, 2 - len(edges)))))
    data, shared_samples = linear.weighted(shared, weights, spare=0)
    stages, rows = _filter(terms, weights, data, priors, flat(values, priors))
    return _smooth(terms, stages, rows, linear.residuals, shared_samples)


def _filter(
    terms: _Terms, weights: Array, data: Array, priors: Priors, values: Array
) -> tuple[list[_Stage], Array]:
    prior = Prior.joined(priors)
    (diagonal, beside), misfit = prior.square_root(), prior.misfit(values)
    used = np.flatnonzero(weights)
    in_batch = _grouped(terms.batch[used], terms.batches)

    active, factor, carried = _STATE, np.diag(diagonal[:6]), np.zeros((6, data.shape[1]))
    carried[:, -1] = misfit[:6]
    stages, leftovers = [], []
    column, is_active = np.zeros(len(values), int), np.zeros(len(values), bool)
    for batch, (new, old, counts) in enumerate(
        zip(terms.joining, terms.leaving, in_batch, strict=True)
    ):
        last = batch == terms.batches - 1
        is_active[new], is_active[old] = True, False
        kept = np.concatenate([np.flatnonzero(is_active), _STATE])
        order = np.concatenate([old, kept])
        column[order] = np.arange(len(order))
        known, size = len(active), len(order)

        left = np.zeros((size + len(counts), size))
        right = np.empty((size + len(counts), data.shape[1]))
        left[:known, column[active]], right[:known] = factor, carried
        rows = np.arange(known, size)
        left[rows, column[new]], right[known:size] = diagonal[new], 0.0
        linked = beside[new] != 0
        left[rows[linked], column[new[linked] - 1]] = beside[new[linked]]
        right[known:size, -1] = misfit[new]
        left[size:] = terms.partials(used[counts], batch, order) * weights[used[counts], None]
        right[size:] = data[counts]

        left[:, : len(old)] -= left[:, -6:] @ terms.effect[:, old]
        done = size if last else len(old)
        factor = triangularise(left, right, done, priors, order)
        stages.append(_Stage(batch, old, kept, factor[:done], right[:done].copy()))
        active, factor, carried = kept, factor[done:, done:], right[done:size]
        leftovers.append(right[size:])
    return stages, np.vstack(leftovers)


def _smooth(
    terms: _Terms, stages: list[_Stage], rows: Array, residuals: Array, shared_samples: Array
) -> Elimination:
    """Each value is a row of numbers: its gain, its step, and its response to unit noises."""
    size, gains, counts = terms.effect.shape[1], rows.shape[1] - 1, len(residuals)
    in_batch = _grouped(terms.batch, terms.batches)
    step, residuals = np.empty(size), residuals.copy()
    results = np.empty((terms.dense + len(shared_samples), gains + 1 + size))
    known, noises = np.empty((0, results.shape[1])), gains + 1
    order, position = np.empty(0, int), np.zeros(size, int)
    for stage in reversed(stages):
        if done := len(stage.factor):
            sources = np.zeros((done, results.shape[1]))
            sources[:, :gains], sources[:, gains] = -stage.right[:, :-1], stage.right[:, -1]
            sources[np.arange(done), noises + np.arange(done)] = 1.0
            noises += done
        known = known[position[stage.kept]] if len(order) else known
        if done:
            inverse = lapack.dtrtri(stage.factor[:, :done])[0]
            known = np.vstack([inverse @ (sources - stage.factor[:, done:] @ known), known])
        order = np.append(stage.solved, stage.kept)
        position[order] = np.arange(len(order))
        solved = known[: len(stage.solved)]
        known[-6:] -= terms.effect[:, stage.solved] @ solved
        step[order] = known[:, gains]
        results[stage.solved[stage.solved < terms.dense]] = solved[stage.solved < terms.dense]

        here = in_batch[stage.batch]
        partials, is_count = terms.partials(here, stage.batch, order), here < counts
        residuals[here[is_count]] -= partials[is_count] @ known[:, gains]
        results[terms.dense + here[~is_count] - counts] = partials[~is_count] @ known
    results[:6] = known[-6:]
    results[terms.dense :, :gains] += shared_samples
    change = np.linalg.norm(np.concatenate([stage.right[:, -1] for stage in stages]))
    return Elimination(
        step=step,
        sample_step=results[terms.dense :, gains],
        change=float(change),
        residuals=residuals,
        rows=rows,
        root=results[:, gains + 1 :],
        gain=results[:, :gains].copy(),
    )


def _grouped(batch: Integers, batches: int, first: int = 0) -> list[Integers]:
    """For each batch, the numbers of the items in it, counted from `first`."""
    order = np.argsort(batch, kind="stable")
    starts, numbers = np.searchsorted(batch[order], np.arange(1, batches)).tolist(), order + first
    return [numbers[a:b] for a, b in itertools.pairwise([0, *starts, len(order)])]
