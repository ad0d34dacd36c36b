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


@inner
def _profile(exosphere: float, t115: float, altitude: float) -> tuple[float, float]:
    """The temperature, and ∫ dz/T."""
    if exosphere < t115:
        d, start, limit, rate = (
            geopotential(altitude) - geopotential(115.0),
            t115,
            exosphere,
            _NIGHT_RATE,
        )
    else:
        leak = np.exp(_DAY_RATE * (geopotential(115.0) - geopotential(143.9))) / 2
        lower = (t115 - leak * exosphere) / (1 - leak)
        d, start = geopotential(altitude) - geopotential(143.9), (lower + exosphere) / 2
        limit, rate = (exosphere, _DAY_RATE) if d >= 0 else (lower, -_DAY_RATE)
    temperature = limit + (start - limit) * np.exp(-rate * d)
    return temperature, (d + np.log(temperature / start) / rate) / limit


@inner
def vira_state(table: Array, basis: Array, place: Array, state: Array) -> None:
    """`place` is the altitude, the latitude, the hour, the flux and its mean."""
    altitude, latitude, hour, flux, mean_flux = place[0], place[1], place[2], place[3], place[4]
    # Three terms depend on the hour alone, so the model has many values at a pole. The blend takes
    # them to their terminator means between 80° and 90°.
    polar = table[_BLEND] * max(np.degrees(abs(latitude)) - 80, 0.0) / 10
    t115 = (1 - polar) * _at_hour(table[_T115:_HYDROGEN], hour) + polar * 161.54
    hydrogen = (1 - polar) * _at_hour(table[_HYDROGEN : _HYDROGEN + 25], hour) + polar * 1.1325e6
    basis[10] *= 1 - polar

    hedin_state(table, basis, 150.0, flux, mean_flux, state)
    for k in range(6):
        state[FACTORS + k] *= table[_MULTIPLIERS + k]
    state[FACTORS + 6] = hydrogen

    exosphere = table[_EXOSPHERE] * (1 + expansion(table[_EXOSPHERE:], basis, flux, mean_flux))
    t150, j150 = _profile(exosphere, t115, 150.0)
    state[0], j = _profile(exosphere, t115, altitude)
    cooling, fall = np.log(t150 / state[0]), HYDROSTATIC * (j - j150)
    for k in range(7):
        state[EXPONENTS + k] += (1 + THERMAL_DIFFUSION[k]) * cooling - MOLAR_MASS[k] * fall
