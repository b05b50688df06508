"""`Splitter`: turns raw text into tokens like those that a labeler was trained on, each with its place in the text."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from rationalkernels.formats.annotations.example import Listed, Offsets
from rationalkernels.formats.annotations.tokenizer import CLITIC, tokenize

Words = tuple[str, ...]
_MOST_PARTS = 8
_APOSTROPHE = re.compile("['’]")


class Token(NamedTuple):
    """What the labeler sees in place of `text[start:end]`."""

    word: str
    start: int
    end: int


def _is_mark(word: str) -> bool:
    """Whether a token is punctuation or markup, and no sign that is spoken, as `%` is."""
    return all(
        char in "<>|~^`" or (unicodedata.category(char)[0] == "P" and char not in "%&#") for char in word
    )


def _lowered(words: Sequence[str]) -> Words:
    return tuple(word.lower() for word in words)


class Splitter:
    """It follows `tokenize`, except where the training words show another habit.

    `words` counts those words, `values` has each type's values in the training sentences, and `listed` further ones.
    """

    def __init__(self, words: Counter[str], values: Mapping[str, Counter[Words]], listed: Listed) -> None:
        self._usual = {word.lower(): word for word, _ in reversed(words.most_common()) if word}
        self._knows_clitics = any(map(CLITIC.fullmatch, self._usual))
        written = [word for each in values.values() for value in each for word in value]
        self._knows_case = not written or any(word != word.lower() for word in written)
        self._has_small_letters = any(word != word.upper() for word in words)
        self._stand_ins = self._find_stand_ins(values, listed) if listed else {}
        self._longest = max(map(len, self._stand_ins), default=0)

    def tokens(self, text: str, offsets: Sequence[Offsets] | None = None) -> list[Token]:
        """The tokens to label. `offsets` are those of a text that is split already."""
        if offsets is not None:
            return list(self._with_stand_ins([Token(text[start:end], start, end) for start, end in offsets]))
        return list(self._with_stand_ins(self._split(text)))

    def _split(self, text: str) -> list[Token]:
        """Capitals that taught the labeler nothing, and marks that it never saw, would only confuse it."""
        ignores_case = not self._knows_case or (self._has_small_letters and text.isupper())
        tokens = []
        for whole in self._joined(text, self._with_clitics(text)):
            for start, end in self._parted(text, *whole):
                word = unicodedata.normalize("NFC", text[start:end].replace(" ", ""))
                if word in self._usual or not _is_mark(word):
                    word = self._usual.get(word.lower(), word.lower()) if ignores_case else word
                    tokens.append(Token(word, start, end))
        return tokens

    def _with_clitics(self, text: str) -> list[Offsets]:
        """The usual tokens, but `it 's` and `do n't` are one each, unless training has them apart."""
        offsets: list[Offsets] = []
        for start, end in tokenize(text):
            if offsets and start < offsets[-1][1]:
                continue
            is_apart = offsets and text[offsets[-1][1] : start] == " " and text[start - 2].isalpha()
            if is_apart and (clitic := CLITIC.match(text, start)):
                end = max(end, clitic.end())
                start = start if self._knows_clitics else offsets.pop()[0]
            offsets.append((start, end))
        return offsets

    def _joined(self, text: str, offsets: list[Offsets]) -> Iterator[Offsets]:
        """Tokens that touch stay one where training has them so, as `St.`."""
        first = 0
        while first < len(offsets):
            start, end = offsets[first]
            size = 1
            for more, (before, after) in enumerate(pairwise(offsets[first : first + _MOST_PARTS]), 2):
                if before[1] != after[0]:
                    break
                if text[start : after[1]].lower() in self._usual:
                    end, size = after[1], more
            yield start, end
            first += size

    def _parted(self, text: str, start: int, end: int) -> list[Offsets]:
        """A new word is cut at its apostrophe where training has the part, as `n't`, `'s` or `l'`."""
        word = text[start:end].lower()
        if word not in self._usual and len(word) == end - start and (mark := _APOSTROPHE.search(word, 1)):
            for cut, is_suffix in ((mark.start() - 1, True), (mark.start(), True), (mark.end(), False)):
                part = word[cut:] if is_suffix else word[:cut]
                if 0 < cut < len(word) and part in self._usual and (cut >= mark.start() or part[0] == "n"):
                    return [(start, start + cut), (start + cut, end)]
        return [(start, end)]

    def _find_stand_ins(
        self, values: Mapping[str, Counter[Words]], listed: Listed
    ) -> dict[Words, Words | None]:
        """For each listed value, the commonest that training has of all its types; None for those that it has."""
        types = defaultdict(list)
        for kind, each in listed.items():
            for words in each if kind in values else ():
                types[_lowered([token.word for token in self._split(words)])].append(kind)
        stand_ins: dict[Words, Words | None] = {
            _lowered(value): None for each in values.values() for value in each
        }
        known = {kind: set(map(_lowered, each)) for kind, each in values.items()}
        ranked = {kind: [value for value, _ in each.most_common()] for kind, each in values.items()}
        for value, kinds in types.items():
            if value and not any(value in known[kind] for kind in kinds):
                shared = (each for each in ranked[kinds[0]] if all(each in values[kind] for kind in kinds))
                stand_ins[value] = next(shared, ranked[kinds[0]][0])
        return stand_ins

    def _with_stand_ins(self, tokens: list[Token]) -> Iterator[Token]:
        """A listed value is shown as one of its type that the labeler knows. The longest value at a place counts."""
        words = _lowered([token.word for token in tokens])
        first = 0
        while first < len(tokens):
            stops = range(min(first + self._longest, len(tokens)), first, -1)
            stop = next((stop for stop in stops if words[first:stop] in self._stand_ins), first + 1)
            if stand_in := self._stand_ins.get(words[first:stop]):
                yield from (Token(word, tokens[first].start, tokens[stop - 1].end) for word in stand_in)
            else:
                yield from tokens[first:stop]
            first = stop
