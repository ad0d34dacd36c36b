"""Trade studies and Monte Carlo: any keys of a scenario against any number of seeds."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pod.assessment.ensembles import scatter
from pod.assessment.summary_keys import OWN_KEYS, estimates
from pod.environment.frames import RTN
from pod.errors import PodError, WorkLost
from pod.estimation.executor import Executor
from pod.formats.table import write_table
from pod.parallel.executors import Runner, runner
from pod.parallel.progress import MANY, say
from pod.results.doubts import doubts_of
from pod.results.figures import Entry, lookup
from pod.results.folder import FORMAT, Folder, json_if_sound, manifest, read_json, write_json
from pod.scenario.document import Document, overridden, parse_value, written_value
from pod.scenario.loading import Scenario, ScenarioLike, as_scenario, validated
from pod.study import limits
from pod.study.estimation import estimated
from pod.study.reading import read_counts, read_data
from pod.study.setup import Study
from pod.study.simulation import simulated

if TYPE_CHECKING:
    import pandas as pd

MAX_RUNS = 100_000
_OF_THE_FIT = ("observations_used", "residual_rms_m_s", "normalized_residual_rms")
_OF_A_PARAMETER = ("value", "sigma", "truth")
_OF_THE_ERRORS = (
    "gravity.normalized_error_rms",
    *(f"orbit_{kind}_m.{axis}" for kind in ("error", "sigma") for axis in RTN),
    *("density_error.prior", "density_error.estimated"),
)

Runs = list[dict[str, Any]]


class _Case(NamedTuple):
    scenario: Scenario
    settings_sha256: str
    checksums: dict[str, str]
    notices: list[str]
    inputs: list[Path]
    workers: int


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
    scenario: ScenarioLike,
    out: str | Path,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 1,
    estimators: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> "pd.DataFrame":
    """Run every combination of the values in `vary`, which has dotted keys, `seeds` times.

    Returns sweep.csv, which has a row for each run and estimator. Called again, it resumes.
    """
    import pandas as pd  # slow to import

    variations = {}
    for key, values in (vary or {}).items():
        if isinstance(values, str) or not np.iterable(values) or not len(values):
            raise PodError(f"vary: {key} needs a list of values. Give at least one.")
        variations[key] = [written_value(key, each) for each in values]
    document = as_scenario(scenario).document
    about = estimators, workers, scheduler, overwrite
    swept(document, variations, seeds, Path(out), *about, progress=False)
    return pd.read_csv(Path(out) / "sweep.csv")


def swept(
    document: Document,
    variations: Mapping[str, Sequence[str]],
    seeds: int,
    out: Path,
    estimators: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> dict[str, Any]:
    """The values are text, as on the command line. The seeds count from the scenario's own."""
    from pod.report.sweep import write_sweep_report  # slow to import

    if not 1 <= seeds * math.prod(map(len, variations.values())) <= MAX_RUNS:
        raise PodError(f"--seeds is {seeds}. A sweep has from 1 to {MAX_RUNS:,} runs.")
    combinations = itertools.product(*variations.values())
    varied = [dict(zip(variations, values, strict=True)) for values in combinations]
    if progress and seeds * len(varied) > MANY:
        say(f"{seeds * len(varied):,} runs: {len(varied):,} cases of {seeds:,} seeds")
    room = 0 if scheduler else workers
    cases = [
        _checked_case(document, values, estimators, room, seeds * len(varied))
        for values in Runner(progress=progress).counted(varied, len(varied), "checking the cases")
    ]

    about = [[case.settings_sha256 for case in cases], seeds, estimators]
    checksums: dict[str, str] = {}
    for name, value in dict.fromkeys(pair for case in cases for pair in case.checksums.items()):
        checksums[f"{name} ({len(checksums)})" if name in checksums else name] = value
    inputs = {path for case in cases for path in case.inputs}
    seed = cases[0].scenario.settings.seed
    folder = Folder(out, manifest("sweep", about, seed, checksums, sorted(inputs)), overwrite)

    with (
        runner(min(case.workers for case in cases), scheduler, progress) as executor,
        folder.claimed(),
    ):
        groups = _runs_by_case(cases, seeds, estimators, out / "runs", executor)
        parameters = _parameters(groups)
        keys = list(dict.fromkeys([*OWN_KEYS, *parameters]))
        summary = {
            "format": FORMAT,
            "scenario": cases[0].scenario.name,
            "seeds": seeds,
            "notices": list(dict.fromkeys(notice for case in cases for notice in case.notices)),
            "parameters": parameters,
            "cases": [
                _case(values, runs, keys) for values, runs in zip(varied, groups, strict=True)
            ],
        }
        write_table(out / "sweep.csv", _table(varied, groups, keys))
        write_json(out / "summary.json", summary)
        write_sweep_report(out / "report.html", summary, groups)
    return summary


def _checked_case(
    document: Document,
    values: dict[str, str],
    estimators: Sequence[str] | None,
    workers: int | None,
    runs: int,
) -> _Case:
    changes = {key: parse_value(value) for key, value in values.items()}
    study = Study(validated(overridden(document, changes)), named=estimators)
    counts = limits.scheduled_counts(study)
    workers = limits.require_room(study, study.chosen(estimators), counts, workers, runs)[0]
    if study.tracking_files:
        with contextlib.suppress(PodError):  # each run reports that
            read_counts(study)  # for its notices, which a run does not send back
    about = study.manifest("sweep")
    return _Case(
        study.scenario,
        about["settings_sha256"],
        about["data_sha256"],
        study.notices(),
        study.inputs.paths,
        workers,
    )


def _runs_by_case(
    cases: list[_Case], seeds: int, estimators: Sequence[str] | None, folder: Path, executor: Runner
) -> list[Runs]:
    """Each run is kept in a file as it ends, and only those with none are made."""
    runs = [
        (case.scenario, case.scenario.settings.seed + k) for case in cases for k in range(seeds)
    ]
    paths = [folder / f"{k + 1}.json" for k in range(len(runs))]
    pending = [k for k, path in enumerate(paths) if "estimators" not in json_if_sound(path)]
    work = functools.partial(_run, estimators, executor if len(pending) == 1 else Executor())
    results = executor.map(work, [runs[k] for k in pending], "runs")
    for result, k in zip(results, pending, strict=True):
        write_json(paths[k], result)
    return [list(map(read_json, paths[k : k + seeds])) for k in range(0, len(paths), seeds)]


def _run(
    estimators: Sequence[str] | None, executor: Executor, case: tuple[Scenario, int]
) -> dict[str, Any]:
    """A case that cannot be flown or tracked is a result of the sweep, and does not end it."""
    scenario = replace(case[0], settings=case[0].settings.model_copy(update={"seed": case[1]}))
    study = Study(scenario, named=estimators)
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


def _parameters(groups: list[Runs]) -> dict[str, dict[str, str]]:
    """The label and the unit of each that any run has solved."""
    entries = (entry for runs in groups for run in runs for entry in run["estimators"].values())
    return {
        key: {"label": each["label"], "unit": each["unit"]}
        for entry in entries
        for key, each in estimates(entry).items()
    }


def _figures(entry: Entry, parameters: list[str]) -> dict[str, float | None]:
    solved = estimates(entry)
    return {
        **{key: lookup(entry, key) for key in _OF_THE_FIT},
        **{
            f"{k}.{part}": solved.get(k, {}).get(part)
            for k in parameters
            for part in _OF_A_PARAMETER
        },
        **{key: lookup(entry, key) for key in _OF_THE_ERRORS},
    }


def _case(values: dict[str, str], runs: Runs, parameters: list[str]) -> dict[str, Any]:
    by_name = {
        name: _over_the_seeds(name, [run["estimators"][name] for run in runs], parameters)
        for name in runs[0]["estimators"]
    }
    return {"values": values, "estimators": by_name}


def _over_the_seeds(name: str, entries: list[Entry], parameters: list[str]) -> dict[str, Any]:
    """Means and scatters are over the runs that converged."""
    good = [entry for entry in entries if entry["converged"]]
    rows = [_figures(entry, parameters) for entry in good]
    return {
        "converged": len(good),
        "idealised": any(entry.get("idealised") for entry in entries),
        "failures": [entry["message"] for entry in entries if not entry["converged"]],
        "warnings": [found for entry in good if (found := _warnings(name, entry))],
        "mean": {key: _mean([row[key] for row in rows]) for key in _figures({}, parameters)},
        "scatter": {key: _scatter(good, key) for key in parameters},
    }


def _warnings(name: str, entry: Entry) -> str:
    """What `pod run` would warn of. A run that did not converge has only its message."""
    return " ".join(doubts_of(name, entry)) if entry["converged"] else ""


def _mean(values: list[float | None]) -> float | None:
    known = [each for each in values if each is not None]
    return float(np.mean(known)) if known else None


def _scatter(entries: list[Entry], key: str) -> dict[str, Any] | None:
    found = (estimates(entry).get(key) for entry in entries)
    scored = [each for each in found if each and each["error"] is not None]
    return scatter([e["error"] for e in scored], [e["sigma"] for e in scored]) if scored else None


def _table(
    cases: list[dict[str, str]], groups: list[Runs], parameters: list[str]
) -> dict[str, list[Any]]:
    rows = [
        case
        | {"seed": run["seed"], "estimator": name, "converged": entry["converged"]}
        | _figures(entry, parameters)
        | {"idealised": entry.get("idealised", False)}
        | {"message": entry["message"], "warnings": _warnings(name, entry)}
        for case, runs in zip(cases, groups, strict=True)
        for run in runs
        for name, entry in run["estimators"].items()
    ]
    return {key: [row[key] for row in rows] for key in rows[0]}
