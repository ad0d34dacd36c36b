"""What pod takes from the SPICE kernels that a user loads, and what it does not."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from pod.environment import ephemeris
from pod.environment.constants import DAY, GM_SUN, GM_VENUS, VENUS_RADIUS
from pod.environment.rotation import IAU_VENUS, Rotation
from pod.environment.spice import kernels_in_use, spice_errors, toolkit, variable
from pod.environment.time import J2000_JD, Epoch
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.spk import Segment, segments_of
from pod.formats.text import read_bytes
from pod.spacecraft.kernel_frames import ck_objects, frames_under

PLANETS = (ephemeris.VENUS, ephemeris.EARTH, *ephemeris.THIRD_BODIES.values())

_ASSIGNMENT = re.compile(r"^\s*([^\s=(),']+?)\s*\+?=", re.MULTILINE)
_OF_THE_ROTATION = (
    r"BODY299_(POLE_RA|POLE_DEC|PM|NUT_PREC_(RA|DEC|PM))|BODY2(99)?_CONSTANTS_(JED_EPOCH|REF_FRAME)"
)
_USED = re.compile(
    rf"BODY[1345678]_GM|KERNELS_TO_LOAD|PATH_(VALUES|SYMBOLS)|DELTET/DELTA_AT|{_OF_THE_ROTATION}"
)
_FRAME = re.compile(r"FRAME_(-?\d+)_NAME")
_ROTATION = "Venus turns as a text PCK says, or as the rotation of the truth or the model does."
_ALL_OF_A_ROTATION = {"right_ascension", "declination", "meridian", "day"}
_FIELD = "GM is the gravity field's own, or gravity.gm in the scenario."
# What pod has built in, in the kernels' units, and why it stays.
_FIXED: dict[str, tuple[Any, str]] = {
    **{f"BODY{body}_GM": ([GM_VENUS / 1e9], _FIELD) for body in (2, 299)},
    "BODY299_RADII": ([VENUS_RADIUS / 1e3] * 3, "Altitudes are above a sphere of 6051.8 km."),
    "BODY10_GM": ([GM_SUN / 1e9], "The Sun's GM is always that of DE440."),
    "DELTET/DELTA_T_A": ([32.184], "TT is always 32.184 s ahead of TAI."),
}
_NO_USE = {
    "PCK": "The Earth turns by the IERS table or by [earth].",
    "CK": "To use it, name its frame as the attitude of plates or of an antenna_offset.",
}


def loaded() -> list[Path]:
    """The user's kernels, with those that a meta-kernel lists."""
    return [Path(each) for each in kernels_in_use().paths]


def rotation_of_venus(stated: Collection[str]) -> Rotation:
    """As the kernels have it. What a `Rotation` cannot hold is refused, unless all is `stated`."""
    pole = [_values(f"BODY299_POLE_{each}") for each in ("RA", "DEC")]
    meridian, rate, *faster = np.append(_values("BODY299_PM"), 0.0)
    date = [
        *_values("BODY2_CONSTANTS_JED_EPOCH"),
        *_values("BODY299_CONSTANTS_JED_EPOCH"),
        J2000_JD,
    ]
    waves = (_values(f"BODY299_NUT_PREC_{each}") for each in ("RA", "DEC", "PM"))
    frame = np.append(*(_values(f"BODY{body}_CONSTANTS_REF_FRAME") for body in (2, 299))) - 1
    others = np.concatenate([pole[0][1:], pole[1][1:], faster, *waves, frame])
    is_sound = np.isfinite([pole[0][0], pole[1][0], meridian]).all() and -1.8 <= rate <= -1.2
    if others.any() or not is_sound or any(map(_turns_venus, loaded())):
        if not set(stated) >= _ALL_OF_A_ROTATION:
            raise PodError(
                "the kernels give Venus a rotation that pod cannot follow. It takes a text PCK "
                "with a fixed pole in J2000 axes, and a steady backward spin. Remove that kernel, "
                f"or state {', '.join(sorted(_ALL_OF_A_ROTATION))} under rotation."
            )
        return IAU_VENUS
    return Rotation(
        epoch=(date[0] - J2000_JD) * DAY,
        right_ascension=np.radians(pole[0][0]),
        declination=np.radians(pole[1][0]),
        meridian=np.radians(meridian),
        day=-2 * np.pi / (np.radians(rate) / DAY),
    )


def _turns_venus(path: Path) -> bool:
    with spice_errors(path):
        if toolkit().getfat(str(path)) != ("DAF", "PCK"):
            return False
        frames = toolkit().cell_int(1000)
        toolkit().pckfrm(str(path), frames)
    return any(each // 1000 in (2, 299) or each in (2, 299) for each in frames)


def segments(body: int) -> list[Segment]:
    """Those of the user's kernels that place a body."""
    spks = (path for path in loaded() if toolkit().getfat(str(path))[1] == "SPK")
    return [each for path in spks for each in segments_of(path) if each.body == body]


def account(
    bodies: Collection[int],
    others: Collection[Segment],
    tdb: float | None,
    attitudes: Collection[str] = (),
) -> None:
    """`bodies` are those that will be looked up at about `tdb`, in the kernels or in `others`.

    `attitudes` are the frames that will be.
    """
    kinds = {path: toolkit().getfat(str(path)) for path in loaded()}
    spks = {path: segments_of(path) for path, (_, kind) in kinds.items() if kind == "SPK"}
    every = [*others, *(each for found in spks.values() for each in found)]
    wanted = {*bodies, *PLANETS, 2}
    while more := {each.centre for each in every if each.body in wanted} - wanted:
        wanted |= more
    needed_frames = {each.frame for each in every if each.body in wanted}
    needed_frames |= (chains := {code for name in attitudes for code in frames_under(name)})
    turned = ck_objects(chains)
    for path, (architecture, kind) in kinds.items():
        if turned and (
            kind == "SCLK" or (kind == "CK" and turned & set(toolkit().ckobj(str(path))))
        ):
            continue
        if kind == "SPK":
            _account_for_bodies(path, spks[path], wanted, tdb)
        elif architecture in ("DAF", "DAS"):
            ledger.unused(path, "kernel", [f"of type {kind}"], _NO_USE.get(kind, ""))
        else:
            _account_for_text(path, kind, needed_frames)


def _account_for_bodies(
    path: Path, segments: list[Segment], wanted: set[int], tdb: float | None
) -> None:
    used = [each for each in segments if each.body in wanted]
    idle = sorted({each.body for each in segments} - wanted)
    ledger.harmless(path, "object", (body for body in idle if used and body >= 0))
    ledger.unused(
        path,
        "object",
        (body for body in idle if not used or body < 0),
        "An orbit is named under orbit.ephemeris, and a station under [stations] by its naif_id.",
    )
    planets = [each for each in used if 0 < each.body < 1000]
    if tdb is not None and planets and not any(s.first <= tdb <= s.last for s in planets):
        ledger.note(path, f"it has no planet at {Epoch(0).plus(tdb)}, so DE440 is used there.")


def _account_for_text(path: Path, kind: str, needed_frames: set[int]) -> None:
    text = read_bytes(path).decode("latin-1")
    blocks = re.findall(r"^\s*\\begindata\s*$(.*?)(?:^\s*\\begintext\s*$|\Z)", text, re.M | re.S)
    names = list(dict.fromkeys(_ASSIGNMENT.findall("\n".join(blocks))))
    for name in (each for each in names if each in _FIXED):
        own, advice = _FIXED[name]
        values = _values(name)
        if not np.allclose(values, np.append(own, [0.0] * len(values))[: len(values)], 1e-9, 0):
            ledger.unused(path, "value", [name], advice)
    defined = {int(found[1]) for name in names if (found := _FRAME.fullmatch(name))}
    of_stations = defined and all(1_398_000 < code < 1_400_000 for code in defined)
    known = any(re.match("BODY|DELTET", name) or _USED.fullmatch(name) for name in names)
    if {"OBJECT_299_FRAME", "OBJECT_VENUS_FRAME"} & set(names):
        ledger.unused(path, "frame", ["of Venus"], _ROTATION)
    elif not (known or of_stations or defined & needed_frames or _aliases_a_frame(names)):
        advice = "It sets nothing that pod needs." if names else "It has no \\begindata section."
        ledger.unused(path, "kernel", [f"of type {kind}" if kind != "?" else "itself"], advice)
        return
    ledger.harmless(path, "value", (n for n in names if n not in _FIXED and not _USED.fullmatch(n)))


def _aliases_a_frame(names: list[str]) -> bool:
    return "TKFRAME_EARTH_FIXED_RELATIVE" in names


def _values(name: str) -> np.ndarray:
    values = variable(toolkit(), name)
    return np.array([np.nan if isinstance(each, str) else each for each in values], float)
