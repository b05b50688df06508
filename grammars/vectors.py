"""A rewrite: each word becomes itself or one of its nearest words, weighted by similarity.

They share the word's weight in proportion to their cosines with it, so the word itself has the largest share. A
word that has no vector stays as it is.

Parameters
----------
path : str
    Word vectors: word2vec's, fastText's or GloVe's text, or an .npz.
neighbours : int, default=10
    How many other words a word may become. Those at a cosine of 0 or less are left out.

Raises
------
InputError
    If the file cannot be read, or has a broken line.

Examples
--------
>>> import rationalkernels as rk
>>> from pathlib import Path
>>> _ = Path("vectors.txt").write_text("card 1 0\\nvisa 1 0\\npin 0 1\\n")
>>> rk.ngram(n=1).through(rk.vectors("vectors.txt"))(["card"], ["visa", "pin"]).tolist()
[[0.5, 0.0]]
"""

from pathlib import Path

from rationalkernels.grammar import NearestWords, read_word_vectors


def each_word(path: str, neighbours: int = 10) -> NearestWords:
    words, matrix = read_word_vectors(Path(path).expanduser())
    return NearestWords(words, matrix, neighbours)
