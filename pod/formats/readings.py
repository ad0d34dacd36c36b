"""A table of the values of a plug-in observable."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pod.environment.stations import Station
from pod.environment.time import format_utc
from pod.errors import PodError
from pod.formats.table import read_table, write_table
from pod.tracking.observations import Observations, Readings

_TIME, _STATION, _VALUE, _SIGMA = ("time", "epoch"), ("station",), ("value",), ("sigma",)


def read(path: Path, sigma: float, station_named: Callable[[str], Station]) -> Readings:
    """Times are of reception, and values are in SI. `sigma` serves if the table has none."""
    table = read_table(path, [_TIME, _STATION, _VALUE])
    numbers, which = dict[Station, int](), []
    for k, name in enumerate(table.text(_STATION)):
        try:
            which.append(numbers.setdefault(station_named(name), len(numbers)))
        except PodError as error:
            raise table.error(k, str(error)) from None
    values, sigmas = table.numbers(_VALUE), np.full(len(table), sigma)
    table.require(~table.fills(_VALUE), _VALUE, "a measured value")
    if table.has(_SIGMA):
        table.require((sigmas := table.numbers(_SIGMA)) > 0, _SIGMA, "above zero")
    times = Observations.two_way(list(numbers), table.tags(_TIME), 0.0, which)
    firsts = np.unique(np.column_stack([times.tags, which]), axis=0, return_index=True)[1]
    table.require(np.isin(np.arange(len(table)), firsts), _TIME, "a new time for its station")
    return Readings.at(times, value=values, sigma=sigmas)[firsts]


def write(path: Path, readings: Readings) -> None:
    stations = [readings.stations[k].name for k in readings.receiver]
    times = {"time_utc": format_utc(readings.tags, 9), "station": stations}
    write_table(path, times | {"value": readings.value, "sigma": readings.sigma})
