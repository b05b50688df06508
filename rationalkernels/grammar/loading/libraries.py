"""`builds_fsts`: tells a library of rules, which a grammar needs its own copy of, from any other library."""

import re
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType, ModuleType

import pynini

from rationalkernels.grammar.loading.syntax import INEXACT_METHODS

NEVER_COPIED = frozenset({"rationalkernels", "pywrapfst", "_pywrapfst", "_pynini", "__main__"})
_IMPORT = re.compile(rb"\b(?:import[\w ,.]*?|from) +(?:pynini|rationalkernels\.grammar)\b")
_METHOD_CALL = re.compile(rf"\.({'|'.join(INEXACT_METHODS)})\(".encode())


def builds_fsts(spec: ModuleSpec) -> bool:
    """Whether a top-level module or package uses pynini or the kit, itself or through another library.

    Its source is searched first. If that shows nothing, it is imported, and what it holds is looked at.
    """
    if _source_builds_fsts(spec):
        return True
    import_module(spec.name)
    pending = [spec.name]
    seen = {spec.name}
    for package in pending:
        for used in _packages_used_by(package) - seen - NEVER_COPIED - sys.stdlib_module_names:
            used_spec = getattr(sys.modules.get(used), "__spec__", None)
            if used == "pynini" or (used_spec and _source_builds_fsts(used_spec)):
                return True
            seen.add(used)
            pending.append(used)
    return False


def _source_builds_fsts(spec: ModuleSpec) -> bool:
    if spec.submodule_search_locations:
        return any(map(_folder_imports_pynini, spec.submodule_search_locations))
    source = _read(Path(spec.origin or ""))
    # A small helper may call `fst.optimize()` and import nothing. In a package, such a name is weak evidence.
    return _imports_pynini(source) or bool(_METHOD_CALL.search(source))


@cache
def _folder_imports_pynini(folder: str) -> bool:
    return any(_imports_pynini(_read(path)) for path in Path(folder).rglob("*.py"))


def _imports_pynini(source: bytes) -> bool:
    is_mentioned = b"pynini" in source or b"rationalkernels" in source  # Much faster than the pattern.
    return is_mentioned and bool(_IMPORT.search(source))


def _read(path: Path) -> bytes:
    """Return the source in a Python file, and nothing for any other path."""
    try:
        return path.read_bytes() if path.suffix == ".py" else b""
    except OSError:
        return b""


def _packages_used_by(package: str) -> set[str]:
    """Return the top-level packages whose modules, functions, classes or FSTs an imported package holds."""
    names = set()
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] != package:
            continue
        for value in list(getattr(module, "__dict__", {}).values()):
            kind = type(value)  # `isinstance` could wake a lazy proxy.
            if issubclass(kind, pynini.Fst):
                names.add("pynini")
            elif kind is ModuleType:
                names.add(value.__name__)
            elif kind in (FunctionType, type):
                names.add(str(value.__module__))
    return {name.partition(".")[0] for name in names}
