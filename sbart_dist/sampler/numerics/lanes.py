"""`Lanes`: sixteen single-precision numbers that kernels treat as one.

numba's loop vectoriser gives up silently on most of our loops. Here the vectors are explicit, and LLVM lowers them
to whatever the CPU has: one AVX-512 register, two of AVX2, four of SSE or NEON. Arithmetic works with the usual
operators, and a plain number on either side is repeated across the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16
Lanes: TypeAlias = Any  # exists only in compiled code

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_MANTISSA_BITS = ir.Constant(_INTS, [23] * WIDTH)
_EXPONENT_BIAS = ir.Constant(_INTS, [127] * WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_FLOATS, None), scalar, _INT(0))
            value = builder.shuffle_vector(first, first, ir.Constant(_INTS, None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_as_vectors(context, builder, *call))


def _define_operator(instruction: str, *symbols: Callable[..., Any]) -> None:
    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for symbol in symbols:

        @infer_global(symbol)
        class _Typing(AbstractTemplate):
            def generic(self, args: Any, kws: Any) -> Any:
                return _LANES(*args) if _LANES in args else None

        for operands in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(symbol, *operands)(lower)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_LANES(a), _lowering(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_LANES(a, b), _lowering(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, args)

    return emit


def _power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTS), _EXPONENT_BIAS)
    return builder.bitcast(builder.shl(biased, _MANTISSA_BITS), _FLOATS)


def _binary_exponent(builder: Any, positive: Any) -> Any:
    biased = builder.lshr(builder.bitcast(positive, _INTS), _MANTISSA_BITS)
    return builder.sitofp(builder.sub(biased, _EXPONENT_BIAS), _FLOATS)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


repeat = _unary(lambda builder, a: a)
absolute = _unary(_llvm("fabs"))
sqrt = _unary(_llvm("sqrt"))
power_of_two = _unary(_power_of_two)
binary_exponent = _unary(_binary_exponent)
copysign = _binary(_llvm("copysign"))
# Both return their second argument for NaN, so that a clipped value is always a safe index.
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(_larger)


def _reduction(combine: Callable[..., Any]) -> Any:
    """Combine the lanes pairwise into one double."""

    def emit(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            low, high = (
                builder.shuffle_vector(vector, vector, ir.VectorType(_INT, half)([*range(at, at + half)]))
                for at in (0, half)
            )
            vector = combine(builder, low, high)
        return builder.fpext(builder.extract_element(vector, _INT(0)), ir.DoubleType())

    return intrinsic(lambda _, lanes: (types.float64(lanes), _lowering(emit)))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)


def tag_memory(instruction: Any, kind: str) -> Any:
    """Promise LLVM that accesses of different kinds never overlap, so that it may move loads out of loops."""
    module, offset = instruction.module, ir.IntType(64)(0)
    node = module.add_metadata([kind, module.add_metadata(["sbart-dist"]), offset])
    instruction.set_metadata("tbaa", module.add_metadata([node, node, offset]))
    return instruction


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if array_type.dtype != types.float32 or array_type.layout != "C":
        raise TypeError(f"lanes need a contiguous float32 array, not {array_type}")
    array = context.make_array(array_type)(context, builder, args[0])
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        pairs = [(args[1], index_type)]
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in pairs]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _LANES(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tag_memory(builder.store(args[2], _address(context, builder, signature, args), align=4), "lanes")

    return types.void(array, index, lanes), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. An index past the end is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        to_read, nearest_cache, data = _INT(0), _INT(3), _INT(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, to_read, nearest_cache, data])

    return types.void(array, index), emit


@intrinsic
def look_up(_: Any, table: Any, places: Any) -> Any:
    """`table[int(place)]` for each lane of `places`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, args[0]).data
        indices = builder.fptosi(args[1], _INTS)
        result = ir.Constant(_FLOATS, None)
        for lane in map(_INT, range(WIDTH)):
            value = builder.load(builder.gep(start, [builder.extract_element(indices, lane)]))
            result = builder.insert_element(result, value, lane)
        return result

    return _LANES(table, places), emit


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, ir.FloatType().as_pointer()))

    return types.float32(array, index), emit
