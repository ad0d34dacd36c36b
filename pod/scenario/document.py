"""A scenario as plain tables: read, extended and overridden, with the origin of every key."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_origin

from pod.environment.files import shipped
from pod.errors import PodError, suggest
from pod.formats.text import read_text
from pod.scenario.estimator_settings import Estimates, SharedEstimate
from pod.scenario.merging import Tree, merged
from pod.scenario.migration import migrated, without_old_keys
from pod.scenario.python_values import plain
from pod.scenario.quantities import Quantity, Table, parts_of
from pod.scenario.settings import FORMAT, Settings

Key = tuple[str, ...]

_MAX_BYTES = 16 * 2**20
_MAX_DEPTH = 16
_MAX_CHAIN = 32
_NAMED = (
    "estimators",
    "stations",
    "options",
    "true_options",
    "forces",
    "terms",
)  # their keys keep their case


@dataclass(frozen=True, eq=False)
class Document:
    """`folders` are where its data files are looked for first.

    `files` are those that it was read from.
    """

    label: str
    tree: Tree
    origins: dict[Key, str]
    folders: tuple[Path, ...]
    files: tuple[Path, ...] = ()

    def origin(self, key: Key) -> str:
        """The file or the flag that set a key, or the nearest table round it."""
        found = (self.origins.get(key[:size]) for size in range(len(key), 0, -1))
        return next(filter(None, found), self.label)

    def over(self, base: "Document") -> "Document":
        origins, folders = base.origins | self.origins, (*self.folders, *base.folders)
        tree, files = merged(base.tree, self.tree), (*self.files, *base.files)
        return Document(self.label, tree, origins, tuple(dict.fromkeys(folders)), files)


def shipped_scenarios() -> dict[str, Path]:
    return {
        path.stem: path
        for path in sorted(shipped("scenarios").glob("*.toml"), key=lambda p: p.stem)
    }


def read_document(
    source: str | Path, overrides: Mapping[str, Any] | None = None, numbers_are_si: bool = False
) -> Document:
    document = _read(_locate(str(source), Path(), ""), ())
    return overridden(document, overrides, numbers_are_si)


def overridden(
    document: Document, overrides: Mapping[str, Any] | None, numbers_are_si: bool = False
) -> Document:
    if not overrides:
        return document
    tree: Tree = {}
    for dotted, value in overrides.items():
        nested = _plain(dotted, value)
        for part in reversed(split_key(dotted)):
            nested = {part: nested}
        tree = _overlaid(tree, nested)
    tree = _with_units(tree) if numbers_are_si else tree
    if "extends" in tree:
        raise PodError(f"{document.label}: extends cannot be overridden. Set it in the file.")
    changes = _layer(f"{document.label} (--set)", tree, (Path.cwd(),)).over(document)
    folders = tuple(dict.fromkeys((*document.folders, Path.cwd())))
    return Document(document.label, changes.tree, changes.origins, folders, document.files)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE, from the command line."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise PodError(
                f'--set "{setting}" has no value. Write it as KEY=VALUE, such as seed=2.'
            )
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """TOML, or else a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def written_value(dotted: str, value: Any) -> str:
    """A value from Python as text, which `parse_value` reads back."""
    value = _with_units(_plain(dotted, value), split_key(dotted))
    return value if isinstance(value, str) and parse_value(value) == value else _inline(value)


def _plain(dotted: str, value: Any) -> Any:
    try:
        return plain(value)
    except PodError as error:
        raise PodError(f"{dotted}: {error}") from None


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_inline(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def split_key(dotted: str) -> Key:
    parts = re.findall(r'"([^"]+)"|([^."]+)', dotted)
    if not parts:
        raise PodError(f'"{dotted}" is not a key. Write it like truth.gravity.degree.')
    return tuple(quoted or bare.strip() for quoted, bare in parts)


def _overlaid(base: Tree, over: Tree) -> Tree:
    shared = [k for k in over if isinstance(base.get(k), dict) and isinstance(over[k], dict)]
    return base | over | {key: _overlaid(base[key], over[key]) for key in shared}


def _locate(name: str, beside: Path, place: str, child: Path | None = None) -> Path:
    path, known = beside / Path(name).expanduser(), shipped_scenarios()
    try:
        if path.is_file() and not (name in known and path.resolve() == child):
            return path
    except (OSError, ValueError):
        pass
    if name in known:
        return known[name]
    raise PodError(
        f'{place}"{name}" is neither a file nor a shipped scenario. {suggest(name, known)}'
    )


def _read(path: Path, chain: tuple[Path, ...]) -> Document:
    is_shipped = path.parent == shipped("scenarios")
    label = path.name if is_shipped else str(path)
    try:
        tree = tomllib.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        raise PodError(f"{label}: this is not valid TOML: {error}. Correct that line.") from None
    document = _layer(label, tree, () if is_shipped else (path.resolve().parent,))
    if str(document.tree.get("format", FORMAT)) != str(FORMAT):
        raise PodError(
            f"{label}: format is {document.tree['format']!r}, and this version of pod reads format "
            f"{FORMAT}. Upgrade pod, or correct the key."
        )
    document = replace(document, tree=migrated(document.tree, path), files=(path.resolve(),))
    document.tree.setdefault("name", path.stem)
    if isinstance(more := document.tree.get("search_path"), list | str):
        document.tree["search_path"] = [
            os.path.normpath(path.resolve().parent / Path(each).expanduser())
            if isinstance(each, str)
            else each
            for each in ([more] if isinstance(more, str) else more)
        ]
    parent = document.tree.pop("extends", None)
    if parent is None:
        return document

    chain = (*chain, path.resolve())
    found = _locate(str(parent), path.parent, f"{label}: extends: ", chain[-1])
    if found.resolve() in chain or len(chain) == _MAX_CHAIN:
        cause = "a cycle" if found.resolve() in chain else f"a chain of over {_MAX_CHAIN} files"
        route = " → ".join(each.name for each in (*chain, found))
        raise PodError(f"{label}: extends makes {cause}: {route}. Remove one of the links.")
    base = _read(found, chain)
    if base.tree["name"] != document.tree["name"]:
        base.tree.pop("description", None)  # it describes another study
    return document.over(base)


def _layer(label: str, tree: Tree, folders: tuple[Path, ...]) -> Document:
    tree = without_old_keys(_lower_case(label, tree, ()))
    return Document(label, tree, dict.fromkeys(_keys(tree, ()), label), folders)


def _lower_case(label: str, value: Any, key: Key) -> Any:
    if len(key) > _MAX_DEPTH:
        raise PodError(
            f"{label}: {'.'.join(key[:4])} is nested over {_MAX_DEPTH} deep. Flatten it."
        )
    if isinstance(value, list):
        return [_lower_case(label, each, (*key, str(k))) for k, each in enumerate(value)]
    if not isinstance(value, dict):
        return value
    keeps_case = bool(key) and (key[-1] in _NAMED[:2] or bool(set(key) & set(_NAMED[2:])))
    result = {}
    for name, each in value.items():
        is_own = key[-1:] == ("parameters",) and name.lower() not in Estimates.model_fields
        lower = name if keeps_case or is_own else name.lower()
        if lower in result:
            raise PodError(f"{label}: {'.'.join((*key, lower))} is given twice. Remove one.")
        result[lower] = _lower_case(label, each, (*key, lower))
    return result


def _keys(tree: Tree, above: Key) -> Iterator[Key]:
    for name, value in tree.items():
        yield (*above, name)
        if isinstance(value, dict):
            yield from _keys(value, (*above, name))


def _with_units(value: Any, key: Key = ()) -> Any:
    """A value, or a tree of them, with the SI unit put on each number that is a quantity."""
    if isinstance(value, dict):
        return {name: _with_units(each, (*key, name)) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_units(each, key) for each in value]
    if type(value) in (int, float) and (
        field := table_at(key[:-1]).model_fields.get(key[-1].lower())
    ):
        for each in parts_of(field):
            if isinstance(each, Quantity):
                return f"{float(value)!r} {each.si_unit}"
    return value


def table_at(key: Key) -> type[Table]:
    """The kind of table that a key names. Under one of free keys, it is a table that has none."""
    table: type[Table] = Settings
    parts = iter(key)
    for part in parts:
        if field := table.model_fields.get(part.lower()):
            tables = (e for e in parts_of(field) if isinstance(e, type) and issubclass(e, Table))
            table = next(tables, Table)
            if get_origin(field.annotation) is dict:
                next(parts, None)  # the user's own name for one of them
        elif not part.isdigit():
            table = SharedEstimate if table is Estimates else Table
    return table
