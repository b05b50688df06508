"""A rewrite: each word becomes its phones.

A word's pronunciations share its weight: equally, or in proportion to the file's probabilities. A word that is not
listed stays as it is. Case is ignored if the lexicon is all capitals.

Parameters
----------
path : str
    CMUdict, or Kaldi's lexicon.txt or lexiconp.txt.
stress : bool, default=True
    Whether a phone keeps a final 0, 1 or 2, with which CMUdict marks stress.

Raises
------
InputError
    If the file cannot be read, or has a broken line.

Examples
--------
>>> import rationalkernels as rk
>>> rk.ngram(n=1).through(rk.lexicon("examples/calls/lexicon.txt"))(["card"], ["cart"]).tolist()
[[3.0]]
"""

import re
from pathlib import Path

from rationalkernels.grammar import WordTable, read_lexicon

STRESS_MARK = re.compile(r"(?<=[^\W\d])[012](?![^\W_])")


def each_word(path: str, stress: bool = True) -> WordTable:
    entries = read_lexicon(Path(path).expanduser())
    for word, pronunciations in entries.items():
        total = sum(pronunciations.values())
        shares: dict[str, float] = {}
        for phones, weight in pronunciations.items():
            kept = phones if stress else STRESS_MARK.sub("", phones)
            shares[kept] = shares.get(kept, 0) + weight / total
        entries[word] = shares
    words = "".join(word for word in entries if word[0] not in "<[")  # Such as <unk> and [noise].
    return WordTable(entries, ignore_case=words.isupper())
