"""Simulated tracking, with the truth kept apart from it."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.assessment import truth as truths
from pod.assessment.budget import atmosphere_maps, noise_by_pass
from pod.assessment.truth import LANDMARKS, ArcTruth, Truth
from pod.dynamics.gravitation import HIGHER
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.errors import PropagationError, warn_of
from pod.estimation.data import UNSOLVED_GRAVITY, ArcData, Data
from pod.estimation.executor import Executor
from pod.gravity.field import terms_to
from pod.gravity.sigmas import field_sigmas
from pod.parallel.executors import runner
from pod.scenario.forces import Forces
from pod.scenario.inputs import GLOBALS, NOISE, RANGES, READINGS, STATES, TRIMS
from pod.scenario.loading import ScenarioLike
from pod.scenario.settings import StartingErrors
from pod.scenario.station_keeping import Navigator
from pod.scenario.tracking_settings import ObservableSettings, RangeSettings
from pod.study.setup import Study
from pod.study.simulated_radar import simulated_tie_points
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Link, Medium
from pod.tracking.noise import Conditions, NoiseBudget
from pod.tracking.observations import Records
from pod.tracking.plug_ins import Observable, PlugInSet
from pod.tracking.ranging import Range, RangeSet, usual_bias
from pod.tracking.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Simulation:
    """`data` is all that an estimator is given.

    `budget` describes the noise and the atmospheres.
    """

    data: Data
    truth: Truth
    budget: xr.Dataset

    def __repr__(self) -> str:
        return f"<Simulation: {self.data!r}>"


@dataclass(frozen=True, eq=False)
class _Plan:
    length: float
    segments: int
    schedule: Schedule
    budget: NoiseBudget
    add_noise: bool
    errors: StartingErrors
    ranging: RangeSettings | None
    plug_ins: dict[str, tuple[Observable, ObservableSettings]]


def simulate(scenario: ScenarioLike, workers: int | None = 1) -> Simulation:
    """Simulate the tracking of every arc, and a wrong a priori for each thing that is estimated."""
    study = Study(scenario)
    with runner(workers) as executor:
        warn_of(study.doubts())
        return simulated(study, executor)


def true_dynamics(study: Study, executor: Executor | None = None) -> list[Dynamics]:
    if study.truth is None:
        raise study.scenario.error(
            "tracking.file", "these data are read, not simulated. Remove this key."
        )
    orbit, arcs = study.orbit, study.orbit.arcs
    first_state = None if arcs.trim or orbit.ephemeris else orbit.state
    truth, gravity = study.truth, study.truth.gravity_of_a_study(orbit.state)
    starts = orbit.starts(truth, arcs.trim)
    navigator = Navigator(arcs.band if arcs.trim else np.inf, study.settings.starting_errors.burns)
    found, state = [], orbit.state
    for epoch in (executor or Executor()).counted(study.epochs, arcs.count, "placing the arcs"):
        state = state if arcs.are_linked else next(starts)
        dynamics = truth.dynamics(epoch, state, arcs.length, first_state=first_state)
        dynamics = replace(dynamics, gravity=gravity)
        if arcs.are_linked:
            with study.scenario.blaming("orbit"):
                dynamics, state = navigator.flown(dynamics, arcs.length)
        found.append(dynamics)
    return found


def simulated(study: Study, executor: Executor, noisy: bool = True) -> Simulation:
    inputs, arcs, noise = study.inputs, study.orbit.arcs, study.settings.tracking.noise
    every = true_dynamics(study, executor)
    assert study.truth is not None
    plan = _Plan(
        length=arcs.length,
        segments=arcs.segments,
        schedule=inputs.schedule,
        budget=inputs.budget,
        add_noise=noisy and (noise is None or noise.add),
        errors=study.settings.starting_errors,
        ranging=study.settings.tracking.range,
        plug_ins={
            name: (study.observables.plug_ins[name], given)
            for name, given in study.settings.tracking.observables.items()
        },
    )
    items = [
        (
            number,
            dynamics,
            study.truth.medium(dynamics.epoch, 0.0, arcs.length),
            [inputs.random(stream, number) for stream in (STATES, TRIMS, NOISE, RANGES, READINGS)],
        )
        for number, dynamics in enumerate(every, start=1)
        if study.orbit.is_wanted(number)
    ]
    try:
        results = list(
            filter(None, executor.map(functools.partial(_arc, plan), items, "simulating"))
        )
    except PropagationError as error:
        raise PropagationError(*study.scenario.error("orbit", error).args) from None
    if not results:
        raise study.scenario.error(
            "tracking",
            "the schedule gives no data in any arc. Venus may be within sun_angle of the Sun, or "
            "below elevation_mask, or the arcs may miss the passes. Move or lengthen the arcs, or "
            "loosen those limits.",
        )

    values, starting_values = _shared_values(study, study.truth)
    data = Data(tuple(each[0] for each in results), starting_values, noise_free=not plan.add_noise)
    if study.settings.tracking.tie_points:
        tracked = [every[arc.number - 1] for arc in data.arcs]
        points, places = simulated_tie_points(study, tracked, executor, plan.add_noise)
        data, values[LANDMARKS] = replace(data, tie_points=points), places.ravel()
    first = every[data.arcs[0].number - 1]
    maps = atmosphere_maps(first, study.model.dynamics(first.epoch, first.state, arcs.length))
    budget = xr.concat([each[2] for each in results], "pass").assign(maps)
    return Simulation(data, Truth(values, tuple(each[1] for each in results)), budget)


def _arc(
    plan: _Plan, item: tuple[int, Dynamics, Medium, list[np.random.Generator]]
) -> tuple[ArcData, ArcTruth, xr.Dataset] | None:
    number, dynamics, medium, (state_rng, burn_rng, *streams) = item
    noise_rng, range_rng, readings_rng = streams if plan.add_noise else [None] * 3
    counts = plan.schedule.counts(dynamics.epoch, plan.length, medium)
    if not len(counts):
        return None
    link = Link(counts, medium)
    trajectory = propagate(dynamics, *link.span(dynamics.epoch), plan.length)
    counts = counts[~link.occulted(link.signals(trajectory), plan.schedule.occultation_altitude)]
    if not len(counts):
        return None

    doppler = Doppler(counts, medium)
    counts = doppler.simulated(trajectory, plan.budget, noise_rng)
    others = dict[str, Records]()
    if given := plan.ranging:
        errors = given.sigma, usual_bias(given.bias, simulated=True), range_rng
        times = counts.every(given.interval)
        others[RangeSet.name] = Range.simulated(times, medium, trajectory, given.ambiguity, *errors)
    for name, (observable, own) in plan.plug_ins.items():
        about = counts.every(own.interval), medium, trajectory
        others[name] = PlugInSet.simulated(observable, *about, own.sigma, readings_rng)

    states = trajectory.states(np.arange(plan.segments) * plan.length / plan.segments)
    states += np.repeat(
        [plan.errors.position, plan.errors.velocity], 3
    ) * state_rng.standard_normal(states.shape)
    if figures := plan.errors.figures:
        states = np.reshape([float(f"{each:.{figures}g}") for each in states.ravel()], states.shape)
    burns = tuple(
        replace(each, delta_v=burn_rng.normal(each.delta_v, each.sigma))
        for each in dynamics.manoeuvres
        if each.trims
    )
    return (
        ArcData(number, dynamics.epoch, plan.length, states, counts, others=others, burns=burns),
        truths.record(dynamics, trajectory, plan.length),
        noise_by_pass(plan.budget, Conditions.of(doppler), counts.passes()),
    )


def _shared_values(study: Study, truth: Forces) -> tuple[dict[str, Array], dict[str, Array]]:
    """The true values, and the wrong ones that a fit starts from."""
    asked = (each.parameters.gravity for each in study.settings.estimators.values())
    degree = max((max(each.degree, each.consider_degree) for each in asked if each), default=0)
    values: dict[str, Array] = {}
    for force in (
        replace(truth.gravity, field=truth.field.padded(degree), solved_degree=degree),
        *truth.fixed,
        *study.observables.plug_ins.values(),
    ):
        values |= force.values()
    values[HIGHER.name] = truth.field.terms(truth.field.degree)[terms_to(degree) :]
    sigmas = study.settings.starting_errors.of_shared(field_sigmas(truth.field, max(degree, 1)))
    wrong = {
        name: values[name]
        + sigma * study.inputs.random(GLOBALS, k).standard_normal(len(values[name]))
        for k, (name, sigma) in enumerate(sigmas.items())
        if name in values
    }
    size = study.settings.starting_errors.unsolved_gravity
    if size := bool(degree) if size is None else size:
        field, draws = truth.field, study.inputs.random(GLOBALS, len(sigmas))
        errors = draws.normal(0.0, size * field_sigmas(field, max(field.degree, 1)))
        wrong[UNSOLVED_GRAVITY] = field.terms(field.degree) + errors
    return values, wrong
