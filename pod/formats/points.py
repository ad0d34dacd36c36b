"""Tables of places in the atmosphere, with or without measured densities."""

from pathlib import Path

import numpy as np

from pod.arrays import Array, Mask
from pod.atmosphere.flux import FLUX_RANGE
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.density import COMPANIONS, DENSEST, USUAL_NAMES, altitudes
from pod.formats.table import Table, read_table

ALTITUDE, LATITUDE, HOUR, DENSITY = (
    USUAL_NAMES[k] for k in ("altitude", "latitude", "local_time", "density")
)
FLUX, MEAN_FLUX, SIGMA = ("f107", "f10.7"), ("f107_mean", "f10.7_mean"), ("sigma",)
ORBIT, ARC, SOURCE, ORIGIN = ("orbit",), ("arc",), ("source",), ("origin",)
PLACE = (ALTITUDE, LATITUDE, HOUR, FLUX, MEAN_FLUX)

# What pod's own tables of densities hold besides, for whichever analysis does not need it.
_OF_POD = (
    r"time|orbit|arc|days|phase|apoapsis|latitude|f107(_mean)?|sigma|source|origin|peak_\w+|"
    r"trim_delta_v|n_\w+_m3"
)


def read_points(path: Path, *required: tuple[str, ...]) -> Table:
    table = read_table(path, required)
    table.pass_over(f"{_OF_POD}|{COMPANIONS}")
    return table


def read_places(path: Path, *more: tuple[str, ...]) -> tuple[Table, list[Array]]:
    """The table, and its altitude, latitude, local time, flux and mean flux."""
    table = read_points(path, ALTITUDE, LATITUDE, HOUR, *more)
    if not table.has(FLUX) and table.has(ORIGIN) and table.has(SIGMA):
        raise PodError(
            f'{path}: there is no column "f107". A run\'s densities.csv has the solar flux only if '
            "its model atmosphere is vira or hedin. Add the columns f107 and f107_mean."
        )
    latitude = table.quantity(LATITUDE, "rad")
    table.require(np.abs(latitude) <= np.pi / 2 + 1e-9, LATITUDE, "between the poles")
    fluxes, (low, high) = [table.numbers(names) for names in (FLUX, MEAN_FLUX)], FLUX_RANGE
    for names, flux in zip((FLUX, MEAN_FLUX), fluxes, strict=True):
        table.require(
            (flux >= low) & (flux <= high), names, f"from {low} to {high} solar flux units"
        )
        table.require(~table.fills(names), names, "a value, and not a mark for a missing one")
    return table, [altitudes(table, ALTITUDE), latitude, local_times(table), *fluxes]


def local_times(table: Table) -> Array:
    hours = table.quantity(HOUR, "h")
    table.require(np.abs(hours - 12) <= 36, HOUR, "a time of day, in hours")
    if len(outside := np.flatnonzero(np.abs(hours - 12) > 12)):
        first = f"{hours[outside[0]]:g} h on line {table.lines[outside[0]]}"
        ledger.note(
            table.path,
            f"local times outside 0 to 24 h, such as {first}, are taken round the clock. Noon is "
            "12 h; check that they are no hour angles, nor totals.",
        )
    return hours % 24


def positive(table: Table, names: tuple[str, ...]) -> Array:
    return table.measured(names, "kg/m3", DENSEST)


def from_wheels(table: Table) -> Mask:
    """Which rows are from reaction wheels. Without a source column, all are from drag."""
    sources = (
        [each.lower() for each in table.text(SOURCE)]
        if table.has(SOURCE)
        else ["drag"] * len(table)
    )
    wheel = np.array(["wheel" in each for each in sources])
    if table.has(SOURCE):
        table.require(wheel | np.equal(sources, "drag"), SOURCE, "drag or wheel")
    return wheel


def origins(table: Table) -> list[str]:
    """Notices for data that say they were not measured."""
    said = {each.lower() for each in table.text(ORIGIN)} if table.has(ORIGIN) else set()
    return [
        f"The densities are {word}, not measured."
        for word in ("synthetic", "simulated")
        if any(word in each for each in said)
    ]
