"""Gravity fields as rows of numbers: the PDS SHADR format, and the plain text of SHTOOLS.

A label may come first. The header has the radius and GM in either order, in km or in metres.
SHADR's goes on with GM's sigma, the degree, the order and the normalisation; that of SHTOOLS, with
the spin rate and the degree.
"""

import re
from pathlib import Path

import numpy as np

from pod.environment.frames import SPIN_RATE
from pod.errors import PodError
from pod.formats import harmonic_terms as terms
from pod.formats import ledger
from pod.formats.writing import write_text
from pod.gravity.field import GravityField


def read_shadr(path: Path, text: str, constants: tuple[float, float] | None = None) -> GravityField:
    """`constants` are GM and the radius, for a file that has no header."""
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if not terms.is_blank(line)]
    parsed = [(number, _numbers(line)) for number, line in lines]
    start = next((k for k, (_, row) in enumerate(parsed) if row and len(row) >= 2), None)
    if start is None:
        raise PodError(f"{path}: this is not a gravity field in SHADR, ICGEM, COF or SHTOOLS form.")
    place, header = f"{path}, line {parsed[start][0]}", parsed[start][1] or []

    if max(header[:2]) > 1e3 or (len(header) == 8 and not any(header[:2])):
        constants, start = terms.venus_constants(header[0], header[1], place, constants), start + 1
        _account(path, header)
    elif constants is None:
        raise PodError(f"{path}: there is no header with GM and the radius. Give gm and radius.")
    else:
        header = []
    if len(header) >= 6 and header[5] != 1:
        raise PodError(f"{place}: the coefficients are not normalised. Give a 4π-normalised field.")
    rows = parsed[start:]
    degree = header[3] if len(header) >= 4 else max((row[0] for _, row in rows if row), default=0)
    order = header[4] if len(header) >= 6 else np.inf
    return terms.assemble(path, rows, *constants, terms.checked_degree(degree, place), order)


def _account(path: Path, header: list[float]) -> None:
    if len(header) >= 6:
        ledger.harmless(path, "header value", ["for the sigma of GM"])
        if any(header[6:8]):
            cause = "the header's reference longitude or latitude is not zero."
            ledger.refuse(path, f"{cause} Give a field about the prime meridian and the equator.")
    elif len(header) > 2 and header[2] and abs(abs(header[2] / SPIN_RATE) - 1) > 1e-3:
        ledger.unused(path, "header value", ["for the spin rate"], "Venus turns as in IAU_VENUS.")


def _numbers(line: str) -> list[float] | None:
    """A word may precede the PDS header, and pyshtools writes None for no spin rate."""
    return terms.numbers_in(re.sub(r"^\s*[A-Z]\S*\s(?=[^,=]*,)", "", line).replace("None", "0"))


def write_shadr(path: Path, field: GravityField) -> None:
    values, size = terms.with_sigmas(field), f"{field.degree:5d}"
    lines = [f"{field.radius / 1e3:23.16E},{field.gm / 1e9:23.16E},{0:23.16E},{size},{size},1,0,0"]
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        if n > 0:
            lines.append(f"{n:5d},{m:5d}," + ",".join(f"{x:23.16E}" for x in values[:, n, m]))
    write_text(path, "\n".join(lines) + "\n")
