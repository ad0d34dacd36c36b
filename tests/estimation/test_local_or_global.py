"""Any parameter can belong to an arc or to the mission."""

import numpy as np
import pytest

import pod
from pod.study.setup import Study

from support import small


@pytest.mark.parametrize("method", ["least-squares", "kalman", "adaptive"])
@pytest.mark.parametrize(
    ("name", "per", "truth"),
    [
        ("k2", "arc", 0.295),
        ("gm", "arc", None),
        ("drag_scale", "mission", 1.0),
        ("range_bias", "mission", 0.0),
        ("drag_offset", "mission", 0.0),
        ("ionosphere_delay", "mission", 0.0),
    ],
)
def test_a_parameter_can_be_local_or_global(method, name, per, truth):
    given = {
        name: {"per": per} | ({"sigma": "5 m"} if name == "range_bias" else {}),
        "phase_lag": False,
    }
    keys = {
        "tracking__range": {"bias": "0 m"},
        "estimators__fit": {"method": method, "parameters": given},
    }
    fit = pod.estimate(small(**keys))
    truth = Study(small()).truth.field.gm if truth is None else truth
    assert fit.summary["converged"] and (name in fit.solution.values) == (per == "mission")
    for each in fit.solution.fits if per == "arc" else [fit.solution]:
        assert (np.abs(each.values[name] - truth) < 4 * each.sigmas[name]).all()
