"""Gravity fields in the PDS Spherical Harmonics ASCII Data Record (SHADR).

A label may come first. The header has the radius and GM in either order, in km or in metres.
"""

import re
from pathlib import Path

import numpy as np

from pod.errors import PodError
from pod.formats.text import parse_number, read_text, write_text
from pod.gravity.field import MAX_DEGREE, GravityField

_VENUS_GM, _VENUS_RADIUS = 3.2486e14, 6.051e6


def read_shadr(path: Path) -> GravityField:
    lines = enumerate(read_text(path).split("\n"), start=1)
    for number, line in lines:
        header = _numbers(line)
        if header is not None and len(header) >= 6:
            gm, radius, degree, order = _header(header, f"{path}, line {number}")
            break
    else:
        raise PodError(
            f"{path}: no SHADR header was found: a line with the radius, GM, its sigma, the "
            "degree, the order and the normalisation. Give a field in the PDS SHADR format."
        )

    terms = np.full((4, degree + 1, degree + 1), np.nan)
    for number, line in lines:
        if not line.strip(' \t,;"') or line.lstrip().startswith("#"):
            continue
        row = _numbers(line)
        if row is None or len(row) not in (4, 6) or row[0] % 1 or row[1] % 1:
            raise PodError(f"{path}, line {number}: expected n, m, C, S and their two sigmas.")
        n, m = int(row[0]), int(row[1])
        if not 0 <= m <= n <= degree:
            raise PodError(
                f"{path}, line {number}: degree {n}, order {m} does not belong to a field of "
                f"degree {degree}."
            )
        if not np.isnan(terms[0, n, m]):
            raise PodError(f"{path}, line {number}: degree {n}, order {m} is given twice.")
        terms[:, n, m] = [*row[2:], 0.0, 0.0][:4]

    n, m = np.nonzero(np.tril(np.isnan(terms[0])))
    missing = np.flatnonzero((n >= 2) & (m <= order))
    if len(missing):
        raise PodError(
            f"{path}: degree {n[missing[0]]}, order {m[missing[0]]} is missing, though the header "
            f"says degree {degree}. The file may be cut short; get it again."
        )
    terms = np.nan_to_num(terms)
    terms[0, 0, 0] = 1.0
    return GravityField(path.name, gm, radius, terms[:2], terms[2:] if terms[2:].any() else None)


def write_shadr(path: Path, field: GravityField) -> None:
    sigmas = np.zeros_like(field.coefficients) if field.sigmas is None else field.sigmas
    terms = np.concatenate([field.coefficients, sigmas])
    size = f"{field.degree:5d}"
    lines = [f"{field.radius / 1e3:23.16E},{field.gm / 1e9:23.16E},{0:23.16E},{size},{size},1,0,0"]
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        if n > 0:
            lines.append(f"{n:5d},{m:5d}," + ",".join(f"{x:23.16E}" for x in terms[:, n, m]))
    write_text(path, "\n".join(lines) + "\n")


def _numbers(line: str) -> list[float] | None:
    if ";" in line:
        line = line.replace(",", ".")
    values = [parse_number(word) for word in re.split(r'[\s,;"]+', line) if word]
    return None if None in values else [value for value in values if value is not None]


def _header(values: list[float], place: str) -> tuple[float, float, int, int]:
    radius, gm = sorted(values[:2])
    if radius < 1e5:
        radius, gm = radius * 1e3, gm * 1e9
    if abs(gm / _VENUS_GM - 1) > 0.05 or abs(radius / _VENUS_RADIUS - 1) > 0.05:
        raise PodError(
            f"{place}: {values[0]:g} and {values[1]:g} are not the radius and GM of Venus, in km "
            "or in metres. Give a field of Venus."
        )
    degree, order, normalisation = values[3:6]
    if degree % 1 or not 0 <= degree <= MAX_DEGREE:
        raise PodError(f"{place}: the degree is {degree:g}. It must be from 0 to {MAX_DEGREE}.")
    if normalisation != 1:
        raise PodError(f"{place}: the coefficients are not normalised. Give a 4π-normalised field.")
    return gm, radius, int(degree), int(order)
