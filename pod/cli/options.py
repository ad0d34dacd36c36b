"""What the commands share. Each imports its work late, so that --help answers at once."""

import glob
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pod.errors import PodError

if TYPE_CHECKING:
    from pod.results.run import Run
    from pod.scenario.loading import Scenario


def _scenario_names(incomplete: str) -> list[str]:
    from pod.environment.files import shipped

    names = [path.stem for path in shipped("scenarios").glob("*.toml")]
    names += [path + "/" * Path(path).is_dir() for path in glob.glob(f"{glob.escape(incomplete)}*")]
    return sorted(n for n in names if n.startswith(incomplete) and Path(n).suffix in ("", ".toml"))


ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A shipped name or a path.", autocompletion=_scenario_names
    ),
]
ScenarioOrRun = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A shipped name, a path, or the folder of a finished run.",
        autocompletion=_scenario_names,
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario."),
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
OutFile = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]
Estimators = Annotated[
    list[str] | None,
    typer.Option("--estimator", metavar="NAME", help="Only this one; may be repeated."),
]
OneEstimator = Annotated[
    str | None, typer.Option(metavar="NAME", help="The scenario's first, by default.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes; one a core by default.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace what pod wrote there before.")
]


def group(description: str, completion: bool = False) -> typer.Typer:
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=completion,
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def scenario_from(name: str, settings: list[str] | None) -> "Scenario":
    from pod.scenario.document import parse_settings, read_document
    from pod.scenario.loading import validated

    return validated(read_document(name, parse_settings(settings or [])))


def scenario_or_run_from(name: str, settings: list[str] | None) -> "Scenario | Run":
    """A shipped name is that scenario, even beside a folder of the same name."""
    from pod.results.run import open_run
    from pod.scenario.document import shipped_scenarios

    if name in shipped_scenarios() or not Path(name).is_dir():
        return scenario_from(name, settings)
    if settings:
        raise PodError(f"--set cannot change the finished run in {name}. Give its scenario.")
    return open_run(name)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)


def point_to_report(folder: Path) -> None:
    print(f"Report: {(folder / 'report.html').resolve()}")


def show(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """A table on standard output.

    The first `left` columns are set left, and nothing is ever cut.
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            c.ljust(w) if k < left else c.rjust(w)
            for k, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print("   ".join(cells).rstrip())
