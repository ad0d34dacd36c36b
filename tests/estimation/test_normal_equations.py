"""Labelled normal equations can be added, moved, reduced and stored."""

import numpy as np
import pytest

import pod
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.priors import Label, Prior, flat, labels_of
from pod.results import netcdf
from pod.study.setup import Study

from support import linearised, small


def solved(equations):
    free = {"": Prior.of(equations.point, np.inf)}
    factor = equations.about(equations.point).factorise(free)
    values, sigmas = equations.point + factor.step()[0], np.sqrt(np.diag(factor.covariance()))
    return dict(zip(equations.labels, zip(values, sigmas, strict=True), strict=True))


def test_sums_about_different_points_equal_one_dense_solve(tmp_path):
    rng, labels = (
        np.random.default_rng(0),
        [Label("x", str(k), "craft", (0.0, k)) for k in range(6)],
    )
    design, data, parts = rng.standard_normal((40, 6)), rng.standard_normal(40), []
    design[:20, 4:] = design[20:, :2] = 0.0
    for rows, columns in ((slice(20), [0, 1, 2, 3]), (slice(20, 40), [5, 3, 2, 4])):
        parts.append(NormalEquations([labels[k] for k in columns], rng.standard_normal(4)))
        own = design[rows][:, columns]
        parts[-1].add_rows(np.column_stack([own, data[rows] - own @ parts[-1].point]))
    netcdf.save(tmp_path / "a.nc", netcdf.equations_to_dataset(parts[0].without(labels[:2])))
    total = netcdf.equations_from(netcdf.load(tmp_path / "a.nc")) + parts[1]
    values, sigmas = (
        np.linalg.lstsq(design, data)[0],
        np.linalg.norm(np.linalg.pinv(design), axis=1),
    )
    assert (total.arcs, total.counts, total.size) == (2, 40, 4)
    for k in range(2, 6):
        assert solved(total)[labels[k]] == pytest.approx((values[k], sigmas[k]))


def test_arcs_that_are_added_by_their_labels_give_the_fits_sigmas():
    scenario = small(estimation__covariance_only=True)
    problem, parts = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data), []
    for k, arc in enumerate(problem.arcs):
        start, priors = arc.dynamics.epoch.seconds, arc.priors | problem.priors
        own = labels_of(arc.priors, "A", (start, start + arc.length))
        point = flat(arc.values(), priors)
        parts.append(NormalEquations(own + labels_of(problem.priors, "A"), point))
        design = linearised(problem, k).linear.local(list(priors))[0] / arc.sigma[:, None]
        rows = np.vstack([design, Prior.joined(priors).rows()[: len(own)]])
        parts[-1].add_rows(np.pad(rows, [(0, 0), (0, 1)]))
    found = solved(parts[0] + parts[1] + parts[2])
    assert found[Label("k2", "")][1] == pytest.approx(
        pod.estimate(scenario).summary["k2"]["sigma"], 0.01
    )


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
