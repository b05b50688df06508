"""A kernel as JSON values: `to_state` and `from_state` for model files, and `identity` to tell kernels apart.

A state holds the compiled transducers, so loading it runs no grammar.
"""

import hashlib
import inspect
import json
import pickle
import uuid
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from rationalkernels.kernels.base import OPERATIONS, Kernel
from rationalkernels.kernels.grammar import Grammar
from rationalkernels.kernels.operation import Operation, is_registered
from rationalkernels.support.errors import GrammarError, RationalKernelsError


class UnknownOperationError(GrammarError):
    """A state names an operation that is not registered in this process."""


def is_built_in(kernel: Kernel) -> bool:
    """Whether the kernel's class is the package's own, whatever its operands are."""
    return type(kernel).__module__.startswith("rationalkernels.")


def to_state(kernel: Kernel) -> dict[str, Any]:
    """Describe a kernel as JSON values. A kernel that is a Python class of the user's raises an error."""
    if isinstance(kernel, Grammar):
        return {"operation": "grammar", **kernel.to_state()}
    if isinstance(kernel, Operation) and is_registered(kernel):
        operands = [to_state(operand) for operand in kernel.operands.values()]
        return {"operation": kernel.name, "operands": operands, "settings": kernel.saved_settings()}
    raise RationalKernelsError(
        f"the kernel {type(kernel).__name__} is a Python class, and a model file holds no code. "
        "Store the model with pickle or joblib, or write the kernel as a grammar."
    )


def from_state(state: dict[str, Any]) -> Kernel:
    """Rebuild the kernel that `to_state` described."""
    name = state["operation"]
    if name == "grammar":
        return Grammar.from_state(state)
    if name not in OPERATIONS:
        raise UnknownOperationError(
            f"its kernel uses the unknown operation {name!r}. Import the module that defines it, "
            "or upgrade rationalkernels."
        )
    return OPERATIONS[name].restore([from_state(each) for each in state["operands"]], state["settings"])


def digest(description: object, arrays: Sequence[np.ndarray] = ()) -> str:
    """A short checksum of JSON values, such as an `identity`, and of arrays. Unfinished matrices store it."""
    checksum = hashlib.sha256(
        json.dumps([description, [len(array) for array in arrays]], sort_keys=True).encode()
    )
    for array in arrays:
        checksum.update(np.ascontiguousarray(array).data)
    return checksum.hexdigest()[:16]


def identity(kernel: Kernel) -> object:
    """JSON values that change with the kernel's definition. Unfinished matrices store their digest.

    A grammar is identified by its transducer, whatever its file is called, and a user's class by its source and
    its parameters.
    """
    if isinstance(kernel, Grammar):
        strands = {"reverse_complement": True} if kernel.get_params()["reverse_complement"] else {}
        return kernel.compiled.to_state() | strands
    operands = [identity(operand) for operand in kernel.operands.values()]
    if isinstance(kernel, Operation) and is_registered(kernel):
        return {"operation": kernel.name, "operands": operands, "settings": kernel.identifying_settings()}
    classes = [kind for kind in type(kernel).__mro__ if kind not in (Kernel, object)]
    return {"source": list(map(_source, classes)), "operands": operands, "settings": _settings_digest(kernel)}


@cache
def _source(kind: type) -> str:
    try:
        return inspect.getsource(kind)
    except (OSError, TypeError):  # It was typed at a prompt, so only this process can recognize it.
        return uuid.uuid4().hex


def _settings_digest(kernel: Kernel) -> str:
    import joblib

    parameters = kernel.get_params(deep=False)
    try:
        return str(
            joblib.hash({name: parameters[name] for name in parameters.keys() - kernel.operands.keys()})
        )
    except (pickle.PicklingError, TypeError, AttributeError):  # What cannot be compared counts as changed.
        return uuid.uuid4().hex
