"""`Speller`: a pattern's words in the symbols of the items, which may be letters, capitals, folded or rewritten."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rationalkernels.automata.composition import composed
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import state_counts
from rationalkernels.formats import steps
from rationalkernels.formats.naming import rename_labels
from rationalkernels.formats.scripts import UNSPACED
from rationalkernels.formats.spelling import spell_labels
from rationalkernels.formats.strings import from_tokens
from rationalkernels.support.errors import InputError

if TYPE_CHECKING:
    from rationalkernels.kernels.rewrite import Rewrite

Phrase = tuple[str, ...]
"""Symbols that stand in a row in a pattern."""
SPACE = " "
_SPECIAL = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")


def letters_of(word: str) -> list[str]:
    """The characters of a word or a piece. One such as `<unk>` stays whole."""
    return [word] if _SPECIAL.fullmatch(word) else list(word)


class Speller:
    """Writes phrases as `items` would have them. Items of pieces become items of letters."""

    def __init__(self, items: Corpus, rewrite: "Rewrite | None") -> None:
        tokens = items.options.get("tokens")
        if tokens == "pieces":
            items = spell_labels(items, list(map(letters_of, items.symbols.names[1:])))
        self.items = items
        self.rewrite = rewrite
        self.are_letters = tokens in ("chars", "pieces") or SPACE in items.symbols
        self.has_spaces = SPACE in items.symbols or (rewrite is not None and rewrite.is_spelling)
        text = _SPECIAL.sub("", SPACE.join(items.symbols.names[1:]))
        self._case = str.upper if text.isupper() else str.lower if text.islower() else str

    def is_of_words(self, symbols: Sequence[str]) -> bool:
        """Whether a pattern with these symbols speaks of whole words, in items that have letters and spaces."""
        has_words = any(len(symbol) > 1 for symbol in symbols)
        return self.has_spaces and has_words and not re.search(UNSPACED, "".join(symbols))

    def _tokens(self, phrases: Sequence[Phrase]) -> Corpus:
        """Each phrase as a string of the items' own symbols, before any rewrite."""
        strings = Corpus(tuple(map(SPACE.join, phrases)), *from_tokens(list(map(self._split, phrases))))
        options = self.items.options
        reading = {name: options.get(name) for name in ("uppercase", "fold")}
        strings = steps.apply(strings, {"tokens": "mixed"} if options.get("tokens") == "mixed" else {})
        strings = steps.apply(strings, reading)
        strings = rename_labels(strings, list(map(self._in_case, strings.symbols.names[1:])))
        if self.are_letters:  # Folding may have made several letters of one.
            strings = spell_labels(strings, list(map(letters_of, strings.symbols.names[1:])))
        return strings

    def spelled(self, phrases: Sequence[Phrase]) -> Corpus:
        """Each phrase as a lattice of all that it may be rewritten to."""
        strings = self._tokens(phrases)
        if self.rewrite is None:
            return strings
        strings = self.rewrite.prepared(strings)
        transducer, symbols = self.rewrite.transducer(strings)
        graphs = composed(strings.graphs, transducer)
        for key, states in zip(strings.keys, state_counts(graphs).tolist(), strict=True):
            if not states:
                raise InputError(
                    f"{self.rewrite} does not accept the pattern's {key!r}. Give words that it reads."
                )
        return Corpus(strings.keys, graphs, symbols)

    def _split(self, phrase: Phrase) -> list[str]:
        if self.are_letters:
            gap = [SPACE] if self.is_of_words(phrase) else []
            return [letter for word in phrase for letter in (*gap, *letters_of(word))][len(gap) :]
        return [part for word in phrase for part in ([word] if word in self.items.symbols else word.split())]

    def _in_case(self, name: str) -> str:
        """A rewrite has symbols of its own, such as phones, which a pattern may name."""
        is_kept = name in self.items.symbols or (self.rewrite is not None and name.isupper())
        return name if is_kept else self._case(name)
