"""The machine instructions for the operations of `vectors`, which `register` teaches to Numba.

It is apart from `vectors` because it imports Numba, which only compiling needs.
"""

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
    "is_set": (lambda flag: types.boolean, _emit_is_set),
}
"""For each operation, a function from its arguments' types to its result's, and one that emits its instructions."""


def register(function: Callable[..., Any], size: int) -> None:
    """Compile calls of this function as the operation of its name, on vectors of `size` bytes."""
    _Vector.size = size
    result, emit = OPERATIONS[function.__name__]
    type_callable(function)(lambda _: result)
    lower_builtin(function, types.VarArg(types.Any))(emit)
