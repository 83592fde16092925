"""Eight doubles as one value, for kernels whose rows are too short to vectorise by themselves.

Rows of Y hold 8 to 64 numbers. The compiler's own vectoriser spends such a loop on overlap checks
and remainders, and keeps sums in memory. These operations are LLVM vector instructions, which
become AVX-512, AVX2 or NEON as the machine allows. They can be called from kernels only.

Offsets count doubles from the start of a C-contiguous float64 array of any shape.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _call(builder: Any, name: str, returns: Any, arguments: list[Any], **options: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **options)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, LANES), order))


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), [0] * LANES)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, [a, b, c])


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _first(builder: Any, count: Any) -> Any:
    positions = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    return builder.icmp_signed("<", positions, _splat(builder, count))


def _holds_doubles(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def zeros(_: Any) -> Any:
    """zeros(): eight zeros."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """filled(number): eight times this number."""
    return _lanes(types.float64), lambda _, builder, __, arguments: _splat(builder, arguments[0])


@intrinsic
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """load(array, offset, count): the next min(count, 8) numbers, padded with zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], *arguments[:2])
        count = arguments[2]
        result = cgutils.alloca_once(builder, _VECTOR)
        whole = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(builder.load(address, align=8), result)
            with otherwise:
                padding = ir.Constant(_VECTOR, [0.0] * LANES)
                operands = [address, _INT32(8), _first(builder, count), padding]
                name = f"llvm.masked.load.v{LANES}f64.p0"
                builder.store(_call(builder, name, _VECTOR, operands), result)
        return builder.load(result)

    return (_lanes(array, types.intp, types.intp), generate) if _holds_doubles(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, count: Any, value: Any) -> Any:
    """store(array, offset, count, value): write the first min(count, 8) lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args[0], *arguments[:2])
        count, value = arguments[2:]
        whole = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(value, address, align=8)
            with otherwise:
                operands = [value, address, _INT32(8), _first(builder, count)]
                _call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), operands)

    signature = types.void(array, types.intp, types.intp, _lanes)
    return (signature, generate) if _holds_doubles(array) else None


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """prefetch(array, offset): start to load that number's cache line, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args[0], *arguments)
        for_reading, into_all_caches, as_data = _INT32(0), _INT32(3), _INT32(1)
        operands = [address, for_reading, into_all_caches, as_data]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), operands)

    return types.void(array, types.intp), generate


@intrinsic
def multiply_add(_: Any, factor: Any, value: Any, addend: Any) -> Any:
    """multiply_add(factor, value, addend): factor·value + addend; `factor` may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, rest = arguments
        return _fused(builder, left if factor == _lanes else _splat(builder, left), right, rest)

    return _lanes(_lanes if factor == _lanes else types.float64, _lanes, _lanes), generate


@intrinsic
def scale(_: Any, factor: Any, value: Any) -> Any:
    """scale(factor, value): every lane times a scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_splat(builder, arguments[0]), arguments[1])

    return _lanes(types.float64, _lanes), generate


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """times_i(value): the lanes, read as four complex numbers, times the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffle(builder, arguments[0], [lane ^ 1 for lane in range(LANES)])
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * (LANES // 2)))

    return _lanes(_lanes), generate


@intrinsic
def opposite_sign(_: Any, value: Any) -> Any:
    """opposite_sign(value): −1 in each lane that is positive or +0, and 1 in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [ir.Constant(_VECTOR, [1.0] * LANES), builder.fneg(arguments[0])]
        return _call(builder, f"llvm.copysign.v{LANES}f64", _VECTOR, operands)

    return _lanes(_lanes), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """total(value): the sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        operands = [ir.DoubleType()(-0.0), arguments[0]]
        return _call(builder, name, ir.DoubleType(), operands, fastmath=("reassoc",))

    return types.float64(_lanes), generate
