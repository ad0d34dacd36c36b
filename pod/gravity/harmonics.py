"""A field's acceleration, gradient and coefficient partials, in the body-fixed frame.

With solid harmonics Eₙₘ = (R/r)ⁿ⁺¹ P̄ₙₘ(sin φ) exp(imλ), a potential is Σ Re(Kₙₘ Eₙₘ), K = C − iS.
A Cartesian derivative of such a series is another series, one degree higher (Cunningham 1970).
So the coefficients are differentiated once, here, and one kernel sums whichever three series it
is given. Nothing is singular at the poles. The central term is left out throughout.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from pod.arrays import Array, Integers
from pod.compiled import dot, inlined, jit, run, vector
from pod.environment.rotation import AT_REST, Rotation
from pod.gravity.field import GravityField
from pod.gravity.synthesis import NEGLIGIBLE, ORDERS, synthesis_program
from pod.numerics.simd import WIDTH, fma, load, splat, store

Series = NDArray[np.complex128]


def acceleration_program(field: GravityField, rotation: Rotation = AT_REST) -> Array:
    """A program that adds the acceleration. See `synthesis_program` for its inputs."""
    return synthesis_program(_table(acceleration_series(field)), field.radius, rotation)


def acceleration_series(field: GravityField) -> Series:
    """K of the x, y and z components, by degree and order."""
    return _derivatives(field, _potential(field))


def acceleration(field: GravityField, positions: Array) -> Array:
    return _at(acceleration_program(field), positions)


def gradient(field: GravityField, positions: Array, depth: float = NEGLIGIBLE) -> Array:
    """∂a/∂r, shape (n, 3, 3)."""
    x, y, _ = acceleration_series(field)
    rows = [
        _at(
            synthesis_program(_table(_derivatives(field, row)), field.radius, AT_REST, depth),
            positions,
        )
        for row in (x, y)
    ]
    # Symmetry and Laplace's equation give the third row.
    last = np.stack([rows[0][:, 2], rows[1][:, 2], -rows[0][:, 0] - rows[1][:, 1]], axis=-1)
    return np.stack([*rows, last], axis=1)


def coefficient_partials(
    field: GravityField, degree: int, positions: Array, from_body: Array, lowest: int = 2
) -> Array:
    """∂a/∂(terms of degrees `lowest` to `degree`), shape (n, 3, terms), turned by `from_body`."""
    whole = max(degree, WIDTH)  # so that no vector runs past the last term
    out = np.empty((len(positions), 3, (whole + 1) ** 2 - lowest**2))
    scaled = np.ascontiguousarray(from_body * (field.gm / field.radius**2))
    _partials(np.ascontiguousarray(positions) / field.radius, scaled, *_factors(whole), lowest, out)
    return out[..., : max((degree + 1) ** 2 - lowest**2, 0)]


def _at(program: Array, positions: Array) -> Array:
    inputs = np.zeros((len(positions), 4))
    inputs[:, 1:] = positions
    out = np.zeros((len(positions), 3))
    run(program, inputs, out)
    return out


def _potential(field: GravityField) -> Series:
    series = (field.coefficients[0] - 1j * field.coefficients[1]) * (field.gm / field.radius)
    series[0, 0] = 0.0
    return series


@functools.lru_cache(maxsize=16)
def _ladder(degree: int) -> Array:
    """Factors of ∂E/∂z = −z Eₙ₊₁,ₘ, ∂E/∂x = down E₋ − up E₊ and ∂E/∂y = i (down E₋ + up E₊).

    E₊ and E₋ are of degree n + 1 and order m ± 1, and lengths are in reference radii.
    """
    n, m = np.ogrid[: degree + 1, : degree + 1]
    q = (2 * n + 1) / (2 * n + 3) * (m <= n)
    z = q * (n + m + 1) * (n - m + 1)
    up = q * (n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1) / 4
    down = q * (n - m + 1) * (n - m + 2) * np.where(m == 1, 2, m > 0) / 4
    return np.sqrt(np.stack([z, up, down]))


def _derivatives(field: GravityField, series: Series) -> Series:
    """The three series that are the x, y and z derivatives of one."""
    size = len(series)
    z, up, down = _ladder(size - 1) * (series / field.radius)
    out = np.zeros((3, size + 1, size + 1), dtype=complex)
    out[0, 1:, 1:] = -up
    out[1, 1:, 1:] = 1j * up
    out[0, 1:, :-2] += down[:, 1:]
    out[1, 1:, :-2] += 1j * down[:, 1:]
    out[2, 1:, :-1] = -z
    out.imag[:, :, 0] = 0.0  # of order zero, E is real
    return out


@functools.lru_cache(maxsize=16)
def legendre_recursion(degree: int) -> Array:
    """a, b of P̄ₙₘ = a sin φ P̄ₙ₋₁,ₘ − b P̄ₙ₋₂,ₘ.

    On the diagonal, a is P̄ₘₘ / (cos φ P̄ₘ₋₁,ₘ₋₁).
    """
    out = np.zeros((2, degree + 1, degree + 1))
    n, m = np.tril_indices(degree + 1, -1)
    out[0, n, m] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
    n, m = np.tril_indices(degree + 1, -2)
    out[1, n, m] = out[0, n, m] / out[0, n - 1, m]
    m = np.arange(1, degree + 1)
    out[0, m, m] = np.sqrt((2 * m + 1) / (2 * m) * np.where(m == 1, 2, 1))
    out[0, 0, 0] = 1.0
    return out


@functools.lru_cache(maxsize=16)
def _layout(degree: int) -> tuple[Integers, Array]:
    """For each row and lane of the kernel's table: the term and its scale."""
    a = legendre_recursion(degree)[0]
    # The kernel's polynomials are scaled so that a = 2, which saves it a multiplication.
    scale = np.cumprod(np.diag(a)) * np.cumprod(np.where(np.tri(degree + 1, k=-1), a / 2, 1), 0)

    rows = np.array(
        [(k, first) for first in range(0, degree + 1, ORDERS) for k in range(degree + 1 - first)]
    )
    m = rows[:, 1:] + np.arange(ORDERS)
    n = m + rows[:, :1]
    term = np.where(n <= degree, n * (degree + 1) + m, 0)
    return term, scale.ravel()[term] * (n <= degree)


def _table(series: Series) -> tuple[int, Array]:
    degree = series.shape[1] - 1
    term, scale = _layout(degree)
    table = np.empty((len(term), 6, ORDERS))
    for i, component in enumerate(series):
        picked = component.ravel()[term]
        table[:, 2 * i] = picked.real * scale
        table[:, 2 * i + 1] = -picked.imag * scale
    return degree, table


@functools.lru_cache(maxsize=16)
def _factors(degree: int) -> tuple[Array, Array]:
    """The recursion's and the ladder's, with room for a vector at any order."""
    room = [(0, 0), (0, 0), (0, WIDTH)]
    return np.pad(legendre_recursion(degree + 1), room), np.pad(_ladder(degree), room)


@jit
def _partials(
    positions: Array, turn: Array, recursion: Array, ladder: Array, lowest: int, out: Array
) -> None:
    """A vector holds eight orders of one degree."""
    degree, length = ladder.shape[1] - 1, ladder.shape[2] + 4
    # Three degrees of Re E and then Im E, with a leading zero so that order m − 1 always exists.
    solid = np.empty(6 * length)
    for i in range(len(positions)):
        r = vector(positions[i], 0)
        rho2 = 1.0 / dot(r, r)
        x, y, z = r[0] * rho2, r[1] * rho2, r[2] * rho2
        solid.fill(0.0)
        solid[1] = np.sqrt(rho2)
        for n in range(degree + 1):
            now, new, old = (
                2 * length * (n % 3),
                2 * length * ((n + 1) % 3),
                2 * length * ((n + 2) % 3),
            )
            row, other = (n + 1) * recursion.shape[2], recursion.size // 2
            for m in range(0, n + 1, WIDTH):
                a = splat(z) * load(recursion, row + m)
                b = splat(-rho2) * load(recursion, other + row + m)
                for at in (m + 1, m + 1 + length):
                    store(solid, new + at, fma(a, load(solid, now + at), b * load(solid, old + at)))
            real, imaginary = solid[now + n + 1], solid[now + length + n + 1]
            solid[new + n + 2] = recursion[0, n + 1, n + 1] * (x * real - y * imaginary)
            solid[new + length + n + 2] = recursion[0, n + 1, n + 1] * (x * imaginary + y * real)
            if n >= lowest:
                _differentiate(solid, new, length, ladder, n, n * n - lowest**2, turn, i, out)


@inlined
def _differentiate(
    solid: Array,
    real: int,
    length: int,
    ladder: Array,
    n: int,
    column: int,
    turn: Array,
    i: int,
    out: Array,
) -> None:
    """The gradients of the terms of degree n, from the solid harmonics of degree n + 1.

    They go from that `column` on. Below degree eight a vector runs on into later terms,
    which are then written over it.
    """
    factors, apart, size = n * ladder.shape[2], ladder.size // 3, out.shape[2]
    for is_sine in range(2):
        own, other = real + is_sine * length, real + (1 - is_sine) * length
        first, sign = 3 * i * size + column + is_sine * n, splat(2.0 * is_sine - 1)
        for order in range(is_sine, n + 1, WIDTH):
            m = max(min(order, n + 1 - WIDTH), is_sine)
            up, down = load(ladder, apart + factors + m), load(ladder, 2 * apart + factors + m)
            x = down * load(solid, own + m) - up * load(solid, own + m + 2)
            y = sign * fma(down, load(solid, other + m), up * load(solid, other + m + 2))
            minus_z = load(ladder, factors + m) * load(solid, own + m + 1)
            for axis in range(3):
                p, q, s = turn[i, axis, 0], turn[i, axis, 1], turn[i, axis, 2]
                turned = fma(splat(p), x, fma(splat(q), y, splat(-s) * minus_z))
                store(out, first + axis * size + m, turned)
