"""Vectors of doubles for numba. LLVM lowers them to whatever the processor has."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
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
            empty, index = context.get_constant_null(signature.return_type), ir.IntType(32)
            first = builder.insert_element(empty, args[0], index(0))
            zeros = ir.Constant(ir.VectorType(index, width), None)
            return builder.shuffle_vector(first, first, zeros)

        return _Lanes(width)(types.float64), generate

    return load, splat


load, splat = vectors_of(WIDTH)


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


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{a.width}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return a(a, a, a), generate


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return a(a, a), generate

    @overload(python_operator)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the lambda's exact signature
        return (lambda a, b: apply(a, b)) if isinstance(a, _Lanes) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
