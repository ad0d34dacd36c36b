"""The thermosphere of Hedin et al. (1983), and the pieces that VIRA shares with it.

These models keep their published units inside: km, K, cm⁻³, g/mol and hours. A *state* is the
temperature, then a factor for each of `SPECIES`, then an exponent for each. A number density is its
factor times the exponential of its exponent, and that exponential is only taken at the very end.

The models work on eight places at once. A state and a basis have a column for each.
"""

import csv
import functools
from importlib import resources

import numpy as np

from pod.arrays import Array
from pod.compiled import inlined, inner
from pod.numerics.elementary import exp, log
from pod.numerics.simd import Lanes, get, if_less, put, splat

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
def geopotential(altitude: Lanes) -> Lanes:
    return (altitude - 150.0) * (RADIUS_KM + 150.0) / (RADIUS_KM + altitude)


@inner
def fill_basis(latitude: float, hour: float, basis: Array) -> None:
    """At one place: what the ten harmonics multiply, and then the weight of the night term."""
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
def expansion(row: Array, basis: Array, flux: Lanes, mean_flux: Lanes) -> Lanes:
    """Hedin's G. The flux scaling of the harmonics cancels the flux term at the antisolar point."""
    harmonics = splat(0.0)
    for k in range(10):
        harmonics = harmonics + row[1 + k] * get(basis, k)
    solar = row[11] * (mean_flux - 200) + row[12] * (flux - mean_flux)
    scaling = 1 + solar * (row[14] / (row[1] - row[3] + row[5] - row[7] + row[9]))
    return solar + row[13] * get(basis, 10) * (mean_flux - 200) + scaling * harmonics


@inner
def _profile(exosphere: Lanes, u: Lanes, bump: Lanes, altitude: Lanes) -> tuple[Lanes, Lanes]:
    """The temperature, and ∫ dz/T."""
    d = geopotential(altitude) - geopotential(splat(140.0))
    junction = _LOWER_TEMPERATURE + u * (exosphere - _LOWER_TEMPERATURE)
    limit = if_less(d, 0, _LOWER_TEMPERATURE, exosphere)
    rate = if_less(d, 0, _UPPER_RATE * (u - 1) / u, _UPPER_RATE)
    base = limit + (junction - limit) * exp(0 - rate * d)
    step = 1 / (1 + exp(_BUMP_RATE * d))
    integral = (d + log(base / junction) / rate) / limit
    temperature = 1 / (1 / base + 4 * bump * step * (1 - step) / exosphere)
    return temperature, integral - 4 * bump * step / (_BUMP_RATE * exosphere)


@inlined
def _log_of_sum(a: Lanes, b: Lanes) -> Lanes:
    """ln(eᵃ + eᵇ)."""
    return if_less(a, b, b, a) + log(1 + exp(if_less(a, b, a - b, b - a)))


@inner
def hedin_state(
    table: Array, basis: Array, altitude: Lanes, flux: Lanes, mean_flux: Lanes, state: Array
) -> None:
    exosphere = table[0] * (1 + expansion(table, basis, flux, mean_flux))
    shape = table[ROW] * (1 + expansion(table[ROW:], basis, flux, mean_flux))
    bump = table[2 * ROW] * (1 + expansion(table[2 * ROW :], basis, flux, mean_flux))
    u = 1 / (1 + exp(4 * (shape - 0.5)))
    at_150 = state[EXPONENTS:]
    for k in range(6):
        row = table[(3 + k) * ROW :]
        put(at_150, k, row[0] + expansion(row, basis, flux, mean_flux))

    t150, j150 = _profile(exosphere, u, bump, splat(150.0))
    t130, j130 = _profile(exosphere, u, bump, splat(130.0))
    temperature, j = _profile(exosphere, u, bump, altitude)
    # These two logarithms carry a gas from 150 km to the altitude.
    cooling, fall = log(t150 / temperature), HYDROSTATIC * (j - j150)

    # Mixed and diffusive CO2 are equal at 130 km; mixed and diffusive N, at the turbopause of O.
    fall130 = HYDROSTATIC * (j130 - j150)
    mixed_co2 = get(at_150, 0) + (_MIXED_MASS - 44) * fall130
    excess = get(at_150, 1) + (_MIXED_MASS - 16) * fall130 - mixed_co2 - _LOG_MIXING_RATIO[1]
    gravity = _GRAVITY_OVER_GAS_CONSTANT / (1 + 130 / RADIUS_KM) ** 2
    turbopause = 130 + t130 * excess / (gravity * (16 - _MIXED_MASS))
    fall_n = HYDROSTATIC * (_profile(exosphere, u, bump, turbopause)[1] - j150)
    mixed_n = get(at_150, 4) + (_MIXED_MASS - 14) * fall_n

    for k in range(6):
        mixed = (mixed_n if k == 4 else mixed_co2) + _LOG_MIXING_RATIO[k]
        mixed = mixed + (cooling - _MIXED_MASS * fall)
        diffusive = get(at_150, k) + (1 + THERMAL_DIFFUSION[k]) * cooling - MOLAR_MASS[k] * fall
        power = _SHARPNESS / (_MIXED_MASS - MOLAR_MASS[k])
        put(state, FACTORS + k, splat(_SENSITIVITY))
        put(state, EXPONENTS + k, _log_of_sum(power * mixed, power * diffusive) / power)
    after_chemical_loss = _SENSITIVITY / (1 + exp((134.568 - altitude) / 7.569464))
    put(state, 0, temperature)
    put(state, FACTORS + 1, after_chemical_loss)
    put(state, FACTORS + 2, after_chemical_loss)
    put(state, FACTORS + 4, _SENSITIVITY / (1 + exp((124.0 - altitude) / 1.45)))
    put(state, FACTORS + 6, splat(0.0))
    put(state, EXPONENTS + 6, splat(0.0))
