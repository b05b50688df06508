"""`prefetch`: ask the processor to start loading an array element that a compiled loop will soon need."""

from contextlib import suppress
from typing import Any

import numpy as np

from rationalkernels.support.jit import intrinsic

_FOR_READING = 0
_ALL_CACHE_LEVELS = 3
_DATA_CACHE = 1


def prefetch(array: np.ndarray, index: Any) -> None:
    """Hint that `array[index]` will be read soon.

    It changes no result, and an index out of range is harmless. Uncompiled, it does nothing.
    """


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a call of `llvm.prefetch`, or nothing if Numba's code generator has changed."""
    from llvmlite import ir
    from numba import types

    with suppress(AttributeError, TypeError):
        array_type, index_type = signature.args
        array, index = arguments
        data = context.make_array(array_type)(context, builder, array).data
        address = builder.gep(data, [context.cast(builder, index, index_type, types.intp)])
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        flags = [word(_FOR_READING), word(_ALL_CACHE_LEVELS), word(_DATA_CACHE)]
        builder.call(function, [builder.bitcast(address, pointer), *flags])
    return context.get_dummy_value()


def _register() -> None:
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    lower_builtin(prefetch, types.Array, types.Number)(_emit_prefetch)


intrinsic(prefetch, _register)
