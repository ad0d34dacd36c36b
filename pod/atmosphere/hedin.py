"""The thermosphere of Hedin et al. (1983), and the pieces that VIRA shares with it.

These models keep their published units inside: km, K, cm⁻³, g/mol and hours. A *state* is the
temperature, then a factor for each of `SPECIES`, then an exponent for each. A number density is its
factor times the exponential of its exponent, and that exponential is only taken at the very end.
"""

import csv
import functools
from importlib import resources

import numpy as np

from pod.arrays import Array
from pod.compiled import inlined, inner

SPECIES = ("CO2", "O", "CO", "He", "N", "N2", "H")
MOLAR_MASS = np.array([44.0, 16.0, 28.0, 4.0, 14.0, 28.0, 1.0])
THERMAL_DIFFUSION = np.array([0.0, 0.0, 0.0, -0.6, 0.0, 0.0, 0.0])
RADIUS_KM = 6053.0
FACTORS, EXPONENTS, STATE_SIZE = 1, 8, 15  # where they start in a state

QUANTITIES = ("T_inf", "shape", "bump", *SPECIES[:6])
HARMONICS = ("a10", "b11", "a20", "b22", "a30", "b33", "a40", "b44", "a50", "b55")
# The last is 1 where the flux also scales the harmonics, and 0 where it does not.
TERMS = ("mean", *HARMONICS, "fbar", "f", "alpha", "scaled")
ROW = len(TERMS)

_GRAVITY_OVER_GAS_CONSTANT = 0.008874 / 0.008314
HYDROSTATIC = _GRAVITY_OVER_GAS_CONSTANT / (1 + 150 / RADIUS_KM) ** 2

_LOWER_TEMPERATURE = 172.406142
_UPPER_RATE, _BUMP_RATE = 0.0667031866, 0.0724953
_MIXED_MASS, _SHARPNESS = 43.4576548, 10.2530714
_LOG_MIXING_RATIO = np.log([1.0, 0.00300713, 0.00300713, 6.06832e-07, 1.0, 0.035])
_SENSITIVITY = 1.63  # of the orbiter's mass spectrometer, calibrated against drag


def packaged_rows(name: str) -> list[dict[str, str]]:
    text = (resources.files(__package__) / "data" / name).read_text(encoding="ascii")
    return list(csv.DictReader(text.splitlines()))


@functools.cache
def _published() -> dict[tuple[str, str], float]:
    rows = packaged_rows("hedin.csv")
    return {(row["quantity"], row["coefficient"]): float(row["value"]) for row in rows}


def hedin_table(changes: dict[tuple[str, str], float]) -> Array:
    """A row of `TERMS` for each of `QUANTITIES`, flat. A gas's mean is there as its logarithm.

    Helium's published fit had no flux scaling.
    """
    values = {(quantity, "scaled"): float(quantity != "He") for quantity in QUANTITIES}
    values |= _published() | changes
    values |= {(gas, "mean"): np.log(values[gas, "mean"]) for gas in SPECIES[:6]}
    return np.array([values.get((each, term), 0.0) for each in QUANTITIES for term in TERMS])


@inlined
def geopotential(altitude: float) -> float:
    return (altitude - 150.0) * (RADIUS_KM + 150.0) / (RADIUS_KM + altitude)


@inner
def fill_basis(latitude: float, hour: float, basis: Array) -> None:
    """The functions that the ten harmonics multiply, and then the weight of the night term."""
    angle, cos_latitude = hour * (np.pi / 12), np.cos(latitude)
    cos, sin = np.cos(angle), np.sin(angle)
    x = -cos_latitude * cos
    before, legendre, sectoral, last_wave, wave = 1.0, x, 1.0, 0.0, sin
    for n in range(1, 6):
        sectoral *= (2 * n - 1) * cos_latitude
        basis[2 * n - 2], basis[2 * n - 1] = legendre, sectoral * wave
        before, legendre = legendre, ((2 * n + 1) * x * legendre - n * before) / (n + 1)
        last_wave, wave = wave, 2 * cos * wave - last_wave
    basis[10] = np.arctan(max(abs(hour - 12) - 7, 0.0)) / np.arctan(5.0)


@inner
def expansion(row: Array, basis: Array, flux: float, mean_flux: float) -> float:
    """Hedin's G. The flux scaling of the harmonics cancels the flux term at the antisolar point."""
    harmonics = 0.0
    for k in range(10):
        harmonics += row[1 + k] * basis[k]
    solar = row[11] * (mean_flux - 200) + row[12] * (flux - mean_flux)
    scaling = 1 + row[14] * solar / (row[1] - row[3] + row[5] - row[7] + row[9])
    return solar + row[13] * basis[10] * (mean_flux - 200) + scaling * harmonics


@inner
def _profile(exosphere: float, u: float, bump: float, altitude: float) -> tuple[float, float]:
    """The temperature, and ∫ dz/T."""
    d = geopotential(altitude) - geopotential(140.0)
    junction = _LOWER_TEMPERATURE + u * (exosphere - _LOWER_TEMPERATURE)
    limit, rate = (exosphere, _UPPER_RATE)
    if d < 0:
        limit, rate = _LOWER_TEMPERATURE, -_UPPER_RATE * (1 - u) / u
    base = limit + (junction - limit) * np.exp(-rate * d)
    step = 1 / (1 + np.exp(_BUMP_RATE * d))
    integral = (d + np.log(base / junction) / rate) / limit
    temperature = 1 / (1 / base + 4 * bump * step * (1 - step) / exosphere)
    return temperature, integral - 4 * bump * step / (_BUMP_RATE * exosphere)


@inlined
def _log_of_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ), without the `log1p` of `np.logaddexp`, whose last digits are not needed."""
    return (a + b + abs(a - b)) / 2 + np.log(1 + np.exp(-abs(a - b)))


@inner
def hedin_state(
    table: Array, basis: Array, altitude: float, flux: float, mean_flux: float, state: Array
) -> None:
    exosphere = table[0] * (1 + expansion(table, basis, flux, mean_flux))
    shape = table[ROW] * (1 + expansion(table[ROW:], basis, flux, mean_flux))
    bump = table[2 * ROW] * (1 + expansion(table[2 * ROW :], basis, flux, mean_flux))
    u = 1 / (1 + np.exp(4 * (shape - 0.5)))
    at_150 = state[EXPONENTS:]
    for k in range(6):
        row = table[(3 + k) * ROW :]
        at_150[k] = row[0] + expansion(row, basis, flux, mean_flux)

    t150, j150 = _profile(exosphere, u, bump, 150.0)

    def level(height: float) -> tuple[float, float, float]:
        """T there, and the two logarithms that carry a gas there from 150 km."""
        t, j = _profile(exosphere, u, bump, height)
        return t, np.log(t150 / t), HYDROSTATIC * (j - j150)

    temperature, cooling, fall = (t150, 0.0, 0.0) if altitude == 150.0 else level(altitude)
    t130, _, fall130 = level(130.0)
    # Mixed and diffusive CO2 are equal at 130 km; mixed and diffusive N, at the turbopause of O.
    mixed_co2 = at_150[0] + (_MIXED_MASS - 44) * fall130
    excess = at_150[1] + (_MIXED_MASS - 16) * fall130 - mixed_co2 - _LOG_MIXING_RATIO[1]
    gravity = _GRAVITY_OVER_GAS_CONSTANT / (1 + 130 / RADIUS_KM) ** 2
    fall_n = level(130 + t130 * excess / (gravity * (16 - _MIXED_MASS)))[2]
    mixed_n = at_150[4] + (_MIXED_MASS - 14) * fall_n

    state[0], state[FACTORS + 6], state[EXPONENTS + 6] = temperature, 0.0, 0.0
    for k in range(6):
        mixed = (mixed_n if k == 4 else mixed_co2) + _LOG_MIXING_RATIO[k]
        mixed += cooling - _MIXED_MASS * fall
        diffusive = at_150[k] + (1 + THERMAL_DIFFUSION[k]) * cooling - MOLAR_MASS[k] * fall
        power = _SHARPNESS / (_MIXED_MASS - MOLAR_MASS[k])
        state[FACTORS + k] = _SENSITIVITY
        state[EXPONENTS + k] = _log_of_sum(power * mixed, power * diffusive) / power
    chemical_loss = 1 + np.exp((134.568 - altitude) / 7.569464)
    state[FACTORS + 1] /= chemical_loss
    state[FACTORS + 2] /= chemical_loss
    state[FACTORS + 4] /= 1 + np.exp((124.0 - altitude) / 1.45)
