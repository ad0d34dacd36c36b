"""Gravity fields in GMAT's COF format, whose columns are fixed and may touch."""

import re
from pathlib import Path

from pod.errors import PodError
from pod.formats import harmonic_terms as terms
from pod.formats import ledger
from pod.gravity.field import GravityField

_TOUCHING = re.compile(r"(?<=\d)(?=-)")


def read_cof(path: Path, text: str, given: tuple[float, float] | None = None) -> GravityField:
    header, place, rows = None, str(path), []
    for number, line in enumerate(text.upper().split("\n"), start=1):
        if line.startswith("POTFIELD"):
            if header:
                raise PodError(f"{path}, line {number}: a second field starts. Keep one in a file.")
            header, place = _numbers(line), f"{path}, line {number}"
        elif line.startswith("RECOEF"):
            row = _numbers(line)
            rows.append((number, [*row, 0.0] if row and row[1:2] == [0] and len(row) == 3 else row))
        elif not (terms.is_blank(line) or line.startswith(("C", "END")) or header is None):
            ledger.unused(path, "record", [line.split()[0]], "Only POTFIELD and RECOEF are read.")
    if header is None or len(header) < 6:
        raise PodError(
            f"{place}: POTFIELD must give the degree, the order, a flag, GM, the radius and 1."
        )
    if header[5] != 1:
        raise PodError(f"{place}: the coefficients are not normalised. Give a 4π-normalised field.")
    constants = terms.venus_constants(header[3], header[4], place, given)
    return terms.assemble(path, rows, *constants, terms.checked_degree(header[0], place), header[1])


def _numbers(line: str) -> list[float] | None:
    """The degree and the order have three columns each, so from 100 on they run together."""
    words = re.sub(r"^([A-Z]+)\s*(\d{3})(\d{3})(?=\s)", r"\1 \2 \3", line)
    words = re.sub(r"^[A-Z]+", "", words)
    return terms.numbers_in(_TOUCHING.sub(" ", words))
