"""The layout of VGRAV.SAO and VTOPO.SAO, the maps of Reasenberg and Goldberg (1992).

Two lines give the first value, the step and the number of the latitudes and of the longitudes, as
2F10.3,I5. After a blank line, each latitude is lines of 10F8.0 and another blank one. The unit is
1e-9 planet masses for each square degree, and 6.01 of that is 1 km of half the mean density.
"""

from pathlib import Path

from pod.arrays import Array
from pod.formats.writing import write_text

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
