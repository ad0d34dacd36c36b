"""Thirty small studies, drawn at random. Each must converge, and their sigmas must hold."""

import numpy as np
from random_studies import chance, outcome


def test_every_study_converges_and_their_errors_pass_chi_squared():
    whys, errors = zip(*map(outcome, range(1, 31)), strict=True)
    assert not any(whys), whys
    found = chance(np.array(errors))
    assert (found > 0.001).all() and (found < 0.999).all(), found
