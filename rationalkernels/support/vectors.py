"""SIMD vectors for compiled loops, where waiting for the compiler to vectorize a loop is not enough.

A vector is `BYTES` bytes of one number type, whatever the processor: LLVM splits it among the registers that there are.
`load`, `store` and `spread` move vectors, and `add`, `multiply`, `minimum`, `where_equal` and `where_less` work lane by
lane. `is_set` reads a flag that another thread sets. Uncompiled, a vector is a NumPy array, with the same values.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

F = TypeVar("F", bound=Callable[..., Any])

BYTES = 64


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _compiled_as(result: Callable[..., Any], emit: Callable[..., Any]) -> Callable[[F], F]:
    """Make compiled code run `emit(context, builder, signature, arguments)` in place of a call of the function.

    `result` has as many parameters as the function, and maps their types to that of its result.
    """

    def decorate(function: F) -> F:
        type_callable(function)(lambda _: result)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return decorate


def _data(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of the first argument's numbers."""
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(_Vector(signature.args[0].dtype))
    rows = builder.bitcast(_data(context, builder, signature, arguments), vector.as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_row_address(context, builder, signature, arguments), align=1)


@_compiled_as(lambda rows, row: _Vector(rows.dtype), _emit_load)
def load(rows: np.ndarray, row: int) -> np.ndarray:
    """Return a row of a contiguous matrix whose rows have `BYTES` bytes."""
    return rows[row].copy()


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=1)
    return context.get_dummy_value()


@_compiled_as(lambda rows, row, vector: types.none, _emit_store)
def store(rows: np.ndarray, row: int, vector: np.ndarray) -> None:
    """Overwrite a row of a contiguous matrix whose rows have `BYTES` bytes."""
    rows[row] = vector


def _emit_spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    number = builder.load(builder.gep(_data(context, builder, signature, arguments), [index]))
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


@_compiled_as(lambda numbers, index: _Vector(numbers.dtype), _emit_spread)
def spread(numbers: np.ndarray, index: int) -> np.ndarray:
    """Return a vector with the number `numbers.flat[index]` of a contiguous array in all its lanes."""
    return np.full(BYTES // numbers.itemsize, numbers.flat[index])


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


@_compiled_as(lambda a, b: a, _emit_add)
def add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a + b. Signed integers stop at the ends of their range."""
    if a.dtype.kind == "i":
        limits = np.iinfo(a.dtype)
        return np.clip(a.astype(np.int64) + b, limits.min, limits.max).astype(a.dtype)
    with np.errstate(all="ignore"):
        return a + b


@_compiled_as(lambda a, b: a, lambda _, builder, __, arguments: builder.fmul(*arguments, flags=["contract"]))
def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a × b, for floats. The processor may fuse it with the `add` that follows."""
    with np.errstate(all="ignore"):
        return a * b


def _selecting(operator: str) -> Callable[..., Any]:
    """An emitter that compares the first two arguments, and selects between the last two."""

    def emit(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compare = builder.icmp_signed if _is_integer(signature) else builder.fcmp_ordered
        return builder.select(compare(operator, *arguments[:2]), *arguments[-2:])

    return emit


@_compiled_as(lambda a, b: a, _selecting("<"))
def minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a where a < b, and b elsewhere."""
    return np.where(a < b, a, b)


@_compiled_as(lambda a, b, then, otherwise: then, _selecting("=="))
def where_equal(a: np.ndarray, b: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Return `then` where a = b, and `otherwise` elsewhere."""
    return np.where(a == b, then, otherwise)


@_compiled_as(lambda a, b, then, otherwise: then, _selecting("<"))
def where_less(a: np.ndarray, b: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Return `then` where a < b, and `otherwise` elsewhere."""
    return np.where(a < b, then, otherwise)


def _emit_is_set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    flag = builder.load_atomic(_data(context, builder, signature, arguments), "monotonic", align=1)
    return builder.icmp_unsigned("!=", flag, flag.type(0))


@_compiled_as(lambda flag: types.boolean, _emit_is_set)
def is_set(flag: np.ndarray) -> bool:
    """Return whether an array of one byte is not 0. The compiler may not keep the byte in a register."""
    return bool(flag[0])
