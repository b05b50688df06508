"""`Builder` weighs alternatives, and makes a Corpus of transcripts that hold them.

A transcript is a list of parts. A part is a word or a `Choice`, whose alternatives are lists of parts in turn.
"""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.times import untimed
from rationalkernels.formats.document import Document
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.naming import symbols_of
from rationalkernels.formats.tables.rows import normalized

log = logging.getLogger("rationalkernels")

WORD_OR_FILLER = re.compile(r"\[[^\[\]]+\](?!\S)|\S+")
"""A filler in brackets may hold spaces, as `[MUSIC PLAYING]` does."""
LEAST_CONFIDENCE = 1e-6
"""Stands for a confidence that was rounded to 0, so that its alternative remains a path."""
_LEAST_REST = 0.01
"""The least probability that is left for the alternatives without a score."""
_MARGIN = 1e-4
"""How much cheaper than its best rival an answer is made."""


class TimedWord(str):
    """A word that knows its start and its end, in seconds."""

    seconds: Sequence[float]

    @staticmethod
    def at(word: str, seconds: Sequence[float]) -> "TimedWord":
        result = TimedWord(word)
        result.seconds = seconds
        return result


class Choice(NamedTuple):
    """Alternatives for one stretch of a transcript, and the cost of each. Their weights sum to 1."""

    alternatives: Sequence["Parts"]
    costs: Sequence[float]


Parts: TypeAlias = Sequence[str | Choice]


class Builder:
    """The items of one file. Call `choose` for each set of alternatives, `add` for each item, then `corpus`."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.keys: list[str] = []
        self._labels: list[str | None] = []
        self._first_state = [0]
        self._first_arc = [0]
        self._states = 0
        self._arcs: list[tuple[int, int, int, float]] = []
        self._words: dict[str | None, int] = {None: 0}
        self._seconds: dict[int, Sequence[float]] = {}
        self._is_ranked = False

    def choose(
        self,
        alternatives: Sequence[Parts],
        scores: Sequence[float | None],
        *,
        are_logarithms: bool = False,
        first_is_answer: bool = True,
    ) -> Parts:
        """The parts that stand for a choice among alternatives.

        The alternatives come in order of rank. Those with no score share what the others leave, in proportion to
        1 / rank. With `first_is_answer`, the first gets just enough weight to hold the best path.
        """
        if len(alternatives) < 2:
            return alternatives[0] if alternatives else []
        costs = self._costs(scores, are_logarithms)
        if first_is_answer:
            highest = min(costs[1:]) - _cheapest(alternatives[0]) - _MARGIN
            if costs[0] > highest + 2 * _MARGIN:
                self.document.notes["answers"] = "raised above alternatives that score higher"
            costs[0] = min(costs[0], highest)
        least = min(costs)
        log_total = math.log(sum(math.exp(least - cost) for cost in costs))
        return [Choice(alternatives, [cost - least + log_total for cost in costs])]

    def _costs(self, scores: Sequence[float | None], are_logarithms: bool) -> list[float]:
        known = [score for score in scores if score is not None]
        if are_logarithms and len(known) == len(scores):
            return [-score for score in known]
        if are_logarithms or not any(known):
            known = []
            scores = [None] * len(scores)
        self._is_ranked |= len(known) < len(scores)
        rest = max(1 - sum(known), _LEAST_REST)
        shares = sum(1 / rank for rank, score in enumerate(scores, 1) if score is None)
        return [
            -math.log(rest / rank / shares if score is None else max(score, LEAST_CONFIDENCE))
            for rank, score in enumerate(scores, 1)
        ]

    def add(self, key: str, parts: Parts, label: str | None = None) -> None:
        """Adds an item."""
        self._states = 2
        self._lay_out(parts, 0, 1, 0.0)
        self.keys.append(key)
        self._labels.append(label)
        self._first_state.append(self._first_state[-1] + self._states)
        self._first_arc.append(len(self._arcs))

    def add_recording(self, key: str, segments: Sequence[Parts], label: str | None = None) -> None:
        """Adds the segments in a row as one item or, with the option `segments`, each that has words as one."""
        if not self.document.options.segments:
            self.add(key, [part for segment in segments for part in segment], label)
            return
        for number, segment in enumerate([each for each in segments if each] or [[]], 1):
            self.add(f"{key}-{number}", segment, label)

    def _lay_out(self, parts: Parts, source: int, end: int, cost: float) -> None:
        """Adds the arcs of `parts` between two states, with `cost` on the first arc of each path."""
        if not parts:
            self._arcs.append((source, end, 0, cost))
        for number, part in enumerate(parts, 1):
            target = end
            if number < len(parts):
                target = self._states
                self._states += 1
            if type(part) is TimedWord:
                self._seconds[len(self._arcs)] = part.seconds
            if isinstance(part, str):
                self._arcs.append((source, target, self._words.setdefault(part, len(self._words)), cost))
            else:
                for alternative, own_cost in zip(part.alternatives, part.costs, strict=True):
                    self._lay_out(alternative, source, target, cost + own_cost)
            source = target
            cost = 0.0

    def corpus(self) -> Corpus:
        """The items that were added."""
        if self._is_ranked:
            notice(self.document, "weights", "alternatives that have no score are weighed by rank")
        symbols, relabeling = symbols_of(word and normalized(word) for word in self._words)
        source, target, word, cost = np.array(self._arcs).reshape(-1, 4).T
        first_state = np.array(self._first_state)
        final = np.full(first_state[-1], np.inf)
        final[first_state[:-1] + 1] = 0
        arcs = Arcs(
            first_state=first_state,
            first_arc=np.array(self._first_arc),
            start=np.zeros(len(self.keys), np.int64),
            source=source.astype(np.int32),
            target=target.astype(np.int32),
            label=relabeling[word.astype(np.int32)],
            cost=cost,
            final=final,
        )
        seconds = None
        if self._seconds:
            seconds = untimed(len(cost))
            seconds[list(self._seconds)] = list(self._seconds.values())
        corpus = assemble(self.document, self.keys, arcs, symbols, seconds=seconds)
        if all(label is None for label in self._labels):
            return corpus
        labels = self._labels
        if len(corpus) < len(labels):
            labels = list(map(dict(zip(self.keys, labels, strict=True)).get, corpus.keys))
        return replace(corpus, labels=tuple(label or "" for label in labels))


def _cheapest(parts: Parts) -> float:
    """The cost of the best path."""
    return sum(
        min(cost + _cheapest(each) for each, cost in zip(part.alternatives, part.costs, strict=True))
        for part in parts
        if isinstance(part, Choice)
    )


def notice(document: Document, title: str, text: str) -> None:
    """Tells the user how a file was read, at once and in `rk info`. Among several files, it names none."""
    document.notes[title] = text
    log.info("%s: %s", document.name if document.title is None else "in some files", text)


def finite(value: object) -> float | None:
    """A number, which may be written as a string. None if it is anything else, or is not finite."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if abs(number) < 1e100 else None
