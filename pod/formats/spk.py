"""SPICE SPK files of a Venus orbiter."""

import itertools
import shutil
import tempfile
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.kepler import shifted
from pod.dynamics.trajectory import Trajectory
from pod.environment import ephemeris
from pod.environment.constants import GM_VENUS
from pod.environment.spice import spice_errors, summaries, toolkit
from pod.environment.time import NANO, Epoch
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.ephemerides import SAME_EVENT, Ephemeris
from pod.formats.kernel_files import require_whole
from pod.formats.writing import replacing

_STEP = 10.0
_DEGREE = 7
_CLEAR = 2e-6  # seconds from a segment that would take precedence
_LEAD_IN = "pod: the state before the first burn"


class Segment(NamedTuple):
    body: int
    centre: int
    frame: int
    first: float
    last: float
    name: str


def segments_of(path: Path) -> list[Segment]:
    """In the file's order. SPICE's own coverage has a limit on their number, and joins them."""
    require_whole(path)
    with spice_errors(path):
        if (kind := toolkit().getfat(str(path))[1]) != "SPK":
            raise PodError(f"{path} is a kernel of type {kind}, which holds no orbit. Give an SPK.")
        return [
            Segment(numbers[0], numbers[1], numbers[2], times[0], times[1], name)
            for times, numbers, name in summaries(str(path))
        ]


class Spk(Ephemeris):
    def __init__(self, path: Path, target: int | None = None) -> None:
        """With no `target`, the file must hold one spacecraft."""
        segments = segments_of(path)
        bodies = sorted({each.body for each in segments})
        choices = [body for body in bodies if (body < 0 if target is None else body == target)]
        if len(choices) != 1:
            listed = ", ".join(map(str, bodies)) or "none"
            raise PodError(
                f"{path} holds the bodies {listed}. Name the spacecraft's as orbit.target."
            )
        self.target = choices[0]
        self.all_segments = segments
        self._segments = [each for each in segments if each.body == self.target]
        ledger.harmless(path, "object", (body for body in bodies if body != self.target))
        super().__init__(
            path, [(Epoch(0).plus(s.first), Epoch(0).plus(s.last)) for s in self._segments]
        )

    @property
    def start(self) -> Epoch:
        firsts = [each.first for each in self._segments if each.name != _LEAD_IN]
        return Epoch(0).plus(min(firsts, default=self._segments[0].first))

    def _state(self, segment: int, epoch: Epoch) -> Array:
        own, tdb = self._segments[segment], epoch.seconds
        first, last = own.first, own.last
        for later in self._segments[segment + 1 :]:
            if first < later.first and abs(later.first - tdb) < 2 * SAME_EVENT:
                last = min(last, later.first - _CLEAR)
            elif later.last < last and abs(later.last - tdb) < 2 * SAME_EVENT:
                first = max(first, later.last + _CLEAR)
        tdb = max(min(tdb, last), first)
        with self._loaded():
            state = ephemeris.states(self.target, tdb, ephemeris.VENUS)[0]
        # Even within the segment, one double is up to 0.1 µs from the epoch.
        return shifted(state, epoch.since(Epoch(0).plus(tdb)), GM_VENUS)

    @contextmanager
    def _loaded(self) -> Iterator[None]:
        with spice_errors(self.path):
            toolkit().furnsh(str(self.path))
            try:
                yield
            finally:
                toolkit().unload(str(self.path))


class Stretch(NamedTuple):
    """Of a trajectory, between `edges`, which are its two ends and the manoeuvres.

    With `lead_in`, the first segment is only there to hold the state before a manoeuvre at the
    first instant.
    """

    trajectory: Trajectory
    edges: Sequence[float]
    lead_in: bool = False


def write_spk(path: Path, target: int, stretches: Iterable[Stretch], comment: str = "") -> None:
    """Hermite segments. The nodes are times that a double holds exactly, 10 s apart."""
    # SPICE limits a path's length, so the file is made in the temporary folder.
    with tempfile.TemporaryDirectory() as folder, spice_errors(path):
        made = Path(folder, "orbit.bsp")
        handle = toolkit().spkopn(str(made), "pod", len(comment) + 100)
        try:
            if comment:
                toolkit().dafac(handle, textwrap.wrap(comment))
            for stretch in stretches:
                _write_segments(handle, target, stretch)
        finally:
            toolkit().dafcls(handle)
        with replacing(path) as temporary:
            shutil.copyfile(made, temporary)


def _write_segments(handle: int, target: int, stretch: Stretch) -> None:
    trajectory = stretch.trajectory
    whole, part = divmod(trajectory.epoch.nanoseconds, NANO)
    for k, (a, b) in enumerate(itertools.pairwise(stretch.edges)):
        first, last = (trajectory.epoch.plus(each).seconds for each in (a, b))
        times = np.unique(np.linspace(first, last, max(int((b - a) / _STEP) + 2, _DEGREE)))
        if len(times) > 1:
            states = trajectory.between(a, b).states(times - whole, -part / NANO) / 1e3
            head = target, ephemeris.VENUS, "J2000", first, last
            name = _LEAD_IN if stretch.lead_in and k == 0 else "pod"
            # Over so short a time, Hermite's velocity would be the positions' rounding.
            write, degree = (
                (toolkit().spkw09, len(times) - 1) if b - a < _STEP else (toolkit().spkw13, _DEGREE)
            )
            write(handle, *head, name, degree, len(times), states, times)
