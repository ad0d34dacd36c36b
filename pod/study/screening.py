"""The counts of a tracking file that cannot be fitted well, left out and counted by reason."""

from collections import Counter
from dataclasses import replace

import numpy as np

from pod.arrays import Mask
from pod.dynamics.propagator import propagate
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import NANO
from pod.errors import PropagationError
from pod.estimation.data import ArcData, Data
from pod.estimation.local import chained, fit_locally
from pod.estimation.problem import Arc, ArcFit, Executor, fitted
from pod.parameters import Values
from pod.study.setup import Study
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Link
from pod.tracking.observations import Observations
from pod.tracking.ranging import Range

# Above the air that bends a ray, and below the periapsis of any orbiter, even in aerobraking.
USUAL_OCCULTATION_ALTITUDE = 120e3
_ROUNDING = 0.01  # of a count, by which it may seem to overlap its neighbour


def usable(study: Study, data: Observations, unused: Counter[str]) -> Observations:
    """Of one arc's counts, or of its ranges: all that can be told without an orbit."""
    are_ranges, mask = bool(data.is_range.all()), study.settings.tracking.elevation_mask
    link = (Range if are_ranges else Doppler)(data, study.inputs.medium)
    down, up = link.geometry.elevation[link.first], link.geometry.uplink_elevation[link.first]
    needed = "its round trip" if are_ranges else "their transmission"
    faults = {
        # A receiver can only guess who was transmitting, and archives have it wrong at times.
        "three-way, from a station that could not see Venus": (up < 0)
        & (data.transmitter != data.receiver),
        f"with no ramp for {needed}": ~link.uplink_known(),
        f"below the elevation mask of {np.degrees(mask):g}°": np.minimum(down, up) < mask,
    }
    kept = np.ones(len(data), bool)
    for reason, rows in faults.items():
        unused["of range " * are_ranges + reason] += int((rows & kept).sum())
        kept &= ~rows
    if are_ranges:
        return data[kept]
    apart = _apart(data[kept])
    unused["that overlap another count"] += int((~apart).sum())
    return data[kept][apart]


def _apart(counts: Observations) -> Mask:
    """The most counts that share no seconds, and so no noise, on any one receiver and link."""
    inner = np.round(counts.count_time * NANO * (1 - _ROUNDING) / 2).astype(np.int64)
    order = np.lexsort((counts.tags + inner, counts.link, counts.receiver))
    columns = order, counts.receiver[order], counts.link[order], counts.tags[order], inner[order]
    kept, ends = np.zeros(len(counts), bool), dict[tuple[int, int], int]()
    for row, receiver, link, tag, half in zip(*(each.tolist() for each in columns), strict=True):
        if tag - half >= ends.get((receiver, link), tag - half):
            kept[row], ends[receiver, link] = True, tag + half
    return kept


def unocculted(study: Study, data: Data, executor: Executor) -> Data:
    """Without the signals that pass too near Venus.

    An a priori orbit can be minutes early or late, so they are found from a rough fit of each arc.
    """
    altitude = study.settings.tracking.occultation_altitude
    altitude = USUAL_OCCULTATION_ALTITUDE if altitude is None else altitude
    if altitude <= -VENUS_RADIUS + 1 or not study.setups:
        return data
    problem = next(iter(study.setups.values())).problem(data, executor).roughly()
    problem = chained(problem, executor)
    fits = fit_locally(problem, executor, name="looking for occultations").fits
    arcs, unused = list[ArcData](), Counter(data.unused)
    reason = f"whose ray passes below {altitude / 1e3:g} km"
    for arc, given, fit in zip(data.arcs, problem.arcs, fits, strict=True):
        hidden, is_range = (
            _occulted(altitude, problem.start, given, fit),
            given.observations.is_range,
        )
        counts = arc.observations[~hidden[~is_range]]
        ranges = arc.ranges[~hidden[is_range]] if arc.ranges and counts else None
        unused[reason] += len(arc.observations) - len(counts)
        unused[f"of range {reason}"] += len(arc.ranges or ()) - len(ranges or ())
        if counts:
            follows = arc.follows and bool(arcs)
            arcs.append(replace(arc, observations=counts, ranges=ranges or None, follows=follows))
    if not arcs:
        cause = "every count's ray passes below this. Lower it, or correct the orbit."
        raise study.scenario.error("tracking.occultation_altitude", cause)
    return replace(data, arcs=tuple(arcs), unused=dict(+unused))


def _occulted(altitude: float, shared: Values, arc: Arc, fit: ArcFit) -> Mask:
    """An arc that cannot be flown keeps its counts. Its fit will say what is wrong."""
    dynamics, link = fitted(arc, fit, shared), Link(arc.observations, arc.medium)
    try:
        return link.occulted(
            link.signals(propagate(dynamics, *link.span(dynamics.epoch))), altitude
        )
    except PropagationError:
        return np.zeros(len(arc.observations), bool)
