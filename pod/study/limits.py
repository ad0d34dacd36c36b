"""Whether a study is too large to run."""

import shutil
import tempfile
from collections.abc import Sequence

import numpy as np

from pod.environment.constants import DAY
from pod.errors import PodError
from pod.estimation.joining.combination import Part
from pod.estimation.ties.probes import ENDS
from pod.gravity.field import terms_to
from pod.parallel import memory
from pod.parallel.executors import worker_count
from pod.scenario.estimators import EstimatorSetup
from pod.study.setup import Study

MAX_COUNTS_PER_ARC = 2_000_000
_NOTABLE = 1e8  # bytes on disk, from which a fit says what it needs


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


def require_room(
    study: Study,
    setups: Sequence[EstimatorSetup],
    counts: float,
    workers: int | None,
    runs: int = 1,
) -> tuple[int, list[str]]:
    """The workers to use, and what each large fit will need.

    By default there is one for each core that the memory allows. With 0 they are a cluster's.
    Several `runs` are made side by side, each by one worker.
    """
    most, room, said = 0 if workers == 0 else worker_count(workers), memory.available(), []
    for setup in setups:
        size, key = _size(study, setup, counts), f'estimators."{setup.name}".parameters.gravity'

        def needed(count: int, size: memory.Size = size) -> float:
            return size.memory(count) if runs == 1 else min(count, runs) * size.memory(1)

        allowed = [count for count in range(min(most, 1), most + 1) if needed(count) <= room]
        if not allowed or (workers and allowed[-1] < workers):
            remedy = "Lower the degree, or use fewer counts or manoeuvres in an arc."
            raise study.scenario.error(
                f"{key}.degree",
                f"this run needs about {needed(workers or min(most, 1)) / 1e9:.1f} GB of memory, "
                f"and the machine has {room / 1e9:.1f} GB. "
                + (f"Use --workers {allowed[-1]}." if allowed else remedy),
            )
        most, disk = allowed[-1], size.disk * min(max(allowed[-1], 1), runs)
        if disk > (free := shutil.disk_usage(tempfile.gettempdir()).free):
            raise study.scenario.error(
                f"{key}.degree",
                f"this run needs about {disk / 1e9:.1f} GB in {tempfile.gettempdir()}, which has "
                f"{free / 1e9:.1f} GB free. Set TMPDIR to a folder with more room.",
            )
        if disk > _NOTABLE:
            said.append(
                f"{setup.name}: needs about {needed(most) / 1e9:.1f} GB of memory, and "
                f"{disk / 1e9:.1f} GB of temporary disk space"
            )
    return max(most, 1), said


def _size(study: Study, setup: EstimatorSetup, counts: float) -> memory.Size:
    given, length = setup.given.model, study.orbit.arcs.length
    events = np.sort(
        [each.epoch.seconds for kind in (given.manoeuvres, given.burns) for each in kind]
    )
    starts = np.array([each.seconds for each in study.epochs])
    own = np.max(np.searchsorted(events, starts + length) - np.searchsorted(events, starts))
    plain, higher, reported = setup.terms.counts()
    arcs, samples = study.orbit.arcs.count, setup.given.orbit_samples
    about = counts, arcs, 3 * int(own), samples, setup.learns, _probes(study)
    return memory.Size(plain, higher, reported, *about)


def _probes(study: Study) -> float:
    """As a low orbit has them. A short study keeps more for each arc than a long one."""
    arcs = study.orbit.arcs
    if study.settings.tracking.tie_points:
        return ENDS + float(np.clip(4000 / arcs.count, 20, 200))
    return ENDS * arcs.are_linked


def require_room_to_combine(parts: Sequence[Part]) -> None:
    plain, kept = sum(each.total.size for each, _ in parts), [each for each, _ in parts]
    higher = max(len(each.higher.value) if each.higher else 0 for each in kept)
    counts = sum(each.total.counts for each in kept)
    size = memory.Size(
        plain // len(kept), higher, terms_to(max(origin.degree for _, origin in parts)), counts, 1
    )
    if (needed := size.to_combine()) > (room := memory.available()):
        raise PodError(
            f"these runs need about {needed / 1e9:.1f} GB of memory to be combined, and the "
            f"machine has {room / 1e9:.1f} GB."
        )
