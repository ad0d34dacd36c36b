"""Commands on the shipped scenarios and on data files."""

from collections import Counter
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
    from pod.formats.text import read_text, write_text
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
    """Say what pod reads in an OEM, or in a set of tracking files."""
    import numpy as np

    from pod.environment.time import format_utc
    from pod.formats.oem import read_oem
    from pod.formats.text import read_bytes
    from pod.formats.tracking import read_tracking

    if b"CCSDS_OEM_VERS" in read_bytes(paths[0])[:80_000].replace(b"\0", b"").upper():
        for piece in (piece for path in paths for piece in read_oem(path).pieces):
            print(
                f"{len(piece.seconds)} states, {piece.epoch} to "
                f"{piece.epoch.plus(piece.seconds[-1])}"
            )
        return
    tracking = read_tracking(paths)
    first, last = format_utc(
        np.array([pick(c.tag for c in tracking.counts) for pick in (min, max)]), 3
    )
    two_way = sum(count.receiver == count.transmitter for count in tracking.counts)
    print(
        f"{len(tracking.counts) + tracking.unused.total()} data records, "
        f"{sum(map(len, tracking.ramps.values()))} ramps"
    )
    print(
        f"{two_way} two-way and {len(tracking.counts) - two_way} three-way counts, {first} "
        f"to {last} UTC"
    )
    kinds = Counter(
        (c.transmitter, c.receiver, c.link, f"{c.count_time:g} s") for c in tracking.counts
    )
    show(
        [
            ["from", "to", "link", "count time", "counts"],
            *([*k, str(n)] for k, n in sorted(kinds.items())),
        ],
        3,
    )
    print(f"Not used: {tracking.describe_unused()}")
