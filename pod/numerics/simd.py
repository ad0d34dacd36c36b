"""Vectors of doubles for numba. LLVM lowers them to whatever the processor has."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pod.arrays import Array
from pod.compiled import inlined

WIDTH = 8
Lanes = Any  # such a vector, which exists only in compiled code
# Numba keeps a cache for each list of features, so a kernel may be built around one of them.
_FEATURES = numba.config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(name=f"pod.Lanes{width}")
        self.width = width


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def vectors_of(width: int) -> tuple[Any, Any]:
    """`load` and `splat`, which make vectors of that many lanes."""

    @intrinsic
    def load(_: Any, array: Any, offset: Any) -> Any:
        """From a flat offset in a contiguous array. Bounds are not checked."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, width), align=8)

        return _Lanes(width)(array, types.intp), generate

    @intrinsic
    def splat(_: Any, value: Any) -> Any:
        """One number in every lane."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _in_every_lane(builder, args[0], width)

        return _Lanes(width)(types.float64), generate

    return load, splat


load, splat = vectors_of(WIDTH)


def _in_every_lane(builder: Any, value: Any, width: int) -> Any:
    empty, index = ir.Constant(ir.VectorType(value.type, width), None), ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, width), None))


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    vector = context.get_value_type(_Lanes(width))
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, value.width), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate


@inlined
def get(rows: Array, row: int) -> Lanes:
    """A row of a contiguous array that has a column for each lane."""
    return load(rows, WIDTH * row)


@inlined
def put(rows: Array, row: int, values: Lanes) -> None:
    store(rows, WIDTH * row, values)


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(values, types.intp), generate


@intrinsic
def _with_lane(_: Any, values: Any, value: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(*args)

    return values(values, types.float64, types.intp), generate


@inlined
def get_column(rows: Array, column: int) -> Lanes:
    """Of up to eight rows. Any further lanes repeat the last."""
    values = splat(0.0)
    for i in range(WIDTH):
        values = _with_lane(values, rows[min(i, len(rows) - 1), column], i)
    return values


@inlined
def put_column(rows: Array, column: int, values: Lanes) -> None:
    """Of an array that has a row for each lane."""
    for i in range(WIDTH):
        rows[i, column] = lane(values, i)


def _llvm(name: str, signature: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [each.type for each in args])
        whole_name = f"llvm.{name}.v{signature.return_type.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, whole_name), args)

    return signature, generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _llvm("fmuladd", a(a, a, a))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _llvm("sqrt", a(a))


@intrinsic
def floor(_: Any, a: Any) -> Any:
    return _llvm("floor", a(a))


def _common_signature(*arguments: Any) -> Any:
    """Any that are plain numbers stand for every lane."""
    kinds = {each for each in arguments if not isinstance(each, types.Number | types.Boolean)}
    if len(kinds) != 1 or not isinstance(lanes := kinds.pop(), _Lanes):
        return None
    return lanes(*(each if each == lanes else types.float64 for each in arguments))


def _as_lanes(builder: Any, signature: Any, args: Any) -> list[Any]:
    width = signature.return_type.width
    return [
        each if isinstance(kind, _Lanes) else _in_every_lane(builder, each, width)
        for each, kind in zip(args, signature.args, strict=True)
    ]


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if a < b else otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, then, otherwise = _as_lanes(builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _common_signature(a, b, then, otherwise), generate


@inlined
def clip(values: Lanes, low: float, high: float) -> Lanes:
    return if_less(values, low, low, if_less(high, values, high, values))


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*_as_lanes(builder, signature, args))

    type_callable(python_operator)(lambda _: lambda a, b: _common_signature(a, b))
    for pair in (_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes):
        lower_builtin(python_operator, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
