"""Doppler as tables: pod's plain CSV, and the measurement and ramp files of atdf2ascii."""

from pathlib import Path

import numpy as np

from pod.environment.stations import plain_name
from pod.environment.time import parse_utc
from pod.errors import PodError, suggest
from pod.formats.counts import Count, Ramp, Tracking, nanoseconds, place
from pod.formats.headers import Names
from pod.formats.table import Table, read_table
from pod.tracking.observations import LINKS, TURNAROUND

_TIME, _DOPPLER = ("time", "time_tag", "epoch"), ("doppler", "range_rate")
_STATION, _COUNT = ("station", "receiver"), ("count_time",)
_BLOCK_V = parse_utc("1999-01-01")  # by when those antennas had new exciters
_FILLED = "with a fill value"


def read_doppler_csv(
    path: Path, text: str, into: Tracking, station: str | None, count_time: float | None
) -> None:
    """`station` and `count_time` serve where the file has no such column."""
    table = read_table(path, [_TIME, _DOPPLER], text)
    table.pass_over("elevation|azimuth|snr|pass")
    size = len(table)
    receivers = [station] * size if station and not table.has(_STATION) else table.text(_STATION)
    counts = np.full(size, count_time)
    if count_time is None or table.has(_COUNT):
        counts = table.quantity(_COUNT, "s")
    transmitters = table.text(["transmitter"]) if table.has(["transmitter"]) else receivers
    known = {each.lower(): each for each in LINKS}
    links = table.text(["link"]) if table.has(["link"]) else ["X/X"] * size
    sigmas = np.full(size, np.nan)
    if table.has(["sigma"]):
        sigmas = table.quantity(["sigma"], "m/s")
        table.require((sigmas > 0) | table.fills(["sigma"]), ["sigma"], "above zero")
    tags, dopplers = table.tags(_TIME).tolist(), table.quantity(_DOPPLER, "m/s").tolist()
    missing = table.fills(_DOPPLER) | (table.has(["sigma"]) and table.fills(["sigma"]))
    names = _spacecraft(table, ["spacecraft"])
    for k, line in enumerate(table.lines):
        if missing[k]:
            into.unused[_FILLED] += 1
            continue
        if links[k].lower() not in known:
            raise table.error(k, f'"{links[k]}" is not a link. {suggest(links[k], LINKS)}')
        who = receivers[k], transmitters[k], known[links[k].lower()]
        into.add(
            Count(
                path,
                line,
                tags[k],
                counts[k],
                *who,
                dopplers[k],
                sigma=sigmas[k],
                spacecraft=names[k],
            )
        )


def read_measurements(path: Path, text: str, into: Tracking) -> None:
    """A count is M f_ref less the received frequency, where M is the exciter band's ratio.

    A range is in range units, whatever the header says, with the spacecraft's delay taken off.
    """
    names = "time_tag", "data type", "xmtr", "rcvr", "ul", "dl", "ex", "ct", "observed", "ref-freq"
    table = read_table(path, [[name] for name in names], text)
    kinds, senders, receivers, ups, downs, exciters = (table.text([name]) for name in names[1:7])
    tags = table.tags(["time_tag"]).tolist()
    counts, reference = (
        table.quantity([name], unit, usual=unit).tolist()
        for name, unit in (("ct", "s"), ("ref-freq", "Hz"))
    )
    is_range = [kind.lower().endswith("range") for kind in kinds]
    written = table.as_written(["observed"])
    observed = (
        written if all(is_range) else table.quantity(["observed"], "Hz", usual="Hz")
    ).tolist()
    spacecraft = _spacecraft(table, ["scid", "sc_id"])
    channels = table.numbers(["chnl"]).clip(0, 999) if table.has(["chnl"]) else np.zeros(len(table))
    table.pass_over("rng_lc")
    has_ranges = into.takes_ranges and any(is_range)
    moduli = 2 ** (6 + table.numbers(["rng-lc"]).clip(0, 40)) if has_ranges else np.empty(0)
    up_delay, down_delay, on_board = (
        table.quantity(delay, "s", usual="ns") if table.has(delay) else np.zeros(len(table))
        for delay in ([f"{end}dly", f"{end}_dly"] for end in ("xmtr", "rcvr", "sc"))
    )
    for k, line in enumerate(table.lines):
        link, excited = (f"{band[k].title()}/{downs[k].title()}" for band in (ups, exciters))
        if kinds[k].lower() == "2-way-range" and has_ranges:
            head = path, line, tags[k] - nanoseconds(down_delay[k]), 0.0
            count = Count(*head, receivers[k], senders[k], link, spacecraft=spacecraft[k])
            _add_range(
                count._replace(uplink_delay=up_delay[k] + down_delay[k]),
                written[k],
                moduli[k],
                into,
            )
        elif kinds[k].lower() not in ("2-way-doppler", "3-way-doppler"):
            into.unused[kinds[k][:40].title().replace("1-Way-", "one-way ")] += 1
        elif link not in TURNAROUND or excited not in TURNAROUND:
            into.unused[f"on {link[:20]}, which is not a known link"] += 1
        else:
            received = (TURNAROUND[excited] * reference[k] - observed[k]) / TURNAROUND[link]
            head = path, line, tags[k] - nanoseconds(down_delay[k]), counts[k]
            delay = up_delay[k] + on_board[k]
            who = receivers[k], senders[k], link
            count = Count(*head, *who, received_hz=received, uplink_delay=delay)
            into.add(count._replace(spacecraft=spacecraft[k], channel=int(channels[k])))


def _add_range(count: Count, units: float, modulus: float, into: Tracking) -> None:
    """The first X-band exciters had a range unit of their own, and the table does not name them."""
    is_old = plain_name(count.transmitter) in ("dss15", "dss45", "dss65") and count.tag < _BLOCK_V
    if is_old and count.link.startswith("X"):
        into.unused["of early X-band range from DSS-15, 45 or 65, in an unknown unit"] += 1
    else:
        into.add(count._replace(round_trip=units % modulus, modulus=modulus, in_range_units=True))


def read_ramps(path: Path, text: str, into: Tracking) -> None:
    names = "start-time", "end-time", "station", "frequency", "rate"
    table = read_table(path, [[name] for name in names], text)
    if (table.unit(["frequency"]) or "").lower() != "hz":
        raise PodError(f'{path}: the frequency must be in hertz, under "Frequency (Hz)".')
    starts, ends = (table.tags([name]).tolist() for name in names[:2])
    frequencies = table.quantity(["frequency"], "Hz").tolist()
    rates = table.quantity(["rate"], "Hz/s", usual="Hz/s").tolist()
    table.pass_over("band")  # the frequency tells it
    for k, station in enumerate(table.text(["station"])):
        where = place(path, table.lines[k])
        into.add_ramp(station, Ramp(starts[k], ends[k], frequencies[k], rates[k], where))


def _spacecraft(table: Table, names: Names) -> list[str]:
    return [name.upper() for name in table.text(names)] if table.has(names) else [""] * len(table)
