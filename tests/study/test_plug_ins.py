"""A plug-in's parameter is treated as a built-in one is."""

import json

import numpy as np
import pytest

import pod

from support import ROOT, SMALL, column, write_scenario

METHODS = ("least-squares", "batch-sequential", "kalman")
LEAK = 30.0  # nm/s²


def leaking(folder, name="leak:Leak", **parameters):
    keys = {
        "extends": str(SMALL),
        "search_path": [str(ROOT / "docs" / "examples")],
        "arcs": {"count": 2, "spacing": "3 d"},  # a plug-in is searched for burns all that time
        "truth": {"forces": [{"name": name, "leak": LEAK * 1e-9}]},
        "model": {"forces": [{"name": name, "leak": 0.0}]},
        "estimation": {"parameters": parameters or {"leak": True}},
        "estimators": {"fit": False} | {each: {"method": each} for each in METHODS},
    }
    # Free bands could stand in for any push along the track.
    bands = {"band_factors": {"edges": ["320 km"], "sigma": 0.01}}
    keys["estimators"]["batch-sequential"]["parameters"] = bands
    return write_scenario(folder, keys)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leak")
    return pod.run(leaking(folder), folder / "run", workers=1)


@pytest.mark.parametrize("method", METHODS)
def test_each_estimator_finds_it_and_the_summary_describes_it(run, method):
    leak = run.summary["estimators"][method]["parameters"]["leak"]
    print(leak)
    assert run.converged and (leak["label"], leak["unit"]) == ("gas leak", "nm/s²")
    assert leak["truth"] == pytest.approx(LEAK) and leak["prior"] == 0
    assert leak["error"] == pytest.approx(leak["value"] - LEAK)
    assert abs(leak["error"]) < 4 * leak["sigma"] < LEAK
    assert list(run.solution(method).values)[-1] == "leak"
    assert leak["sigma"] == pytest.approx(1e9 * np.sqrt(run.covariance(method)[-1, -1]))


def test_the_comparison_and_the_report_show_it(run, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for text in (cli("compare", run.path).out, run.report.read_text()):
        assert "gas leak, nm/s²" in text and "gas leak error" in text
        for entry in run.summary["estimators"].values():
            leak = entry["parameters"]["leak"]
            digits = 1 - int(np.floor(np.log10(leak["sigma"])))
            assert f"{leak['value']:.{digits}f} ± {leak['sigma']:.{digits}f}" in text
            assert f"{leak['error'] / leak['sigma']:+.1f}σ" in text


def test_a_regression_check_covers_it(run, cli, tmp_path):
    summary = json.loads((run.path / "summary.json").read_text())
    summary["estimators"]["kalman"]["parameters"]["leak"]["sigma"] *= 2
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "run.json").write_text((run.path / "run.json").read_text())
    done = cli("compare", tmp_path, "--baseline", run.path)
    assert done.status == 1 and "kalman: leak.sigma rose" in done.err


def test_a_sweep_sets_its_errors_against_its_sigmas(cli, tmp_path):
    options = "--seeds", 2, "--estimator", "least-squares", "--workers", 1
    done = cli("sweep", leaking(tmp_path), "--out", tmp_path / "out", *options)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    scatter = summary["cases"][0]["estimators"]["least-squares"]["scatter"]["leak"]
    errors = column(tmp_path / "out" / "sweep.csv", "leak.value") - LEAK
    assert done.status == 0 and scatter["true_rms"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert (np.abs(errors) < 4 * column(tmp_path / "out" / "sweep.csv", "leak.sigma")).all()
    assert summary["parameters"]["leak"] == {"label": "gas leak", "unit": "nm/s²"}
    assert "gas leak" in done.out and "nm/s²" in (tmp_path / "out" / "report.html").read_text()


def test_a_parameter_that_is_only_named_is_in_si_and_by_default_an_arcs_own(tmp_path):
    text = (ROOT / "docs" / "examples" / "leak.py").read_text()
    lines = [
        '    parameters = ("leak",)' if "parameters =" in line else line
        for line in text.splitlines()
    ]
    (tmp_path / "bare_leak.py").write_text("\n".join(lines))
    shared = pod.estimate(leaking(tmp_path, "bare_leak:Leak", leak={"per": "mission"})).summary
    assert shared["other_parameters"]["leak"]["value"] == pytest.approx(LEAK * 1e-9, rel=0.5)
    assert shared["parameters"]["leak"]["value"] == shared["other_parameters"]["leak"]["value"]
    own = pod.estimate(leaking(tmp_path, "bare_leak:Leak", leak={"sigma": 1e-7})).solution
    assert "leak" not in own.values and all("leak" in fit.values for fit in own.fits)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"mission"', '"orbit"', "must be per"),
        ("scale=1e9", "scale=-1", "must be above zero"),
        ('Parameter("leak"', 'Parameter("leek"', "has no such field"),
    ],
)
def test_a_wrong_description_is_refused(old, new, cause, tmp_path):
    module = f"leak_{tmp_path.name}"
    text = (ROOT / "docs" / "examples" / "leak.py").read_text()
    (tmp_path / f"{module}.py").write_text(text.replace(old, new))
    with pytest.raises(pod.PodError, match=rf"forces\[0\].*{cause}|forces\.0.*{cause}"):
        pod.estimate(leaking(tmp_path, f"{module}:Leak"))
