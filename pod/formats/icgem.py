"""Static gravity fields in the ICGEM format."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pod.errors import PodError
from pod.formats import harmonic_terms as terms
from pod.formats.text import parse_number, write_text
from pod.gravity.field import GravityField


def read_icgem(path: Path, text: str) -> GravityField:
    lines = enumerate(text.lower().split("\n"), start=1)
    header: dict[str, str] = {}
    for _, line in lines:
        key, value, *_ = [*line.split(), "", ""]
        if key.startswith("end_of_head"):
            break
        header["gravity_constant" if key.endswith("gravity_constant") else key] = value

    def number(key: str) -> float:
        value = parse_number(header.get(key, ""))
        if value is None:
            raise PodError(f"{path}: the header has no number for {key}. Add it.")
        return value

    def rows() -> Iterator[terms.Row]:
        for place, line in lines:
            key, *rest = [*line.split(maxsplit=1), ""]
            if key == "gfc":
                values = terms.numbers_in(rest[0])
                yield place, values and values[:6]
            elif not terms.is_blank(line):
                raise PodError(f"{path}, line {place}: expected gfc. Only static fields are read.")

    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise PodError(f"{path}: the coefficients are not normalised. Give a 4π-normalised field.")
    constants = terms.venus_constants(number("gravity_constant"), number("radius"), str(path))
    degree = terms.checked_degree(number("max_degree"), str(path))
    field = terms.assemble(path, rows(), *constants, degree)
    return replace(field, is_stand_in="stand-in" in header.get("modelname", ""))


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
        "tide_system tide_free",
        "end_of_head",
    ]
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        lines.append(f"gfc {n:4d} {m:4d} " + " ".join(f"{x:23.16e}" for x in values[:, n, m]))
    write_text(path, "\n".join(lines) + "\n")
