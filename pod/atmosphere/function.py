"""A user's Python function as a density source."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pod import plugins
from pod.arrays import Array
from pod.atmosphere.source import Places
from pod.errors import PodError, suggest

_ARGUMENTS: dict[str, Callable[[Places], object]] = {
    "places": lambda places: places,
    "altitude": lambda places: places.altitude,
    "altitude_km": lambda places: places.altitude / 1e3,
    "latitude": lambda places: places.latitude,
    "latitude_deg": lambda places: np.degrees(places.latitude),
    "longitude": lambda places: places.longitude,
    "longitude_deg": lambda places: np.degrees(places.longitude),
    "local_time_h": lambda places: places.local_time_h,
    "tdb": lambda places: places.tdb,
}


@dataclass(frozen=True)
class Function:
    """`module:function`, which returns kg/m³ and is given the arrays that its arguments name.

    It may also name an object that is a `DensitySource`. Only the name is held, so that each worker
    process imports it for itself, and again for another `version`.
    """

    name: str
    folders: tuple[Path, ...] = ()
    version: str = ""

    def resolve(self) -> tuple[Callable[..., Array], list[str]]:
        found = _loaded(self)
        function = getattr(found, "density", found)
        if not callable(function):
            raise PodError(f'"{self.name}" is not a function. Name one that returns densities.')
        names = []
        for each in inspect.signature(function).parameters.values():
            if each.name in _ARGUMENTS:
                names.append(each.name)
            elif each.default is each.empty and each.kind is not each.VAR_KEYWORD:
                raise PodError(
                    f'"{self.name}" has an argument, {each.name}, that pod cannot supply. '
                    + suggest(each.name, _ARGUMENTS)
                )
        return function, names

    def density(self, places: Places) -> Array:
        function, names = self.resolve()
        own = Places(places.rows.copy())
        try:
            result = function(**{name: _ARGUMENTS[name](own) for name in names})
            density = np.broadcast_to(np.asarray(result, dtype=float), own.altitude.shape)
        except PodError:
            raise
        except Exception as error:
            raise PodError(
                f'"{self.name}" failed: {type(error).__name__}: {error}. It must take arrays, and '
                "return one density for each element."
            ) from error
        bad = np.flatnonzero(~(np.isfinite(density) & (density >= 0)))
        if len(bad):
            raise PodError(
                f'"{self.name}" gave a density of {density[bad[0]]:g} at '
                f"{places.altitude[bad[0]] / 1e3:.1f} km. Densities must be finite and not "
                "negative."
            )
        return density


@functools.lru_cache(maxsize=16)
def _loaded(function: Function) -> Any:
    return plugins.load(function.name, function.folders).found
