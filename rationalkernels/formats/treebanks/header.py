"""The header row of a CoNLL file, which names the columns in any order.

`is_header` recognizes one, and `Columns` finds a column by its name, by its number, or by what it holds.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rationalkernels.support.errors import InputError, suggest

_WORD_HEADINGS = ("word", "words", "token", "tokens", "form", "text")
_SURE_LABEL_HEADINGS = ("label", "labels", "ner", "ne", "entity", "bio", "iob")
_TAG_HEADINGS = ("tag", "tags")
_LABEL_HEADINGS = (*_SURE_LABEL_HEADINGS, *_TAG_HEADINGS, "pos", "upos", "chunk")
ADDED_HEADINGS = ("predicted", "confidence")
"""Those of the columns that a labeler writes."""
_NEVER_LABELS = ("id", "index", "sentence", "sent", "misc", *ADDED_HEADINGS)


def declared_columns(text: str) -> list[str]:
    """The names in the first line of CoNLL-U Plus, `# global.columns = ID FORM ...`; of another file, none."""
    match = re.match(r"\s*# *global\.columns *=(.*)", text)
    return match[1].split() if match else []


def _plain(heading: str) -> str:
    return heading.lower().lstrip("#")


def _stem(heading: str) -> str:
    """`ner` of `NER_tags`, or of `PROJECT:NER`."""
    return re.split("[_ -]", _plain(heading).rpartition(":")[2])[0]


def label_headings(cells: Sequence[str]) -> list[int]:
    """The indices of the cells that would head a column of labels."""
    return [index for index, cell in enumerate(cells) if _stem(cell) in _LABEL_HEADINGS]


def is_header(cells: Sequence[str], names: Collection[str]) -> bool:
    """Whether the row names a column of words and one of labels, or else all the `names` that are asked for."""
    plain = set(map(_plain, cells))
    if names and plain.issuperset(map(_plain, names)):
        return True
    return not plain.isdisjoint(_WORD_HEADINGS) and bool(label_headings(cells))


class Columns(NamedTuple):
    """The columns of the file `name`: how many they are, and their headings if it has any."""

    name: str
    width: int
    headings: Sequence[str]

    def find(self, column: int | str) -> int:
        """The index of a column that is given by its heading, or counted from 1, or from -1 at the end."""
        plain = list(map(_plain, self.headings))
        if isinstance(column, str) and plain:
            if _plain(column) not in plain:
                raise InputError(f"{self.name}: has no column {column}. {suggest(column, self.headings)}")
            return plain.index(_plain(column))
        if not (isinstance(column, int) and 0 < abs(column) <= self.width):
            raise InputError(
                f"{self.name}: has no column {column}. Give 1 to {self.width}, or -1 for the last."
            )
        return column - 1 if column > 0 else self.width + column

    def of_words(self) -> int:
        """The index of the column that a heading names as the words', or else of the first."""
        plain = list(map(_plain, self.headings))
        return next((plain.index(heading) for heading in _WORD_HEADINGS if heading in plain), 0)

    def of_labels(self, inputs: Collection[int]) -> int:
        """The index of the labels' column: one that a heading names as such, or else the last.

        Parts of speech and chunks are often features, so their headings count only in the last place.
        """
        stems = {
            index: _stem(heading)
            for index, heading in enumerate(self.headings)
            if index not in inputs and _stem(heading) not in _NEVER_LABELS
        }
        last = max(stems, default=self.width - 1)
        sure = [index for index, stem in stems.items() if stem in _SURE_LABEL_HEADINGS]
        if sure or stems.get(last) in _LABEL_HEADINGS:
            return max(sure, default=last)
        return max((index for index, stem in stems.items() if stem in _TAG_HEADINGS), default=last)
