"""Whether a study is too large to run."""

import functools

import numpy as np

from pod.environment.constants import DAY
from pod.parallel import memory
from pod.scenario.estimators import EstimatorSetup
from pod.study.setup import Study

MAX_COUNTS_PER_ARC = 2_000_000


def scheduled_counts(study: Study) -> float:
    """The most counts that the schedule can put in one arc."""
    tracking = study.settings.tracking
    passes = len(tracking.stations) * tracking.pass_length * -(-study.orbit.arcs.length // DAY)
    counts = min(passes, study.orbit.arcs.length) / tracking.count_time
    if counts > MAX_COUNTS_PER_ARC:
        cause = f"an arc would have {counts:,.0f} counts, and the limit is {MAX_COUNTS_PER_ARC:,}."
        raise study.scenario.error(
            "tracking.count_time", f"{cause} Lengthen it, or shorten the arcs."
        )
    return counts


def require_room(study: Study, setup: EstimatorSetup, counts: float, workers: int) -> None:
    arcs, room = study.orbit.arcs.count, memory.available()
    workers = min(workers, arcs)
    given, length = setup.given.model, study.orbit.arcs.length
    events = np.sort(
        [each.epoch.seconds for kind in (given.manoeuvres, given.burns) for each in kind]
    )
    starts = np.array([each.seconds for each in study.epochs])
    own = 3 * int(
        np.max(np.searchsorted(events, starts + length) - np.searchsorted(events, starts))
    )
    needed = functools.partial(
        memory.needed, setup.degree, counts, arcs, own=own, learns=setup.learns
    )
    if (bytes_needed := needed(workers)) > room:
        fewer = [w for w in range(1, workers) if needed(w) <= room]
        remedy = (
            f"Use --workers {fewer[-1]}."
            if fewer
            else "Lower the degree, or use fewer counts or manoeuvres in an arc."
        )
        raise study.scenario.error(
            f'estimators."{setup.name}".parameters.gravity.degree',
            f"this run needs about {bytes_needed / 1e9:.1f} GB of memory, and the machine has "
            f"{room / 1e9:.1f} GB. {remedy}",
        )
