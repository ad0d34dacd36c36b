"""An estimator's error budget: what each force does, and what each error of the model costs."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from pod.assessment.bias_tables import bias_tables
from pod.assessment.biases import biases
from pod.assessment.force_sizes import force_sizes
from pod.assessment.truth import Truth
from pod.errors import EstimationError, PodError, warn_of
from pod.parallel.executors import Runner, runner
from pod.results import netcdf
from pod.results.checkpoints import Checkpoints
from pod.results.folder import FORMAT, Folder, write_json
from pod.results.run import Run
from pod.scenario.estimators import EstimatorSetup
from pod.scenario.loading import ScenarioLike
from pod.study import limits
from pod.study.estimation import Estimate, estimated
from pod.study.setup import Study
from pod.study.simulation import simulated, true_dynamics
from pod.study.stored_fit import StoredFit
from pod.version import __version__


def budget(
    scenario: ScenarioLike | Run,
    estimator: str | None = None,
    out: str | Path | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Fit data that have no noise, and split the errors by source. Returns what budget.json holds.

    By default it is of the scenario's first estimator. Given a finished run instead, it splits
    the errors of that run's fit, and the noise is one of the sources.
    """
    from pod.report.error_budget import write_budget_report  # slow to import

    if isinstance(scenario, Run):
        stored = _stored(scenario, estimator, out)
        study, estimator = stored.study, stored.estimator
    else:
        stored, study = None, Study(scenario, progress, estimator)
    setup = study.chosen(estimator)[0]
    if study.truth is None:
        cause = "a budget sets the model against a truth, and real data have none."
        raise study.scenario.error("tracking.file", f"{cause} Simulate this mission instead.")
    if setup.given.covariance_only:
        key = f'estimators."{setup.name}".covariance_only'
        raise study.scenario.error(key, "a budget needs a fit. Set this to false.")
    if setup.prior_run:
        cause = "a budget cannot split the errors of an earlier run."
        raise study.scenario.error(
            f'estimators."{setup.name}".prior_run', f"{cause} Remove this key."
        )
    counts = limits.scheduled_counts(study)
    workers = limits.require_room(study, [setup], counts, 0 if scheduler else workers)[0]
    about = study.manifest("budget", setup.name, *([stored.fingerprint] if stored else []))
    folder = None if out is None else Folder(out, about, overwrite)
    if not progress:
        warn_of(study.doubts())

    def find(executor: Runner) -> dict[str, Any]:
        fit, truth = _read_back(stored) if stored else _noise_free_fit(study, setup, executor)
        return _budget(study, setup, fit, truth, executor)

    with runner(workers, scheduler, progress) as executor, ExitStack() as stack:
        if folder is None:
            return find(executor)
        stack.enter_context(folder.claimed())
        checkpoints = Checkpoints(folder.path / "checkpoints")
        found = find(replace(executor, checkpoints=checkpoints))
        write_json(folder.path / "budget.json", found)
        write_budget_report(folder.path / "report.html", found, study.scenario.to_toml())
        checkpoints.clear()
    return found


def _stored(run: Run, estimator: str | None, out: str | Path | None) -> StoredFit:
    name = run.chosen(estimator)
    if out is not None and Path(out).resolve() == run.path.resolve():
        raise PodError(f"the budget would replace the report of {run.path}. Choose another --out.")
    if not run.summary["estimators"][name]["converged"]:
        raise PodError(f"{run.path}: {name} did not converge, so it has no budget.")
    return StoredFit(run, name)


def _read_back(stored: StoredFit) -> tuple[Estimate, Truth]:
    run, name, solution = stored.run, stored.estimator, stored.solution
    next(stored.flown())  # it must still be the same fit
    problem = stored.problem.as_learnt(solution.learnt)
    fit = Estimate(problem, solution, run.assessment(name), run.summary["estimators"][name])
    return fit, netcdf.truth_from(netcdf.load(run.path / "truth.nc"))


def _noise_free_fit(
    study: Study, setup: EstimatorSetup, executor: Runner
) -> tuple[Estimate, Truth]:
    simulation = simulated(study, executor, noisy=False)
    fit = estimated(setup, simulation.data, simulation.truth, executor)
    if not fit.solution.converged:
        raise EstimationError(
            f"{setup.name} does not converge even with no noise, so it has no budget: "
            f"{fit.solution.message}"
        )
    return fit, simulation.truth


def _budget(
    study: Study, setup: EstimatorSetup, fit: Estimate, truth: Truth, executor: Runner
) -> dict[str, Any]:
    every, arcs = true_dynamics(study), fit.problem.arcs
    truths = [every[arc.number - 1] for arc in arcs]
    assert study.truth is not None
    media = [study.truth.medium(each.epoch, 0.0, arcs[0].length) for each in truths]
    truth = replace(truth, values=setup.true_values(truth.values, arcs[0].dynamics.epoch))
    split = biases(fit.problem, fit.solution, truth, truths, media, executor)
    tables = bias_tables(fit.problem, split, fit.assessment)
    return {
        "format": FORMAT,
        "scenario": study.scenario.name,
        "estimator": setup.name,
        "pod_version": __version__,
        "seed": study.settings.seed,
        "has_noise": not fit.problem.options.noise_free,
        "idealised": setup.is_idealised,
        "notices": [*study.notices(), *_doubts(setup, fit, tables["not_linear"])],
        "forces_arc": arcs[0].number,
        "forces": force_sizes(truths[0], arcs[0].length),
        **tables,
    }


def _doubts(setup: EstimatorSetup, fit: Estimate, not_linear: list[str]) -> list[str]:
    found = [
        f"arc {each['arc']} is left out: {each['reason']}" for each in fit.summary["arcs_left_out"]
    ]
    if not_linear:
        found.append(
            f"one linearisation is not accurate for {'; '.join(not_linear)}. The fit is too far "
            "from the truth. Take the split as a guide, mend the largest source and try again."
        )
    if setup.given.weights == "scatter" and fit.problem.options.noise_free:
        found.append(
            f"{setup.name} weighs the counts by their scatter, and these have no noise. Its sigmas "
            'are therefore not those of a run. Set weights = "given" for the budget.'
        )
    return found
