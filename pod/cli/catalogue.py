"""Commands on the shipped scenarios and on data files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pod.cli.options import group, show
from pod.errors import PodError, suggest

data = group("Find, fetch and inspect data files.")


def scenarios(
    name: Annotated[str | None, typer.Argument(help="The one to print or to copy.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Copy it here, to edit.")] = None,
) -> None:
    """List the shipped scenarios, or copy one out."""
    from pod.formats.text import read_text
    from pod.formats.writing import write_text
    from pod.scenario.document import read_document, shipped_scenarios

    known = shipped_scenarios()
    if name is None and out is None:
        show([[each, read_document(path).tree["description"]] for each, path in known.items()], 2)
    elif name not in known:
        raise PodError(f'"{name or ""}" is not a shipped scenario. {suggest(name or "", known)}')
    elif out is None:
        print(read_text(known[name]), end="")
    else:
        out = out / known[name].name if out.is_dir() else out
        if out.exists():
            raise PodError(f"{out} exists already. Choose another name.")
        write_text(out, read_text(known[name]))
        print(f"Wrote {out}")


def schema(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it here.")] = None,
) -> None:
    """Print the JSON Schema of a scenario, for an editor."""
    import json

    from pod.formats.writing import write_text
    from pod.scenario.schema import json_schema

    text = json.dumps(json_schema(), indent=1) + "\n"
    if out is None:
        print(text, end="")
    else:
        write_text(out, text)


@data.command()
def status() -> None:
    """Say where data files are looked for, and which are found."""
    from pod.environment import files
    from pod.formats.fields import HOW_TO_GET, KNOWN_FIELDS

    wanted = {f"gravity field {name}": file for name, file in KNOWN_FIELDS.items()}
    wanted |= {
        "topography": "VenusTopo180.txt",
        "Magellan Doppler": "3093099a.msr",
        "Magellan ramps": "3093099a.ramp",
    }
    print(f"Files are looked for {files.places_searched()}.")
    show([[what, file, str(files.find(file) or "not found")] for what, file in wanted.items()], 3)
    if not files.find(KNOWN_FIELDS["MGNP180U"]):
        print(f"Without MGNP180U, scenarios that allow it use a stand-in field. {HOW_TO_GET}")


@data.command()
def fetch() -> None:
    """Download MGNP180U into the cache. No other command uses the network."""
    from pod.formats import fields

    print(f"MGNP180U is at {fields.fetch()}")


@data.command()
def inspect(paths: Annotated[list[Path], typer.Argument(metavar="FILE...")]) -> None:
    """Say what pod reads, and what it does not, in any of its input files."""
    from pod.study import inspection

    failed = False
    for k, path in enumerate(paths):
        if len(paths) > 1:
            print("\n" * bool(k) + f"{path}:", flush=True)
        try:
            parts = inspection.inspect(path)
        except (PodError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            parts, failed = [], True
        for each in parts:
            if isinstance(each, str):
                print(each)
            else:
                show(each, 3)
    raise typer.Exit(2 if failed else 0)
