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
    cross,
    dot,
    inlined,
    inner,
    jit,
    norm,
    run,
    scaled,
    unit,
    vector,
)
from pod.environment.rotation import LAYOUT, Rotation, body_axes
from pod.gravity import harmonics
from pod.gravity.field import GravityField
from pod.numerics.elementary import arctan2, log
from pod.numerics.simd import WIDTH, Lanes, floor, fma, get, if_less, load, put, splat, sqrt, store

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

# The rows of the work on eight points: their places in the body, the weights of the table's rows,
# columns and terms, each followed by its slopes, and where each one's first cell is.
_BODY, _BY_ROW, _BY_COLUMN, _BY_TERM = 0, 3, 3 + 2 * _ORDER, 3 + 4 * _ORDER
_FIRST = _BY_TERM + 2 * _TERMS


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
    series = harmonics.acceleration_series(field)
    outside = harmonics.acceleration_program(field, rotation)
    degree, half = field.degree + 1, np.log(top_of(bottom, field.degree) / bottom) / 2
    around, middle, header = _cells_around(degree), np.log(bottom) + half, np.zeros(_HEADER)
    start = _HEADER + -(-len(outside) // WIDTH) * WIDTH + WIDTH
    gap, size = np.zeros(WIDTH - 1), table_bytes(field.degree) // 8
    end = _HEADER + len(gap) + len(outside)
    header[: _TABLE + 1] = *rotation.layout(end), middle, half, around, start
    program = _interpolated.program(header, gap, outside, spare=start + size - end)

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


@inner
def _spline(x: Lanes, weights: Array) -> None:
    """Of the cells that bear on a point at the fraction x of its own (de Boor's recursion)."""
    put(weights, 0, splat(1.0))
    for order in range(1, _ORDER):
        carried, before, scale = splat(0.0), splat(0.0), 1 / order
        for j in range(order):
            now = get(weights, j)
            put(weights, _ORDER + j, before - now)
            put(weights, j, carried + (j + 1 - x) * scale * now)
            carried, before = (x + (order - j - 1)) * scale * now, now
        put(weights, order, carried)
        put(weights, _ORDER + order, before)


@inner
def _locate(data: Array, inputs: Array, turns: Array, work: Array) -> None:
    """Up to eight points. `turns` gets the body's axes. Outside the shell, the first cell is −1."""
    for i in range(len(inputs)):
        axes, r = body_axes(data, inputs[i, 0]), vector(inputs[i], 1)
        for k in range(3):
            work[_BODY + k, i] = dot(axes[k], r)
            turns[i, 3 * k], turns[i, 3 * k + 1], turns[i, 3 * k + 2] = axes[k]
    x, y, z = get(work, _BODY), get(work, _BODY + 1), get(work, _BODY + 2)
    height = (log(x * x + y * y + z * z) / 2 - data[_MIDDLE]) / data[_HALF]
    cells = data[_AROUND] / (2 * np.pi)
    south = cells * arctan2(sqrt(x * x + y * y), z)
    east = cells * (arctan2(0 - y, 0 - x) + np.pi)
    _spline(south - floor(south), work[_BY_ROW:])
    _spline(east - floor(east), work[_BY_COLUMN:])
    first = data[_TABLE] + _CELL * (floor(south) * (data[_AROUND] + _ORDER) + floor(east))
    put(work, _FIRST, if_less(height * height, 1, first, -1))

    term, last, slope, last_slope = splat(1.0), height, splat(0.0), splat(1.0)
    for k in range(_TERMS):
        put(work, _BY_TERM + k, term)
        put(work, _BY_TERM + _TERMS + k, slope)
        slope, last_slope = 2 * (height * slope + term) - last_slope, slope
        term, last = 2 * height * term - last, term


@inner
def _weigh(data: Array, work: Array, point: int, cells: Array) -> None:
    """The Chebyshev series at that point. A second row of `cells` gets their slope southwards."""
    first, stride = int(work[_FIRST, point]), _CELL * (int(data[_AROUND]) + _ORDER)
    for at in range(0, cells.size, WIDTH):
        store(cells, at, splat(0.0))
    for i in range(_ORDER):
        a = b = c = d = e = splat(0.0)
        for j in range(_ORDER):
            at, weight = first + i * stride + j * _CELL, splat(work[_BY_COLUMN + j, point])
            a, b = fma(weight, load(data, at), a), fma(weight, load(data, at + WIDTH), b)
            c = fma(weight, load(data, at + 2 * WIDTH), c)
            d = fma(weight, load(data, at + 3 * WIDTH), d)
            e = fma(weight, load(data, at + 4 * WIDTH), e)
        for k in range(len(cells)):
            weight = splat(work[_BY_ROW + k * _ORDER + i, point])
            for j, part in enumerate((a, b, c, d, e)):
                at = k * _CELL + j * WIDTH
                store(cells, at, fma(weight, part, load(cells, at)))


@inner
def _from_body(turn: Array, a: Vector) -> Vector:
    return combine(
        1.0, combine(a[0], vector(turn, 0), a[1], vector(turn, 3)), a[2], vector(turn, 6)
    )


@inlined
def _at_height(cell: Array, terms: Array, point: int) -> Vector:
    x = y = z = 0.0
    for k in range(_TERMS):
        x += terms[k, point] * cell[k]
        y += terms[k, point] * cell[_TERMS + k]
        z += terms[k, point] * cell[2 * _TERMS + k]
    return x, y, z


@Kernel
def _interpolated(data: Array, inputs: Array, out: Array) -> None:
    turns, work, cells = np.empty((WIDTH, 9)), np.zeros((_FIRST + 1, WIDTH)), np.empty((1, _CELL))
    for n in range(len(inputs)):
        i = n % WIDTH
        if i == 0:
            _locate(data, inputs[n : n + WIDTH], turns, work)
        if work[_FIRST, i] < 0:
            run(data[_HEADER + WIDTH - 1 :], inputs[n : n + 1], out[n : n + 1])
            continue
        _weigh(data, work, i, cells)
        add_to(out[n], 1.0, _from_body(turns[i], _at_height(cells[0], work[_BY_TERM:], i)))


@jit
def _gradient(data: Array, inputs: Array) -> Array:
    """A potential's gradient is symmetric and has no trace, which gives its change eastwards."""
    out = np.empty((len(inputs), 3, 3))
    turns, work, cells = np.empty((WIDTH, 9)), np.zeros((_FIRST + 1, WIDTH)), np.empty((2, _CELL))
    for n in range(len(inputs)):
        i = n % WIDTH
        if i == 0:
            _locate(data, inputs[n : n + WIDTH], turns, work)
        r, turn = vector(inputs[n], 1), turns[i]
        east = cross(vector(turn, 6), r)
        if work[_FIRST, i] < 0 or norm(east) < 1.0:
            out[n].fill(np.nan)
            continue
        _weigh(data, work, i, cells)
        up, east = unit(r), unit(east)
        south = cross(east, up)
        by_height = _from_body(turn, _at_height(cells[0], work[_BY_TERM + _TERMS :], i))
        by_row = _from_body(turn, _at_height(cells[1], work[_BY_TERM:], i))
        upwards = scaled(1 / (data[_HALF] * norm(r)), by_height)
        southwards = scaled(data[_AROUND] / (2 * np.pi * norm(r)), by_row)
        across = combine(dot(upwards, east), up, dot(southwards, east), south)
        eastwards = combine(1.0, across, -dot(upwards, up) - dot(southwards, south), east)
        for j in range(3):
            for k in range(3):
                out[n, j, k] = (
                    upwards[j] * up[k] + southwards[j] * south[k] + eastwards[j] * east[k]
                )
    return out
