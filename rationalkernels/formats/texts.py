"""`few_texts_like`: a model is given one text after another, so what its reading does to texts is worked out once."""

import unicodedata
from functools import lru_cache
from typing import Any

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats import steps
from rationalkernels.formats.converting import converted
from rationalkernels.formats.options import ON_WORDS, is_domain
from rationalkernels.formats.strings import sorted_chains

_FEW = 32


class TextReader:
    """Gives what `converted` does for a list of strings, with the symbols in alphabetical order.

    The options that a reading leaves on texts are those that it leaves on an empty one. Of its steps, only those on
    symbols can change a text, since that has one path of weight 1.
    """

    def __init__(self, reading: steps.Reading) -> None:
        empty = converted([""], reading)
        self._options = empty.options
        self._defaulted = empty.defaulted
        self._split = list if empty.options.get("tokens") == "chars" else str.split
        self._steps = [
            (steps.STEPS[name], value)
            for name in steps.STEPS
            if name in ("fillers", *ON_WORDS) and (value := empty.options.get(name))
            if name != "tokens" or value == "mixed"
        ]
        self.is_whole = not steps.beyond_repair(empty, reading)
        """Whether it does all that the reading asks for."""

    def __call__(self, texts: list[str]) -> Corpus:
        graphs, symbols = sorted_chains([self._split(unicodedata.normalize("NFC", text)) for text in texts])
        keys = tuple(map(str, range(len(texts))))
        corpus = Corpus(keys, graphs, symbols, "", None, dict(self._options), {}, None, self._defaulted)
        for step, value in self._steps:
            corpus = step(corpus, value)
        return corpus


def few_texts_like(given: Any, reading: steps.Reading) -> Corpus | None:
    """What `items_like` gives for a short list of strings. It is None for anything else, and under a domain."""
    if type(given) is not list or len(given) > _FEW or set(map(type, given)) != {str}:
        return None
    if is_domain(reading.get("domain")):
        return None
    try:
        reader = _reader(tuple([pair for pair in reading.items() if pair[0] != "symbols"]))
    except TypeError:  # A value such as a list cannot be a key.
        return None
    return reader(given) if reader else None


@lru_cache(maxsize=32)
def _reader(reading: tuple[tuple[str, Any], ...]) -> TextReader | None:
    reader = TextReader(dict(reading))
    return reader if reader.is_whole else None
