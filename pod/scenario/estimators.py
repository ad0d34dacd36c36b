"""From one of [estimators] to an estimator and the problem that it is given."""

import contextlib
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from pod import plugins
from pod.arrays import Array
from pod.atmosphere.corrections import Bands
from pod.atmosphere.shared_correction import SharedCorrection, usual_altitudes
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import OncePerOrbit
from pod.dynamics.gravitation import HARMONICS, Gravity
from pod.dynamics.kepler import periapsis_of, period_of
from pod.dynamics.manoeuvres import Restart
from pod.dynamics.model import STATE, Dynamics
from pod.dynamics.propagator import first_orbit
from pod.dynamics.unsolved_gravity import DRAWS, UnsolvedGravity
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import NANO
from pod.errors import PodError, suggest
from pod.estimation.adaptive import Adaptive
from pod.estimation.batch_sequential import BatchSequential
from pod.estimation.data import UNSOLVED_GRAVITY, ArcData, Data
from pod.estimation.kalman import Kalman
from pod.estimation.least_squares import LeastSquares
from pod.estimation.priors import SolveFor, priors_of, subdivide
from pod.estimation.problem import Arc, Estimator, Executor, Options, Problem
from pod.estimation.whitening import Noise, NoiseModel
from pod.gravity.field import KAULA_VENUS, term_indices
from pod.gravity.sigmas import SIGMA_OF_A_BARE_FIELD, field_sigmas, has_sigmas
from pod.parameters import Values
from pod.scenario.atmospheres import rising
from pod.scenario.estimator_checks import gravity_faults, method_faults, parameter_faults, per_of
from pod.scenario.estimator_settings import GravityEstimate
from pod.scenario.force_settings import GravitySettings
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.tracking.doppler import Doppler
from pod.tracking.ionosphere import Ionosphere
from pod.tracking.light_time import Link
from pod.tracking.observations import Observations
from pod.tracking.ranging import DopplerAndRange, RangeBiases, usual_bias

METHODS: dict[str, Any] = {
    "least-squares": LeastSquares,
    "batch-sequential": BatchSequential,
    "kalman": Kalman,
    "adaptive": Adaptive,
}
_OWN_KEYS = {
    "batch-sequential": ("arcs_per_batch", "inflation", "reset_every", "reset_sigma"),
    "kalman": ("acceleration_noise", "gravity_noise", "batch_length"),
    "adaptive": ("keep", "acceleration_noise", "gravity_noise", "batch_length"),
}
_PLUG_INS = "pod.estimators"
_SAMPLED_ARCS = 30


class EstimatorSetup:
    """One estimator's settings, checked against its model."""

    def __init__(self, inputs: Inputs, name: str) -> None:
        self._inputs, self._key = inputs, f'estimators."{name}"'
        self.name, self.given = name, inputs.settings.estimators[name]
        self.method = (
            self.given.method.lower() if self.given.method.lower() in METHODS else self.given.method
        )
        self.model = Forces(inputs, self.given.model, f"{self._key}.model")
        self.estimator = self._estimator()
        self._estimates = self.given.parameters
        self._described = self.model.descriptions()
        gravity = self._estimates.gravity
        self.solved_degree = gravity.degree if gravity else 0
        self.degree = max(gravity.degree, gravity.consider_degree) if gravity else 0
        self._check_parameters()
        self.parameters = self._parameters()

    @property
    def notices(self) -> list[str]:
        given, settings, found = self._estimates.gravity, self._inputs.settings, []
        if self.given.field_prior and given and not (given.field_sigmas or self._has_field_prior):
            found.append(
                f"{self.name}: the model's field lacks sigmas to degree {given.degree}, so "
                "field_prior is not used. The gravity terms have their stated prior."
            )
        field = self.model.field
        if given and given.consider_draws and not has_sigmas(field, field.degree):
            found.append(
                f"{self.name}: the model's field lacks some sigmas, so consider_draws assumes "
                f"{SIGMA_OF_A_BARE_FIELD:g} for unsolved terms that have none."
            )
        wrong = settings.starting_errors.unsolved_gravity and not settings.tracking.file
        if wrong and not self._has_the_true_field:
            found.append(
                f"{self.name}: the model has a field of its own, so "
                "starting_errors.unsolved_gravity is not used."
            )
        return found

    def starting_values(self, data: Data) -> Values:
        """The data's wrong values, for what is solved and is not set apart from the truth's."""
        truth, model = self._inputs.settings.truth, self.given.model
        if truth is None or self.given.covariance_only:
            return {}
        values = {}
        for name in {each.name for each in self.parameters} & data.starting_values.keys():
            if name == HARMONICS.name:
                same = self._has_the_true_field
            else:
                same = getattr(truth.tides, name, None) == getattr(model.tides, name)
            if same:
                values[name] = data.starting_values[name]
        if HARMONICS.name in values:
            values[HARMONICS.name] = values[HARMONICS.name][: (self.degree + 1) ** 2 - 4]
            if len(values[HARMONICS.name]) < (self.degree + 1) ** 2 - 4:
                raise PodError(
                    f"the data were simulated for a lower degree than {self.name} solves."
                )
        if UNSOLVED_GRAVITY in data.starting_values and self._has_the_true_field:
            solved = values.get(HARMONICS.name, np.empty(0))
            rest = slice(len(solved), len(term_indices(self.model.field.degree)[0]))
            values[HARMONICS.name] = np.append(solved, data.starting_values[UNSOLVED_GRAVITY][rest])
        return values

    @property
    def _has_the_true_field(self) -> bool:
        truth, model = self._inputs.settings.truth, self.given.model
        return bool(
            truth and _apart_from_degree(truth.gravity) == _apart_from_degree(model.gravity)
        )

    def problem(self, data: Data, executor: Executor | None = None) -> Problem:
        start, count = self.starting_values(data), len(data.arcs)
        gravity = self.model.gravity_of_a_study(data.arcs[0].states[0])
        gravity = replace(gravity, solved_degree=self.degree).with_values(start)
        indices = (executor or Executor()).counted(range(count), count, "setting up")
        air = self._shared_correction(data)
        arcs = [self._arc(data, k, gravity, air, start) for k in indices]
        if unsolved := self._unsolved(gravity, data):
            arcs = [replace(arc, dynamics=arc.dynamics.with_force(unsolved)) for arc in arcs]
        shared = priors_of(arcs[0].dynamics, [p for p in self.parameters if p.per == "mission"])
        if (given := self._estimates.gravity) and given.kaula and not self._has_field_prior:
            # Kaula's rule is about zero, not about the a priori field.
            centre = shared[HARMONICS.name].value * shared[HARMONICS.name].consider
            shared[HARMONICS.name] = replace(shared[HARMONICS.name], centre=centre)
        options = Options(
            max_iterations=self.given.max_iterations,
            outlier_sigma=self.given.outlier_sigma or np.inf,
            weights=self.given.weights or ("given" if data.sigmas_known else "scatter"),
            orbit_samples=self.given.orbit_samples,
            covariance_only=self.given.covariance_only,
            noise_free=data.noise_free,
            **self._noise_options(data),
        )
        problem = Problem(tuple(arcs), shared, options)
        with self._inputs.scenario.blaming(self._key):
            return getattr(self.estimator, "prepare", lambda same: same)(problem)

    def _unsolved(self, gravity: Gravity, data: Data) -> UnsolvedGravity | None:
        if not (given := self._estimates.gravity) or not given.consider_draws:
            return None
        sigmas = field_sigmas(self.model.field, self.model.field.degree)
        state = data.arcs[0].states[0]
        return UnsolvedGravity.above(self.degree, gravity, sigmas, given.consider_draws, state)

    def _noise_options(self, data: Data) -> dict[str, Any]:
        """With no noise to learn from, a fit that would learn it takes the scenario's spectrum."""
        given = self.given.noise_model
        learns = self.method == "adaptive" if given.learn is None else given.learn
        coloured = given.coloured or 0.0
        if learns and (data.noise_free or self.given.covariance_only):
            learns = False
            coloured = float(self._inputs.budget.kolmogorov) if given.coloured is None else coloured
        return {"noise": NoiseModel(Noise(coloured=coloured)), "learns_noise": learns}

    def _shared_correction(self, data: Data) -> SharedCorrection:
        if not (given := self._estimates.density_correction):
            return SharedCorrection()
        if given.altitudes is None:
            lowest = [periapsis_of(arc.states[0], self.model.field.gm) for arc in data.arcs]
            altitudes = usual_altitudes(float(np.median(lowest)) - VENUS_RADIUS)
        else:
            key = f"{self._key}.parameters.density_correction.altitudes"
            altitudes = rising(self._inputs, key, given.altitudes)
        span = data.arcs[0].epoch.seconds, data.arcs[-1].epoch.seconds + data.arcs[-1].length
        return SharedCorrection.zero(
            altitudes, given.degree, span, given.drift, self._densest(data)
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
        first, last = self._felt(arc, dynamics)
        own = tuple(each for each in dynamics.manoeuvres if first <= each.seconds < last)
        onward = tuple(each for each in dynamics.manoeuvres if last <= each.seconds < until)
        dynamics = self._shaped(replace(dynamics, manoeuvres=own), arc, gravity, start)
        if drag := dynamics.find(Drag):
            dynamics = dynamics.with_force(drag.with_correction(air))
        observations, kind = arc.observations, DopplerAndRange if arc.ranges else Doppler
        if arc.ranges:
            observations = Observations.in_order([observations, arc.ranges])
            dynamics = dynamics.with_force(RangeBiases.of(arc.ranges))
        medium = self.model.medium(arc.epoch, 0.0, arc.length)
        if self._estimates.ionosphere_delay and len(arc.observations):
            dynamics = dynamics.with_force(Ionosphere.of(arc.observations))
            medium = replace(medium, solves_ionosphere=True)
        known = dynamics.descriptions()
        local = [each for each in self.parameters if each.per != "mission" and each.name in known]
        dynamics = subdivide(dynamics, arc.length, local)
        about = observations, medium, priors_of(dynamics, local)
        return Arc(
            arc.number, arc.length, dynamics, *about, arc.follows, onward, kind, self._arcs_meet
        )

    @property
    def _arcs_meet(self) -> bool:
        """A simulated orbit that is trimmed has a step between any two arcs."""
        settings, arcs = self._inputs.settings, self._inputs.settings.arcs
        if (
            arcs is None
            or arcs.count < 2
            or abs((arcs.spacing or arcs.length) - arcs.length) > 1e-6
        ):
            return False
        return bool(settings.tracking.file or not arcs.trim)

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
        dynamics = dynamics.with_values({k: v for k, v in start.items() if k != HARMONICS.name})
        if (given := self._estimates.band_factors) and (drag := dynamics.find(Drag)):
            bands = replace(drag.correction(Bands), additive=given.additive)
            if given.edges is not None:
                key = f"{self._key}.parameters.band_factors.edges"
                bands = bands.with_edges(rising(self._inputs, key, given.edges))
            dynamics = dynamics.with_force(drag.with_correction(bands))
        if self._estimates.periodic and not dynamics.find(OncePerOrbit):
            if (period := period_of(dynamics.state, dynamics.gm)) == np.inf:
                cause = "periodic accelerations need a closed orbit. Set this to false."
                raise self._error("parameters.periodic", cause)
            dynamics = dynamics.with_force(OncePerOrbit.idle(period, arc.length))
        restarts = tuple(map(Restart, arc.joints[1:].tolist(), arc.states[1:]))
        return replace(dynamics, gravity=gravity, restarts=restarts, careful=False)

    def _estimator(self) -> Estimator:
        given, own = self.given, self._inputs.scenario.document.tree["estimators"][self.name]
        for key in own if isinstance(own, dict) else ():
            methods = [method for method, keys in _OWN_KEYS.items() if key in keys]
            if methods and self.method not in methods and own[key] is not False:
                owners = f"{' and '.join(methods)} method{'s have' if methods[1:] else ' has'}"
                raise self._error(key, f"only the {owners} this key. Remove it.")
        if self.method in METHODS:
            if given.options:
                raise self._error("options", "only a plug-in has options. Remove them.")
            keys = _OWN_KEYS.get(self.method, ())
            return METHODS[self.method](**{key: getattr(given, key) for key in keys})

        known = [*METHODS, *plugins.installed(_PLUG_INS)]
        if ":" not in self.method and self.method not in known:
            cause = f'"{self.method}" is no method, nor module:Class.'
            raise self._error("method", f"{cause} {suggest(self.method, known)}")
        kind = self._inputs.plug_in(f"{self._key}.method", self.method, _PLUG_INS).found
        try:
            estimator = kind(**given.options)
        except (TypeError, ValueError) as error:
            raise self._error("options", f"{error}. Give the class's own arguments.") from None
        if not isinstance(estimator, Estimator):
            raise self._error("method", f'"{self.method}" has no solve method. Add one.')
        return estimator

    def _check_parameters(self) -> None:
        for key, cause in itertools.chain(
            parameter_faults(self._estimates, self._described),
            method_faults(self.method, self.given),
            gravity_faults(self._estimates.gravity, self.degree, self.model.field),
        ):
            raise self._error(key, cause)

    @property
    def _has_field_prior(self) -> bool:
        """Whether `field_prior` puts the field's sigmas in place of the stated prior."""
        given = self._estimates.gravity
        if not (self.given.field_prior and given) or given.field_sigmas:
            return False
        return has_sigmas(self.model.field, given.degree)

    def _parameters(self) -> list[SolveFor]:
        found = []
        for name, each in self._estimates:
            if each is None:
                continue
            per = per_of(each, self._described[name])
            sigma, consider = (
                getattr(each, "sigma", None) or np.inf,
                getattr(each, "consider", False),
            )
            if name == STATE.name:
                sigma = np.repeat([each.position or np.inf, each.velocity or np.inf], 3)
            elif name == HARMONICS.name:
                sigma, consider = self._gravity_sigmas(each)
                if each.consider_draws:
                    found.append(SolveFor(DRAWS.name, per, each.consider_draws**-0.5, 0.0, True))
            elif (
                name in RangeBiases.parameters
                and (tracking := self._inputs.settings.tracking).range
            ):
                bias = usual_bias(tracking.range.bias, simulated=not tracking.file)
                if not (sigma := each.sigma or bias):
                    continue
            found.append(
                SolveFor(name, per, sigma, getattr(each, "correlation_time", 0.0), consider)
            )
        return found

    def _gravity_sigmas(self, given: GravityEstimate) -> tuple[Array, Any]:
        n = term_indices(self.degree)[1]
        kaula = KAULA_VENUS if given.kaula is True else given.kaula
        sigmas = kaula / n**2 if kaula else np.full(len(n), given.sigma or np.inf)
        own, considered = field_sigmas(self.model.field, self.degree), n > given.degree
        if given.field_sigmas or self._has_field_prior:
            sigmas = (given.field_sigmas or 1.0) * own
        return np.where(considered, own, sigmas), considered

    def _error(self, name: str, cause: str) -> PodError:
        return self._inputs.scenario.error(f"{self._key}.{name}", cause)


def _apart_from_degree(gravity: GravitySettings) -> dict[str, Any]:
    return gravity.model_dump(exclude={"degree"})
