"""From lines of text to a header and rows of cells, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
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
            header = _split(line.lstrip("#% "), delimiter)
            if delimiter == "\t":
                header = header[:1] + [cell for cell in header[1:] if cell]
            found = sum(bool(matches(header, names)) for names in required)
            if found == len(required):
                return number, delimiter, header
            best = max(best, (found, -number, header), key=lambda each: each[:2])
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
    width, at = len(header), start + 1
    while at < len(lines):
        line, number = lines[at], at + 1
        at += 1
        if not line.strip(' \t,;"') or is_comment(line):
            continue
        if delimiter != " " and line.count('"') % 2 and (end := _end_of_cell(lines, at)):
            joined = " ".join(lines[at - 1 : end])
            if len(_split(joined, delimiter)) >= width and _opens_a_cell(line, delimiter):
                line, at = joined, end
        cells = _split(line, delimiter)
        if delimiter == "\t" and any(cells[width:]):  # aligned by eye, with runs of tabs
            cells = [cell for cell in cells if cell]
        if len(cells) < width or any(cells[width:]):
            raise PodError(
                f"{path}, line {number}: the header has {width} columns, and this row has "
                f"{len(cells)}. Give every row one value for each column."
            )
        if cells[:width] != header:
            yield number, cells[:width]


def _opens_a_cell(line: str, delimiter: str) -> bool:
    """Whether the last quote starts a cell, and is not a mark for inches or seconds."""
    before = line.replace('""', "").rpartition('"')[0].rstrip(" ")
    return not before or before.endswith(delimiter)


def _end_of_cell(lines: list[str], at: int) -> int | None:
    """Just past the line that closes a quoted cell which has line ends in it."""
    quotes = 1
    for k, line in enumerate(lines[at : at + _LONGEST_CELL], at + 1):
        quotes += line.count('"')
        if not quotes % 2:
            return k
    return None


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
