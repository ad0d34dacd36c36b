"""The hot kernel: three harmonic series summed at once.

A vector holds consecutive orders. The recursion runs along the degree with the sums in registers,
and reads one table front to back. That table is about as large as a core's second-level cache at
degree 180, so eight points finish a block of orders before the next block is read. AVX-512 has the
registers for eight orders of two points at a time. Other processors take four orders of one point.

A row of the table is six vectors: the cosine and sine coefficients of each series. The recursion is
p′ = 2 ρ sin φ p + f ρ² p₋, where ρ = R/r. Its factor f = −4 (n² − m²)/(4n² − 1) comes from two
short lists by degree, because reading it from the table would cost more than working it out.
"""

from typing import Any

import numpy as np

from pod.arrays import Array
from pod.compiled import Kernel, dot, inlined, vector
from pod.environment.rotation import LAYOUT, Rotation, body_axes
from pod.numerics.simd import HAS_AVX512, fma, store, vectors_of

ORDERS = 8 if HAS_AVX512 else 4  # in a vector
load, splat = vectors_of(ORDERS)

_RADIUS, _DEGREE, _DEPTH = range(LAYOUT, LAYOUT + 3)
_HEADER = 24  # a whole number of vectors, which keeps the table aligned
_ROW = 6 * ORDERS
_BATCH = 8
NEGLIGIBLE = 30.0

# What is kept for each point: five vectors, then scalars.
_COS, _SIN, _SUMS = 0, ORDERS, 2 * ORDERS
_STEP_COS, _STEP_SIN, _TWICE_Z, _RHO2, _AXES = range(5 * ORDERS, 5 * ORDERS + 5)
_POINT = 5 * ORDERS + 16


def synthesis_program(
    table: tuple[int, Array],
    radius: float,
    rotation: Rotation,
    depth: float = NEGLIGIBLE,
) -> Array:
    """A program that adds the three series, as a vector, to each row of its output.

    An input row starts with a time and a position. The output is in the axes of the input.
    Degrees for which (R/r)ⁿ < exp(−`depth`) are skipped.
    """
    degree, rows = table
    header, squares = np.zeros(_HEADER), np.arange(_list_length(degree), dtype=float) ** 2
    slopes = 4 / (4 * squares - 1)
    data = header, squares, slopes, -slopes * squares, rows, rotation.table
    header[: _DEPTH + 1] = *rotation.layout(sum(each.size for each in data)), radius, degree, depth
    return _synthesise.program(*data)


@inlined
def _list_length(degree: int) -> int:
    return (degree // ORDERS + 2) * ORDERS


@inlined
def _start(header: Array, row: Array, point: Array) -> float:
    """Set up one point. Returns its ρ."""
    axes, radius = body_axes(header, row[0]), header[_RADIUS]
    for k in range(3):
        point[_AXES + 3 * k], point[_AXES + 3 * k + 1], point[_AXES + 3 * k + 2] = axes[k]
    u = dot(axes[0], vector(row, 1))
    v = dot(axes[1], vector(row, 1))
    w = dot(axes[2], vector(row, 1))
    scale = radius / (u * u + v * v + w * w)
    x, y = u * scale, v * scale
    rho = np.sqrt(radius * scale)
    real, imaginary = 1.0, 0.0
    for lane in range(ORDERS):
        point[_COS + lane], point[_SIN + lane] = rho * real, rho * imaginary
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    point[_SUMS : _SUMS + 3 * ORDERS] = 0.0
    point[_STEP_COS], point[_STEP_SIN] = real, imaginary
    point[_TWICE_Z], point[_RHO2] = 2.0 * w * scale, radius * scale
    return rho


@inlined
def _first(work: Array, at: int) -> Any:
    zero = splat(0.0)
    twice_z, rho2 = splat(work[at + _TWICE_Z]), splat(work[at + _RHO2])
    return zero, zero, zero, zero, zero, zero, splat(1.0), zero, twice_z, rho2


@inlined
def _factor(data: Array, slope: int, length: int, order_squared: Any) -> Any:
    return fma(load(data, slope), order_squared, load(data, slope + length))


@inlined
def _advance(state: Any, table: Array, at: int, factor: Any) -> Any:
    """Add one row to a point's six sums, and step its recursion."""
    s0, s1, s2, s3, s4, s5, p, previous, twice_z, rho2 = state
    return (
        fma(p, load(table, at), s0),
        fma(p, load(table, at + ORDERS), s1),
        fma(p, load(table, at + 2 * ORDERS), s2),
        fma(p, load(table, at + 3 * ORDERS), s3),
        fma(p, load(table, at + 4 * ORDERS), s4),
        fma(p, load(table, at + 5 * ORDERS), s5),
        fma(twice_z, p, factor * rho2 * previous),
        p,
        twice_z,
        rho2,
    )


@inlined
def _fold(state: Any, work: Array, at: int) -> None:
    """Weigh a block's sums with their sectoral factors, and move those to the next block."""
    c, s = load(work, at + _COS), load(work, at + _SIN)
    x, y, z = at + _SUMS, at + _SUMS + ORDERS, at + _SUMS + 2 * ORDERS
    store(work, x, fma(c, state[0], fma(s, state[1], load(work, x))))
    store(work, y, fma(c, state[2], fma(s, state[3], load(work, y))))
    store(work, z, fma(c, state[4], fma(s, state[5], load(work, z))))
    step_cos, step_sin = splat(work[at + _STEP_COS]), splat(work[at + _STEP_SIN])
    store(work, at + _COS, c * step_cos - s * step_sin)
    store(work, at + _SIN, c * step_sin + s * step_cos)


@inlined
def _finish(point: Array, out: Array) -> None:
    x = y = z = 0.0
    for lane in range(_SUMS, _SUMS + ORDERS):
        x += point[lane]
        y += point[lane + ORDERS]
        z += point[lane + 2 * ORDERS]
    for axis in range(3):
        at = _AXES + axis
        out[axis] += point[at] * x + point[at + 3] * y + point[at + 6] * z


@Kernel
def _synthesise(data: Array, inputs: Array, out: Array) -> None:
    degree, depth = int(data[_DEGREE]), data[_DEPTH]
    work = np.empty(_BATCH * _POINT)
    for first in range(0, len(inputs), _BATCH):
        count = min(_BATCH, len(inputs) - first)
        rho = 0.0
        for i in range(count):
            rho = max(rho, _start(data, inputs[first + i], work[i * _POINT :]))
        needed = degree
        if degree * np.log(rho) < -depth:
            needed = int(-depth / np.log(rho))

        length, paired = _list_length(degree), count - count % 2 if HAS_AVX512 else 0
        block = _HEADER + 3 * length
        for order in range(0, needed + 1, ORDERS):
            order_squared, slopes = load(data, _HEADER + order), _HEADER + length + order
            if HAS_AVX512:  # or else this is not even compiled
                for at in range(0, paired * _POINT, 2 * _POINT):
                    one, other = _first(work, at), _first(work, at + _POINT)
                    for k in range(needed + 1 - order):
                        f = _factor(data, slopes + k, length, order_squared)
                        row = block + k * _ROW
                        one, other = _advance(one, data, row, f), _advance(other, data, row, f)
                    _fold(one, work, at)
                    _fold(other, work, at + _POINT)
            for at in range(paired * _POINT, count * _POINT, _POINT):
                lone = _first(work, at)
                for k in range(needed + 1 - order):
                    f = _factor(data, slopes + k, length, order_squared)
                    lone = _advance(lone, data, block + k * _ROW, f)
                _fold(lone, work, at)
            block += (degree + 1 - order) * _ROW

        for i in range(count):
            _finish(work[i * _POINT :], out[first + i])
