"""VIRA coefficient sets: a published one, a table, or the `fit.json` of a refit."""

import json
import math
from collections.abc import Callable
from pathlib import Path

from pod.atmosphere.vira import COEFFICIENTS, FITTED, coefficient_sets
from pod.environment import files
from pod.errors import PodError, suggest
from pod.formats.table import read_table
from pod.formats.text import read_text

_BY_LOWER_CASE = {name.lower(): name for name in COEFFICIENTS}


def _nearby(name: str, advice: str) -> Path:
    path = files.find(name, [Path.cwd()])
    if path is None:
        raise PodError(f'"{name}" is not a file. {advice}')
    return path


def find_coefficients(name: str, find: Callable[[str, str], Path] = _nearby) -> dict[str, float]:
    """A published set, or a file. `find` is given its name, and advice in case there is none."""
    sets = coefficient_sets()
    if name.lower() in sets:
        return dict(sets[name.lower()])
    return read_coefficients(find(name, f"Nor is it a published set. {suggest(name, sets)}"))


def coefficient_files(name: str | None) -> list[Path]:
    """The file that `find_coefficients` would read, if any."""
    found = name and name.lower() not in coefficient_sets() and files.find(name, [Path.cwd()])
    return [found] if found else []


def read_coefficients(path: Path) -> dict[str, float]:
    """All 24 coefficients. A file must not leave any to be guessed."""
    text = read_text(path, 2**24)
    entries = _from_json(path, text) if text.lstrip().startswith("{") else _from_table(path, text)
    values: dict[str, float] = {}
    for place, word, value in entries:
        name = _BY_LOWER_CASE.get(word.lower())
        if name is None:
            raise PodError(f'{place}: "{word}" is not a coefficient. {suggest(word, COEFFICIENTS)}')
        if name in values:
            raise PodError(f"{place}: {name} is given twice. Keep one set in the file.")
        if name in FITTED[:4] and value <= 0:
            raise PodError(f"{place}: {name} is {value:g}. It must be above zero.")
        values[name] = value
    if missing := [name for name in COEFFICIENTS if name not in values]:
        raise PodError(f"{path}: the set lacks {', '.join(missing)}. Give all 24 coefficients.")
    return values


def _from_table(path: Path, text: str) -> list[tuple[str, str, float]]:
    names, values = ("coefficient", "name"), ("value",)
    table = read_table(path, [names, values], text)
    table.pass_over("sigma|start|unit|units|description|source")
    places = [f"{path}, line {line}" for line in table.lines]
    return list(zip(places, table.text(names), table.numbers(values).tolist(), strict=True))


def _from_json(path: Path, text: str) -> list[tuple[str, str, float]]:
    try:
        document = json.loads(text)
        found = {name: each["value"] for name, each in document["coefficients"].items()}
        entries = [(str(path), n, float(v)) for n, v in (document.get("fixed", {}) | found).items()]
        if all(math.isfinite(value) for _, _, value in entries):
            return entries
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        pass
    raise PodError(f'{path}: expected JSON such as {{"coefficients": {{"k_O": {{"value": 1}}}}}}.')
