import numpy as np
import pytest

import pod
from pod.numerics.decompositions import eigh

from support import FIXTURES, small


def test_a_matrix_on_which_divide_and_conquer_has_failed_is_decomposed():
    """It came from learning the demo's priors. Whether NumPy fails depends on the processor."""
    matrix = np.load(FIXTURES / "clustered-eigenvalues.npy")
    values, vectors = eigh(matrix)
    assert np.tril(vectors * values @ vectors.T) == pytest.approx(np.tril(matrix), abs=1e-12)


def test_a_fit_is_the_same_if_divide_and_conquer_always_fails(monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    scenario = small(estimators__fit__method="adaptive")
    usual = pod.estimate(scenario).summary["k2"]
    monkeypatch.setattr(np.linalg, "eigh", failing)
    monkeypatch.setattr(np.linalg, "svd", failing)
    other = pod.estimate(scenario).summary["k2"]
    assert other["value"] == pytest.approx(usual["value"], abs=0.01 * usual["sigma"])
    assert other["sigma"] == pytest.approx(usual["sigma"], rel=0.01)
