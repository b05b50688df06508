"""The kit from which grammars are written. docs/grammars.md is its manual.

A grammar file imports the names in `__all__` from here, and needs no others. The rest of this package compiles
grammars (`loading`), holds the result (`machine`), and combines, checks and draws it (`rational`, `checks`,
`drawing`).
"""

# ruff: noqa: E402

from typing import TYPE_CHECKING

from rationalkernels.support.packages import require_pynini

require_pynini()

from rationalkernels.formats.text.lexicon import read_lexicon
from rationalkernels.formats.text.word_vectors import read_word_vectors
from rationalkernels.grammar.alphabet import Alphabet
from rationalkernels.grammar.kit import anywhere, cdrewrite, costing, repeat, require, unweighted, weighted
from rationalkernels.grammar.rules import all_rewrites, best_rewrite, shared_rewrites
from rationalkernels.grammar.simplify import check_size
from rationalkernels.grammar.tables import PairTable, pair_table
from rationalkernels.grammar.words import Letters, NearestWords, WordTable

if TYPE_CHECKING:
    from rationalkernels.grammar.patterns import pattern_counter
else:

    def __getattr__(name: str) -> object:
        """Import the pattern language on first use, since its parser is slow to import."""
        if name != "pattern_counter":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from rationalkernels.grammar.patterns import pattern_counter

        return pattern_counter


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
