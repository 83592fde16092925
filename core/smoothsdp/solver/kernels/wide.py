"""A *piece*: 16 numbers of single precision as one value, which stays in vector registers.

Pieces can be added, subtracted and multiplied, also by a number, in kernels only. They come from
C-contiguous float32 arrays of any shape, which are indexed by whole pieces.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
# The last bits of a number can hold the place that it came from, up to this many places.
TAGS = 1024

_FLOAT, _INT32 = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(_INT32, WIDTH)
_LOOSE = ("reassoc", "contract", "nsz")


class _PieceType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Piece")


@register_model(_PieceType)
class _PieceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_piece = _PieceType()


def _call(builder: Any, name: str, returns: Any, arguments: list[Any], flags: Any = ()) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, fastmath=flags)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTEGERS, None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
    return builder.bitcast(first, _FLOATS.as_pointer())


def _holds_floats(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: _piece if right == _piece else None

    @lower_builtin(operation, _PieceType, _PieceType)
    @lower_builtin(operation, types.Number, _PieceType)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[0] != _piece:
            left = _splat(builder, context.cast(builder, left, signature.args[0], types.float32))
        return getattr(builder, instruction)(left, right, flags=_LOOSE)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def zeros(_: Any) -> Any:
    """zeros(): a piece of zeros."""
    return _piece(), lambda *_: ir.Constant(_FLOATS, None)


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """get(array, index): that piece."""

    def generate(context: Any, builder: Any, *given: Any) -> Any:
        return builder.load(_address(context, builder, *given), align=4)

    return (_piece(array, types.intp), generate) if _holds_floats(array) else None


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """put(array, index, value): write that piece."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _piece), generate) if _holds_floats(array) else None


@intrinsic
def total(_: Any, value: Any) -> Any:
    """total(value): the sum of its numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", _FLOAT, [_FLOAT(-0.0), *arguments], _LOOSE)

    return types.float32(_piece), generate


@intrinsic
def put_totals(_: Any, array: Any, offset: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """put_totals(array, offset, a, b, c, d): write the four sums, from that number on.

    Side by side they take half the instructions.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def added(left: Any, right: Any, first: list[int], step: int) -> Any:
            orders = (first, [place + step for place in first])
            masks = (ir.Constant(ir.VectorType(_INT32, len(first)), order) for order in orders)
            return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

        values = [added(value, value, list(range(8)), 8) for value in arguments[2:]]
        while len(values) > 1:
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [added(left, right, [0, 2, 8, 10, 4, 6, 12, 14], 1) for left, right in pairs]
        sums = added(values[0], values[0], list(range(4)), 4)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), sums.type.as_pointer())
        builder.store(sums, address, align=4)

    signature = types.void(array, types.intp, _piece, _piece, _piece, _piece)
    return (signature, generate) if _holds_floats(array) else None


@intrinsic
def sizes(_: Any, value: Any) -> Any:
    """sizes(value): the absolute values."""
    return _piece(_piece), lambda _, builder, __, given: _call(builder, "fabs", _FLOATS, [*given])


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """larger(left, right): the larger number in each place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _piece(_piece, _piece), generate


@intrinsic
def tagged(_: Any, value: Any, index: Any) -> Any:
    """tagged(value, index): with each number's place in its last bits, if this is that piece."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _splat(builder, builder.mul(builder.trunc(arguments[1], _INT32), _INT32(WIDTH)))
        places = builder.add(first, ir.Constant(_INTEGERS, list(range(WIDTH))))
        kept = builder.and_(
            builder.bitcast(arguments[0], _INTEGERS), _splat(builder, _INT32(-TAGS))
        )
        return builder.bitcast(builder.or_(kept, places), _FLOATS)

    return _piece(_piece, types.intp), generate


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """largest(value): the largest of tagged numbers, and its place."""
    returned = types.Tuple((types.float32, types.int32))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = _call(builder, "vector.reduce.fmax", _FLOAT, [*arguments], ("nnan",))
        place = builder.and_(builder.bitcast(number, _INT32), _INT32(TAGS - 1))
        return context.make_tuple(builder, returned, [number, place])

    return returned(_piece), generate
