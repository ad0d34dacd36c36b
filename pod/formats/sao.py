"""The layout of VGRAV.SAO and VTOPO.SAO, the maps of Reasenberg and Goldberg (1992).

Two lines give the first value, the step and the number of the latitudes and of the longitudes, as
2F10.3,I5. After a blank line, each latitude is lines of 10F8.0 and another blank one. The unit is
1e-9 planet masses for each square degree, and 6.01 of that is 1 km of half the mean density.
"""

from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.errors import PodError
from pod.formats.text import parse_number, read_text, write_text

PER_METRE = 6.01e-3


def write_sao(path: Path, latitudes_deg: Array, longitudes_deg: Array, thickness: Array) -> None:
    """`thickness` is in metres, on evenly spaced axes."""
    lines = [
        f"{axis[0]:10.3f}{axis[1] - axis[0]:10.3f}{len(axis):5d}"
        for axis in (latitudes_deg, longitudes_deg)
    ]
    for row in thickness * PER_METRE:
        cells = [f"{value:8.{3 if abs(value) < 999 else 0}f}" for value in row]
        lines += ["", *("".join(cells[k : k + 10]) for k in range(0, len(cells), 10))]
    write_text(path, "\n".join(lines) + "\n\n")


def read_sao(path: Path) -> tuple[Array, Array, Array]:
    """The latitudes and the longitudes in degrees, and the thickness in metres."""
    lines = [
        (k, line.rstrip()) for k, line in enumerate(read_text(path).split("\n"), 1) if line.strip()
    ]

    def numbers(number: int, cells: list[str]) -> list[float]:
        values = [parse_number(cell) for cell in cells]
        if None in values:
            raise PodError(
                f"{path}, line {number}: expected numbers in the fixed columns of VGRAV.SAO."
            )
        return [value or 0.0 for value in values]

    axes = [numbers(k, [line[:10], line[10:20], line[20:]]) for k, line in lines[:2]]
    values = [
        v
        for k, line in lines[2:]
        for v in numbers(k, [line[at : at + 8] for at in range(0, len(line), 8)])
    ]
    if (
        len(axes) < 2
        or any(count < 1 or count % 1 for *_, count in axes)
        or len(values) != axes[0][2] * axes[1][2]
    ):
        raise PodError(
            f"{path}: there are {len(values)} values, which is not what the header says. Is "
            "it cut short?"
        )
    latitudes, longitudes = (first + step * np.arange(count) for first, step, count in axes)
    return latitudes, longitudes, np.reshape(values, (len(latitudes), -1)) / PER_METRE
