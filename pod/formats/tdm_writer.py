"""Simulated tracking as a CCSDS Tracking Data Message."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pod.environment.stations import Station, is_built_in, plain_name
from pod.environment.time import format_utc
from pod.formats import ccsds
from pod.formats.text import replacing
from pod.tracking.observations import DUAL, LINKS, Observations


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


def write_tdm(path: Path, spacecraft: str, data: Observations, comment: str) -> None:
    """Range rates, a segment for each pass. Stations go by their `written_names`."""
    written = written_names(data.stations)
    numbers = data.passes()
    order = np.argsort(numbers, kind="stable")
    passes = sorted(np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1), key=min)
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        print(*ccsds.header("TDM"), sep="\n", file=file)
        for part in (data[rows] for rows in passes):
            times, link = format_utc(part.tags, 9), LINKS[part.link[0]]
            names = [written[part.stations[k[0]]] for k in (part.transmitter, part.receiver)]
            names = [names[0], spacecraft, *names[1 : len(set(names))]]
            bands = ("X/X" if link == DUAL else link).upper().split("/")
            lines = ["", "META_START", f"COMMENT {ccsds.one_line(comment)}"]
            lines += ["COMMENT DOPPLER_INTEGRATED is half the rate of the round-trip range"]
            lines += ["COMMENT X/X and X/Ka combined, free of downlink plasma"] * (link == DUAL)
            lines += ["TIME_SYSTEM = UTC", f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}"]
            lines += [f"PARTICIPANT_{k} = {ccsds.one_line(n)}" for k, n in enumerate(names, 1)]
            lines += ["MODE = SEQUENTIAL", f"PATH = 1,2,{3 if len(names) == 3 else 1}"]
            lines += [f"TRANSMIT_BAND = {bands[0]}", f"RECEIVE_BAND = {bands[1]}"]
            lines += ["TIMETAG_REF = RECEIVE", f"INTEGRATION_INTERVAL = {part.count_time[0]:.15g}"]
            lines += ["INTEGRATION_REF = MIDDLE", "META_STOP", "DATA_START"]
            rates = zip(times, (part.doppler / 1e3).tolist(), strict=True)
            lines += [f"DOPPLER_INTEGRATED = {time} {rate:.15e}" for time, rate in rates]
            print(*lines, "DATA_STOP", sep="\n", file=file)
