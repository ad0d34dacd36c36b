"""A whole study into a run folder: data, estimators, scores and the report."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.assessment.densities import density_table
from pod.assessment.recovered_air import recovered_grid
from pod.assessment.truth import Truth
from pod.dynamics.gravitation import HARMONICS
from pod.environment.time import Epoch
from pod.errors import PodError, warn_of
from pod.estimation.data import Data
from pod.estimation.methods import DEFAULT
from pod.estimation.priors import by_name
from pod.formats import equations
from pod.formats.icgem import write_icgem
from pod.formats.table import write_table
from pod.formats.writing import write_text
from pod.parallel.executors import Runner, runner
from pod.parallel.progress import say
from pod.results import netcdf
from pod.results.checkpoints import Checkpoints
from pod.results.figures import IDEALISED
from pod.results.folder import FORMAT, Folder, json_if_sound, write_json
from pod.results.run import Run
from pod.scenario.estimators import EstimatorSetup
from pod.scenario.loading import ScenarioLike
from pod.study import limits
from pod.study.estimation import Estimate, estimated
from pod.study.reading import read_counts
from pod.study.screening import unocculted
from pod.study.setup import Study
from pod.study.simulation import simulated
from pod.version import __version__


def run(
    scenario: ScenarioLike,
    out: str | Path,
    estimators: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Simulate or read the tracking, estimate, score and report. Called again, it resumes.

    By default every estimator of the scenario runs, with one worker process for each core.
    """
    from pod.report.run import write_report  # slow to import

    study = Study(scenario, progress, estimators)
    setups = study.chosen(estimators)
    folder = Folder(out, study.manifest("run"), overwrite, [setup.name for setup in setups])
    data = None if study.truth else read_counts(study, Runner(progress=progress))
    counts = (
        max(len(arc.observations) for arc in data.arcs) if data else limits.scheduled_counts(study)
    )
    workers, needs = limits.require_room(study, setups, counts, 0 if scheduler else workers)
    if progress:
        for line in needs:
            say(line)
        for notice in study.notices():
            say(f"warning: {notice}")
    else:
        warn_of(study.doubts())

    with runner(workers, scheduler, progress) as executor, ExitStack() as stack:
        data = data and unocculted(study, data, executor)
        data, truth = _acquire(study, setups, data, folder, executor, stack)
        for setup in setups:
            if not _is_done(_home(folder, setup.name)):
                _estimate(setup, data, truth, _home(folder, setup.name), executor)
            result = Run(folder.path, _summary(study, data, folder))
            write_json(folder.path / "summary.json", result.summary)
        write_report(result)
    return result


def _acquire(
    study: Study,
    setups: list[EstimatorSetup],
    data: Data | None,
    folder: Folder,
    executor: Runner,
    stack: ExitStack,
) -> tuple[Data, Truth | None]:
    """Get the data and claim the folder.

    A new folder is only made once the input has proved good.
    """
    tracking, claimed = folder.path / "tracking.nc", folder.resumes
    if claimed:
        stack.enter_context(folder.claimed())
    if claimed and data is None:
        with suppress(PodError):  # what is missing or damaged is simulated again
            netcdf.load(folder.path / "budget.nc")
            truth = netcdf.truth_from(netcdf.load(folder.path / "truth.nc"))
            return netcdf.data_from(netcdf.load(tracking), study.inputs.station), truth

    simulation = None
    if data is None:
        simulation = simulated(study, executor)
        data = simulation.data
    for setup in setups:
        setup.problem(data, executor)
    if not claimed:
        stack.enter_context(folder.claimed())
    if (stored := folder.path / "scenario.toml").resolve() not in study.inputs.paths:
        write_text(stored, study.scenario.to_toml(folder.path))
    if simulation:
        netcdf.save(folder.path / "truth.nc", netcdf.truth_to_dataset(simulation.truth))
        netcdf.save(folder.path / "budget.nc", simulation.budget)
    netcdf.save(tracking, netcdf.data_to_dataset(data))  # last: it marks this stage as done
    return data, simulation.truth if simulation else None


def _home(folder: Folder, estimator: str) -> Path:
    return folder.path / "estimators" / estimator


def _is_done(home: Path) -> bool:
    """An estimator whose results are damaged is run again."""
    return "converged" in json_if_sound(home / "summary.json") and all(
        netcdf.is_sound(path)
        for path in {home / "assessment.nc", home / "solution.nc", *home.glob("covariance.nc")}
    )


def _estimate(
    setup: EstimatorSetup, data: Data, truth: Truth | None, home: Path, executor: Runner
) -> None:
    checkpoints = Checkpoints(home / "checkpoints")
    executor = replace(executor, prefix=f"{setup.name}: ", checkpoints=checkpoints)
    result = estimated(setup, data, truth, executor, keeps_equations=setup.given.keep_equations)
    if (
        (kept := result.solution.equations)
        and result.solution.converged
        and result.problem.every_prior
    ):
        origin = replace(
            setup.origin(result.problem, data), truth=_true_values(result) if truth else {}
        )
        equations.write(home / equations.NAME, kept, origin)
    _write(result, home, truth is not None)
    write_json(home / "summary.json", result.summary)  # last: it marks this estimator as done
    checkpoints.clear()


def _true_values(result: Estimate) -> dict[str, Array]:
    found, priors = result.assessment, result.problem.priors
    values = by_name(found["parameter_truth"].values, priors)
    values[HARMONICS.name] = np.append(values.get(HARMONICS.name, []), found.get("term_truth", []))
    return {name: each for name, each in values.items() if len(each) and np.isfinite(each).all()}


def _write(result: Estimate, home: Path, is_simulated: bool) -> None:
    solution, summary = result.solution, result.summary
    netcdf.save(home / "assessment.nc", result.assessment)
    netcdf.save(home / "solution.nc", netcdf.solution_to_dataset(solution))
    if solution.covariance.size:
        names = result.assessment["parameter_name"].values.tolist()
        netcdf.save_covariance(
            home / "covariance.nc", solution.covariance, names, IDEALISED * summary["idealised"]
        )
    if not solution.converged or summary["covariance_only"]:
        return
    origin = "simulated data" if is_simulated else "a tracking file"
    comment = f"Estimated by pod {__version__} from {origin}."
    comment += f" {IDEALISED}" * summary["idealised"]
    if summary["gravity"]:
        write_icgem(home / "gravity.gfc", result.field, comment)
    if "sample" in result.assessment.dims:
        try:
            grid = recovered_grid(result.problem, solution, result.assessment)
        except PodError as error:
            summary["atmosphere_not_written"] = str(error)
        else:
            netcdf.save(home / "atmosphere.nc", grid.assign_attrs(comment=comment))
    if "orbit" in result.assessment.dims and len(
        (table := density_table(result.assessment, is_simulated, summary["idealised"]))["orbit"]
    ):
        write_table(home / "densities.csv", table)


def _summary(study: Study, data: Data, folder: Folder) -> dict[str, Any]:
    field, about = (study.truth or study.model).field, study.manifest("run")
    done = {
        name: json_if_sound(_home(folder, name) / "summary.json")
        for name in dict.fromkeys([*study.settings.estimators, DEFAULT])
    }
    return {
        "format": FORMAT,
        "scenario": study.scenario.name,
        "description": study.settings.description,
        **{key: about[key] for key in ("pod_version", "seed", "data_sha256")},
        "gravity_field": field.name,
        "gravity_degree": field.degree,
        "gravity_field_is_stand_in": field.is_stand_in,
        "notices": study.notices(),
        "simulated": study.truth is not None,
        "tracking_origin": study.settings.tracking.origin,
        "assumptions": _assumptions(study),
        "arcs": len(study.epochs),
        "arcs_with_data": len(data.arcs),
        "observations": sum(len(arc.observations) for arc in data.arcs),
        "records_not_used": data.unused,
        "estimators": {name: entry for name, entry in done.items() if "converged" in entry},
    }


def _assumptions(study: Study) -> list[str]:
    """What a reader of the figures must know, and could not tell from them."""
    of_the_fits = [
        f"{setup.name} learns nothing in a covariance study. Its sigmas rest on the priors that it "
        "starts from, and a fit's may be several times smaller or larger."
        for setup in study.setups.values()
        if setup.learns and setup.given.covariance_only
    ]
    of_the_fits += dict.fromkeys(
        "A solved day is the mean since rotation.epoch, because the prime meridian is taken as "
        f"known then: {Epoch(0).plus(setup.model.gravity.rotation.epoch)}."
        for setup in study.setups.values()
        if setup.given.parameters.day and not setup.given.parameters.meridian
    )
    of_the_fits += dict.fromkeys(
        "A solved C/MR² rests on the pole, which is taken as known at rotation.epoch: "
        f"{Epoch(0).plus(setup.model.gravity.rotation.epoch)}."
        for setup in study.setups.values()
        if setup.given.parameters.moment_of_inertia and not setup.given.parameters.pole
    )
    if study.truth is None:
        return [
            "Unless an estimator has a model of coloured noise, its sigmas take the counts as "
            "independent, and any trend left in the residuals makes them too small. With scatter "
            "weights, residual / sigma is 1 by construction.",
            *of_the_fits,
        ]
    said = [
        "The noise budget, the starting errors and the priors are assumed values, as set "
        "in the scenario."
    ]
    if study.settings.tracking.tie_points:
        said.append("So are the radar's view, its noise and its landmarks.")
    if study.truth.gravity.rotation.varies:
        said.append("The true day varies as the scenario assumes, and not as it was measured.")
    if study.truth.atmospheres:
        said.append(
            "The true atmosphere is a stand-in that the scenario defines, not a measured one."
        )
    for setup in (each for each in study.setups.values() if each.terms.is_idealised):
        said.append(
            f"{setup.name} is idealised. Above degree {setup.terms.degree} the model's field "
            "equals the truth's, so those terms add no error. No mission would know them so well."
        )
    return [*dict.fromkeys(said), *of_the_fits]
