"""Writing a file whole or not at all, and never over an input."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pod.errors import PodError

ROWS_AT_ONCE = 50_000  # of a long file that is being written

_before_writing: ContextVar[Callable[[Path], None] | None] = ContextVar("writing", default=None)


@contextmanager
def announcing(listener: Callable[[Path], None]) -> Iterator[None]:
    """Meanwhile the listener is told of each file before it is written, and may refuse it."""
    token = _before_writing.set(listener)
    try:
        yield
    finally:
        _before_writing.reset(token)


def require_apart(
    outputs: Iterable[Path | None], inputs: Iterable[Path], remedy: str = "Choose another name."
) -> None:
    """Refuse an output that is one of the inputs, under whatever name."""
    taken = set(map(_identity, inputs))
    for path in filter(None, outputs):
        if _identity(path) in taken:
            raise PodError(f"{path} is one of the inputs, and would be replaced. {remedy}")


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` once it is written whole, and is removed otherwise."""
    if listener := _before_writing.get():
        listener(path)
    temporary = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise PodError(f"{path}: cannot be written: {cause}. Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
