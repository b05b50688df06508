"""The kit from which grammars are written. docs/grammars.md is its manual.

A grammar file imports the names in `__all__` from here, and needs no others. Each loads on first use, so that a saved
model needs no pynini. The rest of this package compiles grammars (`loading`), holds the result (`machine`), and
combines, checks and draws it (`algebra`, `rational`, `checks`, `drawing`).
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rationalkernels.support.packages import require_pynini

if TYPE_CHECKING:
    from rationalkernels.formats.text.lexicon import read_lexicon
    from rationalkernels.formats.text.word_vectors import read_word_vectors
    from rationalkernels.grammar.alphabet import Alphabet
    from rationalkernels.grammar.kit import anywhere, cdrewrite, costing, repeat, unweighted, weighted
    from rationalkernels.grammar.patterns import pattern_counter
    from rationalkernels.grammar.requirements import require
    from rationalkernels.grammar.rules import all_rewrites, best_rewrite, shared_rewrites
    from rationalkernels.grammar.simplify import check_size
    from rationalkernels.grammar.tables import PairTable, pair_table
    from rationalkernels.grammar.words import Letters, NearestWords, WordTable

__all__ = [
    "Alphabet",
    "Letters",
    "NearestWords",
    "PairTable",
    "WordTable",
    "all_rewrites",
    "anywhere",
    "best_rewrite",
    "cdrewrite",
    "check_size",
    "costing",
    "pair_table",
    "pattern_counter",
    "read_lexicon",
    "read_word_vectors",
    "repeat",
    "require",
    "shared_rewrites",
    "unweighted",
    "weighted",
]
_MODULES = {
    "formats.text.lexicon": ("read_lexicon",),
    "formats.text.word_vectors": ("read_word_vectors",),
    "grammar.alphabet": ("Alphabet",),
    "grammar.kit": ("anywhere", "cdrewrite", "costing", "repeat", "unweighted", "weighted"),
    "grammar.patterns": ("pattern_counter",),
    "grammar.requirements": ("require",),
    "grammar.rules": ("all_rewrites", "best_rewrite", "shared_rewrites"),
    "grammar.simplify": ("check_size",),
    "grammar.tables": ("PairTable", "pair_table"),
    "grammar.words": ("Letters", "NearestWords", "WordTable"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                require_pynini()
                return getattr(import_module(f"rationalkernels.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
