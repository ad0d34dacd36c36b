"""How much memory there is, and how much a fit needs."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import psutil

from pod.estimation.field.sums import SHORT

_PROCESS = 0.7e9  # with up to two tables of the gravity field
_PER_COUNT = 400  # bytes kept for each count of the whole study
_WHILE_LEARNING = 5  # more matrices of the size of the normal one, while priors are learnt
_PER_TERM = 8000.0  # bytes in which a run's partials by one higher term are formed
_CUT, _THIN_ROWS = 6, 100  # about so many counts leave one row, and an arc has so many more
_OTHERS = 700  # global values beside the gravity terms
_OF_TIES = 16.0  # bytes for each pair of probes
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


@dataclass(frozen=True)
class Size:
    """Of a fit. It solves gravity terms as `plain` or as `higher` ones, and has some `reported`.

    An arc has at most so many `counts`, `samples` and `own` values of manoeuvres and burns.
    If the arcs are tied, each has about so many `probes`.
    """

    plain: int
    higher: int
    reported: int
    counts: float
    arcs: int
    own: int = 0
    samples: int = 16
    learns: bool = False
    probes: float = 0.0

    def memory(self, workers: int) -> float:
        """Bytes on this machine. With no `workers` here, they are a cluster's."""
        size, workers = self.plain + 4, min(workers, self.arcs)
        normal = 8.0 * size**2
        one_arc = 8.0 * (self.counts + self.own) * (size + 200 + self.own) * 2.2
        one_arc += self.higher * (_PER_TERM + 12.0 * self._rows + 100.0 * self.samples)
        shared = _PROCESS + normal + _PER_COUNT * self.counts * self.arcs + self._of_higher
        shared += _WHILE_LEARNING * normal * (self.learns or bool(self.higher))
        at_work = _PROCESS + normal + max(one_arc, normal / 2)  # a sum is copied as it is sent
        in_flight = one_arc if workers == 1 else workers * at_work
        in_flight += 4 * SHORT * self.higher**2 * self._is_long  # the rows before they are summed
        at_the_end = 8.0 * self.reported**2 * bool(self.higher) + _PROCESS * workers * (workers > 1)
        probes = self.probes * self.arcs
        at_the_end += probes * (_OF_TIES * probes + 4.0 * self.higher + 24.0 * (size + _OTHERS))
        return shared + max(in_flight, at_the_end)

    def to_combine(self) -> float:
        """Bytes for its equations alone."""
        return _PROCESS + self._of_higher + 8.0 * (4 * self.plain**2 + self.reported**2)

    @property
    def disk(self) -> float:
        """What waits in temporary files from a flight to its step, with the equations it keeps."""
        rows = _THIN_ROWS + self.own + 6 * self.samples
        each = (rows + self.probes) * (4.0 * self.higher + 32.0 * (self.plain + _OTHERS))
        return self.arcs * each + 4.0 * self.higher * min(self.higher, self._rows * self.arcs)

    @property
    def _rows(self) -> float:
        """That are left of an arc's."""
        return min(self.counts, self.counts / _CUT + _THIN_ROWS, self.higher)

    @property
    def _is_long(self) -> bool:
        return self._rows * self.arcs >= SHORT * self.higher

    @property
    def _of_higher(self) -> float:
        rows, terms = self._rows * self.arcs, self.higher
        own = 8.0 * terms**2 if self._is_long else 4.0 * rows * terms + 20.0 * rows**2
        return own + 32.0 * terms * (self.plain + _OTHERS)
