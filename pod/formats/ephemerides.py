"""What OEMs and SPKs share: an orbit in segments, which may meet at a burn."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.environment.time import NANO, Epoch
from pod.errors import PodError

SAME_EVENT = 0.01  # seconds by which a file's and a scenario's times of one burn may differ

_ROUNDING = 1000  # nanoseconds
_SAME_PLACE = 1e3  # metres


class Ephemeris:
    """Where the `spans` of segments overlap, the later one holds."""

    def __init__(self, path: Path, spans: Sequence[tuple[Epoch, Epoch]]) -> None:
        self.path, self.spans = path, list(spans)
        self._origin = min(first for first, _ in spans)
        # Doubles of nanoseconds: good to 30 ns over a decade, and any date fits.
        self._firsts, self._lasts = np.array([[self._since(t) for t in span] for span in spans]).T

    @property
    def start(self) -> Epoch:
        return self._origin

    def covers(self, epoch: Epoch) -> bool:
        return bool(self._covering(epoch).any())

    def state(self, epoch: Epoch, burn: Epoch | None = None) -> Array:
        """`burn` is one within `SAME_EVENT` of the epoch. Flown from this state it acts once: the
        state has it if it is before the epoch, and lacks it otherwise.
        """
        usual = _last(self._covering(epoch))
        sided = None if burn is None else self._beside(burn, before=burn >= epoch)
        if sided is None:
            if usual is None:
                raise PodError(f"{self.path} has no state at {epoch}. {self._coverage(epoch)}")
            return self._state(usual, epoch)
        state = self._state(sided, epoch)
        if usual not in (None, sided):
            other = self._state(usual or 0, epoch)
            if np.linalg.norm((state - other)[:3]) > _SAME_PLACE:
                return other
        return state

    def is_unclear_about(self, burn: Epoch) -> bool:
        """Whether a segment starts at the burn, and no other leads up to it."""
        after = self._beside(burn, before=False)
        if after is None or self._firsts[after] < self._since(burn) - SAME_EVENT * NANO:
            return False
        before = self._beside(burn, before=True)
        if before is None:
            return True
        apart = self._state(after, burn) - self._state(before, burn)
        return bool(np.linalg.norm(apart[:3]) > _SAME_PLACE)

    def _state(self, segment: int, epoch: Epoch) -> Array:
        """From that segment, which may stop `SAME_EVENT` short of the epoch."""
        raise NotImplementedError

    def _since(self, epoch: Epoch) -> float:
        return float(epoch.nanoseconds - self._origin.nanoseconds)

    def _covering(self, epoch: Epoch) -> Array:
        at = self._since(epoch)
        return (self._firsts - _ROUNDING <= at) & (at <= self._lasts + _ROUNDING)

    def _beside(self, burn: Epoch, before: bool) -> int | None:
        """The segment that leads up to the burn, or away from it. A lone state leads up to it."""
        at, near = self._since(burn), SAME_EVENT * NANO
        if not before:
            return _last((self._firsts <= at + near) & (self._lasts > at + near))
        begun = (self._firsts < at - _ROUNDING) | (self._firsts == self._lasts)
        ends_here = begun & (np.abs(self._lasts - at) <= near)
        return _last(ends_here | ((self._firsts < at - near) & (self._lasts >= at - near)))

    def _coverage(self, epoch: Epoch) -> str:
        ends = [last for _, last in self.spans if last < epoch]
        starts = [first for first, _ in self.spans if first > epoch]
        if ends and starts:
            cause = f"It has a gap from {max(ends)} to {min(starts)}"
            return f"{cause}; start the arcs outside the gap, or fill it."
        end = max(last for _, last in self.spans)
        return f"It runs from {self.start} to {end}; keep the arcs' starts within it."


def _last(chosen: Array) -> int | None:
    return int(np.flatnonzero(chosen)[-1]) if chosen.any() else None
