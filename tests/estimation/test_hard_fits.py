"""Fits that once ran away, stopped in the wrong place, or reported what they had not measured."""

import numpy as np
import pytest

import pod
from pod.assessment.summary_keys import NOT_MEASURED
from pod.environment.time import Epoch
from pod.estimation.models import one_arc
from pod.results.doubts import doubts_of

from support import case, data_file, rms, small

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("estimator", ["ad", "ls"])
@pytest.mark.parametrize(("seed", "size", "hour"), [(3, 1e-3, 10), (4, 1e-3, 10), (1, 1.0, 6)])
def test_an_unannounced_manoeuvre_is_found_and_solved(estimator, seed, size, hour):
    when = f"2036-03-21T{hour:02}:00:00 TDB"
    kicks = [{"epoch": when, "delta_v": [0, size, 0]}]
    scenario = case("adaptive-hides-manoeuvre/study", seed=seed, truth__manoeuvres=kicks)
    summary = pod.estimate(scenario, estimator=estimator).summary
    (found,) = summary["unannounced_manoeuvres"]
    assert summary["converged"] and not summary["arcs_left_out"] and found["solved"]
    assert (
        abs(found["delta_v_m_s"]["transverse"] - size) < 4 * found["sigma_m_s"]["transverse"] < size
    )
    assert abs(Epoch.parse(found["time_utc"] + " UTC").since(Epoch.parse(when))) < 300
    assert (
        summary["normalized_residual_rms"] < 1.1
        and max(summary["orbit_normalized_error"].values()) < 2
    )
    assert abs(summary["k2"]["value"] - 0.295) < 3 * summary["k2"]["sigma"]
    assert any("has solved for it" in each for each in doubts_of("", summary))


def test_a_solved_manoeuvre_is_in_the_exported_orbit_and_can_be_turned_off(tmp_path):
    run = pod.run(case("adaptive-hides-manoeuvre/study"), tmp_path / "run", ["ls"], workers=1)
    pod.export(run, "ls", orbit=tmp_path / "orbit.oem")  # which checks the stored residuals
    assert (tmp_path / "orbit.oem").read_text().count("META_START") == 4
    held = case("adaptive-hides-manoeuvre/study", estimation__find_manoeuvres=False)
    assert not pod.estimate(held, estimator="ls").summary["unannounced_manoeuvres"]


def test_a_fit_that_does_not_leave_the_residuals_it_predicts_has_not_converged(monkeypatch):
    monkeypatch.setattr(one_arc.OneArc, "cost_of", lambda *_: 1e9)
    assert not pod.estimate(small(estimation__max_iterations=6)).summary["converged"]


def test_a_fit_that_diverges_says_so_and_does_not_blame_the_orbit():
    kicks = [{"epoch": "2036-03-01T03:00:00 TDB", "delta_v": [0, 300, 0]}]
    keys = {"truth__manoeuvres": kicks, "model__manoeuvres": [], "arcs__count": 1}
    summary = pod.estimate(small(**keys, estimation__find_manoeuvres=False)).summary
    said = " ".join(doubts_of("", summary))
    assert "comes down" not in said and any(
        k in said for k in ("diverged", "still", "times the noise")
    )


def test_adaptive_fits_the_real_arcs_that_least_squares_does():
    data_file("3093099a.msr")
    fit = pod.estimate(pod.load_scenario("magellan-1993", {"arcs.count": 2}), estimator="adaptive")
    assert fit.summary["converged"] and not fit.summary["arcs_left_out"]
    assert fit.summary["normalized_residual_rms"] == pytest.approx(1, abs=0.05)


def test_the_sigmas_hold_in_aerobraking():
    runs = [
        pod.estimate(case("aerobraking-sigmas/study", seed=k), estimator="ad").summary
        for k in range(5, 11)
    ]
    assert all(each["converged"] for each in runs)
    assert 0.5 < rms([each["density_normalized_error"] for each in runs]) < 1.5
    assert 0.5 < rms([list(each["orbit_normalized_error"].values()) for each in runs]) < 1.5


def test_a_moment_of_inertia_that_the_data_cannot_measure_is_marked():
    found = pod.estimate(case("inertia-collapses/study")).summary["parameters"]
    inertia, rate = found["moment_of_inertia"], found["precession_rate"]
    assert inertia["warning"] == NOT_MEASURED and inertia["value"] is None and inertia["sigma"] > 5
    assert rate["truth"] == pytest.approx(45, abs=1) and abs(rate["error"]) < 3 * rate["sigma"]


def test_a_tide_that_is_barely_measured_converges_and_its_parts_have_their_sigmas():
    errors = []
    for seed in range(1, 13):
        keys = {"seed": seed, "arcs__length": "10 h", "tracking__noise__sigma": "1 mm/s"}
        summary = pod.estimate(small(**keys)).summary
        assert summary["converged"] and summary["normalized_residual_rms"] < 1.2
        parts = [summary["parameters"][f"k2_{name}_2lag"] for name in ("cos", "sin")]
        errors += [each["error"] / each["sigma"] for each in parts]
    assert parts[0]["sigma"] > 0.3 and 0.55 < rms(errors) < 1.5


def test_no_prior_is_shown_as_a_result(tmp_path):
    keys = {"truth__radiation": ["infrared"], "estimators__fit__method": "adaptive"}
    run = pod.run(small(**keys), tmp_path, workers=1)
    found, page = run.summary["estimators"]["fit"]["parameters"], run.report.read_text()
    assert found["emitted_flux"]["warning"] == NOT_MEASURED and not found["k2"]["warning"]
    assert "not measured" in page and "± 10" not in page
    assert np.isclose(found["emitted_flux"]["sigma"], 10, rtol=0.1)


def test_drag_that_the_model_gets_wrong_is_not_taken_for_a_manoeuvre():
    changes = {"truth.gravity.degree": 30, "arcs.count": 4}
    summary = pod.estimate(pod.load_scenario("magellan-cycle-5", changes)).summary
    assert summary["normalized_residual_rms"] > 1.2 and not summary["unannounced_manoeuvres"]


def test_the_counts_after_a_late_manoeuvre_are_not_thrown_out_as_a_run():
    last = pod.simulate(small(arcs__count=1)).data.arcs[0].observations.tags[-20]
    kicks = [{"epoch": f"{Epoch.from_tag(last).iso()} TDB", "delta_v": [0.02, 0.02, 0.02]}]
    summary = pod.estimate(small(truth__manoeuvres=kicks, model__manoeuvres=[])).summary
    assert summary["observations_rejected"] < 3 and summary["unannounced_manoeuvres"][0]["solved"]
