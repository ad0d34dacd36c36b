"""From the data and an estimator's model to the arcs that it fits."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from pod.atmosphere.corrections import Bands
from pod.atmosphere.shared_correction import SharedCorrection, usual_altitudes
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import OncePerOrbit
from pod.dynamics.gravitation import HARMONICS, HIGHER, Gravity
from pod.dynamics.kepler import periapsis_of, period_of
from pod.dynamics.manoeuvres import Restart
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import first_orbit
from pod.dynamics.tides import SolarTide
from pod.environment.constants import VENUS_RADIUS
from pod.environment.day_variation import DayVariation
from pod.environment.time import NANO, Epoch
from pod.errors import PodError
from pod.estimation.data import ArcData, Data
from pod.estimation.executor import Executor
from pod.estimation.problem import Arc
from pod.parameters import Values
from pod.scenario.atmospheres import rising
from pod.scenario.estimator_settings import EstimatorSettings
from pod.scenario.forces import Forces
from pod.scenario.gravity_terms import GravityTerms
from pod.scenario.inputs import Inputs
from pod.scenario.measurements import Observables
from pod.scenario.solved import SolveFor, linked, made_ready, priors_of
from pod.tracking.light_time import Link
from pod.tracking.radar import Radar

_SAMPLED_ARCS = 30


@dataclass(frozen=True, eq=False)
class ArcBuilder:
    """`key` is the estimator's."""

    _inputs: Inputs
    _key: str
    model: Forces
    observables: Observables
    given: EstimatorSettings
    parameters: list[SolveFor]

    def arcs(self, data: Data, terms: GravityTerms, start: Values, executor: Executor) -> list[Arc]:
        gravity, count = self.model.gravity_of_a_study(data.arcs[0].states[0]), len(data.arcs)
        gravity = self.turning(terms.applied(gravity, start), data.arcs[0].epoch)
        air = self._shared_correction(data)
        indices = executor.counted(range(count), count, "setting up")
        arcs = [self._arc(data, k, gravity, air, start) for k in indices]
        given = self._inputs.settings.arcs
        return linked(arcs, self.parameters) if given and given.are_linked else arcs

    def turning(self, gravity: Gravity, first: Epoch) -> Gravity:
        """With its rotation as the fit has it.

        Both the pole and its precession can be solved only near the time of the data.
        """
        given, rotation, inputs = self.given.parameters, gravity.rotation, self._inputs
        if given.pole and given.moment_of_inertia and not self.model.given.rotation.epoch:
            rotation = rotation.referred_to(first.seconds)
        if given.day_variation:
            knots = DayVariation.none(inputs.epoch.seconds, inputs.length, given.day_variation.step)
            rotation = replace(rotation, variation=knots)
        return replace(gravity, rotation=rotation)

    def _shared_correction(self, data: Data) -> SharedCorrection:
        if not (given := self.given.parameters.density_correction):
            return SharedCorrection()
        if given.altitudes is None:
            lowest = [periapsis_of(arc.states[0], self.model.field.gm) for arc in data.arcs]
            altitudes = usual_altitudes(float(np.median(lowest)) - VENUS_RADIUS)
        else:
            key = f"{self._key}.parameters.density_correction.altitudes"
            altitudes = rising(self._inputs, key, given.altitudes)
        span = data.arcs[0].epoch.seconds, data.arcs[-1].epoch.seconds + data.arcs[-1].length
        return SharedCorrection.zero(
            altitudes, given.degree, span, given.drift, self._densest(data), self.given.fine_air
        )

    def _densest(self, data: Data) -> float:
        """The model's density where it is greatest, on the first orbit of some of the arcs."""
        found = [0.0]
        for arc in data.arcs[:: -(-len(data.arcs) // _SAMPLED_ARCS)]:
            dynamics = self.model.dynamics(arc.epoch, arc.states[0], arc.length)
            with contextlib.suppress(PodError):  # the fit will say what is wrong with that arc
                points = first_orbit(dynamics, arc.length).node_points()
                found += [drag.source(points).max()] if (drag := dynamics.find(Drag)) else []
        return float(max(found))

    def _arc(
        self, data: Data, index: int, gravity: Gravity, air: SharedCorrection, start: Values
    ) -> Arc:
        arc, later = data.arcs[index], data.arcs[index + 1 : index + 2]
        until = later[0].epoch.since(arc.epoch) if later and later[0].follows else 0.0
        first_state = data.arcs[0].states[0] if self._inputs.settings.flies_free else None
        dynamics = self.model.dynamics(
            arc.epoch, arc.states[0], arc.length, until=until, first_state=first_state
        )
        every = sorted([*dynamics.manoeuvres, *arc.burns], key=lambda each: each.seconds)
        first, last = self._felt(arc, dynamics := replace(dynamics, manoeuvres=tuple(every)))
        own = tuple(each for each in dynamics.manoeuvres if first <= each.seconds < last)
        onward = tuple(each for each in dynamics.manoeuvres if last <= each.seconds < until)
        dynamics = self._shaped(replace(dynamics, manoeuvres=own), arc, gravity, start)
        if drag := dynamics.find(Drag):
            dynamics = dynamics.with_force(drag.with_correction(air))
        sets = self.observables.sets(arc, self.model.medium(arc.epoch, 0.0, arc.length))
        new = Arc(arc.number, arc.length, dynamics, sets, {}, arc.follows, onward, self._arcs_meet)
        if (points := data.tie_points) and (
            own_sightings := points.between(arc.epoch.seconds, arc.epoch.seconds + arc.length)
        ):
            places = points.landmarks.places[own_sightings.landmark]
            new = replace(new, radar=Radar(own_sightings, places))
        new = made_ready(new, self.parameters)
        return replace(
            new, priors=priors_of(new, [p for p in self.parameters if p.per != "mission"])
        )

    @property
    def _arcs_meet(self) -> bool:
        """A simulated orbit that is trimmed has a step between any two arcs that are not linked."""
        tracking, arcs = self._inputs.settings.tracking, self._inputs.settings.arcs
        return bool(arcs and arcs.meet and (tracking.file or arcs.linked or not arcs.trim))

    def _felt(self, arc: ArcData, dynamics: Dynamics) -> tuple[float, float]:
        """The arc, and the times beyond its ends at which its signals left the spacecraft."""
        if all(0 <= each.seconds < arc.length for each in dynamics.manoeuvres):
            return 0.0, arc.length
        tags, half = arc.observations.tags, arc.observations.count_time * NANO / 2
        ends = arc.observations[np.array([np.argmin(tags - half), np.argmax(tags + half)])]
        first, last = Link(ends, self._inputs.medium).span(arc.epoch)
        return min(first, 0.0), max(last, arc.length)

    def _shaped(
        self, dynamics: Dynamics, arc: ArcData, gravity: Gravity, start: Values
    ) -> Dynamics:
        of_the_field = HARMONICS.name, HIGHER.name
        dynamics = dynamics.with_values({k: v for k, v in start.items() if k not in of_the_field})
        if (given := self.given.parameters.band_factors) and (drag := dynamics.find(Drag)):
            bands = replace(drag.correction(Bands), additive=given.additive)
            if given.edges is not None:
                key = f"{self._key}.parameters.band_factors.edges"
                bands = bands.with_edges(rising(self._inputs, key, given.edges))
            dynamics = dynamics.with_force(drag.with_correction(bands))
        if self.given.parameters.periodic and not dynamics.find(OncePerOrbit):
            if (period := period_of(dynamics.state, dynamics.gm)) == np.inf:
                cause = "periodic accelerations need a closed orbit. Set this to false."
                raise self._inputs.scenario.error(f"{self._key}.parameters.periodic", cause)
            dynamics = dynamics.with_force(OncePerOrbit.idle(period, arc.length))
        if self.given.parameters.phase_lag and (tide := dynamics.find(SolarTide)):
            dynamics = dynamics.with_force(replace(tide, is_linear=self.given.linear_tide))
        restarts = tuple(map(Restart, arc.joints[1:].tolist(), arc.states[1:]))
        return replace(dynamics, gravity=gravity, restarts=restarts, careful=False)
