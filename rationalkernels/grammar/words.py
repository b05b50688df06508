"""Rewrites that take an item word by word, and are too large to compile: `Letters`, `WordTable` and `NearestWords`.

A grammar's `each_word(...)` returns one. Each is plain data, so a model can hold it, and gives a transducer over
just the words at hand. `from_state` rebuilds one.
"""

import base64
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np

from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.symbols import EPSILON, Symbols, normalized
from rationalkernels.grammar.requirements import require
from rationalkernels.support.errors import InputError, first_few, warn

Choices = Sequence[tuple[Sequence[str], float]]
"""What a word may become: strings of symbols, each with a weight above 0."""

_EXAMPLES = 4
_MANY_WORDS = 20
_SIMILARITIES_AT_ONCE = 1 << 24
_SPARE_CANDIDATES = 16


class WordRewrite(ABC):
    """A rewrite of each word by itself, whatever its neighbours in the item."""

    kind: ClassVar[str]
    """The class's name in model files."""
    separator = ""
    """A symbol that stands between the rewritings of two words, if any does."""

    @abstractmethod
    def choices(self, words: Sequence[str]) -> list[Choices]:
        """What each of these words may become."""

    @abstractmethod
    def summary(self) -> tuple[str, list[str]]:
        """What it does, in a line, and a few words that show it."""

    @abstractmethod
    def to_state(self) -> dict[str, Any]:
        """The rewrite as JSON values."""

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """Rebuild the rewrite from what `to_state` gave."""
        return cls(**state)

    def warn_if_unfit(self, symbols: Symbols) -> None:  # noqa: B027
        """Warn if the rewrite does not seem to be meant for these words."""

    def transducer(
        self, symbols: Symbols, is_one_word: bool = False, best: bool = False
    ) -> tuple[FstArrays, Symbols]:
        """The rewrite of any string of these words, and the table of what it writes.

        With `is_one_word` it is meant for a single word, and writes the separator before and after that.
        With `best`, a word becomes the first of its heaviest choices, at weight 1.

        State 0 is before the first word and state 1 after a word. Each other state stands for what remains to be
        written, so that words which end alike share their last arcs.
        """
        labels: dict[str, int] = {}
        states: dict[tuple[int, int], int] = {}  # from the next label and the state after it
        arcs: list[tuple[int, int, int, float, int]] = []
        gap = (self.separator,) if self.separator else ()
        before = {0: gap} if is_one_word else {0: (), 1: gap}
        after = gap if is_one_word else ()
        for word, choices in enumerate(self.choices(symbols.names[1:]), 1):
            if best and choices:
                choices = [(max(choices, key=lambda choice: choice[1])[0], 1.0)]
            for written, weight in choices:
                for source, lead in before.items():
                    names = (*lead, *written, *after)
                    first, *rest = [labels.setdefault(name, len(labels) + 1) for name in names] or [0]
                    state = 1
                    for label in reversed(rest):
                        state = states.setdefault((label, state), len(states) + 2)
                    arcs.append((source, word, first, -math.log(weight), state))
        arcs += [(source, 0, label, 0.0, target) for (label, target), source in states.items()]
        columns = np.array(arcs, float).reshape(-1, 5).T
        sources, ilabels, olabels, targets = columns[[0, 1, 2, 4]].astype(int)
        final = np.where(np.arange(len(states) + 2) < 2, 0, np.inf)
        return FstArrays(0, sources, ilabels, olabels, columns[3], targets, final), Symbols(
            [EPSILON, *labels]
        )


class Letters(WordRewrite):
    """Each word becomes its characters.

    Parameters
    ----------
    separator : str, default=" "
        The symbol between two words, or "" for none.

    Examples
    --------
    >>> Letters().choices(["pin"])
    [[(('p', 'i', 'n'), 1.0)]]
    """

    kind = "letters"

    def __init__(self, separator: str = " ") -> None:
        require(isinstance(separator, str), f"separator must be a string, not {separator!r}.")
        self.separator = separator

    def choices(self, words: Sequence[str]) -> list[Choices]:
        return [[(tuple(word), 1.0)] for word in words]

    def summary(self) -> tuple[str, list[str]]:
        return "each word becomes its characters", ["word"]

    def to_state(self) -> dict[str, Any]:
        return {"separator": self.separator}

    def transducer(
        self, symbols: Symbols, is_one_word: bool = False, best: bool = False
    ) -> tuple[FstArrays, Symbols]:
        if symbols.numbered and len(symbols) > 1:
            raise InputError(
                "the items have bare integers for labels, which have no spelling. "
                "Give the table of the integers with --symbols (in Python, symbols=)."
            )
        return super().transducer(symbols, is_one_word, best)


def _warn_of_unlisted(words: Sequence[str], listed: Mapping[str, object]) -> None:
    """Warn if no word is listed, though there are many, or though one is listed in another case."""
    if any(word in listed for word in words):
        return
    if any(word.lower() in listed or word.upper() in listed for word in words):
        cure = "It has some of them in another case. Convert the items or the list."
    elif len(words) >= _MANY_WORDS:
        cure = "Check the list, --tokens and --symbols."
    else:
        return
    warn(f"the rewrite lists none of the items' words, {first_few(words)}, so they stay as they are. {cure}")


class WordTable(WordRewrite):
    """Each listed word becomes one of its entries, and any other stays as it is. The table may be of any size.

    Parameters
    ----------
    entries : mapping from str to mapping from str to float
        For each word, what it may become and the weight of that, above 0. What it becomes is symbols separated
        by spaces, or "" to delete it.
    ignore_case : bool, default=False
        Whether a word that is not listed is also looked up in capitals.

    Raises
    ------
    GrammarError
        If an entry has another form.

    Examples
    --------
    >>> WordTable({"um": {"": 1}, "ok": {"all right": 1}}).choices(["ok", "pin"])
    [[(('all', 'right'), 1)], [(('pin',), 1.0)]]
    """

    kind = "table"

    def __init__(self, entries: Mapping[str, Mapping[str, float]], ignore_case: bool = False) -> None:
        require(
            isinstance(entries, Mapping), "the entries must be a mapping, such as {'cards': {'card': 1}}."
        )
        for word, choices in entries.items():
            if not (isinstance(word, str) and isinstance(choices, dict | Mapping) and _are_choices(choices)):
                require(False, f"{word!r}: {choices!r:.60} is not an entry. Write 'cards': {{'card': 1}}.")
        self.entries = {normalized(word): choices for word, choices in entries.items()}
        self.ignore_case = bool(ignore_case)

    def _keys(self, words: Sequence[str]) -> Sequence[str]:
        if not self.ignore_case:
            return words
        return [word if word in self.entries else word.upper() for word in words]

    def choices(self, words: Sequence[str]) -> list[Choices]:
        result: list[Choices] = []
        for word, key in zip(words, self._keys(words), strict=True):
            if key in self.entries:
                result.append([(tuple(normalized(text).split()), w) for text, w in self.entries[key].items()])
            else:
                result.append([((word,), 1.0)])
        return result

    def summary(self) -> tuple[str, list[str]]:
        text = f"a table of {len(self.entries):,} words; any other stays as it is"
        return text, list(islice(self.entries, _EXAMPLES))

    def to_state(self) -> dict[str, Any]:
        entries = {
            word: {text: float(weight) for text, weight in choices.items()}
            for word, choices in self.entries.items()
        }
        return {"entries": entries, "ignore_case": self.ignore_case}

    def warn_if_unfit(self, symbols: Symbols) -> None:
        _warn_of_unlisted(self._keys(symbols.names[1:]), self.entries)


def _are_choices(choices: Mapping[Any, Any]) -> bool:
    try:
        return all(isinstance(text, str) and 0 < weight < math.inf for text, weight in choices.items())
    except TypeError:
        return False


class NearestWords(WordRewrite):
    """Each word becomes itself or one of its nearest words. They share its weight in proportion to their cosines.

    A word's cosine with itself is 1, and a word at a cosine of 0 or less is no neighbour. A word with no vector
    stays as it is. Neighbours are found when a word is first met, and ties go to the word that is listed first.

    Parameters
    ----------
    words : sequence of str
    vectors : array-like of shape (len(words), dimensions)
        They are kept in single precision.
    neighbours : int
        How many other words a word may become.

    Raises
    ------
    GrammarError
        If there is not one finite vector for each word, or `neighbours` is negative.

    Examples
    --------
    >>> NearestWords(["card", "visa", "pin"], [[1, 0], [2, 0], [0, 1]], neighbours=2).choices(["card"])
    [[(('card',), 0.5), (('visa',), 0.5)]]
    """

    kind = "nearest"

    def __init__(self, words: Iterable[str], vectors: Any, neighbours: int) -> None:
        self.words = [normalized(word) for word in words]
        self.vectors = np.asarray(vectors, np.float32)
        self.neighbours = int(neighbours)
        require(neighbours >= 0, f"neighbours must be 0 or more, not {neighbours}.")
        has_rows = self.vectors.ndim == 2 and len(self.vectors) == len(self.words)
        require(has_rows and np.isfinite(self.vectors).all(), "each word needs one vector of finite numbers.")
        self._rows = {word: row for row, word in reversed(list(enumerate(self.words)))}
        self._found: dict[str, Choices] = {}
        # A repeated word counts by its first vector alone.
        self._inverse_lengths = np.zeros(len(self.words))
        lengths = np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors, dtype=float))
        rows = np.array([row for row in self._rows.values() if lengths[row]], int)
        self._inverse_lengths[rows] = 1 / lengths[rows]

    def choices(self, words: Sequence[str]) -> list[Choices]:
        new = np.array([self._rows[word] for word in words if word in self._rows and word not in self._found])
        step = max(1, _SIMILARITIES_AT_ONCE // max(len(self.words), 1))
        for start in range(0, len(new), step):
            rows = new[start : start + step]
            units = (self.vectors[rows] * self._inverse_lengths[rows, None]).astype(np.float32)
            cosines = units @ self.vectors.T
            cosines *= self._inverse_lengths.astype(np.float32)
            for row, rough in zip(rows.tolist(), cosines, strict=True):
                self._found[self.words[row]] = self._nearest(row, rough)
        return [self._found.get(word) or [((word,), 1.0)] for word in words]

    def _nearest(self, row: int, rough: np.ndarray) -> Choices:
        """BLAS's rounding depends on the other words of a batch, so its `rough` cosines only pick candidates."""
        rank = max(len(rough) - self.neighbours - _SPARE_CANDIDATES, 0)
        least = max(np.partition(rough, rank)[rank], 0) - 1e-5
        others = np.setdiff1d(np.flatnonzero(rough >= least), [row])
        products = (self.vectors[others] * self.vectors[row].astype(float)).sum(axis=1)
        cosines = products * self._inverse_lengths[others] * self._inverse_lengths[row]
        best = np.argsort(-cosines, kind="stable")[: min(self.neighbours, np.count_nonzero(cosines > 0))]
        weights = np.append(1, cosines[best])
        names = [(self.words[each],) for each in (row, *others[best])]
        return list(zip(names, (weights / weights.sum()).tolist(), strict=True))

    def summary(self) -> tuple[str, list[str]]:
        text = f"each of {len(self.words):,} words becomes itself or one of its {self.neighbours} nearest"
        return text, self.words[:1]

    def to_state(self) -> dict[str, Any]:
        vectors = base64.b64encode(self.vectors.astype("<f4").tobytes()).decode()
        return {"words": self.words, "vectors": vectors, "neighbours": self.neighbours}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        numbers = np.frombuffer(base64.b64decode(state["vectors"]), "<f4")
        return cls(state["words"], numbers.reshape(len(state["words"]), -1), state["neighbours"])

    def warn_if_unfit(self, symbols: Symbols) -> None:
        _warn_of_unlisted(symbols.names[1:], self._rows)


WORD_REWRITES: tuple[type[WordRewrite], ...] = (Letters, WordTable, NearestWords)


def from_state(kind: str, state: dict[str, Any]) -> WordRewrite:
    """Rebuild a rewrite from its class's `kind` and what its `to_state` gave."""
    return {each.kind: each for each in WORD_REWRITES}[kind].restore(state)
