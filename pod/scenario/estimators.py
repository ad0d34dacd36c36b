"""From one of [estimators] to an estimator and the problem that it is given."""

import hashlib
import itertools
from dataclasses import fields
from typing import Any

import numpy as np

from pod import plugins
from pod.arrays import Array
from pod.atmosphere.shared_correction import SharedCorrection
from pod.dynamics.gravitation import DAY_VARIATION, HARMONICS, HIGHER, TURNING
from pod.dynamics.model import STATE
from pod.environment.constants import DAY
from pod.environment.day_variation import DayVariation
from pod.environment.time import Epoch
from pod.errors import PodError, suggest
from pod.estimation.data import Data
from pod.estimation.executor import Estimator, Executor
from pod.estimation.joining.counts import Counts
from pod.estimation.joining.origin import Origin
from pod.estimation.methods import METHODS
from pod.estimation.methods.least_squares import LeastSquares
from pod.estimation.priors import Prior
from pod.estimation.problem import Options, Problem
from pod.estimation.weights.whitening import Noise, NoiseModel
from pod.parameters import Values
from pod.scenario.arcs import ArcBuilder
from pod.scenario.estimator_checks import ONLY_ONE_PRIOR, gravity_faults, parameter_faults, per_of
from pod.scenario.forces import Forces
from pod.scenario.gravity_terms import GravityTerms
from pod.scenario.inputs import Inputs
from pod.scenario.measurements import Observables
from pod.scenario.prior_run import PriorRun
from pod.scenario.solved import SolveFor, priors_of
from pod.tracking import radar
from pod.tracking.ranging import BIAS, usual_bias

_PLUG_INS = "pod.estimators"


class EstimatorSetup:
    """One estimator's settings, checked against its model."""

    def __init__(self, inputs: Inputs, name: str, truth: Forces | None) -> None:
        self._inputs, self._key = inputs, f'estimators."{name}"'
        self.name, self.given = name, inputs.settings.estimators[name]
        self.method = (
            self.given.method.lower() if self.given.method.lower() in METHODS else self.given.method
        )
        self.model = Forces(inputs, self.given.model, f"{self._key}.model")
        self.estimator = self._estimator()
        self._estimates = self.given.parameters
        self.learns = isinstance(self.estimator, LeastSquares) and self.estimator.learns
        self.observables = Observables(inputs)
        self._described = self.observables.descriptions(self.model.descriptions())
        self.terms = GravityTerms(
            inputs.settings, self.given, self.model.field, truth.field if truth else None
        )
        self._check_parameters()
        self.parameters = self._parameters()
        about = self.model, self.observables, self.given, self.parameters
        self._arcs = ArcBuilder(inputs, self._key, *about)
        earlier = self.given.prior_run
        self.prior_run = PriorRun(inputs, f"{self._key}.prior_run", earlier) if earlier else None

    @property
    def is_idealised(self) -> bool:
        return self.terms.is_idealised or bool(
            self.prior_run and self.prior_run.origin.is_idealised
        )

    @property
    def notices(self) -> list[str]:
        return [f"{self.name}: {each}" for each in self.terms.notices()]

    def starting_values(self, data: Data) -> Values:
        """The data's wrong values, for what is solved and is not set apart from the truth's."""
        truth, model = self._inputs.settings.truth, self.given.model
        if truth is None or self.given.covariance_only:
            return {}
        solved = {each.name for each in self.parameters} - {HARMONICS.name}
        return self.terms.starting_values(data, self.name) | {
            name: data.starting_values[name]
            for name in solved & data.starting_values.keys()
            if getattr(truth.tides, name, None) == getattr(model.tides, name)
        }

    def true_values(self, values: Values, first: Epoch) -> dict[str, Array]:
        """A truth's, with those of the rotation at the epoch at which this fit has them."""
        turning = {k: values[k] for k in TURNING if k != DAY_VARIATION.name and k in values}
        gravity = self._arcs.turning(self.model.gravity.with_values(turning), first)
        found = {**values, **{name: gravity.values()[name] for name in turning}}
        if gravity.rotation.varies:
            true = DayVariation(
                self._inputs.epoch.seconds, DAY, (*values.get(DAY_VARIATION.name, ()),)
            )
            found[DAY_VARIATION.name] = np.array(gravity.rotation.variation.nearest_to(true).excess)
        return found | {HIGHER.name: self.terms.true_higher(values)}

    def problem(self, data: Data, executor: Executor | None = None) -> Problem:
        start = self.starting_values(data)
        arcs = self._arcs.arcs(data, self.terms, start, executor or Executor())
        shared: dict[str, Prior] = {}
        for each in (p for p in self.parameters if p.per == "mission"):
            # An arc may lack the measurements that a parameter belongs to.
            shared |= next(filter(None, (priors_of(arc, [each]) for arc in arcs)), {})
        if HARMONICS.name in shared:
            shared[HARMONICS.name] = self.terms.centred(shared[HARMONICS.name])
        options = Options(
            max_iterations=self.given.max_iterations,
            outlier_sigma=self.given.outlier_sigma or np.inf,
            weights=self.given.weights or ("given" if data.sigmas_known else "scatter"),
            orbit_samples=self.given.orbit_samples,
            covariance_only=self.given.covariance_only,
            noise_free=data.noise_free,
            finds_manoeuvres=self.given.find_manoeuvres,
            **self._noise_options(data),
        )
        higher = self.terms.higher_prior(arcs[0].dynamics.gravity)
        name, points = self._inputs.settings.spacecraft.name, data.tie_points
        problem = Problem(
            tuple(arcs), shared, options, name, higher, points.landmarks if points else None
        )
        with self._inputs.scenario.blaming(self._key):
            problem = getattr(self.estimator, "prepare", lambda same: same)(problem)
        if not self.prior_run:
            return problem
        return self.prior_run.added_to(problem, self.origin(problem, data))

    def origin(self, problem: Problem, data: Data) -> Origin:
        settings = self._inputs.settings
        seed = None if settings.tracking.file else settings.seed
        counts = [Counts.of(data.observations, problem.spacecraft, seed)]
        counts += self.prior_run.origin.counts if self.prior_run else []
        own = [name for name, prior in problem.priors.items() if not prior.parameter.of_venus]
        meanings = {name: self._meaning(name, data) for name in own}
        if variation := self._estimates.day_variation:  # each seed draws its own
            meanings[DAY_VARIATION.name] = repr(
                (self._inputs.epoch.seconds, self._inputs.length, variation.step, seed)
            )
        return Origin.of(problem, counts, self.is_idealised, self.terms.solved_degree, meanings)

    def _meaning(self, name: str, data: Data) -> str:
        """A checksum of all that decides what one of the spacecraft's parameters stands for."""
        settings, asked = self._inputs.settings, dict(self._estimates).get(name)
        about = [settings.spacecraft, asked and asked.model_dump(exclude={"sigma", "consider"})]
        for forces in filter(None, [self.given.model, settings.truth]):
            about += [
                forces.spacecraft,
                forces.atmosphere,
                forces.drag,
                forces.venus,
                forces.forces,
            ]
        if name not in self._described or name in SharedCorrection.parameters:  # the data shape it
            about += [[arc.epoch.seconds, arc.states[0, 0]] for arc in data.arcs]
        return hashlib.sha256(repr(about).encode()).hexdigest()

    def _noise_options(self, data: Data) -> dict[str, Any]:
        """With no noise to learn from, a fit that would learn it takes the scenario's spectrum."""
        given = self.given.noise_model
        learns = self.learns if given.learn is None else given.learn
        coloured = given.coloured or 0.0
        if learns and (data.noise_free or self.given.covariance_only):
            learns = False
            coloured = float(self._inputs.budget.kolmogorov) if given.coloured is None else coloured
        return {"noise": NoiseModel(Noise(coloured=coloured)), "learns_noise": learns}

    def _estimator(self) -> Estimator:
        given, own = self.given, self._own_keys
        keys = {method: [each.name for each in fields(kind)] for method, kind in METHODS.items()}
        for key in own:
            methods = [method for method in METHODS if key in keys[method]]
            if methods and self.method not in methods and own[key] is not False:
                owners = f"{' and '.join(methods)} method{'s have' if methods[1:] else ' has'}"
                raise self._error(key, f"only the {owners} this key. Remove it.")
        if self.method in METHODS:
            if given.options:
                raise self._error("options", "only a plug-in has options. Remove them.")
            return METHODS[self.method](**{key: getattr(given, key) for key in keys[self.method]})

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
        gravity, solved = self._estimates.gravity, [name for name, each in self._estimates if each]
        for key, cause in itertools.chain(
            parameter_faults(self._estimates, self._described),
            self.estimator.faults(solved) if isinstance(self.estimator, LeastSquares) else (),
            gravity_faults(gravity, self.terms.degree, self.model.field),
        ):
            raise self._error(key, cause)
        if not (gravity and gravity.field_sigmas):
            return
        own, key = self._own_keys.get("parameters"), f"{self._key}.parameters.gravity"
        own = (
            own["gravity"] if isinstance(own, dict) and isinstance(own.get("gravity"), dict) else {}
        )
        if not (gravity.kaula or gravity.sigma or self.terms.has_field_prior):
            cause = f"the model's field lacks sigmas for some terms to degree {gravity.degree}."
            self._inputs.refuse(f"{key}.field_sigmas", f"{cause} Set this to false.")
        replaces = own.get("field_sigmas") and not (own.get("kaula") or own.get("sigma"))
        if (gravity.kaula or gravity.sigma) and self.terms.has_field_prior and not replaces:
            self._inputs.refuse(key, ONLY_ONE_PRIOR)

    @property
    def _own_keys(self) -> dict[str, Any]:
        """As written under this estimator's name, with nothing from [estimation]."""
        own = (self._inputs.scenario.document.tree.get("estimators") or {}).get(self.name)
        return own if isinstance(own, dict) else {}

    def _parameters(self) -> list[SolveFor]:
        found, tracking, biases = [], self._inputs.settings.tracking, dict[str, float]()
        if tracking.range:
            biases[BIAS.name] = usual_bias(tracking.range.bias, simulated=not tracking.file)
        if tracking.tie_points:
            biases[radar.BIAS.name] = tracking.tie_points.bias
        for name, each in self._estimates:
            if each is None:
                continue
            per = per_of(each, self._described[name])
            sigma = getattr(each, "sigma", None) or np.inf
            consider = getattr(each, "consider", False)
            if name == STATE.name:
                sigma = np.repeat([each.position or np.inf, each.velocity or np.inf], 3)
            elif name == HARMONICS.name:
                sigma, consider = self.terms.sigmas()
            elif name in biases and not (sigma := each.sigma or biases[name]):
                continue
            found.append(
                SolveFor(name, per, sigma, getattr(each, "correlation_time", 0.0), consider)
            )
        return found

    def _error(self, name: str, cause: str) -> PodError:
        return self._inputs.scenario.error(f"{self._key}.{name}", cause)
