"""Trade studies and Monte Carlo: any keys of a scenario against any number of seeds."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pod.assessment.ensembles import scatter
from pod.environment.frames import RTN
from pod.errors import PodError, WorkLost
from pod.estimation.problem import Executor
from pod.formats.table import write_table
from pod.parallel.executors import Runner, runner, worker_count
from pod.parallel.progress import MANY, say
from pod.results.figures import error_of, lookup
from pod.results.folder import FORMAT, Folder, manifest, read_json, write_json
from pod.scenario.document import parse_value
from pod.scenario.loading import Scenario, load_scenario
from pod.study import limits
from pod.study.estimation import estimated
from pod.study.reading import read_data
from pod.study.setup import Study
from pod.study.simulation import simulated

MAX_RUNS = 100_000
FIGURES = (
    *("converged", "observations_used", "residual_rms_m_s", "normalized_residual_rms"),
    *(f"{name}.{part}" for name in ("k2", "phase_lag_deg") for part in ("value", "sigma", "truth")),
    "gravity.normalized_error_rms",
    *(f"orbit_{kind}_m.{axis}" for kind in ("error", "sigma") for axis in RTN),
    *("density_error.prior", "density_error.estimated", "message"),
)
_CONTENTS = ("runs", "sweep.csv", "summary.json", "report.html")


def parse_variations(texts: Sequence[str]) -> dict[str, list[str]]:
    """KEY=A,B,C. A comma inside brackets or quotes does not split."""
    variations = {}
    for text in texts:
        key, _, rest = text.partition("=")
        values, depth, quote = [""], 0, ""
        for char in rest:
            quote = "" if char == quote else quote or char * (char in "\"'")
            depth += 0 if quote else (char in "[{") - (char in "]}")
            if char == "," and not depth and not quote:
                values.append("")
            else:
                values[-1] += char
        if not all(value.strip() for value in values) or key.strip() in variations:
            raise PodError(
                f'--vary "{text}" lacks a value or repeats a key. Write it as KEY=A,B,C.'
            )
        variations[key.strip()] = [value.strip() for value in values]
    return variations


def sweep(
    source: str,
    overrides: Mapping[str, Any],
    variations: Mapping[str, Sequence[str]],
    seeds: int,
    out: Path,
    estimators: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Every combination of the values, each with `seeds` seeds from the scenario's own.

    It resumes.
    """
    from pod.report.sweep import write_sweep_report  # slow to import

    if not 1 <= seeds * math.prod(map(len, variations.values())) <= MAX_RUNS:
        raise PodError(f"--seeds is {seeds}. A sweep has from 1 to {MAX_RUNS:,} runs.")
    cases = [
        dict(zip(variations, values, strict=True))
        for values in itertools.product(*variations.values())
    ]
    if seeds * len(cases) > MANY:
        say(f"{seeds * len(cases):,} runs: {len(cases):,} cases of {seeds:,} seeds")
    scenarios, about, checksums, notices = [], [], dict[str, str](), []
    for case in Runner(progress=True).counted(cases, len(cases), "checking the cases"):
        keys = {**overrides, **{key: parse_value(value) for key, value in case.items()}}
        study = Study(load_scenario(source, keys))
        for setup in study.chosen(estimators):
            room = 0 if scheduler else worker_count(workers)
            limits.require_room(study, setup, limits.scheduled_counts(study), room)
        if study.tracking_files:
            with contextlib.suppress(PodError):  # each run reports that
                read_data(study)  # for its notices, which a run does not send back
        scenarios += [(study.scenario, study.settings.seed + k) for k in range(seeds)]
        about.append(study.manifest("sweep")["settings_sha256"])
        checksums |= study.inputs.checksums()
        notices += study.notices()

    first_seed = scenarios[0][1]
    folder = Folder(
        out,
        manifest("sweep", [about, seeds, estimators], first_seed, checksums),
        _CONTENTS,
        overwrite,
    )
    with runner(workers, scheduler, progress=True) as executor, folder.claimed():
        paths = [out / "runs" / f"{k + 1}.json" for k in range(len(scenarios))]
        pending = [k for k, path in enumerate(paths) if not path.exists()]
        work = functools.partial(_run, estimators, executor if len(pending) == 1 else Executor())
        for result, k in zip(
            executor.map(work, [scenarios[k] for k in pending], "runs"), pending, strict=True
        ):
            write_json(paths[k], result)

        runs = [read_json(path) for path in paths]
        groups = [runs[k * seeds : (k + 1) * seeds] for k in range(len(cases))]
        summary = {
            "format": FORMAT,
            "scenario": scenarios[0][0].name,
            "seeds": seeds,
            "notices": list(dict.fromkeys(notices)),
            "cases": [_case(case, group) for case, group in zip(cases, groups, strict=True)],
        }
        write_table(out / "sweep.csv", _table(cases, groups))
        write_json(out / "summary.json", summary)
        write_sweep_report(out / "report.html", summary, groups)
    return summary


def _run(
    estimators: Sequence[str] | None, executor: Executor, case: tuple[Scenario, int]
) -> dict[str, Any]:
    """A case that cannot be flown or tracked is a result of the sweep, and does not end it."""
    scenario = replace(case[0], settings=case[0].settings.model_copy(update={"seed": case[1]}))
    study = Study(scenario)
    setups = study.chosen(estimators)
    try:
        simulation = simulated(study, executor) if study.truth else None
        data, truth = (
            (simulation.data, simulation.truth) if simulation else (read_data(study), None)
        )
        entries = {each.name: estimated(each, data, truth, executor).summary for each in setups}
    except WorkLost:
        raise
    except PodError as error:
        entries = {each.name: {"converged": False, "message": str(error)} for each in setups}
    return {"seed": scenario.settings.seed, "estimators": entries}


def _case(values: dict[str, str], runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Means and scatters are over the runs that converged."""
    estimators = {}
    for name in runs[0]["estimators"]:
        entries = [run["estimators"][name] for run in runs]
        good = [entry for entry in entries if entry["converged"]]
        means, scatters = {}, {}
        for key in FIGURES[1:-1]:
            known = [value for entry in good if (value := lookup(entry, key)) is not None]
            means[key] = float(np.mean(known)) if known else None
        for key in ("k2", "phase_lag_deg"):
            pairs = [
                (error, entry[key]["sigma"])
                for entry in good
                if (error := error_of(entry, key)) is not None
            ]
            scatters[key] = scatter(*zip(*pairs, strict=True)) if pairs else None
        failures = [entry["message"] for entry in entries if not entry["converged"]]
        estimators[name] = {
            "converged": len(good),
            "failures": failures,
            "mean": means,
            "scatter": scatters,
        }
    return {"values": values, "estimators": estimators}


def _table(cases: list[dict[str, str]], groups: list[list[dict[str, Any]]]) -> dict[str, list[Any]]:
    rows = [
        case
        | {"seed": run["seed"], "estimator": name}
        | {key: lookup(entry, key) for key in FIGURES}
        for case, runs in zip(cases, groups, strict=True)
        for run in runs
        for name, entry in run["estimators"].items()
    ]
    return {key: [row[key] for row in rows] for key in rows[0]}
