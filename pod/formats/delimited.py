"""From lines of text to a header and rows of cells, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pod.errors import PodError
from pod.formats.headers import Names, matches, resembles
from pod.formats.text import is_comment

_HEADER_WITHIN = 500  # lines
_LONGEST_CELL = 50  # lines


def find_header(
    path: Path, lines: list[str], required: Sequence[Names]
) -> tuple[int, str, list[str]]:
    """The first line that names all the `required` columns, its delimiter, and its cells."""
    best: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in "\t;,| ":
            if delimiter not in line.strip() and delimiter != " ":
                continue
            header = next(_rows([line.lstrip("#% ")[: csv.field_size_limit()]], delimiter))
            header = [cell.lstrip("# ") or cell for cell in header]  # a spreadsheet quotes the mark
            if delimiter == "\t":
                header = header[:1] + [cell for cell in header[1:] if cell]
            found = sum(bool(matches(header, names)) for names in required)
            if found == len(required):
                return number, delimiter, header
            best = max(best, (found, -number, header), key=lambda each: each[:2])
    if not any(map(str.strip, lines)):
        raise PodError(f"{path}: the file is empty.")
    header = best[2] or [next((line.strip()[:200] for line in lines if line.strip()), "")]
    lacking = next((names for names in required if not matches(header, names)), required[0])
    raise PodError(lacks(path, lacking, header))


def lacks(path: Path, names: Names, header: list[str]) -> str:
    near = next((title for title in header if resembles(title, names[0])), None)
    if near and len(header) > 1:
        return (
            f'{path}: there is no column "{names[0]}", and "{near}" was not understood. Write the '
            f'name alone, with any unit in brackets: "{names[0]} (unit)".'
        )
    return (
        f'{path}: there is no column "{names[0]}". The header seems to be: '
        f"{', '.join(header) or 'missing'}. Add the column, or correct its name."
    )


def rows_below(
    path: Path, lines: list[str], start: int, delimiter: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row. The header may be repeated."""
    width, numbers = len(header), list[int]()

    def filled() -> Iterator[str]:
        for number, line in enumerate(lines[start + 1 :], start + 2):
            if numbers or (line.strip(' \t,;"') and not is_comment(line)):
                numbers.append(number)
                if len(numbers) > _LONGEST_CELL:
                    raise csv.Error
                yield line + " "  # which stands for the line's end inside a quoted cell

    try:
        for cells in _rows(filled(), delimiter):
            if delimiter == "\t" and any(cells[width:]):  # aligned by eye, with runs of tabs
                cells = [cell for cell in cells if cell]
            if len(numbers) > 1 and '"' not in lines[numbers[-1] - 1]:
                raise csv.Error
            if len(cells) < width or any(cells[width:]):
                raise PodError(
                    f"{path}, line {numbers[0]}: the header has {width} columns, and this row has "
                    f"{len(cells)}. Give every row one value for each column."
                )
            if cells[:width] != header:
                yield numbers[0], cells[:width]
            numbers.clear()
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is very long. Correct it."
        raise PodError(f"{path}, line {numbers[0]}: {cause}") from None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        return (re.sub(r"\s+(?=[(\[])", "", line).split() for line in lines)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ([cell.strip() for cell in row] for row in rows)
