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

_DEFINED_TO, _TOP, _FADE = 250.0, 1000.0, 50.0
_SPHERES_APART_KM = RADIUS_KM - VENUS_RADIUS / 1e3
_IS_VIRA, _BOTTOM, _KG_M3_PER_MOLAR, _TABLE = range(4)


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
def _air(table: Array, place: Array, basis: Array, state: Array) -> float:
    """The density. `place` is as in `vira_state`, and is overwritten.

    The state is left with the temperature, and the number densities in place of its factors.
    """
    altitude = place[0]
    if not (altitude >= table[_BOTTOM] and np.isfinite(place[2])):
        return np.nan
    place[0] = min(altitude, _DEFINED_TO)
    place[2] -= 24 * np.floor(place[2] / 24)
    hedin.fill_basis(place[1], place[2], basis)
    if table[_IS_VIRA]:
        vira.vira_state(table[_TABLE:], basis, place, state)
    else:
        hedin.hedin_state(table[_TABLE:], basis, place[0], place[3], place[4], state)
    density, left = 0.0, fade((altitude - _TOP) / _FADE)
    fall = HYDROSTATIC * (geopotential(altitude) - geopotential(place[0])) / state[0]
    for k in range(7):
        state[FACTORS + k] *= left * np.exp(state[EXPONENTS + k] - MOLAR_MASS[k] * fall)
        density += MOLAR_MASS[k] * state[FACTORS + k]
    return density * table[_KG_M3_PER_MOLAR] if state[0] > 0 and density >= 0 else np.nan


@jit
def _evaluate(table: Array, places: Array) -> Array:
    out, basis, state = np.empty((len(places), 9)), np.empty(11), np.empty(STATE_SIZE)
    for i, place in enumerate(places):
        out[i, 8] = _air(table, place, basis, state)
        for k in range(8):
            out[i, k] = state[k]
        if not np.isfinite(out[i, 8]):
            out[i].fill(np.nan)
    return out


@Kernel
def _density(data: Array, places: Array, out: Array) -> None:
    table, flux = data[1 : 1 + int(data[0])], data[1 + int(data[0]) :]
    work = np.empty(16 + STATE_SIZE)
    place, basis, state = work[:5], work[5:16], work[16:]
    for i, row in enumerate(places):
        place[0] = row[source.ALTITUDE] / 1e3 - _SPHERES_APART_KM
        if place[0] >= _TOP + _FADE:
            out[i, 0] = 0.0
            continue
        place[1], place[2] = row[source.LATITUDE], row[source.LOCAL_TIME]
        place[3], place[4] = flux_at(flux, row[source.TDB])
        out[i, 0] *= _air(table, place, basis, state)
