"""A rewrite: each word becomes its characters.

With `through`, a space stands between two words, as with `--tokens chars`. With `within_words`, one stands before
and after each word.

Examples
--------
>>> import rationalkernels as rk
>>> rk.ngram(n=3).within_words(rk.spelling())(["card"], ["cart"]).tolist()
[[2.0]]
"""

from rationalkernels.grammar import Letters


def each_word() -> Letters:
    return Letters(separator=" ")
