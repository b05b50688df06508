"""Kernels on strings and lattices, written as weighted grammars.

The names in `__all__` are the public interface. They load on first use, so that importing
the package costs nothing and the labeling half never imports pynini.
"""

from importlib import import_module
from typing import Any

from rationalkernels.support import moved

__version__ = "0.1.0"

_HOMES = {
    "RationalKernelsError": "support.errors",
    "RationalKernelsWarning": "support.errors",
    "Corpus": "automata.corpus",
    "Lattice": "automata.lattice",
    "corpus": "formats.items",
    "read": "formats.reading",
    "read_labels": "formats.text.labels",
    "write": "formats.writing.corpora",
    "Kernel": "kernels.base",
    "Features": "kernels.feature_matrix",
    "parse": "kernels.expression",
    "load_grammar": "kernels.catalog",
    "ngram": "kernels.catalog",
    "gappy": "kernels.catalog",
    "mismatch": "kernels.catalog",
    "gapped_kmer": "kernels.catalog",
    "edit_distance": "kernels.catalog",
    "alignment": "kernels.catalog",
    "pattern": "kernels.catalog",
    "write_gram": "kernels.writing",
    "RationalSVC": "learn",
    "KernelVectorizer": "learn",
    "KernelTransformer": "learn",
    "MarginalizedPerceptron": "labeling",
    "HMPerceptron": "labeling",
}
__all__ = list(_HOMES)

moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
