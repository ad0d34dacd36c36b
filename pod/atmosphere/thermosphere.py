"""Hedin and VIRA for callers and as drag sources, continued to 1,000 km.

Above 250 km the temperature is held and each gas stays in diffusive equilibrium. Between 1,000 and
1,050 km the density fades to nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.atmosphere import hedin, source, vira
from pod.atmosphere.flux import SolarFlux, flux_at
from pod.atmosphere.hedin import (
    EXPONENTS,
    FACTORS,
    HYDROSTATIC,
    MOLAR_MASS,
    RADIUS_KM,
    SPECIES,
    STATE_SIZE,
    geopotential,
)
from pod.atmosphere.source import Compiled, Places, fade
from pod.compiled import Kernel, inner, jit
from pod.environment.constants import VENUS_RADIUS
from pod.numerics.elementary import exp
from pod.numerics.simd import WIDTH, get, if_less, put, splat

_DEFINED_TO, _TOP, _FADE = 250.0, 1000.0, 50.0
_SPHERES_APART_KM = RADIUS_KM - VENUS_RADIUS / 1e3
_IS_VIRA, _BOTTOM, _KG_M3_PER_MOLAR, _TABLE = range(4)
# The rows of the work on eight places. A basis and a state take several.
_ALTITUDE, _FLUX, _MEAN_FLUX, _LEFT, _DENSITY, _BASIS = range(6)
_STATE = _BASIS + 13
_ROWS = _STATE + STATE_SIZE


@dataclass(frozen=True, eq=False)
class Air:
    """SI values, each of the shape of the inputs."""

    temperature: Array
    density: Array
    number_densities: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Thermosphere:
    """Altitudes here are above the models' own sphere, of 6053 km."""

    name: str
    table: Array

    @classmethod
    def hedin(cls) -> "Thermosphere":
        return cls("Hedin", np.r_[False, 100.0, 1.66e-21, hedin.hedin_table({})])

    @classmethod
    def vira(cls, coefficients: Mapping[str, float], polar_blend: bool = False) -> "Thermosphere":
        table = vira.vira_table(coefficients, polar_blend)
        return cls("VIRA", np.r_[True, 115.0, 1e3 / 6.02e23, table])

    @property
    def bottom(self) -> float:
        return float(self.table[_BOTTOM] * 1e3)

    def at(
        self,
        altitude: ArrayLike,
        latitude: ArrayLike,
        local_time_h: ArrayLike,
        f107: ArrayLike,
        f107_mean: ArrayLike,
    ) -> Air:
        """The air at each place. Where the model has no value, such as below it, all is NaN."""
        columns = np.broadcast_arrays(
            np.divide(altitude, 1e3), latitude, local_time_h, f107, f107_mean
        )
        rows = np.stack([column.ravel() for column in columns], axis=1).astype(float)
        out = _evaluate(self.table, rows).T.reshape(-1, *columns[0].shape)
        return Air(out[0], out[-1], dict(zip(SPECIES, out[1:-1] * 1e6, strict=True)))

    def why_undefined(self, altitude: float) -> str:
        if altitude < self.bottom:
            return (
                f"the altitude, {altitude / 1e3:.1f} km above the model's 6053 km sphere, is below "
                f"{self.name}'s range, which starts at {self.bottom / 1e3:.0f} km. Stay above it, "
                "or use a table."
            )
        return (
            f"{self.name} gives no positive temperature and density here. Check the solar flux and "
            "the coefficients."
        )


@dataclass(frozen=True, eq=False)
class ThermosphereSource(Compiled):
    model: Thermosphere
    flux: SolarFlux

    def program(self) -> Array:
        return _density.program(len(self.model.table), self.model.table, self.flux.table)

    def refusal(self, place: Places) -> str:
        if not self.flux.covers(place.tdb[0]):
            return "the solar flux does not cover this time."
        return self.model.why_undefined(place.altitude[0] - _SPHERES_APART_KM * 1e3)


@inner
def _set_place(table: Array, place: tuple[float, float, float, float, float], out: Array) -> None:
    """`place` is the altitude, the latitude, the hour, the flux and its mean."""
    altitude, latitude, hour, out[_FLUX], out[_MEAN_FLUX] = place
    if not (altitude >= table[_BOTTOM] and np.isfinite(hour)):
        altitude, hour = np.nan, 0.0
    hour -= 24 * np.floor(hour / 24)
    out[_ALTITUDE], out[_LEFT] = altitude, fade((altitude - _TOP) / _FADE)
    hedin.fill_basis(latitude, hour, out[_BASIS:])
    if table[_IS_VIRA]:
        vira.extend_basis(table[_TABLE:], latitude, hour, out[_BASIS:])


@inner
def _air(table: Array, work: Array) -> None:
    """The densities. The state is left with the number densities in place of its factors."""
    basis, state, altitude = work[_BASIS:], work[_STATE:], get(work, _ALTITUDE)
    defined = if_less(altitude, _DEFINED_TO, altitude, _DEFINED_TO)
    flux, mean_flux = get(work, _FLUX), get(work, _MEAN_FLUX)
    if table[_IS_VIRA]:
        vira.vira_state(table[_TABLE:], basis, defined, flux, mean_flux, state)
    else:
        hedin.hedin_state(table[_TABLE:], basis, defined, flux, mean_flux, state)
    molar, temperature = splat(0.0), get(state, 0)
    fall = HYDROSTATIC * (geopotential(altitude) - geopotential(defined)) / temperature
    for k in range(7):
        number = get(state, FACTORS + k) * exp(get(state, EXPONENTS + k) - MOLAR_MASS[k] * fall)
        put(state, FACTORS + k, get(work, _LEFT) * number)
        molar = molar + MOLAR_MASS[k] * get(state, FACTORS + k)
    density = if_less(molar, 0, np.nan, molar * table[_KG_M3_PER_MOLAR])
    put(work, _DENSITY, if_less(0, temperature, density, np.nan))


@jit
def _evaluate(table: Array, places: Array) -> Array:
    out, work = np.empty((len(places), 9)), np.zeros((_ROWS, WIDTH))
    for first in range(0, len(places), WIDTH):
        count = min(WIDTH, len(places) - first)
        for i in range(count):
            row = places[first + i]
            _set_place(table, (row[0], row[1], row[2], row[3], row[4]), work[:, i])
        _air(table, work)
        for i in range(count):
            for k in range(9):
                found = work[_STATE + k if k < 8 else _DENSITY, i]
                out[first + i, k] = found if np.isfinite(work[_DENSITY, i]) else np.nan
    return out


@Kernel
def _density(data: Array, places: Array, out: Array) -> None:
    table, fluxes = data[1 : 1 + int(data[0])], data[1 + int(data[0]) :]
    work, waiting, count = np.zeros((_ROWS, WIDTH)), np.empty(WIDTH, np.int64), 0
    for i, row in enumerate(places):
        altitude = row[source.ALTITUDE] / 1e3 - _SPHERES_APART_KM
        if altitude >= _TOP + _FADE:
            out[i, 0] = 0.0
        else:
            flux, mean_flux = flux_at(fluxes, row[source.TDB])
            place = altitude, row[source.LATITUDE], row[source.LOCAL_TIME], flux, mean_flux
            _set_place(table, place, work[:, count])
            waiting[count], count = i, count + 1
        if count == WIDTH or (count and i + 1 == len(places)):
            _air(table, work)
            for k in range(count):
                out[waiting[k], 0] *= work[_DENSITY, k]
            count = 0
