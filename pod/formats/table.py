"""Delimited text with named columns, as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pod.compiled import Array, Integers
from pod.environment.time import NANO, Epoch, parse_utc, split_scale
from pod.errors import PodError
from pod.formats import units
from pod.formats.text import is_comment, parse_number, read_text, write_text

Names = Sequence[str]  # what one column may be called

_HEADER_WITHIN = 500  # lines
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(
    r"(.+?)_(kg_m3|g_cm3|m_s2|km_s2|mm_s|km_s|m_s|km|m|deg|rad|h|s|hz|sfu|utc|tdb)"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_DOTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_DECIMAL_COMMA = re.compile(r"[+−-]?\d*,\d+([ed][+−-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text. `lines` holds the line of the file on which each row stands."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, names: Names) -> bool:
        return bool(_matches(self.header, names))

    def column(self, names: Names) -> int:
        found = _matches(self.header, names)
        if len(found) > 1:
            twins = " and ".join(f'"{self.header[k]}"' for k in found)
            raise PodError(f"{self.path}: {twins} could each be {names[0]}. Keep one of them.")
        if not found:
            raise PodError(_lacks(self.path, names, self.header))
        return found[0]

    def error(self, row: int, cause: str) -> PodError:
        return PodError(f"{self.path}, line {self.lines[row]}: {cause}")

    def require(self, good: np.ndarray, names: Names, rule: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            row, k = int(np.argmin(good)), self.column(names)
            raise self.error(row, f"{self.header[k]} is {self.rows[row][k]}. It must be {rule}.")

    def text(self, names: Names) -> list[str]:
        k = self.column(names)
        return [row[k] for row in self.rows]

    def numbers(self, names: Names, blank: float | None = None) -> Array:
        values = np.empty(len(self))
        for row, cell in enumerate(self.text(names)):
            written = cell
            if self.decimal_comma:
                written = "?" if _GROUPED_BY_DOTS.fullmatch(cell) else cell.replace(",", ".")
            value = parse_number(written) if cell else blank
            if value is None:
                raise self.error(row, f"{self.header[self.column(names)]} {self._fault(cell)}")
            values[row] = value
        return values

    def unit(self, names: Names) -> str | None:
        return _name_and_unit(self.header[self.column(names)])[1]

    def quantity(
        self, names: Names, target: str, unit: str | None = None, usual: str | None = None
    ) -> Array:
        """A column in `target` units, from `unit`, or else its header's, or else the `usual`
        one.
        """
        title, own = self.header[self.column(names)], self.unit(names)
        if not (chosen := unit or own or usual):
            raise PodError(
                f'{self.path}: the column "{title}" has no unit. Add it to the header, as in '
                f'"{title} ({target})", or give it under units in the scenario.'
            )
        try:
            scale = units.factor(chosen, target)
        except PodError as error:
            raise PodError(f'{self.path}, column "{title}": {error}') from None
        if unit and own and _differs(own, target, scale):
            raise PodError(f'{self.path}: "{title}" is in {own}, but the scenario says {unit}.')
        return self.numbers(names) * scale

    def tags(self, names: Names) -> Integers:
        """A column of UTC dates."""
        if (self.unit(names) or "utc").lower() != "utc":
            raise PodError(f'{self.path}: "{self.header[self.column(names)]}" must be in UTC.')
        return np.array(self._dates(names, parse_utc), np.int64)

    def tdb(self, names: Names, scale: str | None = None) -> Array:
        """A column of dates as TDB seconds. The scale is each date's, the header's or `scale`."""
        default = scale or self.unit(names) or ""

        def parse(text: str) -> int:
            return Epoch.parse(text if split_scale(text)[1] else f"{text} {default}").nanoseconds

        return np.array(self._dates(names, parse), float) / NANO

    def _dates(self, names: Names, parse: Any) -> list[int]:
        dates = []
        for row, cell in enumerate(self.text(names)):
            try:
                dates.append(parse(cell))
            except PodError as error:
                raise self.error(row, str(error)) from None
        return dates

    def _fault(self, cell: str) -> str:
        if not cell:
            return "is empty. Fill the gap, or remove the row."
        if _GROUPED.fullmatch(cell) or (self.decimal_comma and parse_number(cell) is not None):
            return (
                f'is "{cell}", where the mark could be decimal or for thousands. Write '
                "plain numbers, all with one decimal mark."
            )
        return f'is "{cell}", which is not a finite number.'


def read_table(path: Path, required: Sequence[Names], text: str | None = None) -> Table:
    """The header is the first line that names all the `required` columns."""
    lines = (read_text(path) if text is None else text).split("\n")
    start, delimiter, header = _find_header(path, lines, required)
    width = len(header)
    while not header[width - 1]:
        width -= 1
    rows, numbers = [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if not line.strip(' \t,;"') or is_comment(line):
            continue
        cells = _split(line, delimiter)
        if delimiter == "\t" and any(cells[width:]):  # aligned by eye, with runs of tabs
            cells = [cell for cell in cells if cell]
        if len(cells) < width or any(cells[width:]):
            raise PodError(
                f"{path}, line {number}: the header has {width} columns, and this row has "
                f"{len(cells)}. Give every row one value for each column."
            )
        if cells[:width] != header[:width]:
            rows.append(cells[:width])
            numbers.append(number)
    if not rows:
        raise PodError(f"{path}: there are no rows below the header.")
    commas = [c for row in rows for c in row if "," in c and _DECIMAL_COMMA.fullmatch(c)]
    decimal_comma = any(delimiter == ";" or not _GROUPED.fullmatch(cell) for cell in commas)
    return Table(path, header[:width], rows, numbers, decimal_comma)


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_harmless, columns))
    cells = [
        c.tolist() if isinstance(c, np.ndarray) and c.dtype.kind in "if" else map(_harmless, c)
        for c in columns.values()
    ]
    writer.writerows(zip(*cells, strict=True))
    write_text(path, out.getvalue())


def _harmless(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@")
    return f"'{cell}" if risky and parse_number(cell) is None else cell


def _find_header(
    path: Path, lines: list[str], required: Sequence[Names]
) -> tuple[int, str, list[str]]:
    best: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in "\t;,| ":
            if delimiter not in line.strip() and delimiter != " ":
                continue
            header = _split(line.lstrip("#% "), delimiter)
            if delimiter == "\t":
                header = header[:1] + [cell for cell in header[1:] if cell]
            found = sum(bool(_matches(header, names)) for names in required)
            if found == len(required):
                return number, delimiter, header
            best = max(best, (found, -number, header), key=lambda each: each[:2])
    header = best[2] or [next((line.strip()[:200] for line in lines if line.strip()), "")]
    lacking = next((names for names in required if not _matches(header, names)), required[0])
    raise PodError(_lacks(path, lacking, header))


def _lacks(path: Path, names: Names, header: list[str]) -> str:
    return (
        f'{path}: there is no column "{names[0]}". The header seems to be: '
        f"{', '.join(header) or 'missing'}. Add the column, or correct its name."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def _name_and_unit(title: str) -> tuple[str, str | None]:
    if found := _BRACKETED.fullmatch(title[:200]):
        return _plain(found[1]), found[2].strip()
    if found := _SUFFIX.fullmatch(_plain(title)):
        return found[1], found[2].replace("_", "/")
    return _plain(title), None


def _matches(header: list[str], names: Names) -> list[int]:
    """The columns that go by the first of `names` that any does, with or without a unit."""
    for name in map(_plain, names):
        if found := [k for k, t in enumerate(header) if name in (_plain(t), _name_and_unit(t)[0])]:
            return found
    return []


def _differs(unit: str, target: str, scale: float) -> bool:
    try:
        return not np.isclose(units.factor(unit, target) / scale, 1.0)
    except PodError:
        return False
