"""Commands that run studies and look at their results."""

from pathlib import Path
from typing import Annotated

import typer

from pod.cli import options
from pod.cli.options import scenario_from, show, warn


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
        f"{summary['scenario']}: {summary['observations']:,} counts {origin}, field {summary['gravity_field']}"
    )
    if unused := summary["records_not_used"]:
        print("Not used: " + "; ".join(f"{n:,} {reason}" for reason, n in unused.items()))
    show(side_by_side(summary["estimators"]))
    warn(warnings(result))
    print(f"Report: {result.report.resolve()}")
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
    from pod.study.export import export

    data = export(loaded, out, workers, overwrite)
    print(f"{len(data.observations):,} counts in {len(data.arcs)} arcs. Estimate from them with:")
    print(f"pod run {out / 'scenario.toml'} --out {out / 'fit'}")


def report(folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]) -> None:
    """Write a run's report.html again, from its folder."""
    from pod.report.run import write_report
    from pod.results.run import open_run

    result = open_run(folder)
    write_report(result)
    print(f"Report: {result.report.resolve()}")
