import json
import re
import subprocess
import sys

import numpy as np
import pytest

import pod
from pod.cli.main import app
from pod.study.sweeps import parse_variations

from support import ROOT, SMALL, column, data_file, rows


def test_help_imports_nothing_heavy():
    code = "import sys, pod.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "pod.cli.main" in loaded and not {"numpy", "numba", "astropy", "pydantic"} & set(loaded)


def test_a_shipped_scenario_is_listed_and_copied_but_nothing_is_overwritten(cli, tmp_path):
    assert "envision-demo" in cli("scenarios").out
    assert cli("scenarios", "pvo", "--out", tmp_path / "mine.toml").status == 0
    assert pod.load_scenario(tmp_path / "mine.toml").name == "Pioneer Venus Orbiter"
    assert cli("scenarios", "magellan", "--out", tmp_path / "mine.toml").status == 2


def test_propagate_writes_the_states_and_the_transition_matrix(cli, tmp_path):
    out = tmp_path / "a.csv"
    assert (
        cli(
            "propagate", SMALL, "--duration", "150 min", "--step", "1 h", "--stm", "--out", out
        ).status
        == 0
    )
    names = ["time_tdb", "seconds", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "stm_00"]
    assert list(rows(out)[0])[:9] == names and list(column(out, "seconds")) == [0, 3600, 7200, 9000]
    assert column(out, "stm_14")[-1] == pod.propagate(SMALL, "150 min", stm=True).stm[-1, 1, 4]
    for bad in (
        ["--out", tmp_path / "a.txt"],
        ["--out", out, "--step", "0 s"],
        ["--out", out, "--duration", "3"],
    ):
        assert cli("propagate", SMALL, *bad).status == 2


def test_density_adds_two_columns_and_draws_on_request(cli, tmp_path):
    points, out = tmp_path / "points.csv", tmp_path / "out.csv"
    points.write_text(
        "name,altitude_km,latitude_deg,local_time_h,f107,f107_mean\nnoon,150,16,12,150,150\n"
    )
    assert (
        cli(
            "atmosphere",
            "density",
            points,
            "--model",
            "vira",
            "--out",
            out,
            "--plot",
            tmp_path / "a.png",
        ).status
        == 0
    )
    assert (
        column(out, "density_kg_m3") == pytest.approx([9.93e-10], rel=0.005)
        and rows(out)[0]["name"] == "noon"
    )
    assert (
        column(out, "temperature_k") == pytest.approx([247.3], abs=0.5)
        and (tmp_path / "a.png").stat().st_size > 10_000
    )
    points.write_text(points.read_text() + "low,90,0,0,150,150\n")
    done = cli("atmosphere", "density", points, "--model", "hedin", "--out", out)
    assert done.status == 2 and "line 3" in done.err and "starts at 100 km" in done.err


@pytest.mark.usefixtures("laid_out")
def test_a_sweep_tabulates_every_case_and_seed_and_resumes(cli, tmp_path):
    arguments = (
        "sweep",
        SMALL,
        "--vary",
        "tracking.noise.sigma=0.01 mm/s,0.02 mm/s",
        "--seeds",
        3,
        "--out",
        tmp_path,
        "--workers",
        1,
    )
    assert cli(*arguments).status == 0
    table = tmp_path / "sweep.csv"
    assert list(column(table, "seed")) == [1, 2, 3] * 2
    assert column(table, "residual_rms_m_s") == pytest.approx([1e-5] * 3 + [2e-5] * 3, rel=0.15)
    scatter = json.loads((tmp_path / "summary.json").read_text())["cases"][0]["estimators"]["fit"][
        "scatter"
    ]["k2"]
    assert scatter["true_rms"] == pytest.approx(
        np.sqrt(np.mean((column(table, "k2.value")[:3] - 0.295) ** 2))
    )
    assert "runs:" not in cli(*arguments).err
    assert "covariance study" not in (tmp_path / "report.html").read_text()


def test_a_covariance_sweep_has_sigmas_only_and_survives_a_hopeless_case(cli, tmp_path):
    done = cli(
        "sweep",
        SMALL,
        "--vary",
        "tracking.elevation_mask=10 deg,89.9 deg",
        "--covariance-only",
        "--out",
        tmp_path,
        "--workers",
        2,
    )
    good, hopeless = rows(tmp_path / "sweep.csv")
    assert (
        done.status == 1
        and float(good["k2.sigma"]) > 0
        and not good["k2.value"]
        and "no data" in hopeless["message"]
    )
    assert "A covariance study fits nothing" in (tmp_path / "report.html").read_text()


def test_a_sweep_warns_of_what_a_run_warns_of(cli, tmp_path):
    vary = "tracking.noise.sigma=0.03 mm/s,0.001 mm/s"
    done = cli("sweep", SMALL, "--vary", vary, "--out", tmp_path, "--workers", 1)
    vague, sharp = rows(tmp_path / "sweep.csv")
    assert float(sharp["phase_lag_deg.sigma"]) < 5 < 6 < float(vague["phase_lag_deg.sigma"])
    assert "poorly measured" in vague["warnings"] and not sharp["warnings"]
    for shown in (done.err, (tmp_path / "report.html").read_text()):
        assert "0.03 mm/s: 1 run with warnings" in shown and shown.count("with warnings") == 1
    stored = json.loads((tmp_path / "runs" / "1.json").read_text())["estimators"]["fit"]
    assert done.status == 0 and "poorly" in stored["parameters"]["phase_lag_deg"]["warning"]


def test_a_comma_in_brackets_or_quotes_does_not_split_the_values():
    assert parse_variations(['a=["x", "y"],{b=1, c=2},"3,5 km"']) == {
        "a": ['["x", "y"]', "{b=1, c=2}", '"3,5 km"']
    }


def test_the_manual_has_every_command_and_every_public_name():
    import typer.main

    text = (ROOT / "docs" / "commands.md").read_text()
    for name, each in typer.main.get_command(app).commands.items():
        assert all(
            f"pod {name} {inner}".strip() in text for inner in getattr(each, "commands", [""])
        )
    assert all(
        f"pod.{name}" in (ROOT / "docs" / "python.md").read_text() and getattr(pod, name)
        for name in pod.__all__
    )


@pytest.mark.parametrize(
    "page",
    ["tutorial.md", "python.md", "scenarios.md", "real-tracking.md", "budget.md", "regression.md"],
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch, cli, request):
    """TOML is saved as mine.toml. Python is run, and so are the commands that use that file."""
    import shlex

    if page == "real-tracking.md":
        data_file("3093099a.msr")
    else:
        request.getfixturevalue("undrawn")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(
        "LOKY_MAX_CPU_COUNT", "1"
    )  # starting workers would take longer than the work
    ran = 0
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S):
        if kind == "toml":
            (tmp_path / "mine.toml").write_text(block)
        elif kind == "python":
            exec(block, {})
        for line in block.splitlines() if kind == "sh" and "mine" in block else ():
            assert cli(*shlex.split(line, comments=True)[1:]).status == 0, line
        ran += 1
    assert ran >= 2
