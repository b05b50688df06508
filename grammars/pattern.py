"""A weighted regular expression, which matches anywhere in an item: what it keeps is the feature.

Parameters
----------
text : str
    The pattern. `.` keeps any symbol, `_` skips one, a word keeps itself, and `<0.5>` multiplies a
    count. Trigrams are `. . .`, and gappy bigrams are `. (_<0.5>)* .`. docs/grammars.md has the
    whole syntax.

Raises
------
GrammarError
    If the pattern is malformed.

Examples
--------
>>> import rationalkernels as rk
>>> rk.pattern("not _* .")(["not my card"], ["not card"]).round(2).tolist()
[[1.0]]
"""

import pynini

from rationalkernels.grammar import Alphabet, pattern_counter


def counter(sigma: Alphabet, text: str) -> pynini.Fst:
    return pattern_counter(sigma, text)
