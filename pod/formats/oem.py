"""CCSDS Orbit Ephemeris Messages of a Venus orbiter."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.dynamics.kepler import shifted
from pod.environment.constants import GM_VENUS
from pod.environment.time import Epoch, parse_in
from pod.errors import PodError
from pod.formats import ccsds, ledger
from pod.formats.ephemerides import SAME_EVENT, Ephemeris
from pod.formats.interpolation import LAGRANGE_DEGREE, interpolated
from pod.formats.text import read_text
from pod.formats.writing import ROWS_AT_ONCE, replacing

_CENTRES = ("VENUS", "VENUS BARYCENTER", "VENUS_BARYCENTER", "299", "2")
_FRAMES = ("ICRF", "EME2000", "J2000")
_TOLERANCE = (10.0, 0.05)  # m and m/s between interpolations of two orders
_SAME_TIME = 1e-6
_HIGHEST_DEGREE = 15
_HARMLESS = "OBJECT_NAME|OBJECT_ID|REF_FRAME_EPOCH|START_TIME|STOP_TIME|INTERPOLATION(_DEGREE)?"
_WRITTEN = "%s" + " %.15e" * 6 + "\n"
_ROW = re.compile(r"\s*(\S+(?:[ \t]+\d\d?:\S+)?)\s+(.*)")


@dataclass(frozen=True, eq=False)
class Piece:
    """States at `seconds` from `epoch`, with no manoeuvre between them.

    `covariances` are of the state, by their own seconds. They are written, but not read.
    """

    epoch: Epoch
    seconds: Array
    states: Array
    usable: tuple[float, float] = (-np.inf, np.inf)
    lagrange_degree: int | None = None
    covariances: Mapping[float, Array] = field(default_factory=dict)

    @property
    def span(self) -> tuple[float, float]:
        return max(self.seconds[0], self.usable[0]), min(self.seconds[-1], self.usable[1])


class Oem(Ephemeris):
    def __init__(self, path: Path, pieces: list[Piece]) -> None:
        super().__init__(path, [(p.epoch.plus(p.span[0]), p.epoch.plus(p.span[1])) for p in pieces])
        self.pieces = pieces

    def _state(self, segment: int, epoch: Epoch) -> Array:
        piece = self.pieces[segment]
        offsets = piece.seconds - epoch.since(piece.epoch)
        row = np.abs(offsets).argmin()
        if abs(offsets[row]) > _SAME_TIME:
            found = interpolated(offsets, piece.states, piece.lagrange_degree)
            if np.all(found.error < _TOLERANCE):
                return found.state
            if abs(offsets[row]) > 2 * SAME_EVENT:
                raise PodError(
                    f"{self.path}: the states are too far apart, or too coarsely rounded, to "
                    f"interpolate at {epoch}. Give them at a shorter step, or start the arc on "
                    "one of them."
                )
        return shifted(piece.states[row], -offsets[row], GM_VENUS)


def read_oem(path: Path, wanted: str = "") -> Oem:
    """If the file holds several objects, `wanted` is the name or the identifier of one."""
    text = read_text(path)
    segments = ccsds.read_segments(path, text, "OEM", _HARMLESS)
    unfinished = None if text.endswith(("\n", ">")) else segments[-1]
    segments = _of_one_object(path, segments, wanted.upper())
    oem = Oem(path, [_piece(each, each is unfinished) for each in segments])
    _check_overlaps(oem, segments)
    return oem


def write_oem(path: Path, name: str, pieces: Iterable[Piece], comment: str) -> None:
    """In TDB, which has no leap seconds."""
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        print(*ccsds.header("OEM"), sep="\n", file=file)
        for piece in pieces:
            meta = {
                "OBJECT_NAME": ccsds.one_line(name),
                "OBJECT_ID": "UNKNOWN",
                "CENTER_NAME": "VENUS",
                "REF_FRAME": "ICRF",
                "TIME_SYSTEM": "TDB",
                "START_TIME": piece.epoch.plus(piece.seconds[0]).iso(),
                "STOP_TIME": piece.epoch.plus(piece.seconds[-1]).iso(),
            }
            lines = ["", "META_START", f"COMMENT {ccsds.one_line(comment)}"]
            lines += [*(f"{key} = {value}" for key, value in meta.items()), "META_STOP"]
            print(*lines, sep="\n", file=file)
            for first in range(0, len(piece.seconds), ROWS_AT_ONCE):
                rows = slice(first, first + ROWS_AT_ONCE)
                times = piece.epoch.iso_after(piece.seconds[rows])
                states = (piece.states[rows] / 1e3).tolist()
                file.writelines(_WRITTEN % (t, *x) for t, x in zip(times, states, strict=True))
            if piece.covariances:
                print(
                    "",
                    "COVARIANCE_START",
                    *_covariances(piece),
                    "COVARIANCE_STOP",
                    sep="\n",
                    file=file,
                )


def _covariances(piece: Piece) -> Iterator[str]:
    """The lower triangle of each, in km and km/s."""
    for seconds, covariance in piece.covariances.items():
        yield f"EPOCH = {piece.epoch.plus(seconds).iso()}"
        yield "COV_REF_FRAME = ICRF"
        for k, row in enumerate(covariance / 1e6):
            yield " ".join(f"{each:.15e}" for each in row[: k + 1])


def _object(segment: ccsds.Segment) -> tuple[str, str]:
    name, identifier = (segment.meta.get(f"OBJECT_{key}", "").upper() for key in ("NAME", "ID"))
    return name, identifier


def _label(key: tuple[str, str]) -> str:
    return f"{key[0]} ({key[1]})"


def _of_one_object(path: Path, segments: list[ccsds.Segment], wanted: str) -> list[ccsds.Segment]:
    objects = dict.fromkeys(map(_object, segments))
    if len(objects) == 1:
        return segments
    if chosen := [key for key in objects if wanted and wanted in key]:
        ledger.unused(path, "object", (_label(key) for key in objects if key not in chosen))
        for each in segments:
            if _object(each) not in chosen:
                each.set_aside()
        return [each for each in segments if _object(each) in chosen]
    names, identifiers = (
        set(each) - {"", "UNKNOWN", "N/A", "NONE"} for each in zip(*objects, strict=True)
    )
    if len(identifiers or names) > 1:
        ledger.refuse(
            path,
            f"it has the objects {', '.join(map(_label, objects))}. Choose one, by giving its name "
            "as spacecraft.name.",
        )
    return segments


def _check_overlaps(oem: Oem, segments: list[ccsds.Segment]) -> None:
    order = sorted(range(len(segments)), key=lambda k: oem.spans[k])
    for a, b in itertools.pairwise(order):
        if oem.spans[a][1].since(oem.spans[b][0]) > SAME_EVENT:
            first, second = segments[min(a, b)], segments[max(a, b)]
            if _object(first) != _object(second):
                raise second.error(
                    f"the objects {_label(_object(first))} and {_label(_object(second))} overlap "
                    "in time. Choose one, by giving its name as spacecraft.name."
                )
            ledger.note(
                oem.path,
                f"the segment of line {first.line} is not used where that of line {second.line} "
                "overlaps it. USEABLE_STOP_TIME says where a segment should end.",
            )


def _lagrange_degree(segment: ccsds.Segment) -> int | None:
    if not segment.text("INTERPOLATION", "").startswith("LAGRANG"):
        return None
    return int(np.clip(segment.number("INTERPOLATION_DEGREE", LAGRANGE_DEGREE), 1, _HIGHEST_DEGREE))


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
    for line, key, text in segment.rows:
        found = _ROW.fullmatch(text.replace(";", " "))
        values = [ccsds.number_in(word) for word in found[2].split()] if found else []
        if key or not found or len(values) not in (6, 9) or None in values:
            raise segment.error("expected a time and six numbers. Is the file cut short?", line)
        epochs.append(instant(found[1], line))
        states.append(values[:6])
        if len(values) == 9 and len(states) == 1:
            ledger.harmless(segment.path, "column", ["X_DDOT", "Y_DDOT", "Z_DDOT"])
        if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
            raise segment.error("this time is not after the one before. Sort the rows.", line)
    # Losing whole rows only shortens the span, but a row that is cut has a wrong number.
    if not epochs or (
        ends_mid_line and instant(segment.text("STOP_TIME")).since(epochs[-1]) > 1e-3
    ):
        raise segment.error("the segment's states end before its STOP_TIME. The file is cut short.")
    first, last = (
        instant(segment.text(key)).since(epochs[0]) if key in segment.meta else limit
        for key, limit in (("USEABLE_START_TIME", -np.inf), ("USEABLE_STOP_TIME", np.inf))
    )
    seconds = np.array([each.since(epochs[0]) for each in epochs])
    in_si = np.array(states, float) * 1e3
    return Piece(epochs[0], seconds, in_si, (first, last), _lagrange_degree(segment))
