"""How compiled pieces call one another without being compiled together.

A *kernel* is a function `(data, inputs, out)` over rows of inputs. A *program* is one flat array:
the kernel's address, then its data. The integrator runs programs, so it is compiled once whatever
the forces are, and each kernel is cached on disk with its own source file. A program holds an
address, so it is valid only in the process that made it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from pod.arrays import Array
from pod.compiling import cached

_SIGNATURE = numba.void(numba.float64[::1], numba.float64[:, ::1], numba.float64[:, ::1])
_CACHE_LINE = 64

_njit = functools.partial(numba.njit, no_cfunc_wrapper=True)  # only kernels are called by address
jit = cached(_njit)
fused = cached(_njit, fastmath={"contract"})
summing = cached(_njit, fastmath={"contract", "reassoc"})  # so that a sum can be in vectors
# It counts no references, so it must not make an array or return one.
in_place = cached(_njit, _nrt=False)


def _part(function: Any, **options: Any) -> Any:
    """A part of compiled functions. With no entry from Python, it compiles in half the time.

    Called from Python, it runs as plain Python.
    """
    options |= {"error_model": "numpy", "fastmath": False, "no_cpython_wrapper": True}
    function.compiled = _njit(function, **options)  # its type holds it only weakly
    # Numba would compile it again for each constant that it is called with.
    template = function.compiled.get_call_template
    function.compiled.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    function._numba_type_ = numba.typeof(function.compiled)
    return function


inlined = functools.partial(_part, forceinline=True, _nrt=True)
inner = functools.partial(_part, forceinline=False, _nrt=False)  # with the limit of `in_place`


class Kernel:
    """Decorator for a kernel. It is compiled, or read from the cache, on first use."""

    def __init__(self, function: Callable[[Array, Array, Array], None]) -> None:
        self._function = function

    @functools.cached_property
    def _compiled(self) -> Any:
        return cached(numba.cfunc, _SIGNATURE)(self._function)

    def program(self, *data: ArrayLike, spare: int = 0) -> Array:
        """Bind the kernel to its data, which is flattened and starts on a cache line.

        The caller fills the `spare` numbers after those.
        """
        parts = [np.ravel(part) for part in (self._compiled.address, *data)]
        size = sum(part.size for part in parts)
        buffer = np.empty(size + spare + _CACHE_LINE // 8)
        first = -(buffer.ctypes.data + 8) % _CACHE_LINE // 8
        np.concatenate(parts, out=buffer[first : first + size])
        return buffer[first : first + size + spare]


@intrinsic
def _call(_: Any, address: Any, data: Any, inputs: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(numba.void), [a.type for a in args[1:]])
        # A kernel keeps none of its arrays, so it gets them with no references to count.
        lent = [builder.insert_value(a, a.type.elements[0](None), 0) for a in args[1:]]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), lent)
        return context.get_dummy_value()

    return numba.void(numba.int64, *_SIGNATURE.args), generate


@in_place
def run(program: Array, inputs: Array, out: Array) -> None:
    _call(np.int64(program[0]), program[1:], inputs, out)


def packed(programs: Sequence[Array]) -> Array:
    """Programs end to end, each after its length."""
    return np.concatenate([np.empty(0), *(np.append(len(each), each) for each in programs)])


@Kernel
def _in_turn(data: Array, inputs: Array, out: Array) -> None:
    at = 0
    while at < len(data):
        end = at + 1 + int(data[at])
        run(data[at + 1 : end], inputs, out)
        at = end


def chain(programs: Sequence[Array]) -> Array:
    """One program that runs several on the same inputs and output."""
    return _in_turn.program(packed(programs))


@inner
def count_to(values: Array, x: float) -> int:
    """How many of the rising `values` are at most x. `np.searchsorted` is slow to compile."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if x < values[middle] else (middle + 1, high)
    return low


@inlined
def chebyshev_vector(table: Array, time: float) -> tuple[float, float, float]:
    """Evaluate a table laid out as start, piece length, terms, then (piece, term, 3) values."""
    terms = int(table[2])
    pieces = (len(table) - 3) // (3 * terms)
    place = (time - table[0]) / table[1]
    piece = min(max(int(place), 0), pieces - 1)
    s = 2.0 * (place - piece) - 1.0
    x = y = z = 0.0
    before, now = s, 1.0
    for at in range(3 + 3 * terms * piece, 3 + 3 * terms * (piece + 1), 3):
        x += table[at] * now
        y += table[at + 1] * now
        z += table[at + 2] * now
        before, now = now, 2.0 * s * now - before
    return x, y, z


Vector = tuple[float, float, float]


@inlined
def vector(row: Array, at: int) -> Vector:
    return row[at], row[at + 1], row[at + 2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vector) -> float:
    return np.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@inlined
def unit(a: Vector) -> Vector:
    """A vector of no length stays as it is."""
    return scaled(1 / max(norm(a), 1e-300), a)


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def scaled(p: float, a: Vector) -> Vector:
    return p * a[0], p * a[1], p * a[2]


@inlined
def combine(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def add_to(row: Array, factor: float, a: Vector) -> None:
    row[0] += factor * a[0]
    row[1] += factor * a[1]
    row[2] += factor * a[2]
