"""Commands on a scenario's orbit alone."""

from pathlib import Path
from typing import Annotated

import typer

from pod.cli import options
from pod.cli.options import scenario_from, warn
from pod.errors import PodError


def propagate(
    scenario: options.ScenarioName,
    out: options.OutFile,
    duration: Annotated[str, typer.Option(metavar="Q", help="Negative to go backwards.")] = "1 d",
    step: Annotated[str, typer.Option(metavar="Q", help="Between the states written.")] = "1 min",
    stm: Annotated[bool, typer.Option("--stm", help="Add the transition matrix.")] = False,
    settings: options.Settings = None,
) -> None:
    """Write the orbit as .csv, .oem or .bsp: the truth if there is one, or else the a priori."""
    loaded = scenario_from(scenario, settings)
    from pod.study import propagation

    propagation.check_output(out, stm)
    result = propagation.propagate(loaded, duration, step, stm)
    warn(result.notices)
    result.write(out, progress=True)
    if result.is_a_priori:
        print(f"Wrote {out}. The scenario has no truth, so this is its a priori orbit, not a fit.")


def predict(
    scenario: options.ScenarioName,
    station: Annotated[str, typer.Option(metavar="NAME", help="Such as DSS-14.")],
    times: Annotated[
        Path, typer.Option(metavar="FILE", help="Times, one a line or a table's column.")
    ],
    out: options.OutFile,
    count_time: Annotated[str, typer.Option(metavar="Q", help="The length of a count.")] = "10 s",
    with_range: Annotated[bool, typer.Option("--range", help="Add the round trip's time.")] = False,
    settings: options.Settings = None,
) -> None:
    """Write noise-free two-way Doppler in vacuum, whether visible or not."""
    loaded = scenario_from(scenario, settings)
    from pod.formats.table import write_table
    from pod.formats.tags import read_tags
    from pod.formats.writing import require_apart
    from pod.scenario.quantities import parse_duration
    from pod.study import propagation

    seconds = parse_duration(count_time, "--count-time")
    if not 0.01 <= seconds <= 3600:
        raise PodError(f"--count-time is {count_time}. Make it from 0.01 s to 1 h.")
    flight = propagation.Flight(loaded)
    with flight.inputs.ledger.open():
        tags = read_tags(times)
    require_apart([out], [times, *flight.inputs.paths])
    write_table(out, propagation.predict(flight, station, tags, seconds, with_range))
    warn(flight.notices)
