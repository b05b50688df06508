"""`score_spans` scores predicted spans against a truth: span F1, exact match, accepted items and SLU-F1."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rapidfuzz.distance import Levenshtein

from rationalkernels.formats.annotations.example import loosely
from rationalkernels.labeling.metrics import MatchCounts

Value = tuple[str, str]
"""A span's type and value."""


class TrueSpans(NamedTuple):
    """What one item should give."""

    values: Sequence[Value]
    places: Sequence[tuple[str, int, int]] | None = None
    """The type, the start and the end of each span, if the truth is about the item's own text."""


class SpanScores(NamedTuple):
    """The result of `score_spans`."""

    items: int
    spans: MatchCounts
    """A span is right if it has the type and the place of a true one; where there are no places, its type and value."""
    by_type: dict[str, MatchCounts]
    exact_match: float
    """The share of items that have just the true types and values."""
    accepted: float
    """The share that have all of them, and perhaps more."""
    slu_f1: float


def score_spans(truth: Sequence[TrueSpans], records: Sequence[Mapping[str, Any]]) -> SpanScores:
    """Values are compared without case and spacing."""
    counts: dict[str, list[int]] = defaultdict(lambda: [0, 0, 0])
    exact = accepted = 0
    hits = misses = 0.0
    for true, record in zip(truth, records, strict=True):
        wanted = [(kind, loosely(value)) for kind, value in true.values]
        given = _values(record, wanted)
        exact += Counter(wanted) == Counter(given)
        accepted += Counter(wanted) <= Counter(given)
        own_hits, own_misses = _slu_counts(wanted, given)
        hits += own_hits
        misses += own_misses
        places = [(span["type"], span["start"], span["end"]) for span in record["spans"]]
        compared: Any = (wanted, given) if true.places is None else (true.places, places)
        sides = [Counter(side) for side in compared]
        for column, side in enumerate([*sides, sides[0] & sides[1]]):
            for (kind, *_), count in side.items():
                counts[kind][column] += count
    by_type = {kind: MatchCounts(*counts[kind]) for kind in sorted(counts)}
    total = MatchCounts(*(sum(row[column] for row in by_type.values()) for column in range(3)))
    items = max(len(truth), 1)
    return SpanScores(
        len(truth), total, by_type, exact / items, accepted / items, 2 * hits / max(2 * hits + misses, 1)
    )


def _values(record: Mapping[str, Any], wanted: Sequence[Value]) -> list[Value]:
    """A truth may have a span's words where the labeler gives their canonical value."""
    values = []
    for span in record["spans"]:
        value = span["type"], loosely(span["value"])
        words = span["type"], loosely(record["text"][span["start"] : span["end"]])
        values.append(words if value not in wanted and words in wanted else value)
    return values


def _word_distance(true: str, predicted: str) -> float:
    return Levenshtein.distance(true.split(), predicted.split()) / max(len(true.split()), 1)


def _slu_counts(wanted: Sequence[Value], given: Sequence[Value]) -> tuple[float, float]:
    """The true positives, and the false positives plus the false negatives, of Bastianelli et al. (2020).

    Each predicted span takes the nearest unused true one of its type: one true positive, and their distance as both a
    false positive and a false negative. The counts by word error rate and by character distance are pooled.
    """
    hits = misses = 0.0
    for distance in (_word_distance, Levenshtein.normalized_distance):
        unused = list(wanted)
        for kind, value in given:
            rivals = [(distance(true, value), at) for at, (own, true) in enumerate(unused) if own == kind]
            if rivals:
                gap, at = min(rivals)
                del unused[at]
                hits += 1
                misses += 2 * gap
            else:
                misses += 1
        misses += len(unused)
    return hits, misses
