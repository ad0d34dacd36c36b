"""A list of UTC dates, one a line. A title or a header may come first."""

import re
from pathlib import Path

import numpy as np

from pod.compiled import Integers
from pod.environment.time import parse_utc
from pod.errors import PodError
from pod.formats.text import is_comment, read_text


def read_tags(path: Path) -> Integers:
    tags: list[int] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        text = "" if is_comment(line) else line.partition(" #")[0].strip(' \t,;"')
        try:
            tags += [parse_utc(text)] if text else []
        except PodError as error:
            if (
                tags
                or re.match(r"[\d#]", text)
                or re.search(r"\d:\d\d|\bTDB\b", text, re.IGNORECASE)
            ):
                raise PodError(f"{path}, line {number}: {error}") from None
    if not tags:
        raise PodError(f"{path}: there are no times. Give one a line, like 2035-11-01T12:00:00.")
    return np.array(tags, np.int64)
