"""The atmosphere that a fit recovers, against a truth in closed form."""

from dataclasses import replace

import numpy as np
import pyshtools
import pytest

import pod
from pod.assessment.recovered_air import recovered_grid
from pod.assessment.truth import sample_seconds
from pod.atmosphere.shared_correction import SHARED, SharedCorrection
from pod.dynamics.drag import Drag, places
from pod.dynamics.propagator import propagate
from pod.environment.points import Points
from pod.environment.time import Epoch
from pod.estimation.problem import fitted
from pod.study.inspection import inspect
from pod.study.setup import Study

from support import small

CORRECTION = {"degree": 1, "drift": "20 d"}
KEYS = {
    "arcs": {"count": 5, "length": "1 d", "spacing": "8 d"},
    "model__atmosphere": {"density": "2e-12 kg/m3", "scale_height": "70 km"},
    "estimation__parameters": {"density_correction": CORRECTION, "drag_scale": {"sigma": 0.03}},
}
OWN_DRAG = "drag_scale", "drag_trend", "drag_tilt"


def true_density(altitude_km):
    return 1e-12 * np.exp((220 - altitude_km) / 60)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = small(**KEYS, estimators__fit__method="adaptive")
    return pod.run(scenario, tmp_path_factory.mktemp("air"), workers=1)


def test_the_correction_is_a_series_of_harmonics_in_latitude_and_local_time():
    rng = np.random.default_rng(0)
    states = rng.standard_normal((20, 6))
    states *= 6.4e6 / np.linalg.norm(states[:, :3], axis=1)[:, None]
    points = Points.at(Epoch.parse("2036-03-01 TDB"), np.zeros(20), states)
    where, terms = places(points), rng.standard_normal((2, 7, 7))
    values = [terms[int(m < 0), n, abs(m)] for n in range(7) for m in range(-n, n + 1)]
    flat = SharedCorrection.zero(np.array([2e5]), 2, (0.0, 1.0), 0.0, 0.0)
    expected = pyshtools.expand.MakeGridPoint(
        np.tril(terms), np.degrees(where.latitude), 15 * (where.local_time_h - 12)
    )
    found = flat.with_values({SHARED.name: np.array(values)}).value(points, 1.0)
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_file_holds_the_truth_where_the_orbit_has_been(run):
    grid = run.atmosphere("fit").sel(altitude=slice(0, 300))
    errors = np.log(grid["density"] / true_density(grid["altitude"])).where(grid["visited"])
    assert 0.02 < grid["visited"].mean() < 0.5
    assert np.sqrt((errors**2).mean()) < 0.1
    assert 0.2 < np.sqrt(((errors / grid["relative_sigma"]) ** 2).mean()) < 2
    scores = run.summary["estimators"]["fit"]["atmosphere_error"]
    assert scores["prior_rms"] > 1 and scores["rms"] < 0.1 and scores["normalized_rms"] < 2


def test_another_scenario_flies_through_it(run):
    path = run.path / "estimators" / "fit" / "atmosphere.nc"
    table = {"model": "table", "file": str(path), "above": "extrapolate"}
    later = {"orbit__epoch": "2036-03-05T00:00:00 TDB", "model__atmosphere": table}
    result = pod.estimate(small(**later))  # a warning of anything unused would fail this
    assert result.summary["density_error"]["prior"] < 0.05
    assert "relative_sigma" in str(list(inspect(path)))


def test_the_top_falls_even_if_the_correction_outgrows_the_model(run):
    scenario = small(**KEYS, estimators__fit__method="adaptive")
    problem = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data)
    solution = run.solution("fit")
    steep = solution.values | {SHARED.name: np.full(len(solution.values[SHARED.name]), 0.8)}
    grid = recovered_grid(problem, replace(solution, values=steep), run.assessment("fit"))
    rises = grid["density"].diff("altitude") >= 0
    assert rises.isel(altitude=-2).any() and not rises.isel(altitude=-1).any()


def test_the_fine_shapes_keep_their_priors_and_widen_the_sigmas():
    fine, coarse = (
        pod.estimate(small(**KEYS, estimators__fit={"method": "adaptive", "fine_air": each}))
        for each in (True, False)
    )
    prior, fewer = (each.problem.priors[SHARED.name] for each in (fine, coarse))
    is_learnt = np.any(list(prior.groups.values()), axis=0)
    assert is_learnt.sum() == np.any(list(fewer.groups.values()), axis=0).sum()
    assert len(prior.value) > len(fewer.value) and (prior.sigma == prior.stated)[~is_learnt].all()
    assert (prior.sigma != prior.stated).any()
    ratios = fine.assessment["sample_relative_sigma"] / coarse.assessment["sample_relative_sigma"]
    assert ratios.median() > 1


def test_the_stored_covariance_gives_the_maps_sigmas_and_the_densities():
    keys = KEYS | {"estimators__fit__parameters": dict.fromkeys(OWN_DRAG, False)}
    fit = pod.estimate(small(**keys, estimators__fit__method="adaptive"))
    arc, found = fit.problem.arcs[0], fit.assessment
    dynamics = fitted(arc, fit.solution.fits[0], fit.solution.values)
    drag, trajectory = dynamics.find(Drag), propagate(dynamics, arc.length)
    rows = np.char.startswith(found["parameter_name"].values.astype(str), SHARED.name)
    covariance = fit.solution.covariance[np.ix_(rows, rows)]

    def sigmas(seconds):
        points = trajectory.points(seconds)
        slopes = drag.density_partials(points, SHARED.name) / drag.density(points)[:, None]
        return np.sqrt(np.vecdot(slopes @ covariance, slopes))

    on_the_map = sigmas(sample_seconds(arc.length))
    assert found["sample_relative_sigma"][: len(on_the_map)].values == pytest.approx(
        on_the_map, 1e-3
    )
    own = fit.table("orbit")[found["orbit_arc"].values == 1]
    seconds = found["orbit_tdb"].values[: len(own)] - dynamics.epoch.seconds
    relative = (own["density_sigma"] / own["density"]).values
    assert relative == pytest.approx(sigmas(seconds.clip(0, arc.length)), 1e-3)


def test_the_report_and_the_folder_keep_what_was_learnt(run):
    page = run.report.read_text()
    assert "What fit learnt" in page and "The atmosphere that fit recovered" in page
    stored = pod.open_run(run.path).solution("fit").learnt
    learnt = run.summary["estimators"]["fit"]["learnt"]
    assert stored.factors == {label: each["factor"] for label, each in learnt["priors"].items()}


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman"])
def test_every_method_solves_it(method):
    summary = pod.estimate(
        small(**KEYS, estimators__fit={"method": method, "fine_air": False})
    ).summary
    assert summary["converged"] and summary["atmosphere_error"]["rms"] < 0.1
    assert abs(summary["k2"]["value"] - 0.295) < 3 * summary["k2"]["sigma"]
