"""Delimited text with named columns, read by name and in any unit."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.environment.time import NANO, SCALES, Epoch, parse_day, parse_in, split_scale
from pod.errors import PodError
from pod.formats import delimited, headers, ledger, units
from pod.formats.headers import Names
from pod.formats.text import parse_number, read_text
from pod.formats.writing import replacing

_ANYWHERE = re.compile(r"|notes?|comments?|remarks?|name|label|index|unnamed:?_\d+")
_NO_UNIT = ("", "-", "1", "sfu", "s.f.u.", "none")
_FILL = re.compile(r"[+−-]?9{3,}([.,]9*0*)?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum):?|(mean|average|median):?", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|-|°|k?m|deg|h|s|sfu|hz|utc|tdb|\w+/\S+", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_DOTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_DECIMAL_COMMA = re.compile(r"[+−-]?\d*,\d+([ed][+−-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text. `lines` holds the line of the file on which each row stands.

    A column counts as used once its cells are asked for. The ledger is told of all the others.
    """

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool
    above: Sequence[str] = ()  # the lines above the header
    _used: set[int] = field(default_factory=set)
    _harmless: set[int] = field(default_factory=set)
    _sought: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        ledger.at_close(self._account)

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, names: Names) -> bool:
        self._sought[names[0]] = None
        return bool(headers.matches(self.header, names))

    def pass_over(self, pattern: str) -> None:
        """Columns that the format is known to carry, and that cannot change a result.

        The pattern is for their names: in lower case, with underscores, and without a unit.
        """
        names = (headers.name_and_unit(title)[0] for title in self.header)
        self._harmless.update(k for k, name in enumerate(names) if re.fullmatch(pattern, name))

    def unread(self) -> list[str]:
        """The titles of the columns that are so far neither used nor harmless."""
        return [
            title
            for k, title in enumerate(self.header)
            if k not in self._used | self._harmless
            and not _ANYWHERE.fullmatch(headers.plain(title))
            and any(row[k] for row in self.rows)
        ]

    def cells(self, column: int) -> list[str]:
        self._used.add(column)
        return [row[column] for row in self.rows]

    def column(self, names: Names) -> int:
        self._sought[names[0]] = None
        found = headers.matches(self.header, names)
        if len(found) > 1:
            twins = " and ".join(f'"{self.header[k]}"' for k in found)
            raise PodError(f"{self.path}: {twins} could each be {names[0]}. Keep one of them.")
        if not found:
            raise PodError(delimited.lacks(self.path, names, self.header))
        return found[0]

    def error(self, row: int, cause: str) -> PodError:
        return PodError(f"{self.path}, line {self.lines[row]}: {cause}")

    def require(self, good: np.ndarray, names: Names, rule: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            row, k = int(np.argmin(good)), self.column(names)
            raise self.error(row, f"{self.header[k]} is {self.rows[row][k]}. It must be {rule}.")

    def text(self, names: Names) -> list[str]:
        return self.cells(self.column(names))

    def fills(self, names: Names) -> Mask:
        """Where a cell is all nines, as archives mark a missing value."""
        return np.array([bool(_FILL.fullmatch(cell)) for cell in self.text(names)])

    def numbers(self, names: Names, blank: float | None = None) -> Array:
        """A column that has no unit."""
        if (unit := self.unit(names) or "").lower() not in _NO_UNIT:
            advice = f"The numbers of {self.header[self.column(names)]} are taken as they stand."
            ledger.unused(self.path, "unit", [f'"{unit}"'], advice)
        return self.as_written(names, blank)

    def as_written(self, names: Names, blank: float | None = None) -> Array:
        """The numbers in the file's own unit."""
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
        return headers.name_and_unit(self.header[self.column(names)])[1]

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
        return self.as_written(names) * scale

    def measured(self, names: Names, target: str, most: float, unit: str | None = None) -> Array:
        """A quantity that is above zero, and cannot be over `most`."""
        values = self.quantity(names, target, unit)
        self.require(~self.fills(names), names, "a value, and not a mark for a missing one")
        self.require(values > 0, names, "above zero")
        self.require(values <= most, names, f"at most {most:g} {target}; this may be a fill value")
        return values

    def tags(self, names: Names) -> Integers:
        """A column of dates. The scale is the header's, or else each date's, or else UTC."""
        named = self._scale(names)

        def parse(text: str) -> int:
            return parse_in(text, named or split_scale(text)[1] or "UTC")

        return np.array(self._dates(names, parse), np.int64)

    def tdb(self, names: Names, scale: str | None = None) -> Array:
        """A column of dates as TDB seconds. The scale is each date's, the header's or `scale`."""
        named = self._scale(names, scale)

        def parse(text: str) -> int:
            return Epoch.parse(text if split_scale(text)[1] else f"{text} {named}").nanoseconds

        return np.array(self._dates(names, parse), float) / NANO

    def days(self, names: Names) -> Integers:
        """A column of dates, as days from 1 January 2000."""
        return np.array(self._dates(names, parse_day), np.int64)

    def _scale(self, names: Names, given: str | None = None) -> str:
        title, own = self.header[self.column(names)], (self.unit(names) or "").upper()
        given = (given or "").upper()
        if own and given and own != given and own in SCALES:
            raise PodError(f'{self.path}: "{title}" is in {own}, but the scenario says {given}.')
        if own not in SCALES and not given and all(split_scale(c)[1] for c in self.text(names)):
            return ""
        if (scale := given or own) not in ("", *SCALES):
            raise PodError(
                f'{self.path}: "{title}" is in {scale}. Give the times in one of '
                f"{', '.join(SCALES)}."
            )
        mentioned = {each for line in self.above for each in headers.scales_in(line)}
        if (
            mentioned
            and "UTC" not in mentioned
            and not (scale or split_scale(self.text(names)[0])[1])
        ):
            ledger.refuse(
                self.path,
                f"the text above the header names {', '.join(sorted(mentioned))}, and the times "
                f'name no scale. Put it in the header, as in "{title} (TDB)" or "{title} (UTC)".',
            )
        return scale

    def _dates(self, names: Names, parse: Callable[[str], int]) -> list[int]:
        dates = []
        for row, cell in enumerate(self.text(names)):
            try:
                dates.append(parse(cell))
            except PodError as error:
                raise self.error(row, str(error)) from None
        return dates

    def _account(self) -> None:
        unread = self.unread()
        known = f"The columns that pod reads here are {', '.join(self._sought)}."
        advice = f"{known} A unit or a time scale goes in brackets after the name."
        ledger.unused(self.path, "column", (f'"{title}"' for title in unread), advice)
        others = (t for k, t in enumerate(self.header) if k not in self._used and t not in unread)
        ledger.harmless(self.path, "column", (f'"{title}"' for title in others))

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
    start, delimiter, header = delimited.find_header(path, lines, required)
    while not header[-1]:
        header.pop()
    found = list(delimited.rows_below(path, lines, start, delimiter, header))
    if not found:
        raise PodError(f"{path}: there are no rows below the header.")
    numbers, rows = [number for number, _ in found], [row for _, row in found]
    _require_data(path, numbers, rows)
    commas = [c for row in rows for c in row if "," in c and _DECIMAL_COMMA.fullmatch(c)]
    decimal_comma = any(delimiter == ";" or not _GROUPED.fullmatch(cell) for cell in commas)
    return Table(path, header, rows, numbers, decimal_comma, lines[:start])


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    write_table_in_parts(path, [columns])


def write_table_in_parts(path: Path, parts: Iterable[Mapping[str, Iterable[Any]]]) -> None:
    """Each part is more rows of the same columns."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for k, columns in enumerate(parts):
            if k == 0:
                writer.writerow(map(_inert, columns))
            cells = [
                c.tolist() if isinstance(c, np.ndarray) and c.dtype.kind in "if" else map(_inert, c)
                for c in columns.values()
            ]
            writer.writerows(zip(*cells, strict=True))


def _require_data(path: Path, numbers: list[int], rows: list[list[str]]) -> None:
    """Spreadsheets put units in a row below the header, and totals in the last."""
    first = [cell for cell in rows[0] if cell]
    if any(map(_UNIT_CELL.fullmatch, first)) and not any(
        re.match(r"[+−-]?[.,]?\d", c) for c in first
    ):
        raise PodError(
            f"{path}, line {numbers[0]}: this is a row of units. Remove it, and put each unit in "
            'the header, as in "altitude (km)".'
        )
    for number, row in zip(numbers[-4:], rows[-4:], strict=True):
        if len(rows) > 2 and (found := _SUMMARY.fullmatch(row[0])) and row[0] != rows[0][0]:
            cause = f'line {number}: "{row[0]}" is a summary of the other rows, and not data'
            if found[2]:
                raise PodError(f"{path}, {cause}. Remove it.")
            ledger.note(path, f'the row "{row[0]}", line {number}, is read as data like the rest.')


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@")
    return f"'{cell}" if risky and parse_number(cell) is None else cell


def _differs(unit: str, target: str, scale: float) -> bool:
    try:
        return not np.isclose(units.factor(unit, target) / scale, 1.0)
    except PodError:
        return False
