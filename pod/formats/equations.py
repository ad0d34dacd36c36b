"""equations.nc: a fit's normal equations, their priors, and where they come from.

The higher terms' part is read and written a piece at a time, because it may fill the memory.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HIGHER, Gravity
from pod.environment.rotation import Rotation
from pod.errors import PodError
from pod.estimation.field.rows import tiles_of
from pod.estimation.joining.counts import Counts
from pod.estimation.joining.kept import Kept, TermSums
from pod.estimation.joining.origin import Origin
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.priors import Label, Prior
from pod.formats.writing import replacing
from pod.parameters import Parameter

NAME, FORMAT = "equations.nc", 1

_OF_PRIORS = "value", "centre", "sigma", "correlation", "consider"
_OF_COUNTS = "tags", "receiver", "value"
_DESCRIBED = "label", "unit", "scale", "numerous", "if_negative", "remedy", "of_venus"


def write(path: Path, kept: Kept, origin: Origin) -> None:
    total, sums = kept.total, kept.sums
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as stream,
        h5netcdf.File(stream, "w") as file,
    ):

        def put(name: str, dimensions: str, values: Any) -> None:
            for dimension, size in zip(dimensions.split(), np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            values = np.asarray(values)
            kind = {"U": h5py.string_dtype(), "b": np.int8}.get(values.dtype.kind, values.dtype)
            file.create_variable(name, dimensions.split(), kind)[:] = values.astype(kind)

        for name, words in zip(Label._fields, zip(*total.labels, strict=True), strict=False):
            put(name, "label", words)
        put("point", "label", total.point)
        put("matrix", "row column", total.mirrored())
        for name in _OF_PRIORS:
            put(f"prior_{name}", "label", getattr(Prior.joined(kept.priors), name))
        for name in _OF_COUNTS:
            put(f"count_{name}", "count", np.concatenate([getattr(k, name) for k in origin.counts]))
        for name, values in origin.truth.items():
            put(f"true_{name}", f"true_{name}_index", values)
        if kept.higher:
            put("term_centre", "term", kept.higher.centre)
            put("term_sigma", "term", kept.higher.sigma)
            if sums.cross.size:
                put("term_cross", "term column", sums.cross)
            _write_sums(file, sums, len(kept.higher.sigma))
        file.attrs.update(
            format=FORMAT, arcs=total.arcs, counts=total.counts, about=_about(kept, origin)
        )


def _write_sums(file: Any, sums: TermSums, size: int) -> None:
    if sums.cross.size:
        file.dimensions["packed"] = _packed(size)
        packed = file.create_variable("term_matrix", ["packed"], float)
        for strip in sums.strips:
            first = len(strip) - strip.shape[1]
            packed[_packed(first) : _packed(len(strip))] = strip.T[_triangle(first, len(strip))]
        return
    file.dimensions["term_row"] = sum(len(rows) for rows, _ in sums.blocks)
    of_terms = file.create_variable("term_rows", ["term_row", "term"], np.float32)
    of_others = file.create_variable("term_row_others", ["term_row", "column"], float)
    at = slice(0, 0)
    for rows, others in sums.blocks:
        at = slice(at.stop, at.stop + len(rows))
        of_terms[at], of_others[at] = rows, others


def _about(kept: Kept, origin: Origin) -> str:
    plain = {
        f.name: getattr(origin, f.name) for f in fields(origin) if f.name not in ("title", "truth")
    }
    rotation = {k: float(v) for k, v in asdict(origin.rotation).items() if k != "variation"}
    counts = [[each.spacecraft, each.seed, each.stations, len(each.tags)] for each in origin.counts]
    parameters = {
        name: {"size": len(prior.value)} | {k: getattr(prior.parameter, k) for k in _DESCRIBED}
        for name, prior in kept.priors.items()
    }
    return json.dumps(plain | {"rotation": rotation, "counts": counts, "parameters": parameters})


def kept_in(home: Path) -> Path:
    """The file in an estimator's folder."""
    if not (path := home / NAME).is_file():
        raise PodError(
            f"{home} has no {NAME}. A fit writes one if it converges and has shared parameters, "
            "unless keep_equations is false or pod is older than 0.3. Run its scenario again."
        )
    return path


def read(path: Path, title: str) -> tuple[Kept, Origin]:
    """Messages call it by that title."""
    with _opened(path) as file:
        if file.attrs["format"] != FORMAT:
            raise PodError(f"{path} is of a later format than this pod reads. Upgrade pod.")
        about, names = json.loads(file.attrs["about"]), list(file.variables)
        words = (
            [each.decode() for each in file[k][:]] if k in names else [] for k in Label._fields
        )
        total = NormalEquations(list(map(Label, *words)), file["point"][:])
        total.matrix[:] = file["matrix"][:]
        total.arcs, total.counts = int(file.attrs["arcs"]), int(file.attrs["counts"])
        columns = {name: file[f"prior_{name}"][:] for name in _OF_PRIORS}
        priors = _priors(
            Prior(**columns | {"consider": columns["consider"] > 0}), about.pop("parameters")
        )
        counts = _counts(file, about["counts"])
        truth = {name[5:]: file[name][:] for name in names if name.startswith("true_")}
        origin = Origin(
            title,
            **about | {"rotation": Rotation(**about["rotation"]), "counts": counts},
            truth=truth,
        )
        if "term_centre" not in names:
            return Kept(total, priors), origin
        higher = replace(Prior.of(file["term_centre"][:], file["term_sigma"][:]), parameter=HIGHER)
        sums = TermSums(_Blocks(path))
        if "term_cross" in names:
            sums = TermSums((), _Strips(path), file["term_cross"][:])
    return Kept(total, priors, higher, sums), origin


def _counts(file: Any, parts: list[list[Any]]) -> list[Counts]:
    found, at = [], slice(0, 0)
    for spacecraft, seed, stations, size in parts:
        at = slice(at.stop, at.stop + size)
        found.append(
            Counts(spacecraft, seed, stations, *(file[f"count_{k}"][at] for k in _OF_COUNTS))
        )
    return found


def _priors(every: Prior, parameters: dict[str, dict[str, Any]]) -> dict[str, Prior]:
    priors, at = {}, slice(0, 0)
    for name, about in parameters.items():
        at = slice(at.stop, at.stop + about.pop("size"))
        parameter = Gravity.described.get(name) or Parameter(name, per="mission", **about)
        priors[name] = replace(every[at], parameter=parameter)
    return priors


@dataclass(frozen=True)
class _Blocks:
    path: Path

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        with _opened(self.path) as file:
            for at in tiles_of(file["term_rows"].shape[0]):
                yield file["term_rows"][at], file["term_row_others"][at]


@dataclass(frozen=True)
class _Strips:
    path: Path

    def __iter__(self) -> Iterator[Array]:
        with _opened(self.path) as file:
            for at in tiles_of(file["term_centre"].shape[0]):
                strip = np.zeros((at.stop - at.start, at.stop))
                strip[_triangle(at.start, at.stop)] = file["term_matrix"][
                    _packed(at.start) : _packed(at.stop)
                ]
                yield strip.T


def _packed(columns: int) -> int:
    return columns * (columns + 1) // 2


def _triangle(first: int, end: int) -> Array:
    """For each of those columns, the rows that are on or above the diagonal."""
    return np.tri(end - first, end, first, bool)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with h5netcdf.File(path, "r") as file:
            yield file
    except (OSError, ValueError, KeyError) as error:
        raise PodError(
            f"{path} cannot be read: {error}. Run its scenario again with --overwrite."
        ) from None
