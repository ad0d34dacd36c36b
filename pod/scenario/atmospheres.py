"""From the keys of an atmosphere to a density source."""

import functools
from collections.abc import Callable

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import Bands
from pod.atmosphere.flux import History, SolarFlux, Trend
from pod.atmosphere.function import Function
from pod.atmosphere.modifiers import TOLSON, AltitudeProfile, Variability
from pod.atmosphere.source import Atmosphere, Compiled, DensitySource, Exponential
from pod.atmosphere.thermosphere import Thermosphere, ThermosphereSource
from pod.errors import suggest
from pod.formats.coefficients import find_coefficients
from pod.formats.density import Layout, read_grid, read_series
from pod.formats.scatter import read_scatter
from pod.formats.solar_flux import read_solar_flux
from pod.scenario.force_settings import AtmosphereSettings, TrendSettings
from pod.scenario.inputs import VARIABILITY, Inputs

# For each model: the keys that it needs, and those that it may have.
_KEYS = {
    "exponential": (("density", "altitude", "scale_height"), ()),
    "vira": (("f107",), ("f107_mean", "coefficients", "polar_blend")),
    "hedin": (("f107",), ("f107_mean",)),
    "table": (("file",), ("columns", "units", "above")),
    "series": (("file",), ("columns", "units", "max_gap")),
}
_OF_ANY = ("model", "profile", "bands", "variability", "rotating", "rotation_period")


class Atmospheres:
    """Reads an atmosphere's files once, and gives the source for any span."""

    def __init__(self, inputs: Inputs, given: AtmosphereSettings, key: str) -> None:
        self._inputs, self._scenario, self._given, self._key = inputs, inputs.scenario, given, key
        self.model = given.model if ":" in given.model else given.model.lower()
        self.gives_acceleration = False
        self._check_keys()
        with inputs.ledger.open():
            self._source = self._read_source()
        self._profile = self._read_profile()
        self._scatter = TOLSON
        if given.variability and given.variability.table:
            table = given.variability.table
            self._scatter = inputs.read(f"{key}.variability.table", table, read_scatter)
        self.bands = self._read_bands()

    def over(self, start: float, end: float, orbits: Callable[[], Array]) -> Atmosphere:
        """The span and the edges of its `orbits` are in TDB."""
        modifiers: list[Compiled] = list(self._profile)
        if given := self._given.variability:
            seed = [self._inputs.settings.seed, VARIABILITY]
            drawn = Variability.drawn(
                orbits(), seed, given.correlation_time, given.scale, self._scatter
            )
            modifiers.append(drawn)
        return Atmosphere(self._source(start, end), tuple(modifiers))

    def _check_keys(self) -> None:
        if self.model not in _KEYS and ":" not in self.model:
            advice = suggest(self.model, _KEYS)
            raise self._error("model", f'"{self.model}" is no model, nor module:function. {advice}')
        needed, allowed = _KEYS.get(self.model, ((), ()))
        for name in sorted(self._given.model_fields_set - {*needed, *allowed, *_OF_ANY}):
            raise self._error(name, f"the {self.model} model has no such key. Remove it.")
        for name in needed:
            if getattr(self._given, name) is None:
                raise self._error(name, f"the {self.model} model needs this key. Add it.")
        if self._given.rotation_period and not self._given.rotating:
            raise self._error("rotation_period", "the air does not turn. Add rotating = true.")

    def _read_source(self) -> Callable[[float, float], DensitySource]:
        given = self._given
        if self.model in ("vira", "hedin"):
            model, flux = self._thermosphere(), self._flux()
            return lambda start, end: ThermosphereSource(model, flux(start, end))
        fixed: DensitySource
        if self.model == "exponential":
            fixed = Exponential(
                given.density or 0.0, given.altitude or 0.0, given.scale_height or 1.0
            )
        elif given.file is None:
            version = self._inputs.plug_in(f"{self._key}.model", self.model).version
            fixed = function = Function(self.model, self._scenario.folders, version)
            with self._scenario.blaming(f"{self._key}.model"):
                function.resolve()
        else:
            path = self._inputs.find(f"{self._key}.file", given.file)
            layout = Layout(
                {str(k): v for k, v in given.columns.items()},
                {str(k): v for k, v in given.units.items()},
            )
            if self.model == "table":
                fixed = read_grid(path, layout, given.above)
            else:
                fixed, self.gives_acceleration = read_series(path, layout, given.max_gap)
        return lambda start, end: fixed

    def _thermosphere(self) -> Thermosphere:
        if self.model == "hedin":
            return Thermosphere.hedin()
        find = functools.partial(self._inputs.find, f"{self._key}.coefficients")
        values = find_coefficients(self._given.coefficients, find)
        return Thermosphere.vira(values, self._given.polar_blend)

    def _flux(self) -> Callable[[float, float], SolarFlux]:
        flux, mean = self._given.f107, self._given.f107_mean
        varying: History | Trend
        if isinstance(flux, str):
            varying = read_solar_flux(self._inputs.find(f"{self._key}.f107", flux))
        elif isinstance(flux, TrendSettings):
            if flux.end <= flux.start:
                raise self._error("f107.end", "the trend ends before it starts. Correct the dates.")
            span = flux.start.seconds, flux.end.seconds
            varying = Trend(*span, flux.mean[0], flux.mean[1], flux.amplitude, flux.period)
        else:
            constant = SolarFlux.constant(flux or 0.0, mean or flux or 0.0)
            return lambda start, end: constant
        if mean is not None:
            raise self._error("f107_mean", "a trend or a file gives its own mean. Remove this key.")
        return varying.over

    def _read_bands(self) -> Bands:
        if not (given := self._given.bands):
            return Bands()
        if len(given.factors) != len(given.edges) + 1:
            raise self._error("bands.factors", "give one more factor than there are edges.")
        edges = rising(self._inputs, f"{self._key}.bands.edges", given.edges)
        return Bands(edges, np.array(given.factors))

    def _read_profile(self) -> list[AltitudeProfile]:
        if not (given := self._given.profile):
            return []
        if len(given.factors) != len(given.altitudes):
            raise self._error("profile.factors", "give one factor for each altitude.")
        altitudes = rising(self._inputs, f"{self._key}.profile.altitudes", given.altitudes)
        return [AltitudeProfile(altitudes, np.array(given.factors))]

    def _error(self, name: str, cause: str) -> Exception:
        return self._scenario.error(f"{self._key}.{name}", cause)


def rising(inputs: Inputs, key: str, altitudes: list[float]) -> Array:
    if np.any(np.diff(altitudes) <= 0):
        raise inputs.scenario.error(key, "the altitudes must rise. Put them in order.")
    return np.array(altitudes, float)
