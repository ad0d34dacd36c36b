"""Commands that run studies and look at their results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pod.cli import options
from pod.cli.options import scenario_from, show, warn
from pod.errors import EstimationError


def run(
    scenario: options.ScenarioName,
    out: options.OutFolder,
    estimator: options.Estimators = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Simulate or read tracking, estimate, score and report. Run again, it resumes."""
    loaded = scenario_from(scenario, settings)
    from pod.report.run import warnings
    from pod.results.figures import side_by_side
    from pod.study import runs

    result = runs.run(loaded, out, estimator, workers, scheduler, overwrite, progress=True)
    summary = result.summary
    origin = "simulated" if summary["simulated"] else "read"
    print(
        f"{summary['scenario']}: {summary['observations']:,} counts {origin}, field "
        f"{summary['gravity_field']}"
    )
    if unused := summary["records_not_used"]:
        print("Not used: " + "; ".join(f"{n:,} {reason}" for reason, n in unused.items()))
    show(side_by_side(summary["estimators"]))
    warn(warnings(result))
    options.point_to_report(result.path)
    if not all(summary["estimators"][name]["converged"] for name in estimator or result.estimators):
        raise typer.Exit(1)


def simulate(
    scenario: options.ScenarioName,
    out: options.OutFolder,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Write simulated tracking, the truth, and a scenario that estimates without it."""
    loaded = scenario_from(scenario, settings)
    from pod.study.simulated_files import write_simulation

    data = write_simulation(loaded, out, workers, overwrite)
    print(f"{len(data.observations):,} counts in {len(data.arcs)} arcs. Estimate from them with:")
    print(f"pod run {out / 'scenario.toml'} --out {out / 'fit'}")


def budget(
    scenario: options.ScenarioOrRun,
    out: options.OutFolder,
    estimator: options.OneEstimator = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Show what each force does, and the bias from each error of the model."""
    loaded = options.scenario_or_run_from(scenario, settings)
    from pod.report.error_budget import bias_table, force_table, headline_keys
    from pod.results.figures import IDEALISED
    from pod.study import error_budget

    try:
        found = error_budget.budget(loaded, estimator, out, workers, scheduler, overwrite, True)
    except EstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    biases = bias_table(found, headline_keys(found))
    for table in (force_table(found), biases, bias_table(found["mean_errors"])):
        if len(table[0]) > 1:
            show(table)
            print()
    if found["idealised"]:
        print(IDEALISED)
    warn(found["notices"])
    options.point_to_report(out)


def report(folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]) -> None:
    """Write a run's report.html again, from its folder."""
    from pod.report.combination import write_combination_report
    from pod.report.run import write_report
    from pod.results.folder import listing
    from pod.results.run import open_run

    result = open_run(folder)
    with listing(result.path):
        (write_combination_report if "combined" in result.summary else write_report)(result)
    warn(result.doubts())
    options.point_to_report(result.path)


def export(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="If the run has several.")
    ] = None,
    orbit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="As .bsp, .oem or .csv.")
    ] = None,
    residuals: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV row for each count.")
    ] = None,
    step: Annotated[
        str, typer.Option(metavar="Q", help="Between an OEM's or a CSV's states.")
    ] = "1 min",
) -> None:
    """Write a run's fitted orbit, or its residuals."""
    from pod.results.run import open_run
    from pod.study.fitted_orbit import exported

    result = open_run(folder)
    warn([*result.doubts(), *exported(result, estimator, orbit, residuals, step)])
    print(f"Wrote {' and '.join(str(each) for each in (orbit, residuals) if each)}")


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    baseline: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Exit 1 if a run is worse.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(min=0.0, help="The fraction by which it may be.")
    ] = 0.1,
) -> None:
    """Show runs and estimators side by side; with a baseline, check for regressions."""
    from pod.results import comparison

    found = comparison.compare(folders, baseline, tolerance)
    show(found.rows)
    warn(found.notices)
    if baseline:
        worse = found.regressions
        print(
            f"{len(worse) or 'No'} figures are worse than the baseline's by over {tolerance:.0%}."
        )
        for line in worse:
            print(f"regression: {line}", file=sys.stderr)
        raise typer.Exit(1 if worse else 0)


def combine(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    out: options.OutFolder,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="If a run has several.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Solve once from the normal equations of several runs."""
    from pod.report.run import warnings
    from pod.results.figures import side_by_side
    from pod.study import combining

    result = combining.combine(folders, out, estimator, overwrite)
    show(side_by_side(result.summary["estimators"]))
    warn([*result.summary["notices"], *warnings(result)])
    options.point_to_report(result.path)


def sweep(
    scenario: options.ScenarioName,
    out: options.OutFolder,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each case.")] = 1,
    covariance_only: Annotated[
        bool, typer.Option("--covariance-only", help="Sigmas, with no fit.")
    ] = False,
    estimator: options.Estimators = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Run trade studies and Monte Carlo. Run again, it resumes."""
    from pod.report.sweep import failures, means_table, scatter_table, warnings
    from pod.scenario.document import parse_settings, read_document
    from pod.study import sweeps

    overrides = parse_settings(
        [*(settings or []), *["estimation.covariance_only=true"] * covariance_only]
    )
    variations = sweeps.parse_variations(vary or [])
    summary = sweeps.swept(
        read_document(scenario, overrides),
        variations,
        seeds,
        out,
        estimator,
        workers,
        scheduler,
        overwrite,
    )
    show(means_table(summary), 2)
    if len(table := scatter_table(summary)) > 1:
        print()
        show(table, 3)
    warn(warnings(summary))
    options.point_to_report(out)
    raise typer.Exit(1 if failures(summary) else 0)
