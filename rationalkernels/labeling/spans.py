"""`find_spans`: the spans of utterances, as the records that `rk label predict --spans` writes.

Each distinct string is labeled once. With c(s, x) the labeler's confidence in the span s of the string x, and 0 if x
lacks it, the confidence of s in an item is

    fit · Σ over its strings x of  P(x) · c(s, x)

Spans of two strings are the same if they have the same type and value, and as many such spans before them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rationalkernels.formats.annotations.example import loosely
from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.model import LabelingModel
from rationalkernels.labeling.phrasebook import Phrasebook, token_spans
from rationalkernels.labeling.splitting import Token
from rationalkernels.labeling.tags import Tags, parse_tags
from rationalkernels.labeling.utterances import Utterance, Wording
from rationalkernels.support.errors import InputError, first_few

Record = dict[str, Any]
Scorer = Callable[[list[Structure]], list[Any]]
"""Gives the labeler's scores for some structures."""


class FoundSpan(NamedTuple):
    """The fields of a span in a record."""

    type: str
    value: str
    start: int
    end: int
    confidence: float


_Spans = dict[tuple[str, str, int], FoundSpan]
"""The spans of one string, in order, each under what makes it the same in another."""


def span_tags(model: LabelingModel) -> Tags:
    """The labels as tags. Raises InputError if they mark no spans."""
    tags = parse_tags(model.labels)
    if tags is None:
        raise InputError(
            f"the labeler's labels, such as {first_few(model.labels, 4)}, mark no spans. "
            "Train it on a file of spans, or on tags such as B-PER, I-PER and O."
        )
    return tags


def find_spans(
    utterances: Sequence[Utterance], model: LabelingModel, book: Phrasebook, score: Scorer
) -> list[Record]:
    """A record for each utterance."""
    tags = span_tags(model)
    # Two structures with the same words may differ in their links or features.
    names = [position if each.structure else None for position, each in enumerate(utterances)]
    tokens: dict[tuple[Wording, int | None], list[Token]] = {}
    structures = []
    for utterance, name in zip(utterances, names, strict=True):
        for wording in utterance.wordings:
            if (wording, name) not in tokens:
                tokens[wording, name], structure = _to_label(utterance, wording, book)
                structures.append(structure)
    scores = score(structures)
    found = {}
    for (wording, name), labels, own in zip(tokens, model.decode(scores), scores, strict=True):
        places = token_spans(labels, tags)
        chances = (
            model.calibration.probabilities(model.margins(own)) if places and model.calibration else None
        )
        found[wording, name] = _located(wording.text, tokens[wording, name], places, chances, book)
    return [
        _settled(utterance, {wording: found[wording, name] for wording in utterance.wordings})
        for utterance, name in zip(utterances, names, strict=True)
    ]


def _to_label(utterance: Utterance, wording: Wording, book: Phrasebook) -> tuple[list[Token], Structure]:
    given = utterance.structure
    if given and (
        given.attributes or given.parents or given.edges or given.vectors is not None or not book.listed
    ):
        return [Token("", *each) for each in wording.offsets or ()], given
    tokens = book.splitter.tokens(*wording)
    return tokens, Structure([token.word for token in tokens], source=f"item {utterance.key!r}")


def _located(
    text: str, tokens: list[Token], places: list[tuple[int, int, str]], chances: Any, book: Phrasebook
) -> _Spans:
    """A span is as sure as its least sure label. `chances` is None if the labeler is not calibrated."""
    spans: _Spans = {}
    before: Counter[tuple[str, str]] = Counter()
    done = 0
    for first, stop, kind in places:
        start, end = tokens[first].start, tokens[stop - 1].end
        if start >= done:  # The tokens that stand in for one listed value share its place.
            value = book.value_of(kind, text[start:end])
            name = kind, loosely(value)
            confidence = 1.0 if chances is None else float(chances[first:stop].min())
            spans[*name, before[name]] = FoundSpan(kind, value, start, end, confidence)
            before[name] += 1
            done = end
    return spans


def _settled(utterance: Utterance, found: dict[Wording, _Spans]) -> Record:
    """The likeliest set of spans, summed over the strings, as they stand in the likeliest string that has it."""
    if not found:
        return {"key": utterance.key, "text": "", "spans": []}
    of_set: dict[frozenset[Any], float] = defaultdict(float)
    of_span: dict[Any, float] = defaultdict(float)
    for wording, chance in utterance.wordings.items():
        of_set[frozenset(found[wording])] += chance
        for name, span in found[wording].items():
            of_span[name] += chance * span.confidence
    best = max(found, key=lambda wording: of_set[frozenset(found[wording])])
    spans = [
        span._replace(confidence=min(utterance.fit * of_span[name], 1.0))._asdict()
        for name, span in found[best].items()
    ]
    if utterance.heard and spans:
        places = utterance.heard.places(best.text, [(span["start"], span["end"]) for span in spans])
        for record, seconds in zip(spans, places, strict=True):
            record.update(zip(("start_time", "end_time"), seconds, strict=False))
    return {"key": utterance.key, "text": best.text, "spans": spans}
