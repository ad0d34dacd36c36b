"""From the kernels that a scenario names to the files that SPICE is to load."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import erfa

from pod.environment import files, spice
from pod.environment.constants import DAY
from pod.environment.time import Epoch, LeapSeconds, tai_minus_utc, with_leap_seconds
from pod.errors import PodError
from pod.formats.compression import is_compressed

MAX_KERNELS = 5000  # SPICE's own limit is 5,300
DAF_MARKS = (b"DAF/", b"NAIF/DAF")
_RECORD, _UNWRITTEN = 1024, 24  # bytes; a last record of segments' names lacks its end

Find = Callable[[str, Sequence[Path]], Path | None]  # a name, in one of those folders

_scratch = functools.cache(spice.new_toolkit)  # for reading a file without loading it


def read_kernels(
    paths: Sequence[Path], folders: Sequence[Path] = (), find: Find = files.find
) -> spice.Kernels:
    """Each is checked to be whole, and each meta-kernel is followed.

    What one lists is looked for beside it, then in `folders`, then as SPICE would: in the working
    folder.
    """
    every, meta, leaps = list[Path](), set[str](), list[float]()
    waiting = list(paths)[::-1]
    while waiting:
        every.append(path := waiting.pop())
        if len(every) > MAX_KERNELS:
            raise PodError(
                f"{path}: there are over {MAX_KERNELS:,} kernels, which is the limit. Does a "
                "meta-kernel list itself?"
            )
        require_whole(path)
        if not _start(path).startswith((*DAF_MARKS, b"DAS/")):
            with spice.spice_errors(path):
                _scratch().clpool()
                _scratch().ldpool(str(path))
            leaps = spice.variable(_scratch(), "DELTET/DELTA_AT") or leaps
            for name in list(_listed())[::-1]:
                if (found := find(name, [path.parent, *folders, Path.cwd()])) is None:
                    raise PodError(
                        f'{path} lists "{name}", which was not found beside it, nor '
                        f"{files.places_searched()}. Correct the name, or PATH_VALUES."
                    )
                meta.add(str(path))
                waiting.append(found)
    versions = tuple((each.stat().st_size, each.stat().st_mtime_ns) for each in every)
    return spice.Kernels(tuple(map(str, every)), frozenset(meta), versions, _later(leaps))


def require_whole(path: Path) -> None:
    """Refuse a kernel that is compressed or cut short."""
    if is_compressed(start := _start(path)):
        raise PodError(f"{path} is compressed, and SPICE cannot read that. Unpack it.")
    if start.startswith(DAF_MARKS):
        # The first record has the address of the first free double, after all of the data.
        free = int.from_bytes(start[84:88], "big" if start[8:11] == bytes(3) else "little")
        if len(start) < _RECORD or path.stat().st_size < 8 * (free - 1) - _UNWRITTEN:
            raise PodError(f"{path} is cut short. Get it again.")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_RECORD)


def _listed() -> Iterator[str]:
    names, symbols, folders = map(_strings, spice.META_VARIABLES)
    known = sorted(zip(symbols, folders, strict=False), key=lambda pair: -len(pair[0]))
    for name in names:
        for symbol, folder in known:
            name = name.replace(f"${symbol}", folder)
        yield name.replace("\\", "/")


def _strings(name: str) -> list[str]:
    """One that ends in a plus goes on in the next."""
    lines = "\n".join(map(str, spice.variable(_scratch(), name)))
    return re.sub(r"\+\n", "", lines).splitlines()


def _later(values: list[float]) -> LeapSeconds:
    """From pairs of TAI − UTC and the midnight from which it holds, those that pyerfa lacks."""
    year, month, known = erfa.leap_seconds.get()[-1]
    last = Epoch.parse(f"{year}-{month}-01 TDB").seconds
    later = []
    for offset, midnight in zip(values[::2], values[1::2], strict=False):
        if last < midnight < 9e9 and abs(offset - known) == 1 and midnight % DAY == DAY / 2:
            later.append((float(midnight), int(offset - known)))
            known = offset
            continue
        with with_leap_seconds(tuple(later)):
            if not (abs(midnight) < 9e9 and offset == tai_minus_utc(midnight + DAY / 2)):
                raise PodError(
                    f"a leap-second kernel has TAI − UTC = {offset:g} s at a date when it cannot "
                    "have been that. Get the kernel again."
                )
    return tuple(later)
