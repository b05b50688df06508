"""`Example`: a text with its spans, which every file of annotations comes down to."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Offsets = tuple[int, int]
"""A token is `text[start:end]`."""
Synonyms = Mapping[str, Mapping[str, str]]
"""For each type of span, the canonical value of some words. These are as `loosely` gives them."""
Listed = dict[str, dict[str, str | None]]
"""For each type, the words of some values, each with the canonical value that they stand for, if any."""


class Span(NamedTuple):
    """The characters `text[start:end]`, their type, and the canonical value that they stand for, if any."""

    start: int
    end: int
    type: str
    value: str | None = None


class Example(NamedTuple):
    """A text in NFC. Its spans are in order, do not overlap, and begin and end where its tokens do."""

    key: str
    text: str
    intent: str | None
    spans: Sequence[Span]
    offsets: Sequence[Offsets]
    place: str
    """The file and the place in it, as messages give them."""
    synonyms: Synonyms
    """All those that the file declares, including the ones that no span has."""
    tags: Sequence[str] | None = None
    """The tokens' own tags, where these mark no spans, as parts of speech do not."""

    def tokens(self) -> list[str]:
        """The text at each of the `offsets`."""
        return [self.text[start:end] for start, end in self.offsets]

    def labels(self) -> list[str]:
        """A BIO label for each token, or else its tag."""
        if self.tags is not None:
            return list(self.tags)
        labels = ["O"] * len(self.offsets)
        first = {start: index for index, (start, _) in enumerate(self.offsets)}
        last = {end: index for index, (_, end) in enumerate(self.offsets)}
        for span in self.spans:
            for index in range(first[span.start], last[span.end] + 1):
                labels[index] = ("B-" if index == first[span.start] else "I-") + span.type
        return labels

    def values(self) -> list[tuple[str, str]]:
        """The type of each span, and its canonical value or else its words."""
        return [(span.type, span.value or self.text[span.start : span.end]) for span in self.spans]


class TrueValues(NamedTuple):
    """What an item should give: its intent, and the type and value of each span, with no positions."""

    key: str
    intent: str | None
    values: list[tuple[str, str]]
    place: str


def loosely(words: str) -> str:
    """The words without the differences of case and spacing."""
    return " ".join(words.casefold().split())


def declared_values(examples: Sequence[Example]) -> Listed:
    """The values that a file declares beside its sentences.

    Synonyms that it declares for no type in particular go to the types whose spans have their canonical value.
    """
    synonyms = examples[0].synonyms if examples else {}
    seen = {(kind, loosely(value)) for example in examples for kind, value in example.values()}
    listed: Listed = {}
    for kind, table in synonyms.items():
        is_shared = sum(other is table for other in synonyms.values()) > 1
        listed[kind] = {
            words: value for words, value in table.items() if not is_shared or (kind, loosely(value)) in seen
        }
    return listed


def merged_values(*lists: Listed) -> Listed:
    """All the values. Of two canonical values for the same words, the later stands."""
    merged: Listed = {}
    for listed in lists:
        for kind, values in listed.items():
            merged.setdefault(kind, {}).update(values)
    return merged
