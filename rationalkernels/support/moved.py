"""Keeps the names that released pickles use importable: modules that have `MOVED`, and classes that are `RENAMED`.

A pickle refers to a class or a function by its module and name. `install` lets Python find each under its old name.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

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

RENAMED = {
    "kernels.operations.rational.Grammar": "kernels.grammar.Grammar",
    "labeling.dense.Scaling": "labeling.dense.Standardization",
    "labeling.kernel.settings.Settings": "labeling.kernel.settings.KernelSettings",
    "labeling.metrics.Counts": "labeling.metrics.MatchCounts",
    "labeling.model.Model": "labeling.model.LabelingModel",
    "learn.decisions.Calibration": "learn.decisions.PlattScaling",
    "learn.estimator.Model": "learn.estimator.PlainSVM",
    "learn.memo.Share": "learn.sharing.CacheLink",
    "learn.memo._in_worker": "learn.sharing._in_worker",
    "learn.scorers.Linear": "learn.scorers.FeatureWeights",
    "learn.storage.Fitted": "learn.storage.FittedModel",
    "learn.targets.Classes": "learn.targets.Multiclass",
    "learn.training.Settings": "learn.training.TrainingSettings",
    "learn.tuning.search.Budget": "learn.tuning.search.SearchLimits",
}
"""From a class's old module and name to its present ones. Where the module has `MOVED`, its present name stands on
the left too. A module that is gone needs no entry but those of its classes."""

_PREFIX = "rationalkernels."
_WITH_OLD_NAMES = {_PREFIX + name.rpartition(".")[0] for name in RENAMED}


def _renamed(module: str, name: str) -> Any:
    """The `__getattr__` of a module that has lost a name."""
    present = RENAMED.get(f"{module.removeprefix(_PREFIX)}.{name}")
    if present is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, attribute = present.rpartition(".")
    return getattr(import_module(_PREFIX + home), attribute)


class _OldNames:
    """A finder and loader, in the sense of `importlib`, for the modules of the two tables and no others."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        has_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED
        if not has_moved and name not in _WITH_OLD_NAMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader_state = spec.loader  # Python's own, if the module exists.
        spec.loader = self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        name = module.__name__
        module.__getattr__ = partial(_renamed, name)
        if loader := module.__spec__.loader_state:
            module.__loader__ = module.__spec__.loader = loader
            loader.exec_module(module)
        elif present := MOVED.get(name.removeprefix(_PREFIX)):
            sys.modules[name] = import_module(_PREFIX + present)


def install() -> None:
    """Add the finder before Python's own."""
    sys.meta_path.insert(0, _OldNames())
