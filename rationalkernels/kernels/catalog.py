"""The ways to a Grammar from Python: a function for each file in `grammars/`, and `load_grammar`."""

import os
import re
from functools import cache
from typing import Any, Protocol

from rationalkernels.grammar.loading.script import Script, builtins
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.rational import SHARED_OPTIONS, Grammar
from rationalkernels.support.files import PathLike


def load_grammar(path: PathLike, /, *arguments: Any, **parameters: Any) -> Kernel:
    """The kernel of a Python grammar, which is code and is run; of an `.fst`; or of a rule in a FAR.

    `parameters` go to the grammar. Any grammar also takes `semiring`, `psi` and `reverse_complement`. A compiled
    one takes `rule` (or `rules.far:RULE`), `kind` ("counter" or "transducer") and `symbols`, a table's path.
    """
    source = os.fspath(path)
    if not os.path.exists(source) and (match := re.fullmatch(r"(.+\.far):(.+)", source)):
        source, parameters = match[1], {"rule": match[2], **parameters}
    return Grammar(source, False, arguments, parameters)


class Builtin(Protocol):
    def __call__(self, *arguments: Any, **parameters: Any) -> Kernel: ...


@cache
def __getattr__(name: str) -> Builtin:
    """The grammar's file is the one place for its parameters and its description. It is read on first use."""
    if name not in builtins():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def make(*arguments: Any, **parameters: Any) -> Kernel:
        return Grammar(name, True, arguments, parameters)

    script = Script(builtins()[name])
    make.__name__ = make.__qualname__ = name
    make.__doc__ = f"{script.doc}\n\nLike any grammar, it also takes {', '.join(SHARED_OPTIONS)}."
    vars(make)["__signature__"] = script.signature
    return make
