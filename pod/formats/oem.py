"""CCSDS Orbit Ephemeris Messages of a Venus orbiter."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pod.compiled import Array
from pod.environment.time import Epoch, parse_in
from pod.errors import PodError
from pod.formats import ccsds
from pod.formats.text import read_text, replacing

_CENTRES = ("VENUS", "VENUS BARYCENTER", "VENUS_BARYCENTER", "299", "2")
_FRAMES = ("ICRF", "EME2000", "J2000")
_TOLERANCE = 10.0  # metres between interpolations of two orders
_SAME_TIME = 1e-6
_ROW = re.compile(r"\s*(\S+(?:[ \t]+\d\d?:\S+)?)\s+(.*)")


@dataclass(frozen=True, eq=False)
class Piece:
    """States at `seconds` from `epoch`, with no manoeuvre between them."""

    epoch: Epoch
    seconds: Array
    states: Array
    usable: tuple[float, float] = (-np.inf, np.inf)

    @property
    def span(self) -> tuple[float, float]:
        return max(self.seconds[0], self.usable[0]), min(self.seconds[-1], self.usable[1])


@dataclass(frozen=True, eq=False)
class Oem:
    path: Path
    pieces: list[Piece]

    @property
    def start(self) -> Epoch:
        return min(piece.epoch.plus(piece.span[0]) for piece in self.pieces)

    def state(self, epoch: Epoch) -> Array:
        """From the last segment that covers the time."""
        for piece in reversed(self.pieces):
            seconds = epoch.since(piece.epoch)
            if piece.span[0] - _SAME_TIME <= seconds <= piece.span[1] + _SAME_TIME:
                return self._interpolate(piece, piece.seconds - seconds, epoch)
        end = max(piece.epoch.plus(piece.span[1]) for piece in self.pieces)
        raise PodError(
            f"{self.path} has no state at {epoch}. Its segments lie between {self.start} "
            f"and {end}; "
            "keep the arcs' starts within them."
        )

    def _interpolate(self, piece: Piece, offsets: Array, epoch: Epoch) -> Array:
        from scipy.interpolate import KroghInterpolator  # slow to import

        nearest = np.argsort(np.abs(offsets), kind="stable")[:6]
        if abs(offsets[nearest[0]]) <= _SAME_TIME:
            state = piece.states[nearest[0]]
            return state - offsets[nearest[0]] * np.append(state[3:], np.zeros(3))
        fine, coarse = (
            KroghInterpolator(np.repeat(offsets[rows], 2), piece.states[rows].reshape(-1, 3))
            .derivatives(0.0, 2)
            .ravel()
            for rows in (nearest, nearest[:-1])
        )
        if not np.linalg.norm((fine - coarse)[:3]) < _TOLERANCE:
            raise PodError(
                f"{self.path}: the states are too far apart to interpolate at {epoch}. Give them "
                "at a shorter step, or start the arc on one of them."
            )
        return fine


def read_oem(path: Path) -> Oem:
    text = read_text(path)
    segments = ccsds.read_segments(path, text, "OEM")
    unfinished = None if text.endswith(("\n", ">")) else segments[-1]
    return Oem(path, [_piece(each, each is unfinished) for each in segments])


def write_oem(path: Path, name: str, pieces: Iterable[Piece], comment: str) -> None:
    """In TDB, which has no leap seconds."""
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        print(*ccsds.header("OEM"), sep="\n", file=file)
        for piece in pieces:
            times = [piece.epoch.plus(each).iso() for each in piece.seconds.tolist()]
            meta = {
                "OBJECT_NAME": ccsds.one_line(name),
                "OBJECT_ID": "UNKNOWN",
                "CENTER_NAME": "VENUS",
                "REF_FRAME": "ICRF",
                "TIME_SYSTEM": "TDB",
                "START_TIME": times[0],
                "STOP_TIME": times[-1],
            }
            lines = ["", "META_START", f"COMMENT {ccsds.one_line(comment)}"]
            lines += [*(f"{key} = {value}" for key, value in meta.items()), "META_STOP"]
            for time, state in zip(times, (piece.states / 1e3).tolist(), strict=True):
                lines.append(" ".join([time, *(f"{value:.15e}" for value in state)]))
            print(*lines, sep="\n", file=file)


def _piece(segment: ccsds.Segment, ends_mid_line: bool) -> Piece:
    if (centre := segment.text("CENTER_NAME")) not in _CENTRES:
        raise segment.error(f"the orbit is about {centre}, not Venus. Give one about Venus.")
    if (frame := segment.text("REF_FRAME")) not in _FRAMES:
        raise segment.error(f"the frame is {frame}. Convert it to one of {', '.join(_FRAMES)}.")
    scale = segment.scale

    def instant(text: str, line: int | None = None) -> Epoch:
        try:
            if scale == "TDB":
                return Epoch.parse(f"{text.removesuffix('Z')} TDB")
            return Epoch.from_tag(parse_in(text, scale))
        except PodError as error:
            raise segment.error(error, line) from None

    epochs: list[Epoch] = []
    states = []
    for line, _, text in segment.rows:
        found = _ROW.fullmatch(text.replace(";", " "))
        values = [ccsds.number_in(word) for word in found[2].split()] if found else []
        if not found or len(values) not in (6, 9) or None in values:
            raise segment.error("expected a time and six numbers. Is the file cut short?", line)
        epochs.append(instant(found[1], line))
        states.append(values[:6])
        if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
            raise segment.error("this time is not after the one before. Sort the rows.", line)
    # Losing whole rows only shortens the span, but a row that is cut has a wrong number.
    if not epochs or (
        ends_mid_line and instant(segment.text("STOP_TIME")).since(epochs[-1]) > 1e-3
    ):
        raise segment.error("the segment's states end before its STOP_TIME. The file is cut short.")
    first, last = (
        instant(segment.meta[key]).since(epochs[0]) if key in segment.meta else limit
        for key, limit in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
    )
    seconds = np.array([each.since(epochs[0]) for each in epochs])
    return Piece(epochs[0], seconds, np.array(states, float) * 1e3, (first, last))
