"""Everyday jobs that must neither fail nor crawl, and messages that must name their cause."""

import os
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import pod
from pod.dynamics.empirical import WhiteAcceleration
from pod.parallel import progress

from support import CASES, ROOT, SMALL, case, command, distance, rows, small

MESSAGES = CASES / "small-messages"
AIR = {
    "model": "exponential",
    "density": "1e-11 kg/m3",
    "altitude": "600 km",
    "scale_height": "300 km",
}
CRAFT = {"mass": "1000 kg", "area": "20 m2", "drag_coefficient": 2.2}


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman"])
def test_a_flyby_through_the_air_is_simulated_fitted_and_reported(method, tmp_path):
    keys = {"truth__atmosphere": AIR, "spacecraft": CRAFT, "estimators__fit__method": method}
    entry = pod.run(case("flyby/sim", **keys), tmp_path, workers=1).summary["estimators"]["fit"]
    assert entry["converged"] and 0.8 < entry["normalized_residual_rms"] < 1.2
    assert all(
        entry["orbit_error_m"][k] < 3 * entry["orbit_sigma_m"][k] for k in ("radial", "normal")
    )


def test_a_flyby_is_fitted_from_a_state_as_from_an_ephemeris():
    state, twin = (pod.estimate(case(f"flyby/{name}")) for name in ("state", "twin"))
    assert state.summary["residual_rms_m_s"] == pytest.approx(4.4e-5, abs=1e-6)
    assert distance(*(each.solution.fits[0].values["state"] for each in (state, twin))) < 0.1


def test_the_arcs_of_an_open_orbit_follow_one_another_and_a_burn_can_capture_it():
    arcs = {"count": 3, "length": "2 h"}
    truth = {
        "manoeuvres": [{"epoch": "2016-12-31T22:00 TDB", "delta_v": ["0 m/s", "-3 km/s", "0 m/s"]}]
    }
    keys = {"arcs": arcs, "tracking": {"file": False, "stations": "DSS-14", "pass_length": "12 h"}}
    for forces in ({"third_bodies": []}, truth):
        scenario = case("flyby/state", truth=forces, starting_errors={"position": "0 m"}, **keys)
        starts = [arc.states[0] for arc in pod.simulate(scenario).data.arcs]
        assert distance(starts[-1], pod.propagate(scenario, "4 h").states[-1]) < 0.01


def test_what_an_open_orbit_cannot_have_is_refused_in_a_line():
    with pytest.raises(pod.PodError, match="periodic accelerations need a closed orbit"):
        pod.estimate(case("flyby/state", estimation__parameters__periodic=True))
    far = {"arcs__length": "8 d", "tracking__count_time": "1 h"}
    with pytest.raises(pod.PodError, match=r"over 1.5 million km from Venus"):
        pod.simulate(case("flyby/sim", **far))


@pytest.mark.parametrize("method", ["kalman", "adaptive"])
def test_no_method_solves_its_process_noise_by_least_squares(monkeypatch, method):
    """That is what would make the time cubic in the arcs' length."""
    monkeypatch.setattr(WhiteAcceleration, "partials", None)
    kalman = {
        "method": method,
        "acceleration_noise": "1e-14 m2/s3",
        "noise_model": {"coloured": 0.5},
    }
    assert pod.estimate(case("burn-between-arcs/s", estimators__fit=kalman)).summary["converged"]


@pytest.mark.parametrize("name", ["a.csv", "a.oem"])
def test_many_states_are_written_in_pieces(name, tmp_path, monkeypatch):
    for module in (pod.study.propagation, pod.formats.oem):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 500)
    result = pod.propagate(small(), "1 h", "0.1 s")
    tracemalloc.start()
    result.write(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.states.nbytes
    last = (tmp_path / name).read_text().splitlines()[-1].replace(",", " ").split()
    assert last[0] == "2036-03-01T01:00:00.000000000"
    assert np.array(last[-6:], float) * (1e3 if "oem" in name else 1) == pytest.approx(
        result.states[-1]
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (
            ["run", "--set", 'arcs={count=100000, length="1 h", spacing="1 h"}'],
            "100,000 arcs of 1 h",
        ),
        (["sweep", "--seeds", "100000"], "100,000 runs"),
    ],
)
def test_a_large_job_says_its_size_first(arguments, said, tmp_path):
    line = command(arguments[0], SMALL, *arguments[1:], "--out", tmp_path, "--workers", 1)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        first = process.stderr.readline()
        process.kill()
    assert said in first


def test_slow_checking_shows_its_progress(cli, tmp_path, monkeypatch, undrawn):
    monkeypatch.setattr(progress, "_FIRST_SILENCE", 0.0)
    said = cli("run", SMALL, "--out", tmp_path, "--workers", 1).err
    assert "placing the arcs: 1 of 3" in said and "setting up: 1 of 3" in said


def test_pod_runs_where_numba_cannot_cache(tmp_path):
    shutil.copytree(ROOT / "pod", tmp_path / "pod", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [each.parent for each in (tmp_path / "pod").rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    program = (
        "import numpy as np; from pod.estimation.linear import normal; "
        "normal._mirror(np.eye(2), np.ones(2)); print(normal.__file__)"
    )
    usual = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {
        "HOME": str(tmp_path / "home")
    }
    for more in ({}, {"POD_CACHE_DIR": str(tmp_path / "cache")}):
        line = [sys.executable, "-c", program]
        done = subprocess.run(line, cwd=tmp_path, env=usual | more, capture_output=True, text=True)
        assert done.returncode == 0 and str(tmp_path) in done.stdout
        assert done.stderr.count("NUMBA_CACHE_DIR") == (not more)
    assert list((tmp_path / "cache").rglob("*.nbi"))


def test_a_bare_number_is_si_in_python_and_is_refused_on_the_command_line(cli, tmp_path):
    assert list(pod.propagate(SMALL, duration=3600, step=1800).seconds) == [0, 1800, 3600]
    assert small(orbit__periapsis_altitude=200e3).settings.orbit.periapsis_altitude == 200e3
    bare = "--set", "orbit.periapsis_altitude=200000.0"
    done = cli("propagate", SMALL, *bare, "--duration", "1 h", "--out", tmp_path / "a.csv")
    assert done.status == 2 and '"200000.0 m" if it is in m' in done.err


def test_an_a_priori_orbit_is_not_called_true(cli, tmp_path):
    for scenario, a_priori in ((CASES / "flyby" / "state.toml", True), (SMALL, False)):
        done = cli("propagate", scenario, "--duration", "1 h", "--out", tmp_path / "a.oem")
        assert (
            ("a priori" in done.out) == ("a priori" in (tmp_path / "a.oem").read_text()) == a_priori
        )


def test_a_description_and_the_datas_origin_are_not_inherited_by_something_else():
    assert case("tutorial-inherits-magellan/mine").settings.description == ""
    assert pod.load_scenario("magellan-1993").settings.tracking.origin
    assert not pod.load_scenario(
        "magellan-1993", {"tracking.file": "a.tdm"}
    ).settings.tracking.origin


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["map", "pvo-mapping", "--set", "mapping.cell=0.01 deg"], "at least 1 deg"),
        (["map", "pvo-mapping", "--set", "mapping.cell=0.5 deg"], "at least 1 deg"),
        (["run", SMALL, "--set", "estimators.FIT.method=kalman"], "differ only in case"),
        (["atmosphere", "density", MESSAGES / "units-row.csv"], "line 2: this is a row of units"),
        (["atmosphere", "density", MESSAGES / "total-row.csv"], 'line 5: "Total" is a summary'),
        (
            [
                "atmosphere",
                "fit",
                ROOT / "tests/fixtures/run-format-1/estimators/fit/densities.csv",
            ],
            "only if its model atmosphere is vira or hedin",
        ),
    ],
    ids=range(6),
)
def test_a_message_names_the_cause(arguments, cause, cli, tmp_path):
    done = cli(*arguments, "--out", tmp_path / "out")
    assert done.status == 2 and cause in done.err


def test_the_limit_that_a_message_gives_is_allowed():
    for size in (1, 10):
        cell = pod.load_scenario(
            "pvo-mapping", {"mapping.cell": f"{size} deg"}
        ).settings.mapping.cell
        assert np.degrees(cell) == pytest.approx(size)


def test_a_quoted_cell_may_have_a_line_end(cli, tmp_path):
    done = cli(
        "atmosphere", "density", MESSAGES / "newline-in-cell.csv", "--out", tmp_path / "a.csv"
    )
    assert (done.status, done.err) == (0, "")
    assert [row["altitude_km"] for row in rows(tmp_path / "a.csv")] == ["150.5", "200.0", "1010.5"]


def test_a_name_in_another_code_page_changes_no_result():
    orbits = (pod.propagate(each, 60).states for each in (MESSAGES / "cp1251.toml", SMALL))
    assert np.array_equal(*orbits)


def test_a_field_with_terms_is_no_point_mass_and_files_of_two_kinds_are_inspected(
    cli, tmp_path, undrawn
):
    assert (
        "field GM and listed terms"
        in cli("run", SMALL, "--out", tmp_path / "a", "--workers", 1).out
    )
    cli("simulate", SMALL, "--out", tmp_path, "--workers", 1)
    done = cli("data", "inspect", tmp_path / "tracking.tdm", tmp_path / "truth.oem")
    assert done.status == 0 and " states, " in done.out and "two-way" in done.out
