"""From one of [estimators] to an estimator and the problem that it is given."""

import itertools
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pod import plugins
from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS, HIGHER, Gravity
from pod.dynamics.model import STATE
from pod.environment.time import Epoch
from pod.errors import PodError, suggest
from pod.estimation.data import UNSOLVED_GRAVITY, Data
from pod.estimation.executor import Estimator, Executor
from pod.estimation.field.split import movable
from pod.estimation.methods import METHODS
from pod.estimation.methods.least_squares import LeastSquares
from pod.estimation.priors import Prior
from pod.estimation.problem import Options, Problem
from pod.estimation.weights.whitening import Noise, NoiseModel
from pod.gravity.field import KAULA_VENUS, term_indices, terms_to
from pod.gravity.sigmas import field_sigmas, has_sigmas
from pod.parameters import Values
from pod.scenario.arcs import ArcBuilder
from pod.scenario.estimator_checks import ONLY_ONE_PRIOR, gravity_faults, parameter_faults, per_of
from pod.scenario.estimator_settings import GravityEstimate
from pod.scenario.force_settings import GravitySettings
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.measurements import Observables
from pod.scenario.solved import SolveFor, priors_of
from pod.tracking.ranging import BIAS, usual_bias

_PLUG_INS = "pod.estimators"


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
        self.learns = isinstance(self.estimator, LeastSquares) and self.estimator.learns
        self.observables = Observables(inputs)
        self._described = self.observables.descriptions(self.model.descriptions())
        gravity = self._estimates.gravity
        self.solved_degree = gravity.degree if gravity else 0
        self.whole_degree = self.model.field.degree if self._carries_the_whole_field() else 0
        considered = gravity.consider_degree if gravity and not self.whole_degree else 0
        self.degree = max(self.solved_degree, considered)
        self._check_parameters()
        self.parameters = self._parameters()
        about = self.model, self.observables, self.given, self.parameters
        self._arcs = ArcBuilder(inputs, self._key, *about)

    @property
    def notices(self) -> list[str]:
        given, settings, found = self._estimates.gravity, self._inputs.settings, []
        if given and given.field_sigmas and (given.kaula or given.sigma):
            found.append(
                f"{self.name}: the gravity terms' prior is field_sigmas, and not the kaula or the "
                "sigma of [estimation]. Set the one that you do not mean to false."
                if self._has_field_prior
                else f"{self.name}: the model's field lacks sigmas to degree {given.degree}, so "
                "field_sigmas is not used. The gravity terms have their other prior."
            )
        if given and given.consider_degree and self.whole_degree:
            found.append(f"{self.name}: the whole field is solved, so consider_degree is not used.")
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
        if UNSOLVED_GRAVITY in data.starting_values and self._has_the_true_field and self._wrong_by:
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

    @property
    def _wrong_by(self) -> float:
        """The error of the terms above the reported degree, in units of the field's sigmas."""
        settings = self._inputs.settings
        if settings.tracking.file:
            return 1.0
        if (stated := settings.starting_errors.unsolved_gravity) is None:
            return float(bool(self._estimates.gravity))
        return stated

    @property
    def is_idealised(self) -> bool:
        """Whether the model has true gravity terms that the fit takes as known."""
        if self._inputs.settings.tracking.file or not self._has_the_true_field:
            return False
        is_exact = not self._wrong_by or self.given.covariance_only
        return is_exact and self.model.field.degree > max(self.degree, self.whole_degree, 1)

    def _carries_the_whole_field(self) -> bool:
        """A field that has no sigmas is taken as it is, unless a simulation has made it wrong."""
        field, given = self.model.field, self.given.whole_field
        if given is False or field.degree <= max(self.solved_degree, 1):
            return False
        is_made_wrong = self._has_the_true_field and not self._inputs.settings.tracking.file
        return bool(given or (self._wrong_by and (is_made_wrong or np.any(field.sigmas))))

    def term_counts(self) -> tuple[int, int, int]:
        """Of the gravity terms that a fit solves as plain ones and as higher ones, and reports."""
        reported, moved = terms_to(self.degree), 0
        if given := self._estimates.gravity:
            prior = Prior.of(np.zeros(reported), *self._gravity_sigmas(given))
            moved = movable(prior, bool(self.whole_degree))
        return reported - moved, max(terms_to(self.whole_degree) - reported, 0) + moved, reported

    def higher_sigmas(self) -> Array:
        """Of the prior of the terms above the reported degree."""
        size = self.given.whole_field or (self._has_the_true_field and self._wrong_by) or 1.0
        return size * field_sigmas(self.model.field, self.whole_degree)[terms_to(self.degree) :]

    def _higher(self, gravity: Gravity) -> Prior | None:
        if not self.whole_degree:
            return None
        prior = Prior.of(gravity.values()[HIGHER.name], self.higher_sigmas())
        return replace(prior, parameter=HIGHER)

    def true_values(self, values: Values, first: Epoch) -> dict[str, Array]:
        """A truth's, with those of the rotation at the epoch at which this fit has them."""
        turning = {k: values[k] for k in Gravity.described if k != HARMONICS.name and k in values}
        found = self._arcs.referred(self.model.gravity.with_values(turning), first).values()
        terms = np.append(values.get(HARMONICS.name, []), values.get(HIGHER.name, []))
        higher = {HIGHER.name: terms[terms_to(self.degree) :]}
        return {**values, **{name: found[name] for name in turning}, **higher}

    def problem(self, data: Data, executor: Executor | None = None) -> Problem:
        start = self.starting_values(data)
        arcs = self._arcs.arcs(
            data, (self.degree, self.whole_degree), start, executor or Executor()
        )
        shared: dict[str, Prior] = {}
        for each in (p for p in self.parameters if p.per == "mission"):
            # An arc may lack the measurements that a parameter belongs to.
            shared |= next(filter(None, (priors_of(arc, [each]) for arc in arcs)), {})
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
            finds_manoeuvres=self.given.find_manoeuvres,
            **self._noise_options(data),
        )
        name = self._inputs.settings.spacecraft.name
        problem = Problem(
            tuple(arcs), shared, options, name, self._higher(arcs[0].dynamics.gravity)
        )
        with self._inputs.scenario.blaming(self._key):
            return getattr(self.estimator, "prepare", lambda same: same)(problem)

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
            gravity_faults(gravity, self.degree, self.model.field),
        ):
            raise self._error(key, cause)
        if not (gravity and gravity.field_sigmas):
            return
        own, key = self._own_keys.get("parameters"), f"{self._key}.parameters.gravity"
        own = (
            own["gravity"] if isinstance(own, dict) and isinstance(own.get("gravity"), dict) else {}
        )
        if not (gravity.kaula or gravity.sigma or self._has_field_prior):
            cause = f"the model's field lacks sigmas for some terms to degree {gravity.degree}."
            self._inputs.refuse(f"{key}.field_sigmas", f"{cause} Set this to false.")
        replaces = own.get("field_sigmas") and not (own.get("kaula") or own.get("sigma"))
        if (gravity.kaula or gravity.sigma) and self._has_field_prior and not replaces:
            self._inputs.refuse(key, ONLY_ONE_PRIOR)

    @property
    def _own_keys(self) -> dict[str, Any]:
        """As written under this estimator's name, with nothing from [estimation]."""
        own = (self._inputs.scenario.document.tree.get("estimators") or {}).get(self.name)
        return own if isinstance(own, dict) else {}

    @property
    def _has_field_prior(self) -> bool:
        given = self._estimates.gravity
        return bool(given and given.field_sigmas and has_sigmas(self.model.field, given.degree))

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
            elif name == BIAS.name and (tracking := self._inputs.settings.tracking).range:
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
        if given.field_sigmas and self._has_field_prior:
            sigmas = given.field_sigmas * own
        return np.where(considered, own, sigmas), considered

    def _error(self, name: str, cause: str) -> PodError:
        return self._inputs.scenario.error(f"{self._key}.{name}", cause)


def _apart_from_degree(gravity: GravitySettings) -> dict[str, Any]:
    return gravity.model_dump(exclude={"degree"})
