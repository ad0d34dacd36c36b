"""The counts of a scenario's tracking files that it asks for."""

from dataclasses import replace

import numpy as np

from pod.environment.time import format_utc
from pod.errors import PodError, suggest
from pod.formats.counts import Tracking, several_spacecraft
from pod.formats.tracking import read_tracking
from pod.study.setup import Study
from pod.tracking.light_time import timed_by_venus
from pod.tracking.observations import Observations, Ranges


def selected(study: Study) -> tuple[Observations, Ranges, Tracking, list[str]]:
    """Those counts, and any ranges; what was read; and the first and the last time of the files."""
    given = study.settings.tracking
    own = given.model_fields_set
    station = given.stations[0] if "stations" in own and len(given.stations) == 1 else None
    count_time = given.count_time if "count_time" in own else None
    with study.inputs.ledger.open():
        tracking = read_tracking(study.tracking_files, station, count_time, bool(given.range))
        tags = [count.tag for count in tracking.counts]
        span = format_utc(np.array([min(tags), max(tags)]), 0)
        _by_spacecraft(study, tracking)
        _by_link(study, tracking)
        if not given.select.degraded:
            tracking.keep_sound()
    if len(names := tracking.spacecraft()) > 1 and not given.select.spacecraft:
        study.inputs.refuse("tracking.file", several_spacecraft(names))
    counts, ranges = tracking.records(study.inputs.station)
    if given.range_rate == "round-trip":
        counts = replace(counts, doppler=counts.doppler / 2, sigma=counts.sigma / 2)
    medium = study.inputs.medium
    return timed_by_venus(counts, medium), timed_by_venus(ranges, medium), tracking, span


def _by_spacecraft(study: Study, tracking: Tracking) -> None:
    """An ODF has the NAIF number without its sign."""
    wanted, names = study.settings.tracking.select.spacecraft, tracking.spacecraft()
    chosen = {name.upper() if name.upper() in names else name.lstrip("-") for name in wanted}
    for name in sorted(chosen - set(names)):
        advice = suggest(name, names) if names else "They name no spacecraft; remove this key."
        raise study.scenario.error(
            "tracking.select.spacecraft", f'the files have no counts of "{name}". {advice}'
        )
    if chosen:
        tracking.keep_spacecraft(chosen)


def _by_link(study: Study, tracking: Tracking) -> None:
    select = study.settings.tracking.select

    def canonical(name: str) -> str:
        try:
            return study.inputs.station(name).name
        except PodError:
            return name  # refused later, with its line, unless it is left out here

    names = {name: canonical(name) for name in {n for c in tracking.counts for n in c[4:6]}}
    if select.links:
        tracking.keep(lambda count: count.link in select.links, "on other links")
    if select.stations:
        with study.scenario.blaming("tracking.select.stations"):
            wanted = {study.inputs.station(name).name for name in select.stations}
        tracking.keep(lambda count: names[count.receiver] in wanted, "from other stations")
    if not select.three_way:
        tracking.keep(lambda count: names[count.receiver] == names[count.transmitter], "three-way")
    if select.channels:
        tracking.keep(
            lambda count: count.channel in select.channels or count.is_range,
            "on other channels",
        )
