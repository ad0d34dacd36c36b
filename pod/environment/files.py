"""Where data files are looked for."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pod.cache import cache_folder


def shipped(folder: str) -> Path:
    """A folder that comes with pod: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def data_folder() -> Path | None:
    folder = os.environ.get("POD_DATA_DIR")
    return Path(folder).expanduser() if folder else None


def find(name: str, beside: Sequence[Path] = ()) -> Path | None:
    return next(candidates(name, beside), None)


def candidates(name: str, beside: Sequence[Path]) -> Iterator[Path]:
    """Files of that name in the folders `beside`, anywhere under POD_DATA_DIR, and in the cache."""
    path = Path(name).expanduser()
    yield from _existing([path] if path.is_absolute() else (folder / path for folder in beside))
    if not path.is_absolute():
        if root := data_folder():
            yield from _existing(sorted(Path(folder, path) for folder, _, _ in os.walk(root)))
        yield from _existing([cache_folder() / path])


def moved(path: Path, near: Path) -> Iterator[Path]:
    """Files that may be that one, if a folder above both it and `near` has moved."""
    parts, near = Path(os.path.normpath(path)).parts, near.resolve()
    ends = [Path(*parts[k:]) for k in range(1, len(parts))]
    return _existing(folder / end for folder in (near, *near.parents) for end in ends)


def _existing(paths: Iterable[Path]) -> Iterator[Path]:
    return (each.resolve() for each in paths if os.path.isfile(each))


def places_searched() -> str:
    root = data_folder()
    if root is None:
        state = "not set"
    else:
        state = str(root) if root.is_dir() else f"{root}, which is not a folder"
    return f"beside the scenario, under POD_DATA_DIR ({state}) or in the cache ({cache_folder()})"
