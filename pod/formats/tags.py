"""A list of dates: one a line, perhaps under a title, or a column of a table."""

import re
from pathlib import Path

import numpy as np

from pod.arrays import Integers
from pod.environment.time import SCALES, parse_in, split_scale
from pod.errors import PodError
from pod.formats import headers, ledger
from pod.formats.table import read_table
from pod.formats.text import is_comment, read_text

TIME = ("time", "times", "time_tag", "epoch", "date")

_OF_POD = r"seconds|[xyz]|v[xyz]|stm_\d\d|doppler|elevation|occulted|round_trip"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# It starts as a date does, or has a time of day, or is one word with a date in it.
_SPOILT_DATE = re.compile(rf"^[\d#]|^{_MONTH}\s\d|\d[:h]\d\d|^\S*\d{{4}}[-/.]\d", re.IGNORECASE)


def read_tags(path: Path) -> Integers:
    """The times are in UTC, unless they or their heading name another scale."""
    text = read_text(path)
    lines = text.split("\n")
    if any(map(_is_table_header, lines[:500])):
        table = read_table(path, [TIME], text)
        table.pass_over(_OF_POD)
        return table.tags(TIME)

    tags: list[int] = []
    scale, remarked = "", set[str]()
    for number, line in enumerate(lines, start=1):
        date = "" if is_comment(line) else line.partition(" #")[0].strip(' \t,;"')
        try:
            if date and _is_date(date, after_others=bool(tags)):
                if (
                    not (own := scale or split_scale(date)[1])
                    and remarked
                    and "UTC" not in remarked
                ):
                    raise PodError(
                        f"a comment names {', '.join(sorted(remarked))}, and this time names no "
                        'scale. Give the times a heading, such as "time (TDB)" or "time (UTC)".'
                    )
                tags.append(parse_in(date, own or "UTC"))
            elif not tags and is_comment(line) and len(line.strip("# ").split()) > 4:
                remarked |= headers.scales_in(line)  # so long a comment is no heading
            elif not tags:
                ledger.harmless(path, "heading", [f'"{date}"'] * bool(date))
                scale = _scale_of_heading(line, scale)
        except PodError as error:
            raise PodError(f"{path}, line {number}: {error}") from None
    if not tags:
        raise PodError(f"{path}: there are no times. Give one a line, like 2035-11-01T12:00:00.")
    return np.array(tags, np.int64)


def _is_table_header(line: str) -> bool:
    cells = [cell.strip(' #%"') for cell in re.split(r"[,;\t|]", line[:4000])]
    return sum(map(bool, cells)) > 1 and bool(headers.matches(cells, TIME))


def _is_date(text: str, after_others: bool) -> bool:
    """Or is meant for one. Only what comes first, and could not be a date, is a title."""
    return after_others or bool(_SPOILT_DATE.search(text[:200]))


def _scale_of_heading(line: str, so_far: str) -> str:
    named = headers.scales_in(line)
    if not named:
        return so_far
    scale, *others = named | ({so_far} - {""})
    if others or scale not in SCALES:
        raise PodError(
            f"the heading names {' and '.join(sorted([scale, *others]))}. Give the times in just "
            f"one of {', '.join(SCALES)}."
        )
    return scale
