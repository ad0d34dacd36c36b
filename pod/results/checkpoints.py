"""The finished stages of an estimator, from which an interrupted run resumes.

Only the version of pod that wrote them reads them. They are NumPy archives, because netCDF takes
longer to write a small stage than the fit takes to find it.
"""

import io
import json
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pod.errors import PodError
from pod.estimation.problem import Solution
from pod.formats.text import replacing
from pod.results import netcdf
from pod.results.folder import remove

_LAYOUT = "(layout)"  # no variable can have this name


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        path = self._folder / f"{re.sub(r'[^A-Za-z0-9]+', '-', name)}.npz"
        covariance = path.with_suffix(".covariance.nc")
        if path.exists():
            solution = netcdf.solution_from(_load(path))
            if covariance.exists():
                return replace(solution, covariance=netcdf.load_covariance(covariance))
            return solution
        remove(covariance)
        solution = compute()
        if solution.covariance.size:
            netcdf.save_covariance(covariance, solution.covariance)
        _save(path, netcdf.solution_to_dataset(solution))  # last: it marks the stage as done
        return solution

    def clear(self) -> None:
        remove(self._folder)


def _save(path: Path, dataset: xr.Dataset) -> None:
    variables, content = dataset.variables, io.BytesIO()
    layout = {"dimensions": {k: v.dims for k, v in variables.items()}, "about": dataset.attrs}
    arrays: dict[str, Any] = {str(name): each.values for name, each in variables.items()}
    arrays[_LAYOUT] = json.dumps(layout)
    np.savez(content, **arrays)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def _load(path: Path) -> xr.Dataset:
    try:
        with np.load(path) as arrays:
            layout = json.loads(str(arrays[_LAYOUT]))
            variables = {name: (dims, arrays[name]) for name, dims in layout["dimensions"].items()}
    except (OSError, zipfile.BadZipFile, EOFError, ValueError, KeyError):
        raise PodError(f"{path} cannot be read. Run the scenario again with --overwrite.") from None
    return xr.Dataset(variables, attrs=layout["about"])
