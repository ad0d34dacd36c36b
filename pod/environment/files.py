"""Where data files are looked for."""

import os
from collections.abc import Sequence
from pathlib import Path

from pod.cache import cache_folder as cache_folder


def shipped(folder: str) -> Path:
    """A folder that comes with pod: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def data_folder() -> Path | None:
    folder = os.environ.get("POD_DATA_DIR")
    return Path(folder).expanduser() if folder else None


def find(name: str, beside: Sequence[Path] = ()) -> Path | None:
    """A file in one of the folders `beside`, anywhere under POD_DATA_DIR, or in the cache."""
    path = Path(name).expanduser()
    candidates = [path] if path.is_absolute() else [folder / path for folder in beside]
    if not path.is_absolute():
        if root := data_folder():
            candidates += sorted(Path(folder, path) for folder, _, _ in os.walk(root))
        candidates.append(cache_folder() / path)
    return next((each.resolve() for each in candidates if os.path.isfile(each)), None)


def places_searched() -> str:
    root = data_folder()
    if root is None:
        state = "not set"
    else:
        state = str(root) if root.is_dir() else f"{root}, which is not a folder"
    return f"beside the scenario, under POD_DATA_DIR ({state}) or in the cache ({cache_folder()})"
