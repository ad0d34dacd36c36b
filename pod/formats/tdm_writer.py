"""Simulated tracking as a CCSDS Tracking Data Message."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pod.environment.stations import Station, is_built_in, plain_name
from pod.environment.time import format_utc
from pod.formats import ccsds
from pod.formats.writing import replacing
from pod.tracking.observations import DUAL, LINKS, TRIPLE, Observations, Ranges

_COMBINED = {
    DUAL: "X/X and X/Ka combined, free of downlink plasma",
    TRIPLE: "X/X, X/Ka and Ka/Ka combined, free of plasma",
}


def written_names(stations: Sequence[Station]) -> dict[Station, str]:
    """A TDM is ASCII. A name that would not survive that gets one which no other station has."""
    names = {each: each.name for each in stations if ccsds.one_line(each.name) == each.name}
    for station in (each for each in stations if each not in names):
        taken = {plain_name(each.name) for each in stations if each != station}
        taken |= {plain_name(name) for name in names.values()} | {"unknown"}
        numbered = (f"STATION-{k}" for k in range(1, 2 * len(stations) + 2))
        names[station] = next(
            name
            for name in (ccsds.one_line(station.name), *numbered)
            if plain_name(name) == plain_name(station.name)
            or not (plain_name(name) in taken or is_built_in(name))
        )
    return names


def write_tdm(
    path: Path, spacecraft: str, data: Observations, comment: str, ranges: Ranges | None = None
) -> None:
    """Range rates and ranges, a segment for each pass. Stations go by their `written_names`."""
    written, passes = written_names(data.stations), list[tuple[Any, Any]]()
    for records, segment in ((data, _rates), (ranges, _ranges)):
        if records:
            order = np.argsort(numbers := records.passes(), kind="stable")
            each = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
            passes += [(records[rows], segment) for rows in each]
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        print(*ccsds.header("TDM"), sep="\n", file=file)
        for part, segment in sorted(passes, key=lambda each: each[0].tags[0]):
            times, link = format_utc(part.tags, 9), LINKS[part.link[0]]
            names = [written[part.stations[k[0]]] for k in (part.transmitter, part.receiver)]
            names = [names[0], spacecraft, *names[1 : len(set(names))]]
            bands = link.partition("+")[0].upper().split("/")
            lines = ["", "META_START", f"COMMENT {ccsds.one_line(comment)}"]
            remark, metadata, records = segment(part, times)
            lines += [f"COMMENT {each}" for each in (remark, _COMBINED.get(link)) if each]
            lines += ["TIME_SYSTEM = UTC", f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}"]
            lines += [f"PARTICIPANT_{k} = {ccsds.one_line(n)}" for k, n in enumerate(names, 1)]
            lines += ["MODE = SEQUENTIAL", f"PATH = 1,2,{3 if len(names) == 3 else 1}"]
            lines += [f"TRANSMIT_BAND = {bands[0]}", f"RECEIVE_BAND = {bands[1]}"]
            lines += ["TIMETAG_REF = RECEIVE", *metadata, "META_STOP", "DATA_START", *records]
            print(*lines, "DATA_STOP", sep="\n", file=file)


def _rates(part: Observations, times: list[str]) -> tuple[str, list[str], list[str]]:
    rates = zip(times, (part.doppler / 1e3).tolist(), strict=True)
    return (
        "DOPPLER_INTEGRATED is half the rate of the round-trip range",
        [f"INTEGRATION_INTERVAL = {part.count_time[0]:.15g}", "INTEGRATION_REF = MIDDLE"],
        [f"DOPPLER_INTEGRATED = {time} {rate:.15e}" for time, rate in rates],
    )


def _ranges(part: Ranges, times: list[str]) -> tuple[str, list[str], list[str]]:
    """In seconds, which no reader can take for half the round trip."""
    values = zip(times, part.round_trip.tolist(), strict=True)
    return (
        "RANGE is the round trip, on the station's clock",
        ["RANGE_MODE = CONSTANT", f"RANGE_MODULUS = {part.modulus[0]:.16e}", "RANGE_UNITS = s"],
        [f"RANGE = {time} {value:.16e}" for time, value in values],
    )
