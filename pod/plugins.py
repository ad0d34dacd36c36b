"""Users' own code, named in a scenario."""

import ast
import hashlib
import importlib
import importlib.util
import os
import site
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import cloudpickle

from pod.cache import checksum
from pod.errors import PodError

# For each plug-in's module, the modules that it was made of, with their files and checksums.
_imported: dict[str, dict[str, tuple[Path, str]]] = {}


@dataclass(frozen=True, eq=False)
class PlugIn:
    """`files` are its module and the user's own that it imports. `version` changes with them."""

    found: Any
    files: tuple[Path, ...]
    version: str
    has_a_file: bool


def installed(group: str) -> list[str]:
    return sorted(metadata.entry_points(group=group).names)


def load(name: str, folders: Sequence[Path] = (), group: str = "") -> PlugIn:
    """`module:attribute`, or the name of an entry point in `group`. This runs the module's code.

    The module may be installed, or lie in one of `folders` or in the working folder. If it has been
    edited since pod imported it, it is imported again.
    """
    try:
        module, colon, attribute = name.partition(":")
        if not colon:
            entry = metadata.entry_points(group=group)[name]
            module, attribute = entry.module, entry.attr
        with _searching([*folders, Path.cwd()]) as added:
            _forget_the_changed()
            before = set(sys.modules)
            found = importlib.import_module(module)
            sources = _sources(module, set(sys.modules) - before)
        for each in attribute.split(".") if attribute else ():
            found = getattr(found, each)
    except Exception as error:
        raise PodError(
            f'"{name}" cannot be loaded: {type(error).__name__}: {error}. Name it as '
            "module:attribute, with the module installed or beside the scenario."
        ) from None
    for each, (path, _) in sources.items():
        if (
            each in sys.modules.keys() - {"__main__"}
            and set(path.parents[each.count(".") :][:2]) & added
        ):
            cloudpickle.register_pickle_by_value(sys.modules[each])  # a worker could not import it
    digests = "".join(digest for _, digest in sources.values()).encode()
    version = hashlib.sha256(digests if module in sources else _pickled(found)).hexdigest()
    return PlugIn(found, tuple(path for path, _ in sources.values()), version, module in sources)


@contextmanager
def _searching(folders: list[Path]) -> Iterator[set[Path]]:
    """No bytecode is kept, because Python would miss an edit of the same length in that second."""
    usual = sys.dont_write_bytecode
    sys.path.extend(added := list(map(str, folders)))
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield set(folders)
    finally:
        sys.dont_write_bytecode = usual
        for each in added:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(each)]


def _forget_the_changed() -> None:
    """It may also be that another project has modules of the same names."""
    for owner, sources in list(_imported.items()):
        if any(_has_changed(name, *known) for name, known in sources.items()):
            for name in _imported.pop(owner).keys() - {"__main__"}:
                sys.modules.pop(name, None)


def _has_changed(name: str, path: Path, digest: str) -> bool:
    spec = None if "." in name or name == "__main__" else PathFinder.find_spec(name)
    if spec and spec.origin and Path(spec.origin).resolve() != path.resolve():
        return True
    return not path.is_file() or checksum(path) != digest


def _sources(module: str, new: set[str]) -> dict[str, tuple[Path, str]]:
    """The module, those that came with it, and all of the user's own that they name."""
    found: dict[str, tuple[Path, str]] = {}
    waiting = [*new, *_imported.get(module, ()), module]
    while waiting:
        name = waiting.pop()
        if name not in found and _is_own(name, module) and (path := _file_of(name)):
            found[name] = path, checksum(path)
            waiting += _named_in(path, name)
    _imported[module] = dict(sorted(found.items()))
    return _imported[module]


def _is_own(name: str, plug_in: str) -> bool:
    """Not of Python, of pod or of a library, unless that is the plug-in's own package."""
    top = name.partition(".")[0]
    if top == "pod" or top in sys.stdlib_module_names:
        return False
    path = _file_of(top) or _file_of(name)  # a package may have no __init__.py
    return path is not None and (top == plug_in.partition(".")[0] or not _is_library(path))


def _file_of(name: str) -> Path | None:
    """One that only a function imports is not imported yet, and is not run here."""
    with suppress(ImportError, ValueError, AttributeError):
        if name in sys.modules:
            file = sys.modules[name].__file__
        else:
            file = getattr(importlib.util.find_spec(name), "origin", None)
        if file and Path(file).is_file():
            return Path(file)
    return None


def _is_library(file: Path) -> bool:
    homes = [*site.getsitepackages(), site.getusersitepackages()]
    return any(map(file.is_relative_to, homes))


def _named_in(path: Path, module: str) -> Iterator[str]:
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    yield from filter(None, [module.rpartition(".")[0]])
    for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (name, *(f"{name}.{each.name}" for each in node.names))


def _pickled(found: Any) -> bytes:
    """Code that a notebook defines has no file. If it cannot be pickled, it is never the same."""
    try:
        return cloudpickle.dumps(found)
    except Exception:  # each type has its own
        return os.urandom(16)
