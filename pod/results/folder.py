"""Whose a folder of results is: the manifest and the lock."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from pod.errors import PodError
from pod.formats.text import read_bytes, read_text, write_text
from pod.version import __version__

FORMAT = 1
MANIFEST = "run.json"

_LOCK = ".lock"
_PARTIAL = re.compile(r"\.\d+\.partial\.")


def manifest(kind: str, settings: Any, seed: int, checksums: Mapping[str, str]) -> dict[str, Any]:
    """`settings` is anything that JSON can hold and that decides the results."""
    text = json.dumps(settings, sort_keys=True, default=str)
    return {
        "format": FORMAT,
        "kind": kind,
        "pod_version": __version__,
        "seed": seed,
        "settings_sha256": hashlib.sha256(text.encode()).hexdigest(),
        "data_sha256": dict(checksums),
    }


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise PodError(f"{path} is damaged. Run the scenario again with --overwrite.")
    return content


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


class Folder:
    """A folder that one study writes to. Nothing is created until it is claimed.

    `owned` names what the study may leave there; `overwrite` removes those and nothing else.
    """

    def __init__(
        self, path: str | Path, manifest: dict[str, Any], owned: tuple[str, ...], overwrite: bool
    ) -> None:
        self.path, self._manifest = Path(path), manifest
        self._owned, self._overwrite = owned, overwrite
        self.resumes = self._check()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """The lock is the operating system's, so it goes with the process however that ends."""
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise PodError(
                f"{self.path} is in use by another run. Wait, or choose another --out."
            ) from None
        except OSError as error:
            raise PodError(
                f"{self.path} cannot be written: {error.strerror}. Choose another --out."
            ) from None
        try:
            self.resumes = self._check()
            stale = [each for each in self.path.rglob(".*") if _PARTIAL.match(each.name)]
            for each in stale if self.resumes else [*stale, *self._contents()]:
                remove(each)
            write_json(self.path / MANIFEST, self._manifest)
            yield
        finally:
            lock.release()

    def _contents(self) -> list[Path]:
        return [each for pattern in self._owned for each in self.path.glob(pattern)]

    def _check(self) -> bool:
        """Whether the folder already holds this very study."""
        if self.path.exists() and not self.path.is_dir():
            raise PodError(f"{self.path} is a file. Give a folder to --out.")
        if not (self.path / MANIFEST).exists():
            if clashes := self._contents():
                raise PodError(
                    f"{clashes[0]} would be overwritten, and pod did not write it. Choose "
                    "another --out."
                )
            return False
        if self._overwrite:
            return False
        found = read_json(self.path / MANIFEST)
        causes = {
            "kind": "another command",
            "pod_version": f"pod {found.get('pod_version')}",
            "settings_sha256": "a different scenario",
            "data_sha256": "different data files",
        }
        for key, cause in causes.items():
            if found.get(key) != self._manifest[key]:
                raise PodError(
                    f"{self.path} holds results from {cause}. Choose another --out, or add "
                    "--overwrite to replace them."
                )
        return True


def folder_for_file(
    out: str | Path, kind: str, source: Path, settings: Any, files: tuple[str, ...], overwrite: bool
) -> Folder:
    """For the analysis of one file, which leaves `files` and a report."""
    checksums = {source.name: hashlib.sha256(read_bytes(source)).hexdigest()}
    return Folder(out, manifest(kind, settings, 0, checksums), (*files, "report.html"), overwrite)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
