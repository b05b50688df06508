"""Keeps the modules that released pickles name importable, after they have moved.

A pickle refers to a class by its module and name. `install` lets Python find each module of `MOVED` under its
old name as well. A class that changes its name, or leaves a module that stays, keeps an alias in that module.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "formats.labeled": "formats.treebanks.structure",
    "kernels.algebra": "kernels.operations.algebra",
    "kernels.features": "kernels.feature_matrix",
    "kernels.geometry": "kernels.operations.geometry",
    "kernels.rational": "kernels.operations.rational",
    "labeling.crf": "labeling.priors.crf",
    "labeling.dual": "labeling.training.dual",
    "labeling.engine": "labeling.kernel.engine",
    "labeling.primal": "labeling.training.primal",
    "labeling.settings": "labeling.kernel.settings",
    "labeling.token_kernel": "labeling.kernel.token_kernel",
    "learn.explanation": "learn.explaining.explanation",
}
"""From a module's old name to its present one, both within the package."""

_PREFIX = "rationalkernels."


class _MovedModules:
    """A finder and loader, in the sense of `importlib`, for the names in `MOVED` and no others."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + present)


def install() -> None:
    """Add the finder after Python's own, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_MovedModules())
