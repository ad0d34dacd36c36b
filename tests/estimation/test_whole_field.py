"""A field that is uncertain to its last degree, against one dense solve and against the truth."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.estimation.field import rows as field_rows
from pod.estimation.field import sums
from pod.formats.icgem import write_icgem
from pod.gravity.field import kaula, stand_in_field, terms_to
from pod.gravity.sigmas import field_sigmas
from pod.parallel import memory
from pod.study.setup import Study

from support import SMALL, rms, rows, small

DEGREE = 24
KINDS = {
    "least squares": {},
    "coloured noise and range": {"estimation__noise_model__coloured": 0.8, "tracking__range": {}},
    "process noise": {"estimators__fit": {"method": "kalman", "acceleration_noise": "1e-15 m2/s3"}},
    "shared drag": {"estimation__parameters__band_factors": {"edges": ["320 km"], "sigma": 1}},
    "arcs that meet": {
        "arcs": {"spacing": False, "trim": False},
        "orbit__periapsis_altitude": "300 km",
    },
    "no air": {"truth__atmosphere": False, "estimation__parameters__drag_scale": False},
    "a considered k2": {"estimation__parameters__k2": {"sigma": 0.05, "consider": True}},
}


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    path, made = tmp_path_factory.mktemp("field") / "field.gfc", stand_in_field(DEGREE)
    write_icgem(path, replace(made, sigmas=np.full_like(made.coefficients, 1e-9)))
    return {"field": str(path), "degree": DEGREE, "terms": False}


@pytest.fixture
def whole(field):
    def scenario(degree=3, **keys):
        usual = {
            "truth__gravity": field,
            "starting_errors__unsolved_gravity": False,
            "estimation__parameters__gravity": {"degree": degree, "field_sigmas": True},
            "estimation__parameters__phase_lag": False,
        }
        return small(**usual | keys)

    return scenario


def both_ways(whole, degree=3, **keys):
    """The fit that reports every term is one dense solve. Both start from the same field."""
    simulation = pod.simulate(whole(DEGREE, **keys))
    start = simulation.data.starting_values
    start["unsolved_gravity"] = start["gravity"]
    return [pod.estimate(whole(each, **keys), simulation) for each in (degree, DEGREE)]


def merged(values):
    found = dict(values)
    return found | {"gravity": np.append(found["gravity"], found.pop("higher_gravity", []))}


def assert_equal(fast, dense):
    """Sigmas to 1%, and values to 0.05σ."""
    ours, theirs = fast.solution, dense.solution
    assert ours.converged and theirs.converged and len(ours.higher_sigmas)
    sets = [[merged(each) for one in (ours, theirs) for each in (one.values, one.sigmas)]]
    sets += [
        (a.values, a.sigmas, b.values, b.sigmas)
        for a, b in zip(ours.fits, theirs.fits, strict=True)
    ]
    for values, sigmas, true_values, true_sigmas in sets:
        for name in sigmas.keys() - {"higher_gravity"}:
            assert sigmas[name] == pytest.approx(true_sigmas[name], rel=0.01, abs=0), name
            assert (np.abs(values[name] - true_values[name]) < 0.05 * sigmas[name]).all(), name
    for name in {"arc_sigma", "orbit_density_sigma", "joint_sigma"} & set(dense.assessment):
        assert fast.assessment[name].values == pytest.approx(dense.assessment[name].values, 0.01, 0)
    apart = fast.assessment["degree_strength"] - dense.assessment["degree_strength"]
    assert (apart != 0).mean() < 0.01


@pytest.mark.parametrize("short", [0.0, 10.0], ids=["in columns", "in rows"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fast_solution_equals_the_dense_one(kind, short, whole, monkeypatch):
    monkeypatch.setattr(sums, "SHORT", short)
    monkeypatch.setattr(field_rows, "_TILE", 256)
    monkeypatch.setattr(field_rows, "BATCH", 100)
    fast, dense = both_ways(whole, **KINDS[kind])
    assert_equal(fast, dense)
    assert ("joint_sigma" in fast.assessment) == (kind == "arcs that meet")


@pytest.mark.parametrize("short", [0.0, 10.0], ids=["in columns", "in rows"])
def test_reported_terms_that_are_solved_as_higher_ones_have_their_whole_covariance(
    short, whole, monkeypatch
):
    monkeypatch.setattr(sums, "SHORT", short)
    fast, dense = both_ways(whole, degree=22)
    assert_equal(fast, dense)
    names = [each.assessment["parameter_name"].values for each in (fast, dense)]
    kept = np.isin(names[1], names[0])
    expected = dense.solution.covariance[np.ix_(kept, kept)]
    sigmas = np.sqrt(np.diag(expected))
    assert len(fast.solution.values["gravity"]) == terms_to(22)
    assert np.abs((fast.solution.covariance - expected) / np.outer(sigmas, sigmas)).max() < 0.01


def test_the_higher_terms_start_wrong_by_their_sigmas_and_nothing_else_changes(whole):
    def start(size):
        study = Study(scenario := whole(starting_errors__unsolved_gravity=size))
        values = merged(study.setups["fit"].starting_values(pod.simulate(scenario).data))["gravity"]
        return values - study.truth.field.terms(DEGREE)[: len(values)]

    usual, thrice, none = start(False), start(3), start(0)
    assert len(usual) == terms_to(DEGREE) and len(none) == 12 and (usual[:12] == none).all()
    assert rms(usual[12:]) == pytest.approx(1e-9, 0.1, 0) == rms(thrice[12:]) / 3


def test_kaulas_rule_caps_a_fields_sigmas():
    made = stand_in_field(40)
    sigmas = field_sigmas(replace(made, sigmas=np.full_like(made.coefficients, 3e-8)), 40)
    assert (sigmas[: terms_to(19)] == 3e-8).all()
    assert (sigmas[terms_to(20) :] == kaula(40)[terms_to(20) :]).all()


@pytest.mark.parametrize("method", ["least-squares", "adaptive", "batch-sequential"])
def test_the_errors_match_the_sigmas(method, whole):
    def errors(seed):
        summary = pod.estimate(whole(seed=seed, estimators__fit__method=method)).summary
        assert summary["converged"] and not summary["observations_rejected"]
        k2, terms = summary["k2"], summary["higher_gravity"]["normalized_error_rms"]
        orbit = rms(list(summary["orbit_normalized_error"].values()))
        return (k2["value"] - k2["truth"]) / k2["sigma"], orbit, terms

    k2, orbit, terms = np.transpose([errors(seed) for seed in range(8)])
    assert 0.4 < rms(k2) < 1.7 and 0.7 < rms(orbit) < 1.3 and 0.9 < rms(terms) < 1.1


def test_wrong_terms_that_are_not_carried_leave_their_signal(whole):
    summary = pod.estimate(whole(estimation__whole_field=False)).summary
    assert summary["normalized_residual_rms"] > 3
    assert summary["higher_gravity"] is None and not summary["idealised"]


def test_a_covariance_study_has_the_sigmas_of_a_fit(whole):
    fit, study = (pod.estimate(whole(estimation__covariance_only=k)).summary for k in (False, True))
    assert study["k2"]["sigma"] == pytest.approx(fit["k2"]["sigma"], rel=0.05)
    idealised = pod.estimate(whole(starting_errors__unsolved_gravity=0)).summary
    assert study["k2"]["sigma"] > 2 * idealised["k2"]["sigma"]


def test_a_run_on_workers_resumes_exports_and_has_a_budget(whole, tmp_path, undrawn, monkeypatch):
    alone, clear = pod.estimate(whole()), "pod.results.checkpoints.Checkpoints.clear"
    monkeypatch.setattr(clear, lambda self: None)
    home = pod.run(whole(), tmp_path / "run", workers=2).path / "estimators" / "fit"
    (home / "summary.json").unlink()
    for path in (home / "checkpoints").glob("global-iteration-[2-9]*"):
        path.unlink()
    run = pod.run(whole(), tmp_path / "run", workers=1)
    stored, sigmas = run.solution("fit"), alone.solution.sigmas
    for name, values in alone.solution.values.items():
        assert np.abs((stored.values[name] - values) / sigmas[name]).max() < 1e-3
        assert stored.sigmas[name] == pytest.approx(sigmas[name], 1e-4, 0)
    assert len(run.table("fit", "term")) == terms_to(DEGREE) - 12
    assert "solved to degree 24" in run.report.read_text()
    pod.export(run, orbit=tmp_path / "orbit.oem")

    budget = pod.budget(run)
    assert budget["total"]["k2"] == pytest.approx(
        budget["fit"]["k2"], abs=0.05 * budget["sigma"]["k2"]
    )
    errors = budget["mean_errors"]
    assert errors["total"]["normal_m"] == pytest.approx(errors["fit"]["normal_m"], rel=0.05)
    assert errors["sources"]["gravity"]["normal_m"] > 0.1 * errors["total"]["normal_m"]


def test_a_tracking_file_is_fitted_on_the_whole_field_unless_a_key_says_not(whole, cli, tmp_path):
    (path := tmp_path / "case.toml").write_text(whole().to_toml(tmp_path))
    assert cli("simulate", path, "--out", tmp_path / "files", "--workers", 1).status == 0
    written = tmp_path / "files" / "scenario.toml"
    simulated = pod.estimate(whole()).summary["k2"]
    for key in (True, None):
        scenario = pod.load_scenario(written)
        scenario.settings.estimators["fit"].__dict__["whole_field"] = key
        found = pod.estimate(scenario).summary
        assert found["higher_gravity"]["degree"] == DEGREE
        assert abs(found["k2"]["value"] - simulated["value"]) < 0.05 * simulated["sigma"]
    off = pod.load_scenario(written, {"estimators.fit.whole_field": False})
    assert Study(off).setups["fit"].terms.whole_degree == 0


def test_every_output_of_an_idealised_study_says_so(cli, tmp_path, undrawn):
    keys = "--workers", 1, "--set", "estimators.fit.method=adaptive"
    done = cli("run", SMALL, "--out", run := tmp_path / "run", *keys)
    said = [done.out, cli("compare", run, run).out, cli("budget", run, "--out", tmp_path / "b").out]
    said.append(cli("sweep", SMALL, "--out", tmp_path / "sweep", *keys).out)
    pod.export(pod.open_run(run), orbit=tmp_path / "orbit.oem")
    assert cli("simulate", SMALL, "--out", tmp_path / "files", *keys).status == 0
    names = "report.html", "gravity.gfc", "*.oem", "atmosphere.nc", "assessment.nc", "covariance.nc"
    paths = [path for name in names for path in tmp_path.rglob(name) if path.parent.name != "files"]
    said += [path.read_text("latin-1") for path in [*paths, tmp_path / "files" / "scenario.toml"]]
    assert len(paths) == 8 and all("idealised" in each for each in said)
    assert json.loads((run / "summary.json").read_text())["estimators"]["fit"]["idealised"]
    assert rows(tmp_path / "sweep" / "sweep.csv")[0]["idealised"].lower() == "true"


def test_a_scenario_that_drew_random_fields_now_solves_their_terms(whole):
    keys = {"estimation__parameters__gravity": {"degree": 3, "consider_draws": 32}}
    setup = Study(whole(starting_errors__unsolved_gravity=0, **keys)).setups["fit"]
    assert setup.terms.whole_degree == DEGREE and not setup.terms.is_idealised


def test_keys_that_are_not_used_are_reported(whole):
    keys = {"estimation__parameters__gravity": {"degree": 3, "consider_degree": 5}}
    assert "consider_degree is not used" in Study(whole(**keys)).notices()[-1]
    own = small(
        model__gravity__terms=[{"degree": 4, "C": 1e-8}], starting_errors__unsolved_gravity=1
    )
    assert "unsolved_gravity is not used" in " ".join(Study(own).notices())


def test_a_long_study_says_what_it_lacks_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 8e9)
    with pytest.raises(pod.PodError, match=r"needs about 1\d\.\d GB of memory"):
        pod.run("envision", tmp_path / "out")
    monkeypatch.setattr(memory, "available", lambda: 32e9)
    full = shutil.disk_usage(tmp_path)._replace(free=1e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(pod.PodError, match=r"needs about \d+\.\d GB in .* Set TMPDIR"):
        pod.run("envision", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_model_that_differs_only_in_its_low_terms_borrows_no_higher_ones(whole):
    own = {"model__gravity__terms": [{"degree": 2, "C": -2e-6}]}
    found = pod.estimate(whole(**own)).table("term")
    assert rms(found["prior"] - found["truth"]) == pytest.approx(1e-9, 0.1, 0)
    assert Study(whole(starting_errors__unsolved_gravity=0, **own)).setups["fit"].terms.is_idealised
