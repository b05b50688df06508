"""A weighted regular expression, which matches anywhere in an item: what it keeps is the feature.

Trigrams are `. . .`, and gappy bigrams `. (_<0.5>)* .`
"""

import pynini

from rationalkernels.grammar import Alphabet, pattern_counter


def counter(sigma: Alphabet, text: str) -> pynini.Fst:
    return pattern_counter(sigma, text)
