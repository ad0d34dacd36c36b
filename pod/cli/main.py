"""The pod command."""

import errno
import io
import sys
import warnings
from typing import Annotated

import typer

from pod.cache import before_compiling
from pod.cli import atmosphere, catalogue, orbits, products, studies
from pod.cli.options import group
from pod.errors import PodError, PodWarning
from pod.parallel.housekeeping import lessen_housekeeping
from pod.version import __version__

app = group(
    "Orbit determination, and its simulation, for Venus orbiters.\n\n"
    "Start with: pod run envision-demo --out runs/demo\n\n"
    "Exit status: 0 done, 1 no convergence or a regression, 2 bad input.",
    completion=True,
)
for _command in (
    *(studies.run, studies.simulate, orbits.propagate, orbits.predict),
    *(studies.compare, studies.sweep, studies.budget, studies.report, studies.export),
    *(studies.combine, products.aerobrake, catalogue.scenarios, catalogue.schema),
):
    app.command()(_command)
app.command("map")(products.gravity_map)
app.add_typer(atmosphere.commands, name="atmosphere")
app.add_typer(catalogue.data, name="data")


def _version(asked: bool) -> None:
    if asked:
        print(f"pod {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every terminal has a σ
    if arguments is None:
        before_compiling.append(_say_compiling)
        lessen_housekeeping()
    try:
        with warnings.catch_warnings(action="ignore", category=PodWarning):
            app(arguments, prog_name="pod")
    except PodError as error:
        _fail(str(error))
    except MemoryError:
        _fail(
            "there is not enough memory. Use fewer --workers, a lower degree, shorter "
            "arcs or a longer --step."
        )
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space there or in TMPDIR, and run again." if full else "Check the path."
        _fail(f"{error.filename or 'a file'}: {error.strerror or error}. {remedy}")


def _say_compiling() -> None:
    print("compiling, once only: it takes up to a minute", file=sys.stderr, flush=True)


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
