"""A field's acceleration in a shell round the planet, from a table in place of the series.

A study flies the same field thousands of times round a low orbit. Then it pays to sum the series
once, on a grid, and to interpolate: at degree 180 that is ten times faster, and gives the gradient
too. The table is a B-spline of order 8 in colatitude and longitude, and a Chebyshev series in ln r.

The colatitude goes on through the poles, round a whole circle. Each Cartesian component is then a
double Fourier series, and its spline's coefficients are that series with each wave divided by the
spline's own spectrum.
"""

import threading

import numpy as np
from scipy import fft, special

from pod.arrays import Array
from pod.compiled import (
    Kernel,
    Vector,
    add_to,
    combine,
    dot,
    fused,
    inlined,
    inner,
    jit,
    norm,
    run,
    vector,
)
from pod.environment.rotation import LAYOUT, Axes, Rotation, body_axes
from pod.gravity import harmonics
from pod.gravity.field import GravityField
from pod.gravity.simd import WIDTH, fma, load, splat, store

_ORDER = 8  # of the spline
_BEFORE = _ORDER // 2 - 1  # cells that bear on a point, before its own
_TERMS = 13  # of the Chebyshev series
_CELL = 5 * WIDTH  # three components' terms, in whole vectors
_PER_WAVE = 5.25  # cells in the shortest wave
_FALL = 12.6  # the highest degree falls by this many powers of e through the shell
_THICKEST = 0.25  # in ln r
_KEPT = 2  # tables: the truth and the model, or the whole field and a rough one, fly by turns

_MIDDLE, _HALF, _AROUND, _TABLE = range(LAYOUT, LAYOUT + 4)
_HEADER = 24


def top_of(bottom: float, degree: int) -> float:
    """The outer radius of the shell that starts at that one."""
    return float(bottom * np.exp(min(_FALL / max(degree, 1), _THICKEST)))


def table_bytes(degree: int) -> int:
    around = _cells_around(degree + 1)
    return 8 * _CELL * (around + _ORDER) * (around // 2 + _ORDER)


class _Latest(threading.local):
    """A table takes half a second to make and 150 MB to keep, so few are kept."""

    def __init__(self) -> None:
        self.programs: dict[object, Array] = {}


_latest = _Latest()


def acceleration_program(field: GravityField, rotation: Rotation, bottom: float) -> Array:
    """As that of `harmonics`, which it falls back on outside the shell."""
    key = field.gm, field.radius, field.coefficients.tobytes(), rotation, bottom
    if key not in _latest.programs:
        while len(_latest.programs) >= _KEPT:
            del _latest.programs[next(iter(_latest.programs))]
        _latest.programs[key] = _tabulated(field, rotation, bottom)
    _latest.programs[key] = _latest.programs.pop(key)  # the last to be dropped
    return _latest.programs[key]


def gradient(program: Array, inputs: Array) -> Array:
    """∂a/∂r at that program's inputs, shape (n, 3, 3). It is NaN outside the shell."""
    return _gradient(program[1:], inputs)


def _cells_around(degree: int) -> int:
    return 2 * fft.next_fast_len(int(_PER_WAVE * max(degree, 40) / 2), real=True)


def _tabulated(field: GravityField, rotation: Rotation, bottom: float) -> Array:
    series, outside = (
        harmonics.acceleration_series(field),
        harmonics.acceleration_program(field, rotation),
    )
    degree, half = field.degree + 1, np.log(top_of(bottom, field.degree) / bottom) / 2
    around, middle, header = _cells_around(degree), np.log(bottom) + half, np.zeros(_HEADER)
    start = _HEADER + -(-len(outside) // WIDTH) * WIDTH + WIDTH
    header[: _TABLE + 1] = *rotation.layout, middle, half, around, start
    gap, size = np.zeros(WIDTH - 1), table_bytes(field.degree) // 8
    program = _interpolated.program(
        header, gap, outside, spare=start + size - _HEADER - len(gap) - len(outside)
    )

    # exp(−x cos t) = I₀(x) + 2 Σ (−1)ᵏ Iₖ(x) cos kt
    powers, k = np.arange(1, degree + 2)[:, None], np.arange(_TERMS)
    radial = special.iv(k, -powers * half) * np.where(k, 2, 1)
    radial *= np.exp(powers * (np.log(field.radius) - middle))
    spectrum = np.sinc(np.arange(degree + 1) / around) ** _ORDER
    colatitudes, to_rows = _along_a_meridian(spectrum, around)
    recursion = harmonics.legendre_recursion(degree)

    waves = np.zeros((len(to_rows), degree + 1, _CELL), complex)
    for m in range(degree + 1):
        terms = np.multiply(series[:, m:, m].T[:, :, None], radial[m:, None], order="C")
        terms *= (0.5 if m else 1.0) / spectrum[m]
        values = _legendre(recursion, m, colatitudes).T @ terms.reshape(len(terms), -1).view(float)
        waves[:, m, : 3 * _TERMS] = (to_rows @ values).view(complex)
    columns = np.arange(-_BEFORE, around + _ORDER - _BEFORE) % around
    for row, each in zip(program[1 + start :].reshape(len(waves), -1, _CELL), waves, strict=True):
        np.take(fft.irfft(each, around, axis=0, norm="forward"), columns, 0, row, "wrap")
    return program


def _along_a_meridian(spectrum: Array, around: int) -> tuple[Array, Array]:
    """Enough colatitudes, and the matrix from values there to a table's rows."""
    count = 2 * len(spectrum) - 1
    colatitudes = 2 * np.pi * np.arange(count) / count
    waves = fft.rfft(np.eye(count), axis=0, norm="forward") / spectrum[:, None]
    rows = np.arange(-_BEFORE, around // 2 + _ORDER - _BEFORE)
    return colatitudes, fft.irfft(waves, around, axis=0, norm="forward")[rows]


@jit
def _legendre(recursion: Array, order: int, colatitudes: Array) -> Array:
    """P̄ₙₘ, with a row for each degree from the order up."""
    cos, sin = np.cos(colatitudes), np.sin(colatitudes)
    out = np.ones((recursion.shape[1] - order, len(cos)))
    for m in range(1, order + 1):
        for j in range(len(cos)):
            out[0, j] *= recursion[0, m, m] * sin[j]
    for k in range(1, len(out)):
        a, b = recursion[0, order + k, order], recursion[1, order + k, order]
        for j in range(len(cos)):
            out[k, j] = a * cos[j] * out[k - 1, j] - b * out[max(k - 2, 0), j]
    return out


@fused
def _spline(x: float, weights: Array, slopes: Array) -> None:
    """Of the cells that bear on a point at the fraction x of its own (de Boor's recursion)."""
    weights[0] = 1.0
    for order in range(1, _ORDER):
        carried, before, scale = 0.0, 0.0, 1 / order
        for j in range(order):
            slopes[j], before = before - weights[j], weights[j]
            weights[j] = carried + (j + 1 - x) * scale * before
            carried = (x + order - j - 1) * scale * before
        weights[order], slopes[order] = carried, before


@fused
def _locate(data: Array, x: float, y: float, z: float, work: Array) -> int:
    """Where a body-fixed point's first cell is, or −1 if it is outside the shell.

    The rows of `work` get the weights and then their slopes: by row, by column and by term.
    """
    height = (np.log(x * x + y * y + z * z) / 2 - data[_MIDDLE]) / data[_HALF]
    if not abs(height) <= 1:
        return -1
    cells = data[_AROUND] / (2 * np.pi)
    south = cells * np.arctan2(np.sqrt(x * x + y * y), z)
    east = cells * (np.arctan2(-y, -x) + np.pi)
    _spline(south - int(south), work[0], work[1])
    _spline(east - int(east), work[2], work[3])
    work[4, 0], work[4, 1], work[5, 0], work[5, 1] = 1.0, height, 0.0, 1.0
    for k in range(2, _TERMS):
        work[4, k] = 2 * height * work[4, k - 1] - work[4, k - 2]
        work[5, k] = 2 * (height * work[5, k - 1] + work[4, k - 1]) - work[5, k - 2]
    return int(data[_TABLE]) + _CELL * (int(south) * (int(data[_AROUND]) + _ORDER) + int(east))


@inner
def _weigh(data: Array, first: int, by_row: Array, by_column: Array, cell: Array) -> None:
    a = b = c = d = e = splat(0.0)
    for i in range(_ORDER):
        for j in range(_ORDER):
            at = first + _CELL * (i * (int(data[_AROUND]) + _ORDER) + j)
            weight = splat(by_row[i] * by_column[j])
            a, b = fma(weight, load(data, at), a), fma(weight, load(data, at + WIDTH), b)
            c = fma(weight, load(data, at + 2 * WIDTH), c)
            d = fma(weight, load(data, at + 3 * WIDTH), d)
            e = fma(weight, load(data, at + 4 * WIDTH), e)
    store(cell, 0, a)
    store(cell, WIDTH, b)
    store(cell, 2 * WIDTH, c)
    store(cell, 3 * WIDTH, d)
    store(cell, 4 * WIDTH, e)


@inner
def _from_body(axes: Axes, a: Vector) -> Vector:
    return combine(1.0, combine(a[0], axes[0], a[1], axes[1]), a[2], axes[2])


@inlined
def _at_height(cell: Array, terms: Array) -> Vector:
    x = y = z = 0.0
    for k in range(_TERMS):
        x += terms[k] * cell[k]
        y += terms[k] * cell[_TERMS + k]
        z += terms[k] * cell[2 * _TERMS + k]
    return x, y, z


@Kernel
def _interpolated(data: Array, inputs: Array, out: Array) -> None:
    work = np.empty((7, _CELL))
    for i in range(len(inputs)):
        axes, r = body_axes(data, inputs[i, 0]), vector(inputs[i], 1)
        first = _locate(data, dot(axes[0], r), dot(axes[1], r), dot(axes[2], r), work)
        if first < 0:
            run(data[_HEADER + WIDTH - 1 :], inputs[i : i + 1], out[i : i + 1])
            continue
        _weigh(data, first, work[0], work[2], work[6])
        add_to(out[i], 1.0, _from_body(axes, _at_height(work[6], work[4])))


@jit
def _gradient(data: Array, inputs: Array) -> Array:
    out, work = np.empty((len(inputs), 3, 3)), np.empty((7, _CELL))
    for i in range(len(inputs)):
        axes, r = body_axes(data, inputs[i, 0]), vector(inputs[i], 1)
        x, y, z = dot(axes[0], r), dot(axes[1], r), dot(axes[2], r)
        first, across, distance = _locate(data, x, y, z, work), np.sqrt(x * x + y * y), norm(r)
        if first < 0 or across < 1.0:
            out[i].fill(np.nan)
            continue
        cells = data[_AROUND] / (2 * np.pi)
        _weigh(data, first, work[0], work[2], work[6])
        by_height = _from_body(axes, _at_height(work[6], work[5]))
        _weigh(data, first, work[1], work[2], work[6])
        by_row = _from_body(axes, _at_height(work[6], work[4]))
        _weigh(data, first, work[0], work[3], work[6])
        by_column = _from_body(axes, _at_height(work[6], work[4]))
        south = _from_body(axes, (x * z / across, y * z / across, -across))
        east = _from_body(axes, (-y, x, 0.0))
        for j in range(3):
            for k in range(3):
                in_plane = by_height[j] * r[k] / data[_HALF] + cells * by_row[j] * south[k]
                out[i, j, k] = in_plane / distance**2 + cells * by_column[j] * east[k] / across**2
    return out
