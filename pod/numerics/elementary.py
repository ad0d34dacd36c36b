"""Elementary functions of eight numbers at once, to about the last bit.

The C library takes one at a time, and a thermosphere needs some forty at each place.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from pod.arrays import Array
from pod.compiled import inlined, inner
from pod.numerics.simd import WIDTH, Lanes, clip, fma, if_less, splat

_ROUNDER = 1.5 * 2.0**52  # a sum with this is whole, and has the other term in its last bits
_BIAS, _FRACTION_BITS = 1023, 52  # of a double
_LN2 = math.log(2)
_LN2_HEAD, _LN2_TAIL = 0.693145751953125, 1.4286068203094173e-06  # multiples of the first are exact
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(13)])[::-1].copy()
_LOG_SERIES = np.array([2 / (2 * k + 1) for k in range(10)])[::-1].copy()
_ARCTAN_SERIES = np.array([(-1) ** k / (2 * k + 1) for k in range(20)])[::-1].copy()
_BITS = ir.VectorType(ir.IntType(64), WIDTH)


@inlined
def _series(highest_first: Array, x: Lanes) -> Lanes:
    total = splat(0.0)
    for k in range(len(highest_first)):
        total = fma(total, x, splat(highest_first[k]))
    return total


@inner
def exp(x: Lanes) -> Lanes:
    """It is 0 below about −708, and infinite above about 709."""
    x = clip(x, -709.0, 710.0)
    doublings = (x * (1 / _LN2) + _ROUNDER) - _ROUNDER
    rest = x - doublings * _LN2_HEAD - doublings * _LN2_TAIL
    return _series(_EXP_SERIES, rest) * _power_of_two(doublings)


@inner
def log(x: Lanes) -> Lanes:
    """It is NaN unless x is between 1e-300 and 1e300."""
    x = if_less(1e-300, x, if_less(x, 1e300, x, np.nan), np.nan)
    doublings = _biased_exponent(x * math.sqrt(2)) - _BIAS
    near_one = x * _power_of_two(0.0 - doublings)
    ratio = (near_one - 1) / (near_one + 1)
    return doublings * _LN2 + ratio * _series(_LOG_SERIES, ratio * ratio)  # that of 2 artanh


@inner
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    """Of finite numbers. Zero counts as positive, whatever its sign."""
    up, along = if_less(y, 0, 0 - y, y), if_less(x, 0, 0 - x, x)
    short, long = if_less(along, up, along, up), if_less(along, up, up, along)
    # Beyond an eighth of π, the angle is taken from a quarter.
    turned = if_less(math.tan(math.pi / 8) * long, short, 1.0, 0.0)
    slope = (short - turned * long) / if_less(long, 1e-300, 1.0, long + turned * short)
    angle = turned * (math.pi / 4) + slope * _series(_ARCTAN_SERIES, slope * slope)
    angle = if_less(along, up, math.pi / 2 - angle, angle)
    angle = if_less(x, 0, math.pi - angle, angle)
    return if_less(y, 0, 0 - angle, angle)


@intrinsic
def _power_of_two(_: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        biased = builder.bitcast(builder.fadd(args[0], kind([_ROUNDER + _BIAS] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(biased, _BITS([_FRACTION_BITS] * WIDTH)), kind)

    return whole(whole), generate


@intrinsic
def _biased_exponent(_: Any, positive: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        field = builder.lshr(builder.bitcast(args[0], _BITS), _BITS([_FRACTION_BITS] * WIDTH))
        short = builder.trunc(field, ir.VectorType(ir.IntType(32), WIDTH))
        return builder.sitofp(short, args[0].type)

    return positive(positive), generate
