"""Runs that are combined, or chained, against one fit of all their data."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.estimation.field import sums
from pod.formats.icgem import write_icgem
from pod.gravity.field import stand_in_field

from support import small

HALVES = [[1, 3]], [[4, 6]]
WHOLE_FIELD = {"starting_errors__unsolved_gravity": False}
TURNING = {
    "truth__rotation": {"moment_of_inertia": 0.337},
    "arcs__spacing": "243 d",
    "estimation__parameters": {
        "pole": True,
        "day": True,
        "moment_of_inertia": {"sigma": 0.2},
    },
}
KINDS = {
    "idealised": {},
    "the spacecraft's own": {
        "estimation__parameters__band_factors": {"edges": ["320 km"], "sigma": 1}
    },
    "the rotation at two epochs": TURNING | {"estimation__parameters__gravity": False},
    "a varying day": {
        "truth__rotation": {"day_variation": True},
        "estimation__parameters__day_variation": {"step": "20 d"},
    },
    "a considered lag": {"estimation__parameters__phase_lag": {"sigma": "1 deg", "consider": True}},
    "a covariance study": {"estimation__covariance_only": True},
}


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    path, made = tmp_path_factory.mktemp("field") / "field.gfc", stand_in_field(24)
    write_icgem(path, replace(made, sigmas=np.full_like(made.coefficients, 1e-9)))
    return {"field": str(path), "degree": 24, "terms": False}


@pytest.fixture
def run(tmp_path, unreported):
    def made(name, only=None, **keys):
        arcs = {"count": 6, "length": "12 h"} | ({"only": only} if only else {})
        usual = {"arcs": arcs, "orbit__epoch": "2036-03-01T08:00:00 TDB"}
        return pod.run(small(**usual | keys), tmp_path / name, workers=1)

    return made


def assert_equal(ours, theirs, but=()):
    """Sigmas to 1%, and values to 0.1σ."""
    assert ours.converged and theirs.converged

    def columns(run):
        found = run.assessment("fit")
        kept = ~np.isin(found["parameter_name"], but)
        order = np.argsort(found["parameter_name"].values[kept])
        return [
            np.append(found[f"parameter_{k}"][kept][order], found.get(f"term_{k}", []))
            for k in ("value", "sigma")
        ]

    (values, sigmas), (true_values, true_sigmas) = columns(ours), columns(theirs)
    assert sigmas == pytest.approx(true_sigmas, 0.01, 0)
    assert np.abs((values - true_values) / true_sigmas).max() < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_two_halves_equal_the_whole(run, tmp_path, undrawn, kind):
    keys = KINDS[kind]
    whole = run("whole", **keys)
    halves = [run(f"{k}", each, **keys) for k, each in enumerate(HALVES)]
    both = pod.combine(halves, tmp_path / "both")
    assert_equal(both, whole)
    assert both.summary["notices"] == whole.summary["notices"]
    ours, theirs = (each.summary["estimators"]["fit"] for each in (both, whole))
    assert both.summary.keys() >= whole.summary.keys() and ours.keys() == theirs.keys()
    assert (
        ours["k2"]["sigma"] == pytest.approx(theirs["k2"]["sigma"], 0.01)
        and ours["idealised"] == theirs["idealised"]
    )
    assert_equal(
        run("chain", HALVES[1], estimation__prior_run=str(halves[0].path), **keys),
        whole,
        but=TURNED * ("epochs" in kind),
    )


TURNED = [
    "meridian",
    "pole right ascension",
    "pole declination",
]  # the chain's are of another epoch


@pytest.mark.parametrize(
    ("degrees", "short"), [((3, 3), 0.5), ((3, 3), 1e-3), ((5, 3), 9.0), ((22, 3), 1e-3)]
)
def test_so_do_halves_of_the_whole_field_whatever_they_report(
    run, field, tmp_path, undrawn, monkeypatch, degrees, short
):
    monkeypatch.setattr(sums, "SHORT", short)

    def keys(degree):
        gravity = {"degree": degree, "field_sigmas": True}
        return WHOLE_FIELD | {"truth__gravity": field, "estimation__parameters__gravity": gravity}

    whole = run("whole", **keys(degrees[0]))
    halves = [run(f"{k}", HALVES[k], **keys(degree)) for k, degree in enumerate(degrees)]
    both = pod.combine(halves, tmp_path / "both")
    assert_equal(both, whole)
    assert (
        np.abs(
            both.assessment("fit")["degree_strength"] - whole.assessment("fit")["degree_strength"]
        ).max()
        <= 1
    )
    assert both.summary["estimators"]["fit"]["higher_gravity"]["normalized_error_rms"] < 1.3
    assert_equal(
        run("chain", HALVES[0], estimation__prior_run=str(halves[1].path), **keys(degrees[0])),
        whole,
    )


def test_what_belongs_to_a_spacecraft_stays_its_own(run, tmp_path, cli):
    keys = KINDS["the spacecraft's own"]
    other = {"spacecraft__name": "<Other>", "orbit__inclination": "60 deg"}
    runs = run("a", HALVES[0], **keys), run("b", HALVES[0], **keys | other)
    done = cli("combine", *(each.path for each in runs), "--out", out := tmp_path / "both")
    found = json.loads((out / "summary.json").read_text())["estimators"]["fit"]
    assert done.status == 0 and "k2" in done.out and cli("report", out).status == 0
    assert {"band_factors_of_run_1[0]", "band_factors_of_run_2[1]", "k2"} <= found[
        "parameters"
    ].keys()
    assert found["k2"]["sigma"] < min(
        each.summary["estimators"]["fit"]["k2"]["sigma"] for each in runs
    )
    assert (
        cli("compare", out, runs[0].path).status == 0
        and (out / "estimators/fit/gravity.gfc").exists()
    )
    chain = run("chain", HALVES[0], estimation__prior_run=str(runs[0].path), **keys | other)
    assert chain.summary["estimators"]["fit"]["k2"] == pytest.approx(found["k2"], 0.01)


def test_a_fit_and_a_covariance_study_give_sigmas_alone(run, tmp_path, undrawn):
    runs = run("a", HALVES[0]), run("b", HALVES[1], estimation__covariance_only=True)
    with pytest.warns(pod.PodWarning, match="only sigmas"):
        found = pod.combine(runs, tmp_path / "both").summary["estimators"]["fit"]
    whole = run("whole").summary["estimators"]["fit"]
    assert found["k2"]["value"] is None and found["k2"]["sigma"] == pytest.approx(
        whole["k2"]["sigma"], 0.05
    )


@pytest.mark.parametrize(
    ("only", "keys", "reason"),
    [
        ([[3, 4]], {}, "the same data, from 2036-04-10"),
        (
            [[3, 4]],
            {"estimation__covariance_only": True, "spacecraft__name": "Twin"},
            "the same data",
        ),
        ([[4, 6]], {"truth__tides__k2": 0.25}, "different planets: their true k2"),
        ([[4, 6]], {"truth__gravity__gm": "324858 km3/s2"}, "hold gm at different values"),
        ([[4, 6]], {"truth__gravity__radius": "6052 km"}, "reference radii"),
        ([[4, 6]], {"truth__rotation": {"day": "243.1 d"}}, "hold (day|meridian) at different"),
        ([[4, 6]], {"estimation__keep_equations": False}, "has no equations.nc"),
    ],
)
def test_runs_that_do_not_fit_together_are_refused(run, tmp_path, only, keys, reason):
    runs = run("a", HALVES[0]), run("b", only, **keys)
    with pytest.raises(pod.PodError, match=reason):
        pod.combine(runs, tmp_path / "both")
    assert not (tmp_path / "both").exists()


def test_a_run_is_not_its_own_prior_and_is_not_replaced(run):
    first, second = run("a", HALVES[0]), run("b", HALVES[1])
    with pytest.raises(pod.PodError, match=r"prior_run: .* the same data"):
        run("again", HALVES[0], estimation__prior_run=str(first.path))
    with pytest.raises(pod.PodError, match="solves k2 for the whole mission"):
        run(
            "held",
            HALVES[1],
            estimation__prior_run=str(first.path),
            estimation__parameters__k2=False,
        )
    chain = run("chain", HALVES[1], estimation__prior_run=str(first.path), spacecraft__name="Vénus")
    with pytest.raises(pod.PodError, match="the same data"):
        pod.combine([chain, first], first.path.parent / "twice")
    with pytest.raises(pod.PodError, match="one of the inputs"):
        pod.combine([first, second], first.path, overwrite=True)
    assert pod.open_run(first.path).solution("fit").converged


def test_runs_too_far_apart_for_linear_equations_are_reported(run, tmp_path, undrawn):
    keys = TURNING
    with pytest.warns(pod.PodWarning, match="its equations do not hold"):
        pod.combine([run(f"{k}", each, **keys) for k, each in enumerate(HALVES)], tmp_path / "both")
