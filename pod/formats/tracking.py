"""Tracking files of any format, told apart by their content."""

import re
from collections.abc import Sequence
from pathlib import Path

from pod.errors import PodError
from pod.formats import ccsds, doppler_tables, ifms, odf
from pod.formats.counts import Tracking
from pod.formats.tdm import read_tdm
from pod.formats.text import decoded, read_bytes
from pod.formats.uplinks import Uplinks

_SNIFFED = 20_000


def read_tracking(
    paths: Sequence[Path],
    station: str | None = None,
    count_time: float | None = None,
    ranges: bool = False,
) -> Tracking:
    """`station` and `count_time` serve for a file that does not tell them."""
    tracking = read_records(paths, station, count_time, ranges)
    if all(count.is_range for count in tracking.counts):
        raise PodError(
            f"{', '.join(map(str, paths))}: there is no two- or three-way Doppler. Records left "
            f"out: {tracking.describe_unused()}."
        )
    return tracking


def read_records(
    paths: Sequence[Path],
    station: str | None = None,
    count_time: float | None = None,
    ranges: bool = False,
) -> Tracking:
    """There may be no counts among them."""
    tracking, uplinks = Tracking(takes_ranges=ranges), Uplinks()
    for path in paths:
        raw = read_bytes(path)
        if odf.is_odf(raw):
            odf.read_odf(path, raw, tracking)
            continue
        text = decoded(path, raw)
        del raw
        if ccsds.kind_of(text):
            read_tdm(path, text, tracking, uplinks)
        elif ifms.is_ifms(text):
            ifms.read_ifms(path, text, tracking, station, count_time)
        elif re.search("ref.freq", text[:_SNIFFED], re.IGNORECASE):
            doppler_tables.read_measurements(path, text, tracking)
        elif re.search("start.time.{1,80}end.time", text[:_SNIFFED], re.IGNORECASE):
            doppler_tables.read_ramps(path, text, tracking)
        else:
            doppler_tables.read_doppler_csv(path, text, tracking, station, count_time)
    for finish in tracking.unfinished:
        finish()
    tracking.unfinished.clear()
    uplinks.add_ramps(tracking)
    return tracking
