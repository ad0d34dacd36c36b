"""An observable that pod has never met, with a local and a global parameter."""

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.estimation.linear.linearisation import Linearisation
from pod.study.setup import Study

from support import ROOT, SMALL, small, write_scenario

EXAMPLES = str(ROOT / "docs" / "examples")
ANGLE = {"name": "sky_angle:Declination", "sigma": 2e-9, "interval": "10 min"}
METHODS = ["least-squares", "batch-sequential", "kalman", "adaptive"]


def angled(true, **keys):
    observables = {"angle": ANGLE | {"true_options": true}}
    return small(search_path=[EXAMPLES], tracking__observables=observables, **keys)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["quasar_error", "frame_error"])
def test_every_estimator_recovers_its_parameters(method, name):
    """Each is a thousand sigmas from where the fit starts."""
    keys = {"estimators__fit": {"method": method, "parameters": {name: True}}}
    fit = pod.estimate(angled({name: 2e-6}, **keys))
    found = fit.summary["observables"]["angle"]
    assert fit.summary["converged"] and found["rejected"] == 0
    assert 0.8 < found["normalized_residual_rms"] < 1.2
    for each in fit.solution.fits if name == "quasar_error" else [fit.solution]:
        assert abs(each.values[name][0] - 2e-6) < 4 * each.sigmas[name][0] < 4e-9
    assert name == "quasar_error" or fit.summary["parameters"][name]["truth"] == pytest.approx(2e3)


def test_its_partials_equal_differences_through_the_whole_chain():
    scenario = angled({}, arcs__count=1)
    (arc,) = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data).arcs
    linear, own = Linearisation(arc, {}, np.empty(0)), slice(len(arc.observations), None)
    for name, nudge in {"state": np.repeat([10.0, 0.01], 3), "frame_error": [1e-8]}.items():
        sides = (arc.with_values({name: arc.values()[name] + k * np.array(nudge)}) for k in (-1, 1))
        below, above = (e.rows(propagate(e.dynamics, *arc.span())).residuals for e in sides)
        expected = (below - above)[own] / 2
        assert linear.local([name])[0][own] @ nudge == pytest.approx(
            expected, abs=1e-3 * abs(expected).max()
        )


def test_it_goes_through_files_workers_a_run_folder_and_a_budget(cli, tmp_path):
    tree = {
        "extends": str(SMALL),
        "search_path": [EXAMPLES],
        "tracking": {"observables": {"angle": ANGLE | {"true_options": {"frame_error": 3e-8}}}},
        "estimation": {"parameters": {"frame_error": True, "quasar_error": {"sigma": 1e-9}}},
    }
    path = write_scenario(tmp_path, tree)
    direct = pod.run(path, tmp_path / "direct", workers=2)
    assert cli("simulate", path, "--out", tmp_path / "files", "--workers", 1).status == 0
    run = pod.run(tmp_path / "files" / "scenario.toml", tmp_path / "run", workers=1)
    one, other = (
        r.summary["estimators"]["fit"]["parameters"]["frame_error"] for r in (direct, run)
    )
    assert one["value"] == pytest.approx(other["value"], abs=0.01 * one["sigma"])
    assert len(run.table("fit", "angle")) > 50 and "angle used" in run.report.read_text()
    pod.export(run, orbit=tmp_path / "orbit.csv")
    budget = pod.budget(direct)
    assert budget["total"]["frame_error"] == pytest.approx(one["error"], abs=0.1 * one["sigma"])


@pytest.mark.parametrize(
    ("observables", "words"),
    [
        ({"orbit": ANGLE}, "cannot name a table"),
        ({"angle": ANGLE | {"name": "leak:Leak"}}, "is not an observable"),
        ({"angle": ANGLE | {"options": {"bias": 1}}}, "own arguments"),
        ({"one": ANGLE, "two": ANGLE}, "something else has a parameter"),
    ],
)
def test_what_cannot_serve_is_refused(observables, words):
    with pytest.raises(pod.PodError, match=words):
        Study(small(search_path=[EXAMPLES], tracking__observables=observables))


def test_the_manuals_example_finds_its_frame_tie():
    tie = pod.estimate(f"{EXAMPLES}/sky-angle.toml").summary["parameters"]["frame_error"]
    assert tie["truth"] == pytest.approx(30) and abs(tie["error"]) < 3 * tie["sigma"] < 3
