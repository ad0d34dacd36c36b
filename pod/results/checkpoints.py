"""The finished stages of an estimator, from which an interrupted run resumes.

Only the version of pod that wrote them reads them. They are NumPy archives, because netCDF takes
longer to write a small stage than the fit takes to find it.
"""

import functools
import io
import json
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.estimation.solution import Solution
from pod.formats.writing import replacing
from pod.results import netcdf
from pod.results.folder import remove

_LAYOUT = "(layout)"  # no variable can have this name
_CHECKSUM, _ORIGIN = "covariance_crc32", ".origin.npz"


class Checkpoints:
    """A stage whose files are damaged is worked out again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        path = self._folder / f"{re.sub(r'[^A-Za-z0-9]+', '-', name)}.npz"
        covariance = path.with_suffix(".covariance.nc")
        with suppress(Exception):  # each library has its own for a file that is missing or damaged
            return _stored(path, covariance)
        if (solution := compute()).equations:  # they are too large to be written twice
            return solution
        dataset = netcdf.solution_to_dataset(solution).assign_attrs(costs=solution.costs)
        if solution.origin:
            _save(path.with_suffix(_ORIGIN), netcdf.solution_to_dataset(solution.origin))
            dataset.attrs[_ORIGIN] = 1
        if solution.covariance.size:
            netcdf.save_covariance(covariance, solution.covariance)
            dataset.attrs[_CHECKSUM] = _crc(solution.covariance)
        _save(path, dataset)  # last: it marks the stage as done
        return solution

    def clear(self) -> None:
        stages = [*self._folder.glob("*.npz"), *self._folder.glob("*.covariance.nc")]
        remove(stages, self._folder.parent)


def _stored(path: Path, covariance: Path) -> Solution:
    solution = netcdf.solution_from(dataset := _load(path))
    solution = replace(solution, costs=tuple(dataset.attrs["costs"]))
    if _ORIGIN in dataset.attrs:
        solution = replace(solution, origin=netcdf.solution_from(_load(path.with_suffix(_ORIGIN))))
    if _CHECKSUM in dataset.attrs:
        solution = replace(solution, covariance=netcdf.load_covariance(covariance))
        if _crc(solution.covariance) != dataset.attrs[_CHECKSUM]:
            raise ValueError("the covariance is damaged")
    return solution


def _crc(matrix: Array) -> int:
    """An archive has one for each of its arrays, but netCDF has none."""
    return functools.reduce(lambda crc, row: zlib.crc32(row.tobytes(), crc), matrix, 0)


def _save(path: Path, dataset: xr.Dataset) -> None:
    variables, content = dataset.variables, io.BytesIO()
    layout = {"dimensions": {k: v.dims for k, v in variables.items()}, "about": dataset.attrs}
    arrays: dict[str, Any] = {str(name): each.values for name, each in variables.items()}
    arrays[_LAYOUT] = json.dumps(layout)
    np.savez(content, **arrays)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def _load(path: Path) -> xr.Dataset:
    with np.load(path) as arrays:
        layout = json.loads(str(arrays[_LAYOUT]))
        variables = {name: (dims, arrays[name]) for name, dims in layout["dimensions"].items()}
    return xr.Dataset(variables, attrs=layout["about"])
