"""How much memory there is, and how much a fit needs."""

import contextlib
from pathlib import Path

import psutil

_PROCESS = 0.7e9  # with up to two tables of the gravity field
_PER_COUNT = 400  # bytes kept for each count of the whole study
_WHILE_LEARNING = 5  # more matrices of the size of the normal one, while priors are learnt
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def needed(
    degree: int, counts: float, arcs: int, workers: int, learns: bool = False, own: int = 0
) -> float:
    """Bytes on this machine. With no `workers` here, they are a cluster's.

    `own` is the most values that manoeuvres and burns add to an arc.
    """
    size = (degree + 1) ** 2
    normal, one_arc = 8.0 * size**2, 8.0 * (counts + own) * (size + 200 + own) * 2.2
    shared = _PROCESS + normal + _PER_COUNT * counts * arcs
    shared += _WHILE_LEARNING * normal * learns
    at_work = _PROCESS + normal + max(one_arc, normal / 2)  # a sum is copied as it is sent
    return shared + (one_arc if workers == 1 else workers * at_work)
