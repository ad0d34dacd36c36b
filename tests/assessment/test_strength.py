import numpy as np
import pytest

from pod.estimation.field.strength import constraint, degree_strength
from pod.estimation.priors import Prior
from pod.gravity.field import stand_in_field, term_indices


@pytest.mark.parametrize("kaula", [np.inf, 1.2e-5, 1e-6])
def test_the_degree_strength_is_where_the_datas_errors_cross_kaulas_rule(kaula):
    prior = kaula / term_indices(30)[1] ** 2
    covariance = np.diag(1 / ((1.2e-5 / 20.5**2) ** -2 + prior**-2))
    assert list(degree_strength(stand_in_field(0), covariance, np.eye(3), prior)) == [20, 20, 20]


def test_an_a_priori_field_counts_towards_the_strength_and_a_constraint_does_not():
    """With no data at all. The field is known to 1e-9 to degree 12, and not above."""
    field, n = stand_in_field(30), term_indices(30)[1]
    sigmas = np.where(n <= 12, 1e-9, 1.2e-5 / n**2)
    known, bounded = (
        degree_strength(field, np.diag(sigmas**2) * 1.001, np.eye(3), constraint(prior))
        for prior in (Prior.of(field.terms(30), sigmas), Prior.of(0 * sigmas, sigmas))
    )
    assert list(known) == [12] * 3 and list(bounded) == [1] * 3
