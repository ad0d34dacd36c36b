"""Commands that go on from orbits to a gravity map or an aerobraking plan."""

import sys

import typer

from pod.cli import options
from pod.cli.options import scenario_from, show, warn
from pod.errors import EstimationError


def gravity_map(
    scenario: options.ScenarioName,
    out: options.OutFolder,
    estimator: options.OneEstimator = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Map the gravity from line-of-sight accelerations, beside the topography."""
    loaded = scenario_from(scenario, settings)
    from pod.products.maps.driver import map_gravity
    from pod.products.maps.report import map_table

    try:
        result = map_gravity(loaded, out, estimator, workers, scheduler, overwrite, progress=True)
    except EstimationError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    show(map_table(result))
    warn(result.attrs["notices"].splitlines())
    options.point_to_report(out)


def aerobrake(
    scenario: options.ScenarioName,
    out: options.OutFolder,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    settings: options.Settings = None,
) -> None:
    """Fly an aerobraking campaign many times, for its duration, its ΔV and its risk."""
    loaded = scenario_from(scenario, settings)
    from pod.products.aerobraking import driver
    from pod.products.aerobraking.report import findings, problems, results_table

    summary = driver.aerobrake(loaded, out, workers, scheduler, overwrite, progress=True)
    show(results_table(summary))
    print(*findings(summary), sep="\n")
    warn(problems(summary))
    options.point_to_report(out)
    raise typer.Exit(0 if summary["completed"] else 1)
