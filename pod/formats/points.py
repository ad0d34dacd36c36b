"""Tables of places in the atmosphere, with or without measured densities."""

from pathlib import Path

import numpy as np

from pod.compiled import Array, Mask
from pod.formats.density import USUAL_NAMES
from pod.formats.table import Table, read_table

ALTITUDE, LATITUDE, HOUR, DENSITY = (
    USUAL_NAMES[k] for k in ("altitude", "latitude", "local_time", "density")
)
FLUX, MEAN_FLUX, SIGMA = ("f107", "f10.7"), ("f107_mean", "f10.7_mean"), ("sigma",)
ORBIT, ARC, SOURCE, ORIGIN = ("orbit",), ("arc",), ("source",), ("origin",)
PLACE = (ALTITUDE, LATITUDE, HOUR, FLUX, MEAN_FLUX)


def read_places(path: Path, *more: tuple[str, ...]) -> tuple[Table, list[Array]]:
    """The table, and its altitude, latitude, local time, flux and mean flux."""
    table = read_table(path, [*PLACE, *more])
    latitude = table.quantity(LATITUDE, "rad")
    table.require(np.abs(latitude) <= np.pi / 2 + 1e-9, LATITUDE, "between the poles")
    fluxes = [table.numbers(names) for names in (FLUX, MEAN_FLUX)]
    for names, flux in zip((FLUX, MEAN_FLUX), fluxes, strict=True):
        table.require((flux >= 30) & (flux <= 1000), names, "from 30 to 1000 solar flux units")
    return table, [table.quantity(ALTITUDE, "m"), latitude, local_times(table), *fluxes]


def local_times(table: Table) -> Array:
    hours = table.quantity(HOUR, "h")
    table.require(np.abs(hours - 12) <= 36, HOUR, "a time of day, in hours")
    return hours % 24


def positive(table: Table, names: tuple[str, ...]) -> Array:
    values = table.quantity(names, "kg/m3")
    table.require(values > 0, names, "above zero")
    return values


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
        if word in said
    ]
