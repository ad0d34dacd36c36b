"""The IERS's daily UT1 and pole: finals2000A, the C04 series, or a table with named columns."""

import re
from pathlib import Path

import erfa
import numpy as np

from pod.environment.earth import FINALS_COLUMNS, OrientationTable
from pod.environment.time import tai_minus_utc
from pod.errors import PodError
from pod.formats import units
from pod.formats.table import read_table
from pod.formats.text import is_comment, parse_number, read_text

_FINALS = re.compile(r"[ \d]{6} \d{5}\.00( [IP] |\s*$)")
_C04 = re.compile(r"\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(?:\d\d?\s+)?(\d{5}(?:\.\d*)?)(\s.*|$)")
_NAMED = ("mjd",), ("x_pole", "x"), ("y_pole", "y"), ("ut1-utc", "ut1_minus_utc")
_LONGEST_STEP = 5  # days

Rows = list[tuple[int, list[float | None]]]  # a line, and its MJD, x, y and UT1 − UTC


def is_iers(text: str) -> bool:
    lines = text[:20_000].split("\n")
    return "ut1-utc" in text[:20_000].lower() or any(
        _FINALS.match(e) or _C04.match(e) for e in lines
    )


def read_orientation(path: Path) -> OrientationTable:
    text = read_text(path, 2**26)
    rows = _in_columns(text.split("\n")) or _named(path, text)
    for line, row in rows:
        if None in row or not all(
            abs(each or 0.0) < most for each, most in zip(row, (2e5, 1, 1, 100), strict=True)
        ):
            raise PodError(
                f"{path}, line {line}: expected the MJD, the pole in arcseconds and UT1 − UTC in "
                "seconds. Is the file cut short?"
            )
    if len(rows) < 2:
        raise PodError(f"{path}: there are under two days of Earth orientation. Give more.")
    mjd, x, y, ut1_minus_utc = np.array([row for _, row in rows], float).T
    if (wrong := (np.diff(mjd) <= 0) | (np.diff(mjd) > _LONGEST_STEP)).any():
        raise PodError(
            f"{path}, line {rows[wrong.argmax() + 1][0]}: this day is not within {_LONGEST_STEP} "
            "days after the one before. Sort the rows, or fill the gap."
        )
    table = OrientationTable.of(mjd, x, y, ut1_minus_utc)
    if (
        wrong := np.abs(table.columns[1] + tai_minus_utc(table.columns[0]) - ut1_minus_utc) > 0.5
    ).any():
        raise PodError(
            f"{path}, line {rows[wrong.argmax()][0]}: the file and pod differ about a leap second "
            "here. Add the newest leap-second kernel under kernels, or get the newest file."
        )
    return table


def _in_columns(lines: list[str]) -> Rows:
    """The last days of finals2000A have a date and no values."""
    rows: Rows = []
    for number, line in enumerate(lines, start=1):
        if _FINALS.match(line):
            if line[FINALS_COLUMNS[0].stop :].strip():
                whole = len(line) >= FINALS_COLUMNS[3].stop
                rows.append((number, [parse_number(line[each] * whole) for each in FINALS_COLUMNS]))
        elif found := _C04.match(line):
            values = [parse_number(word) for word in [found[4], *found[5].split(), *[""] * 4][:5]]
            date = erfa.ufunc.cal2jd(*map(int, found.groups()[:3]))[1]
            is_whole = values[4] is not None and date == int(values[0] or 0)
            rows.append((number, values[:4] if is_whole else [None] * 4))
        elif rows and re.match(r"\s*\d", line) and not is_comment(line):
            rows.append((number, [None] * 4))
    return rows


def _named(path: Path, text: str) -> Rows:
    table = read_table(path, _NAMED, text)
    table.pass_over(".*")
    columns = [table.as_written(names, blank=np.nan) for names in _NAMED]
    for k, unit in enumerate(("d", "arcsec", "arcsec", "s")):
        if (own := table.unit(_NAMED[k])) not in (None, "utc"):
            columns[k] *= units.factor(own or "", unit)
    rows = zip(table.lines, np.transpose(columns).tolist(), strict=True)
    return [(line, row) for line, row in rows if not np.isnan(row[1:]).all()]
