"""A number for compiled code that holds several floats, one in each lane of a vector register.

The filter spends its time waiting for one result before it can start on the next, so it runs several
systems in little more time than one. Numba vectorises only simple loops, hence this type. Sizes and widths
are given as an `arrays.Size`. It is built on `numba.extending` and llvmlite's `ir`.
"""

# mypy: disable-error-code="import-untyped, misc, untyped-decorator"

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FLAGS = ("contract", "reassoc", "nsz")
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    """`value` as it is or, if it is a plain number, repeated in every lane."""
    if given == lanes:
        return value
    vector = context.get_value_type(lanes)(None)
    for lane in range(lanes.width):
        number = context.cast(builder, value, given, types.float64)
        vector = builder.insert_element(vector, number, _INT32(lane))
    return vector


@intrinsic
def repeated(_: Any, number: Any, width: Any) -> Any:
    """`number` in each of `width` lanes."""
    lanes = Lanes(len(width))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _broadcast(context, builder, arguments[0], number, lanes)

    return lanes(number, width), generate


class BareArray(types.Type):
    """A bare array whose axes, but for the first, have one length that the compiler knows.

    It has no bounds, no slices and no negative indices, which would cost as much as the arithmetic.
    """

    def __init__(self, item: Any, axes: int, size: int) -> None:
        self.item = item
        self.axes = axes
        self.size = size
        super().__init__(f"BareArray({item}, {axes}, {size})")


@register_model(BareArray)
class _BareArrayModel(models.PrimitiveModel):
    def __init__(self, manager: Any, array: BareArray) -> None:
        super().__init__(manager, array, manager[array.item].get_value_type().as_pointer())


@intrinsic
def in_lanes(_: Any, floats: Any, size: Any, width: Any) -> Any:
    """A `BareArray` over floats of shape (any, size, ..., size, width). The last axis becomes the lanes."""
    if floats.layout != "C" or floats.dtype != types.float64:
        return None
    array = BareArray(Lanes(len(width)), floats.ndim - 1, len(size))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(floats)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(array))

    return array(floats, size, width), generate


def _local(axes: int) -> Any:
    @intrinsic
    def local(_: Any, value: Any, size: Any) -> Any:
        array = BareArray(value, axes, len(size))
        count = len(size) ** axes

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():  # only what is allocated there can become registers
                data = builder.alloca(ir.ArrayType(arguments[0].type, count))
            for n in range(count):
                builder.store(arguments[0], builder.gep(data, [_INT32(0), _INT32(n)], inbounds=True))
            return builder.bitcast(data, context.get_value_type(array))

        return array(value, size), generate

    return local


# A `BareArray` filled with a value, given its size. It lies on the stack, where the compiler can keep it in
# registers, and so must not be returned.
local_vector = _local(1)
local_matrix = _local(2)


def _address(builder: Any, array: BareArray, data: Any, index: Any) -> Any:
    if array.axes == 1:
        return builder.gep(data, [index], inbounds=True)
    offset = builder.extract_value(index, 0)
    for axis in range(1, array.axes):
        row_start = builder.mul(offset, offset.type(array.size))
        offset = builder.add(row_start, builder.extract_value(index, axis))
    return builder.gep(data, [offset], inbounds=True)


def _is_index(array: Any, index: Any) -> bool:
    """Whether `array` is a `BareArray`, and `index` has an integer for each of its axes."""
    if not isinstance(array, BareArray):
        return False
    expected = types.UniTuple(types.intp, array.axes) if array.axes > 1 else types.intp
    return bool(types.unliteral(index) == expected)


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    return lambda array, index: array.item if _is_index(array, index) else None


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    return lambda array, index, value: types.none if _is_index(array, index) and value == array.item else None


@lower_builtin(operator.getitem, BareArray, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(builder, signature.args[0], *arguments), align=8)


@lower_builtin(operator.setitem, BareArray, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(builder, signature.args[0], *arguments[:2]), align=8)
    return context.get_dummy_value()


def _define_operator(
    functions: list[Any], instruction: Callable[[Any, Any, Any], Any], result: Any = None
) -> None:
    """Give `functions` of two numbers a meaning where either is in lanes."""

    def lanes_of(*operands: Any) -> Any:
        return next((operand for operand in operands if isinstance(operand, Lanes)), None)

    def typer(left: Any, right: Any) -> Any:
        lanes = lanes_of(left, right)
        return None if lanes is None else result or lanes

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = lanes_of(*signature.args)
        both = [_broadcast(context, builder, *pair, lanes) for pair in zip(arguments, signature.args)]
        return instruction(builder, *both)

    for function in functions:
        type_callable(function)(lambda _: typer)
        for operands in ((Lanes, Lanes), (Lanes, types.Float), (types.Float, Lanes)):
            lower_builtin(function, *operands)(generate)


def _all_less(builder: Any, left: Any, right: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(left.type.count))
    return builder.icmp_unsigned("==", mask, mask.type(-1))


_define_operator([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_define_operator([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_define_operator([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_define_operator([operator.truediv], lambda builder, a, b: builder.fdiv(a, b, flags=_FLAGS))
_define_operator([operator.lt], _all_less, types.boolean)  # true only if it holds in every lane


@intrinsic
def log(_: Any, lanes: Any) -> Any:
    """The logarithm of each lane."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        name = f"llvm.log.v{lanes.width}f64"
        try:
            function = builder.module.get_global(name)
        except KeyError:
            vector = arguments[0].type
            function = ir.Function(builder.module, ir.FunctionType(vector, [vector]), name)
        return builder.call(function, arguments)

    return lanes(lanes), generate
