"""What a frame of the SPICE kernels rests on, and when the kernels have it."""

import functools
from collections.abc import Collection

import numpy as np

from pod.arrays import Array
from pod.environment.spice import (
    Kernels,
    kernels_in_use,
    spice_errors,
    summaries,
    toolkit,
    variable,
)

_CK, _FIXED, _DYNAMIC, _SWITCH = 3, 4, 5, 6  # SPICE's classes of frame
_MOST_WINDOWS = 200_000
_ALWAYS = np.array([[-np.inf, np.inf]])


def is_a_frame(name: str) -> bool:
    return bool(name.strip() and toolkit().namfrm(name))


def frames_under(frame: str) -> set[int]:
    """The codes of that frame and of all that it is defined by."""
    found = {toolkit().namfrm(frame)}
    with spice_errors(frame):
        while more := {base for code in found for base in _bases(code)} - found - {0}:
            found |= more
    return found


def ck_objects(codes: Collection[int]) -> set[int]:
    """The instruments whose CKs turn those frames."""
    return {number for kind, number in map(_class_of, codes) if kind == _CK}


def coverage(frame: str) -> Array:
    """The TDB windows in which the kernels have the frame."""
    with spice_errors(frame):
        return _coverage(toolkit().namfrm(frame), ())


def _coverage(code: int, above: tuple[int, ...]) -> Array:
    kind, number = _class_of(code)
    bases = [] if code in above else [_coverage(each, (*above, code)) for each in _bases(code)]
    if kind == _SWITCH:  # each of its frames may have a time of its own in which it applies
        starts, stops = (variable(toolkit(), f"FRAME_{code}_{end}") for end in ("START", "STOP"))
        for k, span in enumerate(zip(starts, stops, strict=False)):
            times = [toolkit().str2et(each) if isinstance(each, str) else each for each in span]
            bases[k] = _covered_by([bases[k], np.array([times])], 2)
    under = _covered_by(bases, 1) if bases else _ALWAYS
    return _covered_by([under, _ck_windows(number)], 2) if kind == _CK else under


def _covered_by(sets: list[Array], least: int) -> Array:
    """The windows that at least so many of those sets of windows cover."""
    ends = np.vstack(sets)
    times, steps = ends.T.ravel(), np.repeat([1, -1], len(ends))
    order = np.argsort(times, kind="stable")
    inside = np.cumsum(steps[order]) >= least
    return times[order][np.diff(inside, prepend=False)].reshape(-1, 2)


def _class_of(code: int) -> tuple[int, int]:
    from spiceypy.utils.exceptions import NotFoundError

    try:
        return toolkit().frinfo(code)[1:]
    except NotFoundError:
        return 0, 0  # SPICE says so when the attitude is asked for


def _bases(code: int) -> list[int]:
    kind, number = _class_of(code)
    if kind == _CK:
        return sorted({base for _, each, base in _ck_segments(kernels_in_use()) if each == number})
    if kind == _FIXED:
        return [toolkit().tkfram(number)[1]]
    key = {_SWITCH: "ALIGNED_WITH", _DYNAMIC: "RELATIVE"}.get(kind)
    named = variable(toolkit(), f"FRAME_{code}_{key}") if key else []
    return [toolkit().namfrm(each) if isinstance(each, str) else int(each) for each in named]


def _ck_windows(number: int) -> Array:
    spice = toolkit()
    windows = spice.cell_double(2 * _MOST_WINDOWS)
    spice.wninsd(-1e30, -1e30, windows)  # SpiceyPy 6 would take an empty cell for none
    for path in {path for path, each, _ in _ck_segments(kernels_in_use()) if each == number}:
        spice.ckcov(path, number, False, "INTERVAL", 0.0, "TDB", windows)
    return np.reshape(list(windows), (-1, 2))[1:]


@functools.lru_cache(maxsize=1)
def _ck_segments(kernels: Kernels) -> set[tuple[str, int, int]]:
    """Each CK with each instrument that it has, and the frame against which it turns that."""
    paths = (path for path in kernels.paths if toolkit().getfat(path)[1] == "CK")
    return {(path, numbers[0], numbers[1]) for path in paths for _, numbers, _ in summaries(path)}
