"""Which gravity terms an estimator reports and solves, their priors, and where they start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pod.arrays import Array, Mask
from pod.dynamics.gravitation import HARMONICS, HIGHER, Gravity
from pod.errors import PodError
from pod.estimation.data import UNSOLVED_GRAVITY, Data
from pod.estimation.field.split import movable
from pod.estimation.priors import Prior
from pod.gravity.field import KAULA_VENUS, GravityField, term_indices, terms_to
from pod.gravity.sigmas import field_sigmas, has_sigmas
from pod.parameters import Values
from pod.scenario.estimator_settings import EstimatorSettings
from pod.scenario.settings import Settings


class GravityTerms:
    """For the model's `field`. A simulation also has a `true` one.

    The terms are reported to `solved_degree`, and solved or considered to `degree`. If the fit
    carries the higher ones, those go to `whole_degree`, which is otherwise zero.
    """

    def __init__(
        self,
        settings: Settings,
        given: EstimatorSettings,
        field: GravityField,
        true: GravityField | None,
    ) -> None:
        self._given, self._asked, self._field = given, given.parameters.gravity, field
        self.solved_degree = self._asked.degree if self._asked else 0
        self._stated = settings.starting_errors.unsolved_gravity if true else None
        # The error of the higher terms, in units of the field's sigmas.
        self._error = float(bool(self._asked or not true)) if self._stated is None else self._stated

        keys = [
            e.gravity.model_dump(exclude={"degree"}) for e in (settings.truth, given.model) if e
        ]
        self._is_the_truths = bool(true) and keys[0] == keys[-1]
        shared, first = min(field.degree, true.degree if true else 0), terms_to(self.solved_degree)
        self._has_true_terms = bool(
            true
            and terms_to(shared) > first
            and np.array_equal(field.terms(shared)[first:], true.terms(shared)[first:])
        )

        # A field that has no sigmas is taken as it is, unless a simulation makes it wrong.
        is_doubted = bool(self._error) and (self._has_true_terms or bool(np.any(field.sigmas)))
        is_whole = is_doubted if given.whole_field is None else bool(given.whole_field)
        self.whole_degree = field.degree * (is_whole and terms_to(field.degree) > first)
        considered = self._asked.consider_degree if self._asked and not self.whole_degree else 0
        self.degree = max(self.solved_degree, considered)

    @property
    def is_idealised(self) -> bool:
        """Whether the model has true terms that the fit takes as known."""
        is_exact = self._given.covariance_only or not self._starts_wrong
        is_known = self._field.degree > max(self.degree, self.whole_degree)
        return self._has_true_terms and is_exact and is_known

    @property
    def has_field_prior(self) -> bool:
        asked = self._asked
        return bool(asked and asked.field_sigmas and has_sigmas(self._field, asked.degree))

    @property
    def _starts_wrong(self) -> bool:
        is_possible = self._is_the_truths or (self._has_true_terms and self.whole_degree)
        return bool(self._error and is_possible)

    def notices(self) -> Iterator[str]:
        asked = self._asked
        if asked and asked.field_sigmas and (asked.kaula or asked.sigma):
            yield (
                "the gravity terms' prior is field_sigmas, and not the kaula or the sigma of "
                "[estimation]. Set the one that you do not mean to false."
                if self.has_field_prior
                else f"the model's field lacks sigmas to degree {asked.degree}, so field_sigmas is "
                "not used. The gravity terms have their other prior."
            )
        if asked and asked.consider_degree and self.whole_degree:
            yield "the whole field is solved, so consider_degree is not used."
        if self._stated and not self._starts_wrong:
            yield "the model has its own field, so starting_errors.unsolved_gravity is not used."

    def starting_values(self, data: Data, name: str) -> dict[str, Array]:
        """The data's wrong terms, where the model's are the truth's. `name` is the estimator's."""
        found, count = {}, terms_to(self.degree)
        if self._asked and self._is_the_truths and HARMONICS.name in data.starting_values:
            found[HARMONICS.name] = data.starting_values[HARMONICS.name][:count]
            if len(found[HARMONICS.name]) < count:
                raise PodError(f"the data were simulated for a lower degree than {name} solves.")
        if self._starts_wrong and UNSOLVED_GRAVITY in data.starting_values:
            terms = data.starting_values[UNSOLVED_GRAVITY]
            found[HIGHER.name] = terms[count : terms_to(self._field.degree)]
        return found

    def applied(self, gravity: Gravity, start: Values) -> Gravity:
        """With these degrees, and those values."""
        ready = replace(gravity, solved_degree=self.degree, highest_degree=self.whole_degree)
        return ready.with_values(start)

    def true_higher(self, values: Values) -> Array:
        """From a truth's values, which may divide the terms at another degree."""
        terms = np.append(values.get(HARMONICS.name, []), values.get(HIGHER.name, []))
        return terms[terms_to(self.degree) :]

    def sigmas(self) -> tuple[Array, Mask]:
        """Of the prior of the terms to `degree`; and which of them are only considered."""
        asked = self._asked
        assert asked is not None
        n, kaula = term_indices(self.degree)[1], KAULA_VENUS if asked.kaula is True else asked.kaula
        sigmas = kaula / n**2 if kaula else np.full(len(n), asked.sigma or np.inf)
        own, considered = field_sigmas(self._field, self.degree), n > asked.degree
        if asked.field_sigmas and self.has_field_prior:
            sigmas = asked.field_sigmas * own
        return np.where(considered, own, sigmas), considered

    def centred(self, prior: Prior) -> Prior:
        """Kaula's rule is about zero, and not about the a priori field."""
        is_kaula = self._asked and self._asked.kaula and not self.has_field_prior
        return replace(prior, centre=prior.value * prior.consider) if is_kaula else prior

    def higher_sigmas(self) -> Array:
        factor = self._given.whole_field or (self._starts_wrong and self._error) or 1.0
        return factor * field_sigmas(self._field, self.whole_degree)[terms_to(self.degree) :]

    def higher_prior(self, gravity: Gravity) -> Prior | None:
        if not self.whole_degree:
            return None
        prior = Prior.of(gravity.values()[HIGHER.name], self.higher_sigmas())
        return replace(prior, parameter=HIGHER)

    def counts(self) -> tuple[int, int, int]:
        """Of the terms that a fit solves as plain ones and as higher ones, and that it reports."""
        reported = terms_to(self.degree)
        prior = Prior.of(np.zeros(reported), *self.sigmas()) if self._asked else None
        moved = movable(prior, bool(self.whole_degree))
        return reported - moved, max(terms_to(self.whole_degree) - reported, 0) + moved, reported
