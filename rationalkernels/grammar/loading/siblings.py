"""`importing_from`: lets a grammar import the files beside it, as a script can."""

import os
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import FileFinder, SourceFileLoader

from rationalkernels.grammar.loading.repairs import BUILTINS, compile_grammar


class _Loader(SourceFileLoader):
    """Compiles a sibling as the grammar itself is compiled, and so leaves no `__pycache__`."""

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__builtins__"] = BUILTINS
        exec(compile_grammar(self.get_data(self.path), self.path), vars(module))


@contextmanager
def importing_from(folder: str) -> Iterator[None]:
    """The siblings are forgotten afterwards, so an edit is seen, and two grammars may each have a `words.py`."""
    entry = os.path.join(folder, "")  # With the slash, it differs from any entry that the program has.
    before = set(sys.modules)
    sys.path.insert(0, entry)
    sys.path_importer_cache[entry] = FileFinder(entry, (_Loader, [".py"]))
    try:
        yield
    finally:
        sys.path.remove(entry)
        sys.path_importer_cache.pop(entry, None)
        new = sys.modules.keys() - before
        own = {name for name in new if isinstance(getattr(sys.modules[name], "__loader__", None), _Loader)}
        for name in new:
            if name.partition(".")[0] in own:
                del sys.modules[name]
