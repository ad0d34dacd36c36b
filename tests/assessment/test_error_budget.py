"""The budget's split, against whole fits in which one thing at a time is wrong."""

import html
import json
import re

import pytest

import pod

from support import ROOT, SMALL, small

QUIET = {"tracking__noise__add": False}
NOTHING_WRONG = QUIET | {
    "estimation__parameters__phase_lag": False,  # which makes the tide linear
    "truth__wheel_offloading": False,
    "starting_errors": {"position": "0 m", "velocity": "0 m/s"},
    "search_path": [str(ROOT / "docs" / "examples")],
}
# Each is small, so that no count is rejected.
BURN = {"epoch": "2036-03-01T09:00:00 TDB", "delta_v": ["0.002 mm/s"] * 3}
FAULTS = {
    "drag": {"model__atmosphere__scale_height": "59.9 km"},
    "solar pressure": {"truth__radiation": ["solar"], "model__radiation": []},
    "leak": {"truth__forces": [{"name": "leak:Leak", "leak": 5e-11}], "model__forces": []},
    "manoeuvres": {"truth__manoeuvres": [BURN], "model__manoeuvres": []},
    "gravity": {"model__gravity__gm": "324858.64 km3/s2"},
}
FAINT_LIGHT = {"spacecraft__reflectivity": 3e-3}
METHODS = {
    "least-squares": {},
    "batch-sequential": {},
    "kalman": {"estimators__fit__acceleration_noise": "1e-17 m2/s3"},
}


def errors_of_a_fit(**keys):
    summary = pod.estimate(small(**keys)).summary
    return {key: each["error"] for key, each in summary["parameters"].items()}, summary


@pytest.fixture(scope="module")
def all_wrong():
    faults = {key: value for each in FAULTS.values() for key, value in each.items()}
    return pod.budget(small(**NOTHING_WRONG, **FAINT_LIGHT, **faults))


@pytest.mark.parametrize("source", FAULTS)
def test_each_source_is_the_bias_of_a_fit_with_only_that_fault(source, all_wrong):
    errors, summary = errors_of_a_fit(**NOTHING_WRONG, **FAINT_LIGHT, **FAULTS[source])
    print(source, errors, all_wrong["sources"][source])
    assert all_wrong["sources"][source]["k2"] == pytest.approx(errors["k2"], rel=0.1)
    sizes = all_wrong["mean_errors"]["sources"][source]
    assert sizes["normal_m"] == pytest.approx(summary["orbit_error_m"]["normal"], rel=0.05)
    # The budget leaves out the change of the air with the orbit's own error in height.
    density, slack = summary["density_error"]["estimated"], sizes["radial_m"] / 60e3
    assert abs(sizes["density"] - density) < 0.05 * density + slack


def test_the_sources_add_up_and_only_real_differences_are_listed(all_wrong):
    for key, total in all_wrong["total"].items():
        assert sum(each[key] for each in all_wrong["sources"].values()) == pytest.approx(total)
    assert {"pull of the Sun", "solar tide", "a priori states"} <= set(all_wrong["negligible"])
    assert pod.budget(small(**NOTHING_WRONG))["sources"] == {}


def test_a_prior_pulls_by_its_share_of_the_information():
    scenario = small(**NOTHING_WRONG, estimation__parameters__k2={"sigma": 0.05})
    found, start = pod.budget(scenario), pod.simulate(scenario).data.starting_values["k2"][0]
    expected = (start - 0.295) * (found["sigma"]["k2"] / 0.05) ** 2
    assert found["sources"]["priors of shared parameters"]["k2"] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_total_foretells_a_noise_free_fit(method):
    keys = {"estimators__fit__method": method, "model__atmosphere__scale_height": "59.9 km"}
    found = pod.budget(small(**keys, **METHODS[method]), workers=1)
    errors, _ = errors_of_a_fit(**keys, **METHODS[method], **QUIET)
    print(found["total"], errors, found["mean_errors"]["total"], found["mean_errors"]["fit"])
    for key in ("k2", "phase_lag_deg"):
        assert found["total"][key] == pytest.approx(errors[key], rel=0.1)
    assert found["not_linear"] == [] and found["notices"] == []


def test_a_fit_that_is_far_from_the_truth_is_said_not_to_be_linear():
    found = pod.budget(small(**FAULTS["solar pressure"]))
    assert "phase lag" in found["not_linear"] and "not accurate" in found["notices"][0]


def test_a_steady_push_has_its_size_and_moves_the_spacecraft_as_hill_foretells(all_wrong):
    leak, day = all_wrong["forces"]["leak"], 86_400.0
    assert leak["mean_m_s2"] == pytest.approx(5e-11, 1e-9, 0) == leak["largest_m_s2"]
    assert leak["moves_m"]["transverse"] == pytest.approx(1.5 * 5e-11 * day**2, rel=0.05)


@pytest.mark.usefixtures("laid_out")
def test_the_command_writes_a_page_and_refuses_what_has_no_budget(cli, tmp_path):
    arguments = "budget", SMALL, "--out", tmp_path, "--workers", 1
    done = cli(*arguments, "--set", "model.atmosphere.scale_height=55 km")
    found = json.loads((tmp_path / "budget.json").read_text())
    assert done.status == 0 and next(iter(found["sources"])) == "drag"
    assert f"{found['total']['k2']:.3g}" in done.out
    assert "Sources, ranked" in (tmp_path / "report.html").read_text()
    assert cli(*arguments).status == 2  # another scenario's folder
    refused = cli(*arguments, "--overwrite", "--set", "estimation.covariance_only=true")
    assert refused.status == 2 and "needs a fit" in refused.err
    failed = cli(*arguments, "--overwrite", "--set", "estimation.max_iterations=1")
    assert failed.status == 1 and "does not converge" in failed.err


def test_what_only_takes_up_errors_is_listed_but_not_charted(cli, tmp_path):
    keys = 'truth.radiation=["solar"]', 'estimation.parameters.solar_pressure_scale={per="mission"}'
    done = cli("budget", SMALL, "--out", tmp_path, "--workers", 1, *(f"--set={k}" for k in keys))
    assert "k2" in done.out and "scale of the solar pressure" not in done.out
    page = re.sub(r"\s*(<[^>]*>\s*)+", "|", (tmp_path / "report.html").read_text())
    found = json.loads((tmp_path / "budget.json").read_text())
    totals = (
        f"{found[column]['solar_pressure_scale']:.3g}" for column in ("total", "fit", "sigma")
    )
    assert "|parameter|total|the fit's own|formal sigma|" in html.unescape(page)
    assert "|".join(["scale of the solar pressure", *totals]) in page


def test_the_budget_of_a_run_has_its_noise_as_a_source(cli, tmp_path):
    keys = {"model__atmosphere__scale_height": "59.9 km", "tracking__range": {}}
    run = pod.run(small(**keys), tmp_path / "run", workers=1)
    assert cli("budget", run.path, "--out", tmp_path / "split", "--workers", 1).status == 0
    found = json.loads((tmp_path / "split" / "budget.json").read_text())
    quiet, _ = errors_of_a_fit(**keys, **QUIET)
    for key, each in run.summary["estimators"]["fit"]["parameters"].items():
        if key.startswith("k2_"):  # the tide's two parts only restate k2 and the lag
            continue
        near = 0.02 * each["sigma"]
        assert found["total"][key] == pytest.approx(each["error"], abs=near)
        assert found["sources"]["noise"][key] == pytest.approx(each["error"] - quiet[key], abs=near)
    assert abs(found["sources"]["noise"]["k2"]) > 0.1 * found["sigma"]["k2"]

    assert "replace the report" in cli("budget", run.path, "--out", run.path, "--overwrite").err
    with pytest.raises(pod.PodError, match="overwrite"):  # the scenario's budget is another one
        pod.budget(run.path / "scenario.toml", out=tmp_path / "split")
    elsewhere = "budget", run.path, "--out", tmp_path / "other"
    assert "--set cannot change" in cli(*elsewhere, "--set", "seed=2").err
    scenario = run.path / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("59.9 km", "55 km"))
    assert "has changed since the run" in cli(*elsewhere, "--workers", 1).err


RADAR = {"tracking__tie_points": {"landmarks": 100}, "arcs__spacing": "121.5 d"}
LINKED = {"arcs": {"spacing": False, "linked": True}}
VARYING = {"truth__rotation": {"day_variation": {"sigma": "20 min"}}}
TIED = {
    "links": (LINKED, "manoeuvres"),
    "links, the radar and the whole field": (
        RADAR | LINKED | {"arcs__spacing": False, "starting_errors__unsolved_gravity": 1},
        "gravity",
    ),
    "process noise": (
        LINKED | {"estimators__fit": {"method": "kalman", "acceleration_noise": "1e-16 m2/s3"}},
        "manoeuvres",
    ),
    "a day that is solved": (RADAR | VARYING, "a priori landmarks"),
    "a day that is considered": (
        RADAR
        | {
            "truth__rotation": {"day_variation": {"sigma": "10 s", "wave": "0 s"}},
            "estimation__parameters__day_variation": {"consider": True},
        },
        "varying day",
    ),
    "the other tides": (
        {"truth": {"tides": {"k3": 30}}, "model__tides__k3": False},
        "tide of degree 3",
    ),
}


@pytest.mark.parametrize("kind", TIED)
def test_the_sources_of_a_tied_fit_add_up_to_its_errors(kind, tmp_path, unreported):
    keys, source = TIED[kind]
    keys = keys | {"estimation__parameters__phase_lag": False}
    found = pod.budget(pod.run(small(**keys), tmp_path, workers=1))
    sizes = found["mean_errors"]
    print(
        found["total"],
        found["fit"],
        found["sigma"],
        sizes["total"],
        sizes["fit"],
        found["sources"].keys(),
    )
    assert source in found["sources"] and not found["not_linear"]
    assert found["total"]["k2"] == pytest.approx(
        found["fit"]["k2"], abs=0.05 * found["sigma"]["k2"]
    )
    assert sizes["total"]["normal_m"] == pytest.approx(
        sizes["fit"]["normal_m"], abs=0.05 * sizes["sigma"]["normal_m"]
    )
