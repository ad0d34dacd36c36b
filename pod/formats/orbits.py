"""Orbit files of either format, told apart by their content."""

from pathlib import Path

from pod.formats import ledger
from pod.formats.ephemerides import Ephemeris
from pod.formats.oem import read_oem
from pod.formats.spk import Spk, is_daf


def read_ephemeris(path: Path, target: int | None = None, name: str = "") -> Ephemeris:
    """`target` chooses among the bodies of an SPK, and `name` among the objects of an OEM."""
    with path.open("rb") as file:
        if is_daf(file.read(8)):
            return Spk(path, target)
    if target is not None:
        ledger.note(path, "orbit.target is for an SPK. In an OEM, spacecraft.name chooses.")
    return read_oem(path, name)
