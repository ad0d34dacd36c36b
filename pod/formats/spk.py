"""SPICE SPK files of a Venus orbiter."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import spiceypy

from pod.compiled import Array
from pod.dynamics.trajectory import Trajectory
from pod.environment import ephemeris
from pod.environment.time import NANO, Epoch
from pod.errors import PodError
from pod.formats.text import replacing

_STEP = 10.0
_DEGREE = 7


@dataclass(frozen=True)
class Spk:
    path: Path
    target: int

    @classmethod
    def open(cls, path: Path, target: int | None = None) -> "Spk":
        """With no `target`, the file must hold one spacecraft."""
        with ephemeris.spice_errors(path):
            bodies = list(spiceypy.spkobj(str(path)))
        choices = [body for body in bodies if (body < 0 if target is None else body == target)]
        if len(choices) != 1:
            listed = ", ".join(map(str, bodies)) or "none"
            raise PodError(
                f"{path} holds the bodies {listed}. Name the spacecraft's as orbit.target."
            )
        return cls(path, choices[0])

    @property
    def start(self) -> Epoch:
        with ephemeris.spice_errors(self.path):
            return Epoch(0).plus(spiceypy.spkcov(str(self.path), self.target)[0])

    def state(self, epoch: Epoch) -> Array:
        with self._loaded():
            cover = spiceypy.spkcov(str(self.path), self.target)
            if not spiceypy.wnelmd(epoch.seconds, cover):
                raise PodError(
                    f"{self.path} has no state at {epoch}. It lies between {self.start} and "
                    f"{Epoch(0).plus(cover[len(cover) - 1])}; keep the arcs' starts within it."
                )
            state = ephemeris.states(self.target, epoch.seconds, ephemeris.VENUS)[0]
        # One double is up to 0.1 µs from the epoch.
        return state + epoch.since(Epoch(0).plus(epoch.seconds)) * np.append(state[3:], np.zeros(3))

    @contextmanager
    def _loaded(self) -> Iterator[None]:
        ephemeris.load_kernels()
        with ephemeris.spice_errors(self.path):
            spiceypy.furnsh(str(self.path))
            try:
                yield
            finally:
                spiceypy.unload(str(self.path))


def write_spk(path: Path, target: int, trajectory: Trajectory, edges: Sequence[float]) -> None:
    """Hermite segments between `edges`, which are the two ends and the manoeuvres.

    The nodes are times that a double holds exactly, 10 s apart.
    """
    whole, part = divmod(trajectory.epoch.nanoseconds, NANO)
    # SPICE limits a path's length, so the file is made in the temporary folder.
    with tempfile.TemporaryDirectory() as folder, ephemeris.spice_errors(path):
        made = Path(folder, "orbit.bsp")
        handle = spiceypy.spkopn(str(made), "pod", 0)
        for a, b in itertools.pairwise(edges):
            first, last = (trajectory.epoch.plus(each).seconds for each in (a, b))
            inset = 1e-6 if a != edges[0] else 0.0, 1e-6 if b != edges[-1] else 0.0
            count = max(int((b - a) / _STEP) + 2, _DEGREE)
            times = np.linspace(first + inset[0], last - inset[1], count)
            states = trajectory.states(times - whole, -part / NANO) / 1e3
            names = target, ephemeris.VENUS, "J2000"
            # SPICE wants nodes at the very ends, but those must be on this side of a manoeuvre.
            states[[0, -1], :3] += ([first, last] - times[[0, -1]])[:, None] * states[[0, -1], 3:]
            times[[0, -1]] = first, last
            spiceypy.spkw13(handle, *names, first, last, "pod", _DEGREE, count, states, times)
        spiceypy.spkcls(handle)
        with replacing(path) as temporary:
            temporary.write_bytes(made.read_bytes())
