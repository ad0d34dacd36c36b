"""Gravity fields by name or by path, in whichever format, and the one download that pod makes."""

import functools
from dataclasses import replace
from pathlib import Path

from pod.cache import cache_folder
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.cof import read_cof
from pod.formats.harmonic_terms import venus_constants
from pod.formats.icgem import read_icgem
from pod.formats.shadr import read_shadr, write_shadr
from pod.formats.text import read_text
from pod.gravity.field import GravityField

KNOWN_FIELDS = {"MGNP180U": "shgj180u.a01", "MGNP120P": "shgj120p.a01"}
HOW_TO_GET = 'Run "pod data fetch", or put shgj180u.a01 from NASA\'s PDS under POD_DATA_DIR.'


def read_field(path: Path, constants: tuple[float, float] | None = None) -> GravityField:
    """The format is told from the content.

    `constants` are GM and the radius, if the file has none.
    """
    status = path.stat() if path.exists() else None
    field, account = _remembered(path, constants, status and (status.st_mtime_ns, status.st_size))
    ledger.include(account)
    return field


@functools.lru_cache(maxsize=4)
def _remembered(
    path: Path, constants: tuple[float, float] | None, version: object
) -> tuple[GravityField, ledger.Ledger]:
    with ledger.Ledger(lenient=True).open() as account:
        return _read(path, constants), account


def _read(path: Path, constants: tuple[float, float] | None) -> GravityField:
    text = read_text(path, 2**27)
    if "end_of_head" in text.lower():
        return read_icgem(path, text, constants)
    if "POTFIELD" in text.upper():
        return read_cof(path, text, constants)
    return read_shadr(path, text, constants)


def fetch() -> Path:
    """Download MGNP180U through pyshtools, into the cache."""
    import pyshtools  # slow to import

    try:
        model = pyshtools.datasets.Venus.MGNP180U()
    except Exception as error:  # from the network, the checksum or the parser
        raise PodError(
            f"MGNP180U could not be fetched: {error}. Check the connection, or put shgj180u.a01 "
            "from NASA's PDS under POD_DATA_DIR."
        ) from None
    field = GravityField("MGNP180U", *venus_constants(model.gm, model.r0, "MGNP180U"), model.coeffs)
    path = cache_folder() / KNOWN_FIELDS["MGNP180U"]
    write_shadr(path, replace(field, sigmas=model.errors))
    return path
