"""Orbit files of either format, told apart by their content."""

from pathlib import Path

from pod.formats import ledger
from pod.formats.ephemerides import Ephemeris
from pod.formats.kernel_files import DAF_MARKS
from pod.formats.oem import read_oem
from pod.formats.spk import Spk
from pod.formats.text import first_bytes


def read_ephemeris(path: Path, target: int | None = None, name: str = "") -> Ephemeris:
    """`target` chooses among the bodies of an SPK, and `name` among the objects of an OEM."""
    if first_bytes(path).startswith(DAF_MARKS):
        return Spk(path, target)
    if target is not None:
        ledger.note(path, "orbit.target is for an SPK. In an OEM, spacecraft.name chooses.")
    return read_oem(path, name)
