"""Tracking files, cut into a scenario's arcs."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np

from pod.arrays import Array
from pod.environment.time import Epoch
from pod.estimation.data import ArcData, Data
from pod.estimation.executor import Executor
from pod.formats.counts import Tracking
from pod.study.count_checks import (
    check_convention,
    check_media,
    check_orientation,
    check_passes,
    check_ranges,
)
from pod.study.screening import unocculted, usable
from pod.study.selection import selected
from pod.study.setup import Study
from pod.tracking.doppler import Doppler
from pod.tracking.noise import Conditions
from pod.tracking.observations import LINKS, Observations, Records
from pod.tracking.radar import Sightings, TiePoints
from pod.tracking.ranging import RangeSet

_UNKNOWN_SIGMA = 1e-4  # only a first guess: such data are weighted by their scatter


def read_data(study: Study, executor: Executor | None = None) -> Data:
    return unocculted(study, read_counts(study, executor), executor or Executor())


def read_counts(study: Study, executor: Executor | None = None) -> Data:
    """With any that are occulted, which it takes a fit to find."""
    given, arcs, executor = study.settings.tracking, study.orbit.arcs, executor or Executor()
    counts, ranges, tracking, span = selected(study)
    parts, unused = {}, Counter(tracking.unused)
    for index, epoch in enumerate(executor.counted(study.epochs, arcs.count, "cutting the arcs")):
        if not study.orbit.is_wanted(index + 1):
            continue
        inside = counts.between(epoch.tag, epoch.plus(arcs.length).tag)
        unused["outside the arcs"] -= len(inside)
        if inside and (inside := usable(study, inside, unused)):
            parts[index] = inside
    unused["outside the arcs"] += len(counts)
    if not parts:
        raise study.scenario.error(
            "tracking.file",
            f"no count falls in the arcs. The files run from {span[0]} to {span[1]} UTC. Left out: "
            f"{Tracking(unused=+unused).describe_unused()}. Move the arcs, or add what is missing.",
        )

    every = Observations.joined(list(parts.values()))
    for check in (check_orientation, check_media, check_passes):
        check(study, every)
    if arcs.segments > 1 and not study.orbit.ephemeris:
        raise study.scenario.error(
            "arcs.segments", "their states come from orbit.ephemeris. Give one."
        )
    needed = 0 if study.orbit.ephemeris else max(parts) + 1
    starts = itertools.islice(study.orbit.starts(study.model, trim=False), needed)
    guesses = list(executor.counted(starts, needed, "placing the arcs"))
    joints, found = np.arange(arcs.segments) * arcs.length / arcs.segments, list[ArcData]()
    for index, part in parts.items():
        epoch = study.epochs[index]
        states = [guesses[index]] if guesses else [_tabulated(study, epoch.plus(t)) for t in joints]
        follows = bool(guesses and found)
        found.append(
            ArcData(index + 1, epoch, arcs.length, np.array(states), _weighed(study, part), follows)
        )
    others: dict[str, Records] = dict(study.readings)
    if given.range:
        others[RangeSet.name] = replace(ranges, sigma=np.full(len(ranges), given.range.sigma))
    for name, records in others.items():
        found = _with_others(study, found, name, records, unused)
    check_ranges(study, found)
    if guesses:
        _check_first_guess(study, found[0].epoch)
    check_convention(study, found[0])
    sigmas_known = given.noise is not None or not any(
        np.isnan(p.sigma).any() for p in parts.values()
    )
    points = study.tie_points and _in_the_arcs(study, study.tie_points, found, unused)
    return Data(tuple(found), unused=dict(+unused), sigmas_known=sigmas_known, tie_points=points)


def _in_the_arcs(
    study: Study, points: TiePoints, arcs: list[ArcData], unused: Counter[str]
) -> TiePoints:
    starts = [(arc.epoch.seconds, arc.length) for arc in arcs]
    inside = Sightings.joined([points.between(start, start + length) for start, length in starts])
    unused["sightings outside the arcs that have Doppler"] += len(points.sightings) - len(inside)
    if not len(inside):
        cause = "no sighting falls in an arc that has Doppler. Check the times, or remove the key."
        raise study.scenario.error("tracking.tie_points.file", cause)
    return replace(points, sightings=inside)


def _with_others(
    study: Study, arcs: list[ArcData], name: str, records: Records, unused: Counter[str]
) -> list[ArcData]:
    found, outside = [], f"of {name} outside the arcs that have Doppler"
    unused[outside] += len(records)
    for arc in arcs:
        if inside := records.between(arc.epoch.tag, arc.epoch.plus(arc.length).tag):
            unused[outside] -= len(inside)
            inside = usable(study, inside, unused, f"of {name} ")
        found.append(replace(arc, others={**arc.others, name: inside}) if inside else arc)
    if not any(name in arc.others for arc in found):
        study.inputs.note(
            "tracking.file", f"the files have no {name} that can be used in the arcs."
        )
    return found


def _tabulated(study: Study, epoch: Epoch) -> Array:
    """The estimators share their a priori states, so they must agree on a burn at one of them."""
    state = study.orbit.tabulated(epoch, study.model)
    for setup in study.setups.values():
        differs = setup.given.model.manoeuvres != study.settings.model.manoeuvres
        if differs and not np.array_equal(study.orbit.tabulated(epoch, setup.model), state):
            raise study.scenario.error(
                f'estimators."{setup.name}".model.manoeuvres',
                f"it differs from [model] about the manoeuvre at {epoch}, where an arc starts and "
                "the ephemeris has a step. List that one under [model], for every estimator.",
            )
    return state


def _check_first_guess(study: Study, epoch: Epoch) -> None:
    """The first arc with data starts where [model] takes the orbit, for every estimator."""
    for setup in study.setups.values():
        own, usual = (
            [burn for burn in forces.given.manoeuvres if study.orbit.epoch <= burn.epoch < epoch]
            for forces in (setup.model, study.model)
        )
        if own != usual:
            study.inputs.note(
                f'estimators."{setup.name}".model.manoeuvres',
                f"before the first arc with data, {epoch}, those of [model] act in their place.",
            )


def _weighed(study: Study, counts: Observations) -> Observations:
    """A sigma from the file, or else from the scenario's noise budget, for the count's own link.

    X/X is what a file without bands is read as, so there the scenario's link holds.
    """
    sigma = np.full(len(counts), _UNKNOWN_SIGMA)
    if study.settings.tracking.noise is not None:
        conditions = Conditions.of(Doppler(counts, study.inputs.medium))
        budget = study.inputs.budget
        for k in np.unique(counts.link):
            own = budget if LINKS[k] == "X/X" else replace(budget, link=LINKS[k])
            sigma = np.where(counts.link == k, own.sigma(conditions), sigma)
    return replace(counts, sigma=np.where(np.isnan(counts.sigma), sigma, counts.sigma))
