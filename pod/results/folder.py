"""Whose a folder of results is, and which files in it are pod's."""

import glob
import hashlib
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import filelock

from pod.cache import checksum
from pod.errors import PodError
from pod.formats.text import read_text
from pod.formats.writing import announcing, require_apart, write_text
from pod.version import __version__

FORMAT = 1  # of a summary
# Of a manifest. Beside one of format 1, a scenario has the defaults of pod 0.2.
MANIFEST_FORMAT = 2
MANIFEST = "run.json"
_LIST = ".written"  # a line for each file that pod has written in the folder
_LOCK = ".lock"

# What each command may write. A run has `_OF_AN_ESTIMATOR` under estimators/NAME.
_CHECKPOINTS = ("checkpoints/*.npz", "checkpoints/*.covariance.nc")
_OF_AN_ESTIMATOR = (
    *("summary.json", "assessment.nc", "solution.nc", "covariance.nc"),
    *("atmosphere.nc", "gravity.gfc", "densities.csv", "equations.nc", *_CHECKPOINTS),
)
_CONTENTS = {
    "run": ("summary.json", "report.html", "scenario.toml", "tracking.nc", "truth.nc", "budget.nc"),
    "combine": ("summary.json", "report.html"),
    "simulate": ("tracking.tdm", "truth.oem", "apriori.oem", "apriori-[0-9]*.gfc", "scenario.toml"),
    "sweep": ("runs/[0-9]*.json", "sweep.csv", "summary.json", "report.html"),
    "budget": ("budget.json", "report.html", *_CHECKPOINTS),
    "map": ("summary.json", "map.nc", "VGRAV.SAO", "VTOPO.SAO", "report.html", *_CHECKPOINTS),
    "aerobrake": ("summary.json", "passes.csv", "runs.csv", "report.html"),
    "atmosphere fit": ("fit.json", "residuals.csv", "report.html"),
    "atmosphere variability": ("variability.json", "scatter.csv", "report.html"),
}


def manifest(
    kind: str, settings: Any, seed: int, checksums: Mapping[str, str], inputs: Iterable[Path]
) -> dict[str, Any]:
    """`settings` is anything that JSON can hold and that decides the results."""
    text = json.dumps(settings, sort_keys=True, default=str)
    return {
        "format": MANIFEST_FORMAT,
        "kind": kind,
        "pod_version": __version__,
        "seed": seed,
        "settings_sha256": hashlib.sha256(text.encode()).hexdigest(),
        "data_sha256": dict(checksums),
        "inputs": {str(each.resolve()): checksum(each) for each in inputs if each.is_file()},
    }


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise PodError(f"{path} is damaged. Run the scenario again with --overwrite.")
    return content


def json_if_sound(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        return read_json(path)
    except PodError:
        return {}


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


class Folder:
    """A folder that one study writes to. Nothing is created until it is claimed.

    `overwrite` removes the files that pod has written there, and nothing else.
    """

    def __init__(
        self,
        path: str | Path,
        manifest: dict[str, Any],
        overwrite: bool,
        estimators: Sequence[str] = (),
    ) -> None:
        self.path, self._manifest = Path(path), manifest
        self._overwrite, self._estimators = overwrite, estimators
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
            self.resumes, own = self._check(), written_in(self.path)
            _remove_partial(own)
            if not self.resumes:
                remove(own - {self.path / MANIFEST}, self.path)
                write_text(self.path / _LIST, f"{MANIFEST}\n")
                write_json(self.path / MANIFEST, self._manifest)
            with listing(self.path):
                yield
        finally:
            lock.release()

    def _check(self) -> bool:
        """Whether the folder already holds this very study."""
        if self.path.exists() and not self.path.is_dir():
            raise PodError(f"{self.path} is a file. Give a folder to --out.")
        own = written_in(self.path)
        resumes = (
            (self.path / MANIFEST).exists() and self.path / MANIFEST in own and not self._overwrite
        )
        if resumes:
            self._require_the_same(read_json(self.path / MANIFEST))
        for each in sorted(_usual(self.path, self._manifest["kind"], self._estimators) - own):
            raise _not_pods(each)
        if not resumes:
            inputs = map(Path, self._manifest["inputs"])
            require_apart(own, inputs, "Copy it elsewhere, or choose another --out.")
        return resumes

    def _require_the_same(self, found: dict[str, Any]) -> None:
        causes = {
            "kind": "another command",
            "pod_version": f"pod {found.get('pod_version')}",
            "data_sha256": "different data files or plug-ins",
            "settings_sha256": "a different scenario",
        }
        for key, cause in causes.items():
            if found.get(key) != self._manifest[key]:
                raise PodError(
                    f"{self.path} holds results from {cause}. Choose another --out, or add "
                    "--overwrite to replace them."
                )


def folder_for_file(
    out: str | Path, kind: str, sources: Sequence[Path], settings: Any, overwrite: bool
) -> Folder:
    """For the analysis of the first of the `sources`."""
    checksums = {sources[0].name: checksum(sources[0])}
    return Folder(out, manifest(kind, settings, 0, checksums, sources), overwrite)


def written_in(folder: Path) -> set[Path]:
    """pod's files there. With no list, as from pod 0.2, they are those of the usual names."""
    if (folder / _LIST).is_file():
        names = map(PurePosixPath, read_text(folder / _LIST).splitlines())
        inside = (n for n in names if n.parts and not n.is_absolute() and ".." not in n.parts)
        return {folder / name for name in inside}
    found = json_if_sound(folder / MANIFEST)
    if "pod_version" not in found or str(found.get("kind")) not in _CONTENTS:
        return set()
    estimators: Iterable[str] = ()
    with suppress(PodError, ValueError, TypeError):
        estimators = list(tomllib.loads(read_text(folder / "scenario.toml")).get("estimators", ()))
    return _usual(
        folder, found["kind"], [name for name in estimators if name == Path(name).name != ".."]
    )


@contextmanager
def listing(folder: Path) -> Iterator[None]:
    """Each file that is written there meanwhile is listed first. A user's own is not replaced."""
    own, has_a_list = written_in(folder), (folder / _LIST).is_file()

    def enter(path: Path) -> None:
        if path in own or not path.is_relative_to(folder) or not has_a_list:
            return
        if path.exists():
            raise _not_pods(path)
        with (folder / _LIST).open("a", encoding="utf-8") as file:
            print(path.relative_to(folder).as_posix(), file=file)
        own.add(path)

    with announcing(enter):
        yield


def remove(files: Iterable[Path], top: Path) -> None:
    """And any folder under `top` that this leaves empty."""
    files = [each for each in files if not each.is_dir()]
    for each in files:
        each.unlink(missing_ok=True)
    folders = {above for each in files for above in each.parents if top in above.parents}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def _usual(folder: Path, kind: str, estimators: Iterable[str]) -> set[Path]:
    homes = (f"estimators/{glob.escape(name)}" for name in estimators if kind in ("run", "combine"))
    patterns = [MANIFEST, *_CONTENTS[kind], *(f"{h}/{n}" for h in homes for n in _OF_AN_ESTIMATOR)]
    return {each for pattern in patterns for each in folder.glob(pattern)}


def _remove_partial(own: set[Path]) -> None:
    """What a process left that was killed as it wrote one of those files."""
    for folder in {each.parent for each in own}:
        for each in folder.glob(".[0-9]*.partial.*"):
            if folder / each.name.partition(".partial.")[2] in own:
                each.unlink()


def _not_pods(path: Path) -> PodError:
    return PodError(
        f"{path} would be overwritten, and pod did not write it. Move it, or choose another --out."
    )
