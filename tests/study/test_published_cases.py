"""The real Magellan data, and the experiments of Reasenberg and Goldberg (1992)."""

import magellan
import numpy as np
import pvo_experiments
import pytest

import pod

from support import ROOT, data_file, rms, rows


@pytest.fixture(scope="module")
def daily():
    data_file("3093099a.msr")
    return magellan.fit("least-squares", {})


def test_every_day_of_magellan_fits(daily):
    a = daily.assessment
    assert list(a["arc_used"] + a["arc_rejected"]) == [609, 550, 569, 538, 510, 576]
    assert (a["arc_used"] / (a["arc_used"] + a["arc_rejected"])).min() >= 0.95
    assert np.median(a["arc_residual_rms"]) <= 0.13e-3
    cut = magellan.fit("least-squares", {"model.gravity.degree": 20}).assessment
    assert np.median(cut["arc_residual_rms"]) > 10 * np.median(a["arc_residual_rms"])


@pytest.mark.parametrize("name", magellan.WINDOWS)
def test_the_same_settings_fit_other_windows(daily, name):
    assert (
        magellan.fit("least-squares", magellan.window(daily, *magellan.WINDOWS[name])).summary[
            "residual_rms_m_s"
        ]
        < 0.15e-3
    )


def test_three_way_counts_fit_and_mislabelled_ones_are_left_out(daily, tmp_path, cli):
    keys = magellan.window(daily, "1993-04-05T13:00:00", "10 h") | {
        "tracking.select.three_way": True
    }
    run = pod.run(pod.load_scenario("magellan-1993", keys), tmp_path, ["kalman"], workers=1)
    assert run.summary["observations"] == 569 + 53
    assert (
        run.summary["records_not_used"]["three-way, from a station that could not see Venus"] == 125
    )
    assert run.summary["observations"] + sum(run.summary["records_not_used"].values()) == 9934
    assert run.summary["estimators"]["kalman"]["residual_rms_m_s"] < 0.15e-3

    densities = tmp_path / "estimators" / "kalman" / "densities.csv"
    assert cli("atmosphere", "density", densities, "--out", tmp_path / "vira.csv").status == 0
    ratios = [
        float(row["density_kg_m3"]) / float(row["input_density_kg_m3"])
        for row in rows(tmp_path / "vira.csv")
    ]
    assert 2 < np.median(ratios) < 6
    assert cli("atmosphere", "fit", densities, "--out", tmp_path / "fit").status == 0


def test_without_the_data_magellan_says_what_it_needs(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("POD_DATA_DIR", raising=False)
    done = cli("run", "magellan-1993", "--out", tmp_path / "out")
    assert done.status == 2 and all(
        word in done.err for word in ("3093099a.msr", "3093099a.ramp", "PDS")
    )


def test_experiment_1_leaves_no_line_of_sight_residual():
    assert rms(pvo_experiments.line_of_sight(*pvo_experiments.experiment(1))[0]) < 0.003


def test_experiment_2_follows_the_true_acceleration():
    assert np.corrcoef(*pvo_experiments.line_of_sight(*pvo_experiments.experiment(2)))[0, 1] > 0.99


@pytest.mark.parametrize(("number", "tolerance"), [(3, 0.025), (4, 0.10)])
def test_experiments_3_and_4_recover_the_density(number, tolerance):
    scenario, result = pvo_experiments.experiment(number)
    truth, estimate, _ = pvo_experiments.densities(result)
    assert len(truth) == 7 and np.abs(estimate / truth - 1).max() < tolerance
    if number == 4:
        assert np.corrcoef(*pvo_experiments.line_of_sight(scenario, result))[0, 1] > 0.99


def test_the_manuals_plug_ins_run_in_worker_processes(tmp_path, undrawn):
    run = pod.run(ROOT / "docs" / "examples" / "plug-ins.toml", tmp_path, workers=2)
    leak = run.summary["estimators"]["mine"]["other_parameters"]["leak"]
    assert (
        run.converged
        and leak["prior"] == 0
        and abs(leak["value"] - 2e-8) < 4 * leak["sigma"] < 2e-9
    )


def test_a_plug_in_can_be_named_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    points = "[pod.estimators]\ntwo-step = two_step:TwoStep\n[pod.forces]\nleak = leak:Leak\n"
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    keys = {"estimators.fit.method": "two-step", "truth.forces": [{"name": "leak", "leak": 1e-9}]}
    keys["arcs.spacing"] = "3 d"
    summary = pod.estimate(
        pod.load_scenario(ROOT / "tests" / "fixtures" / "small.toml", keys)
    ).summary
    assert summary["converged"] and summary["method"] == "two-step"


def test_magellans_days_fit_better_on_the_whole_field():
    data_file("3093099a.msr")
    whole = magellan.fit(
        "least-squares", {"estimation.whole_field": True, "model.gravity.degree": 120}
    )
    held = magellan.fit("least-squares", {"model.gravity.degree": 120})
    assert whole.summary["higher_gravity"]["degree"] == 120
    assert whole.summary["residual_rms_m_s"] < held.summary["residual_rms_m_s"]
