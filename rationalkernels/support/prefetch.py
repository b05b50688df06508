"""`prefetch`: ask the processor to start loading an array element that a compiled loop will soon need."""

from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from rationalkernels.support.jit import INLINE_OPTIONS

_FOR_READING = 0
_ALL_CACHE_LEVELS = 3
_DATA_CACHE = 1


def prefetch(array: np.ndarray, index: Any) -> None:
    """Hint that `array[index]` will be read soon.

    It changes no result, and an index out of range is harmless. Uncompiled, it does nothing.
    """


def _emit_prefetch(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    """Emit a call of `llvm.prefetch`, or nothing if Numba's code generator has changed."""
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


@intrinsic
def _hint(_typing_context: Any, array: Any, index: Any) -> Any:
    return types.void(array, index), _emit_prefetch


@overload(prefetch, jit_options=INLINE_OPTIONS)
def _compiled(array, index):  # type: ignore[no-untyped-def]  # Numba wants the same signature twice.
    return lambda array, index: _hint(array, index)
