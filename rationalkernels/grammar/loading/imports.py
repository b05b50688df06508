"""`Importer`: runs a grammar's file and answers its imports, without changing those of the program.

| the grammar imports | it gets |
| --- | --- |
| `pynini`, `operator`, `importlib` | a stand-in: the same names, with some functions replaced |
| a file or package beside it, `pynini.lib.*`, a library that builds FSTs | its own copy, run as the grammar is |
| anything else | the program's module |

Each copy has its own `__import__` among its builtins, so the table holds for imports at any depth and at any
time. Dataclasses, type hints and pickle look a class's module up in `sys.modules`, so the copies are listed there
while the grammar runs, under names that nothing else uses.
"""

import builtins
import importlib
import importlib.util
import itertools
import operator
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import machinery
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import pynini

from rationalkernels.grammar.loading.libraries import NEVER_COPIED, builds_fsts
from rationalkernels.grammar.loading.operations import Operations
from rationalkernels.grammar.loading.syntax import compile_grammar
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.errors import first_few, warn

_serial_numbers = itertools.count()


class Importer:
    """The modules of one grammar, whose siblings are in `folder`. Use it inside `running`."""

    def __init__(self, folder: str | None) -> None:
        self._folders = [] if folder is None else [folder]
        self._prefix = f"rationalkernels_grammar{next(_serial_numbers)}_"
        self._operations = Operations()
        self.builtins = vars(builtins) | self._operations.for_builtins() | {"__import__": self._import}
        self._modules = {
            "pynini": _stand_in(pynini, self._operations.for_pynini()),
            "operator": _stand_in(operator, self._operations.for_operator()),
            "importlib": _stand_in(importlib, {"import_module": self._import_module}),
        }

    @contextmanager
    def running(self, semiring: Semiring | None, refuses_strings: bool) -> Iterator[None]:
        """Run grammar code inside a `with` block, under these settings of `Operations`.

        What is first imported under a semiring may depend on it, and is forgotten at the end of the block.
        """
        before = dict(self._modules)
        sys.modules.update({self._prefix + name: module for name, module in before.items()})
        try:
            with self._operations.using(semiring, refuses_strings):
                yield
        finally:
            for name in self._modules:
                sys.modules.pop(self._prefix + name, None)
            if semiring is not None:
                self._modules = before

    def run_file(self, path: str, source: bytes) -> ModuleType:
        """Run the grammar's own file, and return it as a module."""
        module = ModuleType(self._prefix + "__grammar__")
        module.__file__ = path
        self._execute("__grammar__", module, source)
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """The `__import__` of the grammar and its copies."""
        if level:
            name = importlib.util.resolve_name("." * level + name, (globals or {}).get("__package__"))
        name = name.removeprefix(self._prefix)
        module = self.module(name)
        top = name.partition(".")[0]
        if not fromlist:
            return self.module(top)
        if top not in self._modules or top == "importlib":
            builtins.__import__(name, fromlist=fromlist)
        elif hasattr(module, "__path__"):
            for child in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
                if not hasattr(module, child) and _find(f"{name}.{child}", module.__path__):
                    setattr(module, child, self.module(f"{name}.{child}"))
        return module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        """The `importlib.import_module` of the grammar and its copies."""
        return self.module(importlib.util.resolve_name(name, package).removeprefix(self._prefix))

    def module(self, name: str) -> ModuleType:
        """Return the module that the grammar knows by this absolute name, and import it if necessary."""
        if name in self._modules:
            return self._modules[name]
        parent_name, _, child = name.rpartition(".")
        if not parent_name:
            spec = self._spec_to_copy(name)
            return self._copy(spec) if spec else importlib.import_module(name)
        parent = self.module(parent_name)
        if parent_name not in self._modules or parent_name == "importlib":
            return importlib.import_module(name)
        if name not in self._modules:  # The parent may just have imported it.
            spec = _find(name, getattr(parent, "__path__", ()))
            if spec is None:
                raise ModuleNotFoundError(f"No module named {name!r}", name=name)
            setattr(parent, child, self._copy(spec))
        return self._modules[name]

    def replaces(self, name: str) -> bool:
        """Whether the grammar gets a stand-in or a copy in place of the program's module of this name."""
        top = name.partition(".")[0]
        return top in self._modules or (top in sys.modules and self._spec_to_copy(top) is not None)

    def _spec_to_copy(self, name: str) -> ModuleSpec | None:
        """Find a top-level module of which the grammar needs its own copy. None leaves the import to Python."""
        is_standard = name in sys.stdlib_module_names
        imported = sys.modules.get(name)
        if name in NEVER_COPIED or (is_standard and imported):
            return None
        sibling = _find(name, self._folders)
        if sibling and sibling.origin and not _is_from(imported, sibling):
            return sibling
        if is_standard:
            return None
        spec = getattr(imported, "__spec__", None) if imported else importlib.util.find_spec(name)
        if sibling and not (spec and spec.origin):  # A folder with no __init__.py comes last, as in Python.
            return sibling
        if spec is None or not builds_fsts(spec):
            return None
        if spec.origin and not (spec.origin.endswith(".py") and os.path.isfile(spec.origin)):
            warn(
                f"{name} uses pynini, but has no source file, so its cdrewrite and optimize are pynini's own, "
                "which change counts on log arcs. Install it as plain .py files, or put them beside the grammar."
            )
            return None
        return spec

    def _copy(self, found: ModuleSpec) -> ModuleType:
        """Load a module afresh, whether or not the program has it."""
        name = found.name
        if found.origin and not found.origin.endswith(".py"):  # An extension can be loaded only once.
            return importlib.import_module(name)
        private_name = self._prefix + name
        loader = machinery.SourceFileLoader(private_name, found.origin) if found.origin else None
        spec = ModuleSpec(private_name, loader, origin=found.origin)
        spec.has_location = loader is not None
        if found.submodule_search_locations is not None:
            spec.submodule_search_locations = list(found.submodule_search_locations)
        module = importlib.util.module_from_spec(spec)
        self._execute(name, module, loader.get_data(loader.path) if loader else b"")
        if _is_from(sys.modules.get(name), found):
            _warn_of_changes(sys.modules[name], module)
        return module

    def _execute(self, name: str, module: ModuleType, source: bytes) -> None:
        vars(module)["__builtins__"] = self.builtins
        self._modules[name] = sys.modules[module.__name__] = module
        try:
            # The top of a file has no sigma, wherever it is imported, so it may use strings.
            with self._operations.using(self._operations.semiring, refuses_strings=False):
                exec(compile_grammar(source, module.__file__ or name), vars(module))
        except BaseException:
            del self._modules[name], sys.modules[module.__name__]
            raise


def _stand_in(real: ModuleType, replacements: Mapping[str, Any]) -> ModuleType:
    """Return a new module with the names of `real`, and these replacements."""
    module = ModuleType(real.__name__)
    vars(module).update(vars(real), **replacements)
    if real is pynini:  # Its submodules are copied as they are imported.
        for name, value in vars(real).items():
            if isinstance(value, ModuleType) and value.__name__.startswith("pynini."):
                delattr(module, name)
    else:
        vars(module)["__getattr__"] = lambda name: getattr(real, name)  # For submodules imported later.
    return module


def _find(name: str, folders: Iterable[str]) -> ModuleSpec | None:
    """Look for a module in these folders. Python's cache of folders is not used, so a new file is seen."""
    loaders: list[Any] = [(machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES)]
    if "." in name:
        loaders.append((machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES))
    specs = (machinery.FileFinder(folder, *loaders).find_spec(name) for folder in folders)
    return next(filter(None, specs), None)


def _is_from(module: ModuleType | None, spec: ModuleSpec) -> bool:
    path = getattr(module, "__file__", None)
    return bool(path and spec.origin and os.path.realpath(path) == os.path.realpath(spec.origin))


def _is_plain_data(value: object, depth: int = 5) -> bool:
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple | set | frozenset):
        return depth > 0 and all(_is_plain_data(part, depth - 1) for part in value)
    return isinstance(value, str | int | float | os.PathLike | None)


def _warn_of_changes(original: ModuleType, copy: ModuleType) -> None:
    """A program may have set a module's variables for the grammar, which does not see them in its copy."""
    changed = [
        name
        for name, value in vars(copy).items()
        if not name.startswith("_")
        and _is_plain_data([value, theirs := vars(original).get(name, value)])
        and value != theirs
        and repr(value) != repr(theirs)  # NaN differs from itself.
    ]
    if changed:
        warn(
            f"the grammar runs its own copy of {original.__name__}, which differs from the program's in "
            f"{first_few(changed)}. To give a grammar a value, pass it as a parameter."
        )
