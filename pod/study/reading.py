"""Tracking files, cut into a scenario's arcs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pod.environment.time import format_utc
from pod.errors import PodError
from pod.estimation.data import ArcData, Data
from pod.formats.counts import Tracking
from pod.formats.tracking import read_tracking
from pod.study.setup import Study
from pod.tracking.doppler import Link
from pod.tracking.noise import Conditions
from pod.tracking.observations import Observations

_UNKNOWN_SIGMA = 1e-4  # only a first guess: such data are weighted by their scatter


def read_data(study: Study) -> Data:
    given, arcs = study.settings.tracking, study.orbit.arcs
    own = given.model_fields_set
    station = given.stations[0] if "stations" in own and len(given.stations) == 1 else None
    tracking = read_tracking(
        study.tracking_files, station, given.count_time if "count_time" in own else None
    )
    span = format_utc(
        np.array([pick(count.tag for count in tracking.counts) for pick in (min, max)]), 0
    )
    _select(study, tracking)
    counts = tracking.observations(study.inputs.station)

    parts, unused = {}, Counter(tracking.unused)
    for index, epoch in enumerate(study.epochs):
        if not study.orbit.is_wanted(index + 1):
            continue
        inside = counts.between(epoch.tag, epoch.plus(arcs.length).tag)
        unused["outside the arcs"] -= len(inside)
        if len(inside):
            link = Link(inside, study.inputs.medium)
            # A receiver can only guess who was transmitting, and archives have it wrong at times.
            below = link.geometry.uplink_elevation[link.first] < 0
            mislabelled = below & (inside.transmitter != inside.receiver)
            known = link.uplink_known() & ~mislabelled
            unused["three-way, from a station that could not see Venus"] += int(mislabelled.sum())
            unused["with no ramp for their transmission"] += int((~known & ~mislabelled).sum())
            if known.any():
                parts[index] = inside[known]
    unused["outside the arcs"] += len(counts)
    if not parts:
        raise study.scenario.error(
            "tracking.file",
            f"no count falls in the arcs. The files run from {span[0]} to {span[1]} UTC. Left out: "
            f"{Tracking(unused=+unused).describe_unused()}. Move the arcs, or add what is missing.",
        )

    if arcs.segments > 1 and not study.orbit.ephemeris:
        raise study.scenario.error(
            "arcs.segments", "their states come from orbit.ephemeris. Give one."
        )
    guesses = [] if study.orbit.ephemeris else study.orbit.starts(study.model, trim=False)
    joints, found = np.arange(arcs.segments) * arcs.length / arcs.segments, list[ArcData]()
    for index, part in parts.items():
        epoch = study.epochs[index]
        states = (
            [guesses[index]] if guesses else [study.orbit.tabulated(epoch.plus(t)) for t in joints]
        )
        follows = bool(guesses and found)
        found.append(
            ArcData(index + 1, epoch, arcs.length, np.array(states), _weighed(study, part), follows)
        )
    sigmas_known = given.noise is not None or not any(
        np.isnan(p.sigma).any() for p in parts.values()
    )
    return Data(tuple(found), unused=dict(+unused), sigmas_known=sigmas_known)


def _select(study: Study, tracking: Tracking) -> None:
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


def _weighed(study: Study, counts: Observations) -> Observations:
    """A sigma from the file, or else from the scenario's noise budget."""
    sigma = np.full(len(counts), _UNKNOWN_SIGMA)
    if study.settings.tracking.noise is not None:
        sigma = study.inputs.budget.sigma(Conditions.of(Link(counts, study.inputs.medium)))
    return replace(counts, sigma=np.where(np.isnan(counts.sigma), sigma, counts.sigma))
