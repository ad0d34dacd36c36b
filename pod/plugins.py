"""Users' own code, named in a scenario."""

import importlib
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from pod.errors import PodError


def installed(group: str) -> list[str]:
    return sorted(metadata.entry_points(group=group).names)


def source(name: str) -> Path:
    """The file of a `module:attribute` that has been loaded; an empty path if there is none."""
    return Path(getattr(sys.modules.get(name.partition(":")[0]), "__file__", None) or "")


def load(name: str, folders: Sequence[Path] = (), group: str = "") -> Any:
    """`module:attribute`, or the name of an entry point in `group`. This runs the module's code.

    The module may be installed, or lie in one of `folders` or in the working folder.
    """
    module, colon, attribute = name.partition(":")
    added = [str(folder) for folder in (*folders, Path.cwd())]
    sys.path.extend(added)
    try:
        if not colon:
            return metadata.entry_points(group=group)[name].load()
        importlib.invalidate_caches()
        found = importlib.import_module(module)
        top = source(name).parents[module.count(".") :][:2] if source(name).name else ()
        if module != "__main__" and set(map(str, top)) & set(added):
            cloudpickle.register_pickle_by_value(found)  # a worker could not import it
        return getattr(found, attribute)
    except Exception as error:
        raise PodError(
            f'"{name}" cannot be loaded: {type(error).__name__}: {error}. Name it as '
            "module:attribute, with the module installed or beside the scenario."
        ) from None
    finally:
        del sys.path[-len(added) :]
