"""The shape of Venus as rows of n, m, C and S: 4π-normalised, in metres."""

from pathlib import Path

import numpy as np

from pod.arrays import Array
from pod.errors import PodError
from pod.formats import ledger
from pod.formats.harmonic_terms import is_blank, numbers_in
from pod.formats.text import read_text

_DEGREE = 180  # no orbiter feels more
_HIGHEST = 9e3  # metres; the largest term of Venus is under 500


def read_topography(path: Path) -> Array:
    """Coefficients to degree 180 at most."""
    shape = np.full((2, _DEGREE + 1, _DEGREE + 1), np.nan)
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        row = numbers_in(line)
        if is_blank(line) or (row is None and np.isnan(shape[0, 0, 0])):
            continue
        if not row or len(row) < 4 or row[0] % 1 or row[1] % 1 or not 0 <= row[1] <= row[0]:
            raise PodError(f"{path}, line {number}: expected n, m, C and S.")
        n, m = int(row[0]), int(row[1])
        if n > _DEGREE:
            if (n, m) == (_DEGREE + 1, 0):
                ledger.harmless(path, "part", [f"above degree {_DEGREE}"])
        elif not np.isnan(shape[0, n, m]):
            raise PodError(f"{path}, line {number}: degree {n}, order {m} is given twice.")
        elif n and max(map(abs, row[2:4])) > _HIGHEST:
            raise PodError(
                f"{path}, line {number}: this is too large for relief. Is it a fill value?"
            )
        else:
            shape[:, n, m] = row[2:4]
    if not 6.0e6 < shape[0, 0, 0] < 6.1e6:
        raise PodError(
            f"{path}: the term of degree 0 is not the radius of Venus. Give its shape, in metres."
        )
    size = np.flatnonzero(np.isfinite(shape[0]).any(axis=1)).max() + 1
    if len(missing := np.argwhere(np.tril(np.isnan(shape[0, :size, :size])))):
        raise PodError(
            f"{path}: degree {missing[0][0]}, order {missing[0][1]} is missing. Is the file "
            "cut short?"
        )
    return np.nan_to_num(shape[:, :size, :size])
