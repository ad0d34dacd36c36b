"""A fit's errors, split among their sources by one linearisation about that fit.

Each source's signal rides through the elimination as one more column, as a considered parameter
would. The estimate's response to that column is the source's bias.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.assessment import sources
from pod.assessment.orbits import drag_integrals
from pod.assessment.truth import ArcTruth, Truth
from pod.dynamics.drag import Drag
from pod.dynamics.gravitation import HIGHER
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.environment.frames import to_rtn
from pod.estimation.executor import Executor
from pod.estimation.field.effect import Effect
from pod.estimation.field.sums import Block, FieldSum
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.linear.reduced import OnDisk
from pod.estimation.linear.weighing import Weighing
from pod.estimation.priors import Prior, Priors, flat, labels_of, reported
from pod.estimation.problem import Arc, Options, Problem, fitted
from pod.estimation.solution import ArcFit, Solution
from pod.parameters import Values
from pod.tracking.light_time import Medium

# Of the orbit and then of the density: the gain by the columns, and by any higher terms.
_Gains = list[tuple[Array, Array]]

_SAMPLES = 96  # times in each arc at which the orbit's error is found


@dataclass(frozen=True, eq=False)
class Biases:
    """Estimate less truth, in SI. The last axis of each array runs over the `sources`.

    `shared` has a row for each shared value. `orbit` is by time and by R, T and N. `density` is the
    relative error of each orbit's drag, and is empty unless both the truth and the model have air.
    """

    sources: list[str]
    shared: Array
    orbit: Array
    density: Array


class _WithSources(Linearisation):
    """The `columns` of the sources' signals follow those of the shared parameters.

    Last come the two that are `of_counts` alone: the signal's path, and the noise.
    """

    columns: Array
    of_counts: Array
    quick = False  # its errors would be a tenth of a small bias

    def weighted(self, names: Sequence[str], weights: Array, spare: int) -> tuple[Array, Array]:
        rows, samples = super().weighted(names, weights, spare)
        counts, moved = self.split(self.columns)
        counts, moved = np.column_stack([counts, self.of_counts]), np.pad(moved, [(0, 0), (0, 2)])
        extra = np.pad((counts * weights[:, None])[weights > 0], [(spare, 0), (0, 0)])
        return np.hstack([rows[:, :-1], extra, rows[:, -1:]]), np.hstack([samples, moved])


def biases(
    problem: Problem,
    solution: Solution,
    truth: Truth,
    true_dynamics: Sequence[Dynamics],
    true_media: Sequence[Medium],
    executor: Executor,
) -> Biases:
    """`true_dynamics` and `true_media` have an entry for each of the problem's arcs."""
    every = zip(problem.arcs, solution.fits, true_dynamics, truth.arcs, true_media, strict=True)
    items = [each for each in every if not each[1].failure]
    both = (dynamics for arc, _, true, *_ in items for dynamics in (true, arc.dynamics))
    forces = list(dict.fromkeys(name for each in both for name in sources.forces_by_title(each)))
    names = [*forces, sources.SECOND_ORDER, sources.MANOEUVRES, sources.STATES]
    names += [sources.SIGNAL, sources.NOISE, sources.PRIORS]

    reference = {name: _reference(name, prior, truth) for name, prior in problem.priors.items()}
    columns = Prior.of(np.zeros(len(names) - 1), 1.0, consider=True)
    priors = {**problem.priors, "": columns}
    total = NormalEquations(labels_of(priors), flat(reference | {"": columns.value}, priors))
    reference |= {HIGHER.name: problem.higher.centre} if problem.higher else {}
    work = functools.partial(
        _arc, solution.values, reference, problem.options, problem.higher, forces
    )
    field = problem.higher and FieldSum(len(problem.higher.value), total.size + 1)
    every_gain = OnDisk[_Gains]()
    for gains, block in executor.accumulate(work, items, total, "budget", bool(field)):
        every_gain.append(gains)
        if field and block:
            field.add(block)
    total.require(len(items), sum(int(each[1].used.sum()) for each in items))
    if factor := field and field.factorise():
        total.matrix -= factor.explained
    shared = _shared_errors(total, priors, len(names))
    # The model lacks each source's signal, as if that column's parameter were −1.
    errors = np.vstack([shared, -np.eye(len(names) - 1, len(names))])
    terms = [factor.mean(np.append(-k, 0.0)) if factor else np.empty(0) for k in errors.T]
    parts = [
        gain @ errors + by_terms @ np.transpose(terms)
        for each in every_gain
        for gain, by_terms in each
    ]
    orbit = np.vstack(parts[::2]).reshape(-1, 3, len(names))
    return Biases(names, shared, orbit, np.vstack(parts[1::2]))


def _reference(name: str, prior: Prior, truth: Truth) -> Array:
    """What errors count from: the truth, for a value that is solved and has one."""
    known = truth.values.get(name, np.empty(0))[: len(prior.value)]
    return np.where(
        prior.consider, prior.value, known if len(known) == len(prior.value) else prior.centre
    )


def _shared_errors(total: NormalEquations, priors: Priors, count: int) -> Array:
    """The last of the `priors` is that of the sources' columns."""
    prior, factor = Prior.joined(priors), total.factorise(priors)
    pull = np.where(prior.consider, 0.0, prior.pull(total.point))
    rights = [*factor.coupling[:, 1 - count :].T, np.append(pull, 0.0)]
    return np.column_stack([factor.solve(each)[:-count] for each in rights])


def _arc(
    shared: Values,
    shared_reference: Values,
    options: Options,
    higher: Prior | None,
    forces: list[str],
    item: tuple[Arc, ArcFit, Dynamics, ArcTruth, Medium],
    total: Sum,
) -> tuple[_Gains, Block | None]:
    """How the errors of the orbit and of the density depend on the shared and sources' columns.

    Any `higher` terms count from their prior's centre, so their a priori error is gravity's signal.
    """
    arc, fit, truth, record, medium = item
    model = fitted(arc, fit, shared)
    # The true steps are short enough for every true force, and end wherever one jumps.
    flown = propagate(truth, *arc.span(), arc.length)
    model = replace(model, forces=(*model.forces, sources.StepEnds(flown.steps.edges)))
    samples = (np.arange(_SAMPLES) + 0.5) * arc.length / _SAMPLES
    linear = _WithSources(
        replace(arc, dynamics=model), {**shared, **fit.values}, np.append(samples, arc.length)
    )
    reference = {**shared_reference, **{name: p.centre for name, p in arc.priors.items()}}
    linear.columns = sources.signals(linear, truth, reference, forces)
    sets = tuple(each.with_values(reference) for each in arc.measurements)
    modelled, noise = (
        replace(arc, measurements=each).rows(flown).residuals
        for each in (sets, tuple(replace(each, medium=medium) for each in sets))
    )
    linear.of_counts = np.column_stack([modelled - noise, noise])

    shared = {name: each for name, each in shared.items() if name != HIGHER.name}
    weighing = Weighing(arc, fit, options.noise, linear)
    result, block = ArcSystem(linear, weighing, list(shared)).result, None
    total.add_rows(result.rows)
    gain, width = result.gain, result.gain.shape[1]
    if higher:
        effect = Effect.of(linear, higher, 0 * higher.value, fit.sigma * options.noise.lowest_level)
        by_terms, block = effect.eliminated(linear, weighing, result.rows)
        gain = np.hstack([gain, by_terms])
    own, states = np.split(gain, [-6 * len(linear.samples)])
    axes = to_rtn(linear.trajectory.states(samples))
    orbit = axes @ states.reshape(len(linear.samples), 6, -1)[:-1, :3]
    density = np.empty((0, own.shape[1]))
    if (drag := model.find(Drag)) and (true_drag := truth.find(Drag)):
        drags, edges = (drag, true_drag), record["edges"]
        density, excess = _density_gain(drags, linear, edges, reference, shared, arc.priors, own)
        first_source = sum(map(len, shared.values()))
        density[:, first_source + forces.index(sources.title(drag))] -= excess
    both = orbit.reshape(3 * _SAMPLES, -1), density
    return [(each[:, :width], each[:, width:].astype(np.float32)) for each in both], block


def _density_gain(
    drags: tuple[Drag, Drag],
    linear: Linearisation,
    edges: Array,
    reference: Values,
    shared: Values,
    priors: Priors,
    own_gain: Array,
) -> tuple[Array, Array]:
    """By orbit, relative to the true drag: the gain, and the excess at the reference values.

    Both drags are taken along the fitted orbit, whose error in height belongs to no one source.
    """
    drag, true_drag = drags
    integrals = functools.partial(drag_integrals, drag, linear.trajectory, edges)
    now, own = linear.values, list(reported(priors))
    slopes = {
        name: integrals(name)
        if name in drag.parameters
        else np.zeros((len(edges) - 1, len(now[name])))
        for name in (*own, *shared)
    }
    excess = integrals() + sum(slope @ (reference[k] - now[k]) for k, slope in slopes.items())
    columns = np.hstack([np.empty((len(excess), 0)), *slopes.values()])
    gain = columns[:, : len(own_gain)] @ own_gain
    gain[:, : columns.shape[1] - len(own_gain)] += columns[:, len(own_gain) :]
    true = drag_integrals(true_drag, linear.trajectory, edges)
    true = np.where(true > 0, true, np.nan)
    return gain / true[:, None], excess / true - 1
