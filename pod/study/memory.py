"""Whether a run will fit in memory."""

import contextlib
from pathlib import Path

import psutil

from pod.environment.constants import DAY
from pod.scenario.estimators import Recipe
from pod.study.setup import Study

MAX_COUNTS_PER_ARC = 2_000_000

_PROCESS = 0.4e9
_PER_COUNT = 400  # bytes kept for each count of the whole study
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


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


def needed(recipe: Recipe, counts: float, arcs: int, workers: int) -> float:
    """Bytes on this machine. With no `workers` here, they are a cluster's."""
    size = (recipe.degree + 1) ** 2
    normal, one_arc = 8.0 * size**2, 8.0 * counts * (size + 200) * 2.2
    shared = _PROCESS + normal + _PER_COUNT * counts * arcs
    at_work = _PROCESS + normal + max(one_arc, normal / 2)  # a sum is copied as it is sent
    return shared + (one_arc if workers == 1 else workers * at_work)


def require_room(study: Study, recipe: Recipe, counts: float, workers: int) -> None:
    arcs, room = study.orbit.arcs.count, available()
    workers = min(workers, arcs)
    if (bytes_needed := needed(recipe, counts, arcs, workers)) > room:
        fewer = [w for w in range(1, workers) if needed(recipe, counts, arcs, w) <= room]
        remedy = (
            f"Use --workers {fewer[-1]}." if fewer else "Lower the degree, or use fewer counts."
        )
        raise study.scenario.error(
            f'estimators."{recipe.name}".parameters.gravity.degree',
            f"this run needs about {bytes_needed / 1e9:.1f} GB of memory, and the machine has "
            f"{room / 1e9:.1f} GB. {remedy}",
        )
