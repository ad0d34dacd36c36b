"""From a name or a path to a validated scenario."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from pod.cache import checksum
from pod.environment import files
from pod.environment.spice import Kernels
from pod.environment.time import LeapSeconds, with_leap_seconds
from pod.errors import PodError, suggest
from pod.estimation.methods import DEFAULT
from pod.formats.kernel_files import read_kernels
from pod.scenario.document import Document, Key, read_document, split_key, table_at
from pod.scenario.estimator_settings import Estimates
from pod.scenario.inheritance import filled_in
from pod.scenario.merging import merged
from pod.scenario.settings import FORMAT, Settings

_ESTIMATOR_NAME = re.compile(r"[^\W_][\w .+-]{0,62}(?<![ .])")


@dataclass(frozen=True)
class Finished:
    """The folder of a finished run, and the checksums of the files that it read."""

    folder: Path
    checksums: frozenset[str]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A study's settings, validated and in SI. `[model]` and the estimators are filled in.

    That of a `finished` run looks for the very files that the run read, wherever they have moved.
    """

    document: Document
    settings: Settings
    finished: Finished | None = None

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {', '.join(self.settings.estimators) or 'no estimators'}>"

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def folders(self) -> tuple[Path, ...]:
        own = self.document.folders or (Path.cwd(),)
        return tuple(dict.fromkeys((*own, *(own[0] / each for each in self.settings.search_path))))

    def to_toml(self, folder: Path | None = None) -> str:
        """One file that stands alone and gives this scenario again, if it is put in `folder`."""
        tree = {"format": FORMAT} | self.document.tree
        return tomli_w.dumps(tree | ({"search_path": self.search_path(folder)} if folder else {}))

    def search_path(self, start: Path) -> list[str]:
        """The folders as seen from `start`, for a project that moves; and then as they are."""
        folders = [*self.folders, *([Path.cwd()] if self.settings.kernels else [])]
        folders = [each.resolve() for each in folders if each.is_dir()]
        beside = (each for each in folders if each.anchor == start.resolve().anchor)
        relative = (Path(os.path.relpath(each, start.resolve())).as_posix() for each in beside)
        return list(dict.fromkeys([*relative, *map(str, folders)]))

    def with_default_estimator(self) -> "Scenario":
        """The default method can be asked for by its name in any scenario."""
        if DEFAULT in self.settings.estimators:
            return self
        tree = merged(self.document.tree, {"estimators": {DEFAULT: {"method": DEFAULT}}})
        new = validated(replace(self.document, tree=tree), self.finished)
        return replace(new, settings=new.settings.model_copy(update={"seed": self.settings.seed}))

    def error(self, key: str, cause: object) -> PodError:
        return PodError(f"{_place(self.document, split_key(key))}: {cause}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the file and the key before any error."""
        try:
            yield
        except PodError as error:
            raise type(error)(*self.error(key, error).args) from None

    def find(self, key: str, name: str, advice: str = "Correct the name or the place.") -> Path:
        if (path := self._located(name, self.folders)) is None:
            raise self.error(key, f'"{name}" was not found {files.places_searched()}. {advice}')
        return path

    def kernels(self) -> Kernels:
        paths = [self.find("kernels", name) for name in self.settings.kernels]
        with self.blaming("kernels"):
            return read_kernels(paths, self.folders, self._located)

    def _located(self, name: str, folders: Sequence[Path]) -> Path | None:
        if self.finished:
            places = [folder / Path(name).expanduser() for folder in folders]
            moved = (each for place in places for each in files.moved(place, self.finished.folder))
            for path in itertools.chain(files.candidates(name, folders), moved):
                if checksum(path) in self.finished.checksums:
                    return path
        return files.find(name, folders)


ScenarioLike = Scenario | str | Path


def load_scenario(name_or_path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a shipped scenario or a TOML file. `overrides` maps dotted keys to values.

    There, a quantity may also be a number in SI. Dates, durations and quantities may be those of
    the standard library, NumPy, pandas or astropy.
    """
    return validated(read_document(name_or_path, overrides, numbers_are_si=True))


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def validated(document: Document, finished: Finished | None = None) -> Scenario:
    scenario = Scenario(document, _settings(document, ()), finished)
    with suppress(PodError):  # a study says what is wrong with its kernels
        if leap_seconds := scenario.kernels().leap_seconds:
            scenario = replace(scenario, settings=_settings(document, leap_seconds))
    names = list(scenario.settings.estimators)
    for name in names:
        place = f"{document.origin(('estimators', name))}: estimators"
        if not _ESTIMATOR_NAME.fullmatch(name):
            raise PodError(
                f'{place}: "{name}" cannot name a folder of its own. Use letters, digits, hyphens '
                "and spaces."
            )
        if twins := [each for each in names if each.lower() == name.lower() and each != name]:
            raise PodError(
                f'{place}: "{name}" and "{twins[0]}" differ only in case, so they cannot each '
                "name a folder of its own. Rename one."
            )
    return scenario


def _settings(document: Document, leap_seconds: LeapSeconds) -> Settings:
    try:
        with with_leap_seconds(leap_seconds):
            return Settings.model_validate(filled_in(document.tree))
    except ValidationError as error:
        raise PodError(_explain(document, error)) from None


def _place(document: Document, key: Key) -> str:
    """The key as the user wrote it, which may be in a table that this one inherits from."""
    choices = [key]
    if key[0] == "estimators":
        choices += [("estimation", *key[2:]), *([key[2:]] if key[2:3] == ("model",) else [])]
    if choices[-1][0] == "model":
        choices.append(("truth", *choices[-1][1:]))

    def unmatched(choice: Key) -> int:
        return sum(choice[:size] not in document.origins for size in range(1, len(choice) + 1))

    best = min((choice for choice in choices if len(choice) > 1), key=unmatched, default=key)
    dotted = re.sub(r"\.(\d+)(?=\.|$)", r"[\1]", ".".join(best))
    return f"{document.origin(best)}: {dotted}"


def _explain(document: Document, error: ValidationError) -> str:
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    key = tuple(
        str(part)
        for part in first["loc"]
        if not re.search(r"[<\[]|^bool$|^constrained-", str(part))
    )
    place = _place(document, key) if key else document.label
    kind, given = first["type"], first["input"]
    if kind == "extra_forbidden":
        return f"{place} is not a known key. {suggest(key[-1], _known_keys(key[:-1]))}"
    if kind == "missing":
        return f"{place} is missing. Add it."
    if kind == "value_error":
        return f"{place}: {first['ctx']['error']}"
    if (
        kind == "model_type"
        and key[-2:-1] == ("parameters",)
        and key[-1] not in Estimates.model_fields
    ):
        return f"{place} is not a known key. {suggest(key[-1], Estimates.model_fields)}"
    wanted = {
        "model_type": "should be a table",
        "dict_type": "should be a table",
        "tuple_type": "should be a list",
    }.get(kind, re.sub(r"^\w+ | after validation", "", first["msg"]))
    shown = str(given).lower() if isinstance(given, bool) else repr(given)[:80]
    return f"{place} is {shown}, but {wanted}. Correct it."


def _known_keys(key: Key) -> list[str]:
    return [*table_at(key).model_fields, *(["extends"] if not key else [])]
