"""A fit's errors, split among their sources by one linearisation about that fit.

Each source's signal rides through the elimination as one more column, as a considered parameter
would. The estimate's response to that column is the source's bias.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.assessment import sources
from pod.assessment.orbits import drag_integrals
from pod.assessment.tied_biases import TiedArc, signals_in_sightings, tied_arc, ties_with_sources
from pod.assessment.truth import LANDMARKS, ArcTruth, Truth
from pod.dynamics.drag import Drag
from pod.dynamics.gravitation import HIGHER
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.environment.frames import to_rtn
from pod.estimation.executor import Executor
from pod.estimation.field.effect import AMPLITUDES, Effect
from pod.estimation.field.sums import Block, FieldSum
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.normal import NormalEquations, Sum
from pod.estimation.linear.reduced import OnDisk
from pod.estimation.linear.weighing import Weighing
from pod.estimation.priors import Prior, Priors, flat, labels_of, reported
from pod.estimation.problem import Arc, Options, Problem, fitted
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.ties.probes import Probing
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
    """The columns of the sources' `signals` follow those of the shared parameters.

    Last come those that are `of_counts` alone, and do not move the orbit.
    """

    signals: Callable[[Linearisation], Array]
    of_counts: Array
    quick = False  # its errors would be a tenth of a small bias

    def weighted(self, names: Sequence[str], weights: Array, spare: int) -> tuple[Array, Array]:
        rows, samples = super().weighted(names, weights, spare)
        if AMPLITUDES in names:
            return rows, samples
        counts, moved = self.split(self.signals(self))
        counts, moved = np.column_stack([counts, self.of_counts]), self._padded(moved)
        extra = np.pad((counts * weights[:, None])[weights > 0], [(spare, 0), (0, 0)])
        return np.hstack([rows[:, :-1], extra, rows[:, -1:]]), np.hstack([samples, moved])

    def by_shared(self, seconds: Array, slopes: Array, names: Sequence[str]) -> Array:
        moved = self.split(self.signals(self.sampled(seconds, slopes)))[1]
        return np.hstack([super().by_shared(seconds, slopes, names), self._padded(moved)])

    def _padded(self, columns: Array) -> Array:
        return np.pad(columns, [(0, 0), (0, self.of_counts.shape[1])])


class _Plan(NamedTuple):
    """The `shared` values are the fit's. Errors count from the `reference` ones.

    The sources that have `names` start with the `forces`. `places` are the landmarks' true and a
    priori ones.
    """

    shared: Values
    reference: Values
    options: Options
    higher: Prior | None
    forces: list[str]
    names: list[str]
    probing: Probing | None
    places: tuple[Array, Array]


def biases(
    problem: Problem,
    solution: Solution,
    truth: Truth,
    true_dynamics: Sequence[Dynamics],
    true_media: Sequence[Medium],
    executor: Executor,
) -> Biases:
    """`true_dynamics` and `true_media` have an entry for each of the problem's arcs."""
    problem = problem.as_learnt(replace(solution.learnt, is_tied=problem.has_ties))
    problem = problem.with_landmarks(solution.landmarks)
    every = zip(problem.arcs, solution.fits, true_dynamics, truth.arcs, true_media, strict=True)
    items = [each for each in every if not each[1].failure]
    both = (dynamics for arc, _, true, *_ in items for dynamics in (true, arc.dynamics))
    forces = list(dict.fromkeys(name for each in both for name in sources.forces_by_title(each)))
    forces += [sources.VARYING_DAY] * true_dynamics[0].gravity.rotation.varies
    names = [*forces, sources.SECOND_ORDER, sources.MANOEUVRES, sources.STATES]
    names += [
        sources.SIGNAL,
        sources.NOISE,
        *[sources.LANDMARKS] * bool(problem.landmarks),
        sources.PRIORS,
    ]

    reference = {name: _reference(name, prior, truth) for name, prior in problem.priors.items()}
    columns = Prior.of(np.zeros(len(names) - 1), 1.0, consider=True)
    priors = {**problem.priors, "": columns}
    total = NormalEquations(labels_of(priors), flat(reference | {"": columns.value}, priors))
    reference |= {HIGHER.name: problem.higher.centre} if problem.higher else {}
    probing = Probing.of(problem)._replace(priors=priors) if problem.has_ties else None
    places = truth.values.get(LANDMARKS, np.empty(0)).reshape(-1, 3)
    places_pair = places, problem.landmarks.places if problem.landmarks else places
    plan = _Plan(
        solution.values,
        reference,
        problem.options,
        problem.higher,
        forces,
        names[:-1],
        probing,
        places_pair,
    )
    field = FieldSum(len(problem.higher.value), total.size + 1) if problem.higher else None
    every_gain, tied, work = OnDisk[_Gains](), OnDisk[TiedArc](), functools.partial(_arc, plan)
    for gains, block, arc in executor.accumulate(
        work, items, total, "budget", bool(field or probing)
    ):
        every_gain.append(gains)
        if field and block:
            field.add(block)
        if arc:
            tied.append(arc)
    total.require(len(items), sum(int(each[1].used.sum()) for each in items))
    if ties := probing and ties_with_sources(problem, solution, tied, total.size):
        total.add_more(ties.rows)
    if ties and field:
        for block in ties.blocks():
            field.add(block)
    if factor := field and field.factorise():
        total.matrix -= factor.explained
    shared = _shared_errors(total, priors, len(names))
    # The model lacks each source's signal, as if that column's parameter were −1.
    errors = np.vstack([shared, -np.eye(len(names) - 1, len(names))])
    terms = [factor.mean(np.append(-k, 0.0)) if factor else np.empty(0) for k in errors.T]
    own = [np.empty((0, len(names)))] * len(items)
    if ties:
        left = [ties.residuals(*k) - ties.rows[:, -1] for k in zip(errors.T, terms, strict=True)]
        own = [each for _, each in ties.errors(np.transpose(left))]
    parts = [
        gain @ np.vstack([errors, by_ties]) + by_terms @ np.transpose(terms)
        for each, by_ties in zip(every_gain, own, strict=True)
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
    plan: _Plan, item: tuple[Arc, ArcFit, Dynamics, ArcTruth, Medium], total: Sum
) -> tuple[_Gains, Block | None, TiedArc | None]:
    """How the errors of the orbit and of the density depend on the shared and sources' columns,
    and on the errors that any ties correct.

    Any higher terms count from their prior's centre, so their a priori error is gravity's signal.
    """
    (arc, fit, truth, record, medium), shared, forces = item, plan.shared, plan.forces
    model = fitted(arc, fit, shared)
    # The true steps are short enough for every true force, and end wherever one jumps.
    flown = propagate(truth, *arc.span(), arc.length)
    model = replace(model, forces=(*model.forces, sources.StepEnds(flown.steps.edges)))
    samples = (np.arange(_SAMPLES) + 0.5) * arc.length / _SAMPLES
    linear = _WithSources(
        replace(arc, dynamics=model), {**shared, **fit.values}, np.append(samples, arc.length)
    )
    reference = {**plan.reference, **{name: p.centre for name, p in arc.priors.items()}}
    rotation = model.gravity.with_values(reference).rotation
    apart = sources.with_the_day_apart(truth, rotation)
    linear.signals = functools.partial(
        sources.signals, truth=apart, reference=reference, names=forces
    )
    sets = tuple(each.with_values(reference) for each in arc.measurements)
    modelled, noise = (
        replace(arc, measurements=each).rows(flown).residuals
        for each in (sets, tuple(replace(each, medium=medium) for each in sets))
    )
    linear.of_counts = np.column_stack(
        [modelled - noise, noise, *[0 * noise] * (sources.LANDMARKS in plan.names)]
    )

    shared = {name: each for name, each in shared.items() if name != HIGHER.name}
    system = ArcSystem(linear, Weighing(arc, fit, plan.options.noise, linear), list(shared))
    effect, block, tied = None, None, None
    if plan.higher:
        sigma = fit.sigma * plan.options.noise.lowest_level
        effect = Effect.of(linear, plan.higher, 0 * plan.higher.value, sigma)
    if plan.probing:
        direct = np.empty((0, 0))
        rotations = (truth.gravity.rotation, apart.gravity.rotation, rotation)
        if arc.radar:
            direct = signals_in_sightings(arc.radar, flown, rotations, plan.places, plan.names)
        tied = tied_arc(
            plan.probing, arc.with_values(linear.values), system, shared, effect, direct
        )
    total.add_rows(system.result.rows)
    gain = np.hstack([system.result.gain, *([tied.response.moves] if tied else [])])
    width = gain.shape[1]
    if effect:
        by_terms, block = effect.eliminated(system)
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
    return [(each[:, :width], each[:, width:].astype(np.float32)) for each in both], block, tied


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
