"""Static gravity fields in the ICGEM format."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pod.errors import PodError
from pod.formats import harmonic_terms as terms
from pod.formats import ledger
from pod.formats.text import parse_number
from pod.formats.writing import write_text
from pod.gravity.field import GravityField

_READ = ("product_type", "modelname", "gravity_constant", "radius", "max_degree", "norm")
_HARMLESS = ("body", "errors", "format", "key", "generating_institute", "comment")
_TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")


def read_icgem(path: Path, text: str, given: tuple[float, float] | None = None) -> GravityField:
    lines = enumerate(text.lower().split("\n"), start=1)
    header = _header(path, lines)

    def number(key: str) -> float:
        value = parse_number(header.get(key, ""))
        if value is None:
            raise PodError(f"{path}: the header has no number for {key}. Add it.")
        return value

    def rows() -> Iterator[terms.Row]:
        for at, line in lines:
            key, *rest = [*line.split(maxsplit=1), ""]
            if key == "gfc":
                values = terms.numbers_in(rest[0])
                yield at, values and values[:6]
            elif not terms.is_blank(line):
                raise PodError(f"{path}, line {at}: expected gfc. Only static fields are read.")

    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise PodError(f"{path}: the coefficients are not normalised. Give a 4π-normalised field.")
    if header.get("product_type", "gravity_field") != "gravity_field":
        raise PodError(f"{path}: product_type is {header['product_type']}. Give a gravity_field.")
    place = str(path)
    constants = terms.venus_constants(number("gravity_constant"), number("radius"), place, given)
    degree = terms.checked_degree(number("max_degree"), place)
    field = terms.assemble(path, rows(), *constants, degree)
    is_stand_in = "stand-in" in header.get("modelname", "")
    return replace(field, is_stand_in=is_stand_in, tide_system=_tide_system(path, header))


def _header(path: Path, lines: Iterator[tuple[int, str]]) -> dict[str, str]:
    """Without begin_of_head, an unknown keyword cannot be told from the free text above."""
    header: dict[str, str] = {}
    begun = False
    for _, line in lines:
        key, *words = line.split() or [""]
        key = "gravity_constant" if key.endswith("gravity_constant") else key
        if key.startswith("end_of_head"):
            break
        if key.startswith("begin_of_head"):
            begun = True
        elif key == "tide_system":
            header[key] = re.sub(r"[\s-]+", "_", " ".join(words))
        elif key in _READ:
            header[key] = words[0] if words else ""
        elif key in _HARMLESS:
            ledger.harmless(path, "keyword", [key])
        elif begun and key[:1].isalpha() and words:
            ledger.unused(
                path, "keyword", [key], "pod does not know it; check that it cannot matter."
            )
    return header


def _tide_system(path: Path, header: dict[str, str]) -> str:
    said = header.get("tide_system", "unknown")
    system = next((each for each in _TIDE_SYSTEMS if said.startswith(each)), None)
    if system is None:
        raise PodError(f'{path}: tide_system is "{said}". Use one of {", ".join(_TIDE_SYSTEMS)}.')
    return "tide_free" if system == "unknown" else system


def write_icgem(path: Path, field: GravityField, remark: str = "") -> None:
    """The `remark` must hold none of the format's keywords, which other readers look for
    anywhere.
    """
    values = terms.with_sigmas(field)[: 2 if field.sigmas is None else 4]
    lines = [
        remark,
        "begin_of_head",
        "product_type gravity_field",
        f"modelname {re.sub(r'[^A-Za-z0-9.-]+', '-', field.name)}",
        f"gravity_constant {field.gm:.16e}",
        f"radius {field.radius:.16e}",
        f"max_degree {field.degree}",
        f"errors {'no' if field.sigmas is None else 'formal'}",
        "norm fully_normalized",
        f"tide_system {field.tide_system}",
        "end_of_head",
    ]
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        lines.append(f"gfc {n:4d} {m:4d} " + " ".join(f"{x:23.16e}" for x in values[:, n, m]))
    write_text(path, "\n".join(lines) + "\n")
