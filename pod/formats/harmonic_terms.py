"""What the readers of gravity fields share."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.text import parse_number
from pod.gravity.field import MAX_DEGREE, GravityField

Row = tuple[int, list[float] | None]  # a line, and n, m, C, S and perhaps two sigmas

_VENUS_GM, _VENUS_RADIUS = 3.2486e14, 6.051e6


def numbers_in(line: str) -> list[float] | None:
    """None unless every word is a number."""
    if ";" in line:
        line = line.replace(",", ".")
    values = [parse_number(word) for word in re.split(r'[\s,;"]+', line) if word]
    return None if None in values else [value for value in values if value is not None]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;"') or line.lstrip().startswith("#")


def venus_constants(
    first: float, second: float, place: str, given: tuple[float, float] | None = None
) -> tuple[float, float]:
    """GM and the radius in SI, from the two in either order, in km or in metres.

    Those `given` by the scenario stand in for a header that has zeros.
    """
    if not (first and second):
        if given is None:
            raise PodError(f"{place}: the header has no GM, or no radius. Give gm and radius.")
        return given
    radius, gm = sorted([first, second])
    radius, gm = radius * (1e3 if radius < 1e5 else 1), gm * (1e9 if gm < 1e9 else 1)
    if abs(gm / _VENUS_GM - 1) > 0.05 or abs(radius / _VENUS_RADIUS - 1) > 0.05:
        raise PodError(
            f"{place}: {first:g} and {second:g} are not the radius and GM of Venus, in km "
            "or in metres. Give a field of Venus."
        )
    return gm, radius


def checked_degree(degree: float, place: str) -> int:
    if degree % 1 or not 0 <= degree <= MAX_DEGREE:
        raise PodError(f"{place}: the degree is {degree:g}. It must be from 0 to {MAX_DEGREE}.")
    return int(degree)


def assemble(
    path: Path, rows: Iterable[Row], gm: float, radius: float, degree: int, order: float = np.inf
) -> GravityField:
    """Every term from degree 2 must be there, once."""
    terms = np.full((4, degree + 1, degree + 1), np.nan)
    for number, row in rows:
        place = f"{path}, line {number}"
        if row is None or len(row) not in (4, 6) or row[0] % 1 or row[1] % 1:
            raise PodError(f"{place}: expected n, m, C and S, and perhaps their two sigmas.")
        n, m = int(row[0]), int(row[1])
        if not 0 <= m <= n <= degree:
            raise PodError(f"{place}: degree {n}, order {m} is not in a field of degree {degree}.")
        if not np.isnan(terms[0, n, m]):
            raise PodError(f"{place}: degree {n}, order {m} is given twice.")
        if n and max(abs(row[2]), abs(row[3])) > 1e-2:
            raise PodError(f"{place}: this is too large for a gravity term. Is the line cut short?")
        if min(row[4:], default=0) < 0 or max(row[4:], default=0) > 1:
            raise PodError(f"{place}: a sigma is negative or above 1. Is it a fill value?")
        if m == 0 and row[3]:
            ledger.unused(path, "term", [f"S({n},0)"], "There are no sine terms of order zero.")
        terms[:, n, m] = [*row[2:], 0.0, 0.0][:4]

    ns, ms = np.nonzero(np.tril(np.isnan(terms[0])))
    if len(missing := np.flatnonzero((ns >= 2) & (ms <= order))):
        raise PodError(
            f"{path}: degree {ns[missing[0]]}, order {ms[missing[0]]} is missing from a field of "
            f"degree {degree}. The file may be cut short; get it again."
        )
    terms = np.nan_to_num(terms)
    if terms[0, 0, 0] not in (0.0, 1.0):
        ledger.refuse(path, f"C(0,0) is {terms[0, 0, 0]:.12g}. Make it 1, and scale GM instead.")
    terms[0, 0, 0] = 1.0
    return GravityField(path.name, gm, radius, terms[:2], terms[2:] if terms[2:].any() else None)


def with_sigmas(field: GravityField) -> Array:
    """C, S and their sigmas, by degree and order."""
    sigmas = np.zeros_like(field.coefficients) if field.sigmas is None else field.sigmas
    return np.concatenate([field.coefficients, sigmas])
