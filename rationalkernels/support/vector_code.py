"""The machine instructions for the operations of `vectors`, which `register` teaches to Numba.

It is apart from `vectors` because it imports Numba, which only compiling needs.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable


class _Vector(types.Type):
    size: int  # in bytes

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * self.size // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _data(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of the first argument's numbers."""
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(_Vector(signature.args[0].dtype))
    rows = builder.bitcast(_data(context, builder, signature, arguments), vector.as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_row_address(context, builder, signature, arguments), align=1)


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=1)
    return context.get_dummy_value()


def _emit_spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    number = builder.load(builder.gep(_data(context, builder, signature, arguments), [index]))
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _is_integer(signature: Any) -> bool:
    return isinstance(signature.args[0].dtype, types.Integer)


def _emit_add(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if not _is_integer(signature):
        return builder.fadd(*arguments, flags=["contract"])
    vector = arguments[0].type
    name = f"llvm.sadd.sat.v{vector.count}i{vector.element.width}"
    function = builder.module.globals.get(name)
    function = function or ir.Function(builder.module, ir.FunctionType(vector, [vector, vector]), name)
    return builder.call(function, arguments)


def _selecting(operator: str) -> Callable[..., Any]:
    """An emitter that compares the first two arguments, and selects between the last two."""

    def emit(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compare = builder.icmp_signed if _is_integer(signature) else builder.fcmp_ordered
        return builder.select(compare(operator, *arguments[:2]), *arguments[-2:])

    return emit


_MANTISSA_BITS = 52
_BIAS = 1023
_WHOLE = 2.0**_MANTISSA_BITS
"""The lowest bits of this float64 plus a small whole number are that number."""


def _filled(vector: Any, number: float) -> Any:
    return vector([number] * vector.count)


def _as_bits(builder: Any, floats: Any) -> Any:
    return builder.bitcast(floats, ir.VectorType(ir.IntType(64), floats.type.count))


def _emit_mantissa(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    [floats] = arguments
    bits = _as_bits(builder, floats)
    fraction = builder.and_(bits, _filled(bits.type, 2**_MANTISSA_BITS - 1))
    return builder.bitcast(builder.or_(fraction, _filled(bits.type, _BIAS << _MANTISSA_BITS)), floats.type)


def _emit_exponent(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    [floats] = arguments
    bits = _as_bits(builder, floats)
    biased = builder.lshr(bits, _filled(bits.type, _MANTISSA_BITS))
    raised = builder.bitcast(
        builder.or_(biased, _as_bits(builder, _filled(floats.type, _WHOLE))), floats.type
    )
    exponent = builder.fsub(raised, _filled(floats.type, _WHOLE + _BIAS))
    is_zero = builder.fcmp_ordered("==", floats, _filled(floats.type, 0.0))
    return builder.select(is_zero, _filled(floats.type, -math.inf), exponent)


def _emit_ratio_of_powers(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    difference = builder.fsub(*arguments)
    least = _filled(difference.type, -float(_BIAS))
    clamped = builder.select(builder.fcmp_ordered(">", difference, least), difference, least)
    bits = _as_bits(builder, builder.fadd(clamped, _filled(difference.type, _WHOLE + _BIAS)))
    return builder.bitcast(builder.shl(bits, _filled(bits.type, _MANTISSA_BITS)), difference.type)


def _emit_is_set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    flag = builder.load_atomic(_data(context, builder, signature, arguments), "monotonic", align=1)
    return builder.icmp_unsigned("!=", flag, flag.type(0))


OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "load": (lambda rows, row: _Vector(rows.dtype), _emit_load),
    "store": (lambda rows, row, vector: types.none, _emit_store),
    "spread": (lambda numbers, index: _Vector(numbers.dtype), _emit_spread),
    "add": (lambda a, b: a, _emit_add),
    "multiply": (
        lambda a, b: a,
        lambda _, builder, __, arguments: builder.fmul(*arguments, flags=["contract"]),
    ),
    "minimum": (lambda a, b: a, _selecting("<")),
    "where_equal": (lambda a, b, then, otherwise: then, _selecting("==")),
    "where_less": (lambda a, b, then, otherwise: then, _selecting("<")),
    "mantissa_of": (lambda a: a, _emit_mantissa),
    "exponent_of": (lambda a: a, _emit_exponent),
    "ratio_of_powers": (lambda low, high: low, _emit_ratio_of_powers),
    "is_set": (lambda flag: types.boolean, _emit_is_set),
}
"""For each operation, a function from its arguments' types to its result's, and one that emits its instructions."""


def register(function: Callable[..., Any], size: int) -> None:
    """Compile calls of this function as the operation of its name, on vectors of `size` bytes."""
    _Vector.size = size
    result, emit = OPERATIONS[function.__name__]
    type_callable(function)(lambda _: result)
    lower_builtin(function, types.VarArg(types.Any))(emit)
