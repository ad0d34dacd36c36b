"""The counts of a tracking file that cannot be fitted well, left out and counted by reason."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pod.arrays import Mask
from pod.dynamics.propagator import propagate
from pod.environment.constants import VENUS_RADIUS
from pod.environment.time import NANO
from pod.errors import PropagationError
from pod.estimation.data import ArcData, Data
from pod.estimation.executor import Executor
from pod.estimation.initial import chained, fit_locally
from pod.estimation.problem import Arc, fitted
from pod.estimation.solution import ArcFit
from pod.parameters import Values
from pod.study.setup import Study
from pod.tracking.doppler import Doppler, DopplerSet
from pod.tracking.light_time import Link, R
from pod.tracking.observations import Observations, Ranges, Records
from pod.tracking.ranging import Range

# Above the air that bends a ray, and below the periapsis of any orbiter, even in aerobraking.
USUAL_OCCULTATION_ALTITUDE = 120e3
_ROUNDING = 0.01  # of a count, by which it may seem to overlap its neighbour


def usable(study: Study, data: R, unused: Counter[str], what: str = "") -> R:
    """Of one arc's measurements of one set: all that can be told without an orbit."""
    kinds: dict[type, Any] = {Observations: Doppler, Ranges: Range}
    link = kinds.get(type(data), Link)(data, study.inputs.medium)
    down, up = link.geometry.elevation[link.first], link.geometry.uplink_elevation[link.first]
    mask, kept = study.settings.tracking.elevation_mask, np.ones(len(data), bool)
    needed = "its round trip" if what else "their transmission"
    faults = {
        # A receiver can only guess who was transmitting, and archives have it wrong at times.
        "three-way, from a station that could not see Venus": (up < 0)
        & (data.transmitter != data.receiver),
        f"with no ramp for {needed}": ~link.uplink_known(),
        f"below the elevation mask of {np.degrees(mask):g}°": np.minimum(down, up) < mask,
    }
    for reason, rows in faults.items():
        unused[what + reason] += int((rows & kept).sum())
        kept &= ~rows
    apart = _apart(data[kept])
    unused[f"{what}that overlap another count"] += int((~apart).sum())
    return data[kept][apart]


def _apart(counts: Records) -> Mask:
    """The most counts that share no seconds, and so no noise, on any one receiver and link."""
    inner = np.round(counts.durations * NANO * (1 - _ROUNDING) / 2).astype(np.int64)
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
        seen = {}
        for each, hidden in zip(
            given.measurements, _occulted(altitude, problem.start, given, fit), strict=True
        ):
            seen[each.name] = each.records[~hidden]
            unused[f"of {each.name} " * (each.name in arc.others) + reason] += int(hidden.sum())
        counts, others = seen.pop(DopplerSet.name), {k: v for k, v in seen.items() if v}
        if counts:
            follows = arc.follows and bool(arcs)
            arcs.append(replace(arc, observations=counts, others=others, follows=follows))
        else:
            unused.update({f"of {name} {reason}": len(each) for name, each in others.items()})
    if not arcs:
        cause = "every count's ray passes below this. Lower it, or correct the orbit."
        raise study.scenario.error("tracking.occultation_altitude", cause)
    return replace(data, arcs=tuple(arcs), unused=dict(+unused))


def _occulted(altitude: float, shared: Values, arc: Arc, fit: ArcFit) -> list[Mask]:
    """By set. An arc that cannot be flown keeps its counts. Its fit will say what is wrong."""
    try:
        trajectory = propagate(fitted(arc, fit, shared), *arc.span())
        links = (each.link() for each in arc.measurements)
        return [link.occulted(link.signals(trajectory), altitude) for link in links]
    except PropagationError:
        return [np.zeros(len(each.records), bool) for each in arc.measurements]
