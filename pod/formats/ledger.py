"""The account of what an input holds and pod does not use.

A table and a CCSDS segment note which of their columns and keywords are asked for, and report the
rest here when the ledger closes. So a reader that overlooks something cannot hide it. A reader says
only what is *harmless*: known to its format, and unable to change a result.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from pod.errors import PodError

_MOST_NAMED = 40


class _Heading(NamedTuple):
    path: Path
    kind: str
    advice: str
    harmless: bool


class Ledger:
    """`notices` are warnings for a run. `remarks` are for `pod data inspect` alone.

    A `lenient` one takes a refusal as a warning. That is for looking at a file, and for a run that
    an older pod has finished with it.
    """

    def __init__(self, lenient: bool = False) -> None:
        self._lenient, self._refusals = lenient, dict[str, None]()
        self._names: dict[_Heading, dict[str, None]] = {}
        self._sentences: dict[str, None] = {}
        self._pending: list[Callable[[], None]] = []

    @contextmanager
    def open(self) -> Iterator["Ledger"]:
        """Whatever is read meanwhile is accounted for here."""
        outer, token = _current.get(), _current.set(self)
        try:
            yield self
            while outer is not self and self._pending:
                self._pending.pop(0)()
        finally:
            _current.reset(token)

    def note(self, sentence: str) -> None:
        self._sentences[sentence] = None

    def refuse(self, sentence: str) -> None:
        if not self._lenient:
            raise PodError(sentence)
        self._refusals[sentence] = None

    def include(self, other: "Ledger") -> None:
        for sentence in other._refusals:
            self.refuse(sentence)
        self._sentences |= other._sentences
        for heading, names in other._names.items():
            self._names.setdefault(heading, {}).update(names)

    @property
    def notices(self) -> list[str]:
        return [*self._listed(harmless=False), *self._sentences, *self._refusals]

    @property
    def remarks(self) -> list[str]:
        return self._listed(harmless=True)

    def _listed(self, harmless: bool) -> list[str]:
        return [
            f"{each.path.name}: {_subject(each.kind, list(names))} not used. {each.advice}".strip()
            for each, names in self._names.items()
            if each.harmless == harmless
        ]


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def unused(path: Path, kind: str, names: Iterable[object], advice: str = "") -> None:
    """`kind` is a noun that takes an s in the plural, such as "column"."""
    _enter(_Heading(path, kind, advice, False), names)


def harmless(path: Path, kind: str, names: Iterable[object]) -> None:
    _enter(_Heading(path, kind, "", True), names)


def note(path: Path, doubt: str) -> None:
    """A warning about how a file was read."""
    if ledger := _current.get():
        ledger.note(f"{path.name}: {doubt}")


def refuse(path: Path, cause: str) -> None:
    """For what pod could read on past, but only to a wrong result."""
    (_current.get() or Ledger()).refuse(f"{path}: {cause}")


def at_close(account: Callable[[], None]) -> None:
    """Call `account` once the reader has had its chance to use everything."""
    if ledger := _current.get():
        ledger._pending.append(account)


def include(other: Ledger) -> None:
    """For a reader that keeps its result, and so must keep its account too."""
    if ledger := _current.get():
        ledger.include(other)


def _enter(heading: _Heading, names: Iterable[object]) -> None:
    found = dict.fromkeys(str(name)[:80] for name in names)
    if found and (ledger := _current.get()):
        ledger._names.setdefault(heading, {}).update(found)


def _subject(kind: str, names: list[str]) -> str:
    if len(names) == 1:
        return f"the {kind} {names[0]} is"
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return f"the {kind}s {', '.join(names[:-1])} and {names[-1]} are"
