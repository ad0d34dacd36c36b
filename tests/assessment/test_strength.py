import numpy as np
import pytest

from pod.assessment.strength import degree_strength
from pod.gravity.field import stand_in_field, term_indices


@pytest.mark.parametrize("kaula", [np.inf, 1.2e-5, 1e-6])
def test_the_degree_strength_is_where_the_datas_errors_cross_kaulas_rule(kaula):
    prior = kaula / term_indices(30)[1] ** 2
    covariance = np.diag(1 / ((1.2e-5 / 20.5**2) ** -2 + prior**-2))
    assert list(degree_strength(stand_in_field(0), covariance, np.eye(3), prior)) == [20, 20, 20]
