"""VIRA as Schellenberg (1999) defines it, with the thesis's misprints corrected.

The composition at 150 km is Hedin's, rescaled. Above and below, each gas is in diffusive
equilibrium under VIRA's own temperature profile.
"""

import functools
from collections.abc import Mapping

import numpy as np

from pod.arrays import Array
from pod.atmosphere.hedin import (
    EXPONENTS,
    FACTORS,
    HARMONICS,
    HYDROSTATIC,
    MOLAR_MASS,
    QUANTITIES,
    ROW,
    THERMAL_DIFFUSION,
    expansion,
    geopotential,
    hedin_state,
    hedin_table,
    packaged_rows,
)
from pod.compiled import inlined, inner
from pod.numerics.elementary import exp, log
from pod.numerics.simd import Lanes, get, if_less, put, splat

FITTED = (
    *("k_CO2", "k_O", "k_He", "T_mean"),
    *(f"T_{term}" for term in HARMONICS),
    *("T_fbar", "T_f", "T_alpha", "CO2_fbar", "O_fbar"),
)
COEFFICIENTS = (*FITTED, "CO2_alpha", "O_f", "O_alpha", "He_fbar", "He_f")

# The table is Hedin's, a row for the exospheric temperature, six multipliers, a flag for the polar
# blend, and two curves over the hours from 0 to 24.
_EXOSPHERE = ROW * len(QUANTITIES)
_MULTIPLIERS = _EXOSPHERE + ROW
_BLEND = _MULTIPLIERS + 6
_T115 = _BLEND + 1
_HYDROGEN = _T115 + 145

_DAY_RATE, _NIGHT_RATE = 0.069, 0.2
_NIGHT_BASE, _DAY_JUNCTION = geopotential(115.0), geopotential(143.9)
_LEAK = np.exp(_DAY_RATE * (_NIGHT_BASE - _DAY_JUNCTION)) / 2


@functools.cache
def coefficient_sets() -> dict[str, dict[str, float]]:
    sets: dict[str, dict[str, float]] = {}
    for row in packaged_rows("vira.csv"):
        sets.setdefault(row["set"], {})[row["coefficient"]] = float(row["value"])
    return sets


@functools.cache
def _curves() -> Array:
    t115 = [float(row["T115_K"]) for row in packaged_rows("temperature_115km.csv")]
    hydrogen = [float(row["n_H_cm3"]) for row in packaged_rows("hydrogen_150km.csv")]
    return np.array([*t115, t115[0], hydrogen[-1], *hydrogen])


def vira_table(values: Mapping[str, float], polar_blend: bool) -> Array:
    changes = {("He", "scaled"): 1.0}
    for name, value in values.items():
        species, _, term = name.partition("_")
        if species in QUANTITIES:
            changes[species, term] = value
    exosphere = [values[f"T_{term}"] for term in ("mean", *HARMONICS, "fbar", "f", "alpha")]
    multipliers = [values[f"k_{gas}"] for gas in ("CO2", "O", "O", "He", "O", "O")]
    return np.r_[hedin_table(changes), exosphere, 1.0, multipliers, polar_blend, _curves()]


@inlined
def _at_hour(curve: Array, hour: float) -> float:
    place = hour * (len(curve) - 1) / 24
    k = min(int(place), len(curve) - 2)
    return curve[k] + (place - k) * (curve[k + 1] - curve[k])


@inlined
def extend_basis(table: Array, latitude: float, hour: float, basis: Array) -> None:
    """After one place's functions go the temperature at 115 km and the hydrogen at 150 km."""
    # Three terms depend on the hour alone, so the model has many values at a pole. The blend takes
    # them to their terminator means between 80° and 90°.
    polar = table[_BLEND] * max(np.degrees(abs(latitude)) - 80, 0.0) / 10
    basis[10] *= 1 - polar
    basis[11] = (1 - polar) * _at_hour(table[_T115:_HYDROGEN], hour) + polar * 161.54
    basis[12] = (1 - polar) * _at_hour(table[_HYDROGEN : _HYDROGEN + 25], hour) + polar * 1.1325e6


@inner
def _profile(exosphere: Lanes, t115: Lanes, altitude: Lanes) -> tuple[Lanes, Lanes]:
    """The temperature, and ∫ dz/T. It is night where the exosphere is colder than 115 km."""
    lower = (t115 - _LEAK * exosphere) / (1 - _LEAK)
    d = geopotential(altitude) - if_less(exosphere, t115, _NIGHT_BASE, _DAY_JUNCTION)
    start = if_less(exosphere, t115, t115, (lower + exosphere) / 2)
    limit = if_less(exosphere, t115, exosphere, if_less(d, 0, lower, exosphere))
    rate = if_less(exosphere, t115, _NIGHT_RATE, if_less(d, 0, -_DAY_RATE, _DAY_RATE))
    temperature = limit + (start - limit) * exp(0 - rate * d)
    return temperature, (d + log(temperature / start) / rate) / limit


@inner
def vira_state(
    table: Array, basis: Array, altitude: Lanes, flux: Lanes, mean_flux: Lanes, state: Array
) -> None:
    hedin_state(table, basis, splat(150.0), flux, mean_flux, state)
    for k in range(6):
        put(state, FACTORS + k, get(state, FACTORS + k) * table[_MULTIPLIERS + k])
    put(state, FACTORS + 6, get(basis, 12))

    exosphere = table[_EXOSPHERE] * (1 + expansion(table[_EXOSPHERE:], basis, flux, mean_flux))
    t150, j150 = _profile(exosphere, get(basis, 11), splat(150.0))
    temperature, j = _profile(exosphere, get(basis, 11), altitude)
    cooling, fall = log(t150 / temperature), HYDROSTATIC * (j - j150)
    put(state, 0, temperature)
    for k in range(7):
        change = (1 + THERMAL_DIFFUSION[k]) * cooling - MOLAR_MASS[k] * fall
        put(state, EXPONENTS + k, get(state, EXPONENTS + k) + change)
