"""`evaluate`: token accuracy, and entity precision, recall and F1 by the rules of conlleval and seqeval."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.decoding import is_entity_tag
from rationalkernels.support.errors import InputError


class Counts(NamedTuple):
    """How many things are in the reference, were predicted, and both. A ratio of 0 to 0 is 0."""

    reference: int
    predicted: int
    correct: int

    @property
    def precision(self) -> float:
        return self.correct / max(self.predicted, 1)

    @property
    def recall(self) -> float:
        return self.correct / max(self.reference, 1)

    @property
    def f1(self) -> float:
        return 2 * self.correct / max(self.reference + self.predicted, 1)


class Scores(NamedTuple):
    """`entities` sums `by_type`. For other labels than entity tags it is None, and `by_type` counts tokens."""

    tokens: int
    accuracy: float
    entities: Counts | None
    by_type: dict[str, Counts]


def _entities(tags: Sequence[str]) -> Iterator[tuple[str, int, int]]:
    """Type, first and last position. As in conlleval, an I- or E- that continues nothing begins an entity."""
    open_type, first = None, 0
    for position, tag in enumerate((*tags, "O")):
        mark, kind = tag[0], tag[2:] or "_"
        if open_type is not None and not (mark in "IE" and kind == open_type):
            yield open_type, first, position - 1
            open_type = None
        if mark != "O" and open_type is None:
            open_type, first = kind, position
        if mark in "ES":
            yield kind, first, position
            open_type = None


def check_aligned(structures: Sequence[Any], labels: Sequence[Any]) -> None:
    """Refuses label lists that do not match the structures one for one and node for node."""
    if len(structures) != len(labels):
        raise InputError(
            f"there are {len(structures):,} structures but {len(labels):,} lists of labels. Give one each."
        )
    for number, (structure, own) in enumerate(zip(structures, labels, strict=True)):
        name = getattr(structure, "source", "") or f"structure {number}"
        if isinstance(own, str) or not hasattr(own, "__len__"):
            raise InputError(f"{name}: its labels are {own!r}. Give a list with a label for each token.")
        if len(own) != len(structure):
            raise InputError(
                f"{name}: has {len(structure)} tokens, but {len(own)} labels. Give one for each."
            )


def evaluate(reference: Sequence[Sequence[Any]], predicted: Sequence[Sequence[Any]]) -> Scores:
    """Scores predicted label lists against the reference."""
    if any(isinstance(labels, Structure) for side in (reference, predicted) for labels in side):
        raise InputError("evaluate takes lists of labels. Give [s.labels for s in structures].")
    check_aligned(reference, predicted)
    sides = [[list(labels) for labels in side] for side in (reference, predicted)]
    tokens = [
        {(str(label), number, at) for number, labels in enumerate(side) for at, label in enumerate(labels)}
        for side in sides
    ]
    tagged = all(map(is_entity_tag, {label for side in tokens for label, _, _ in side}))
    things: list[set[Any]] = tokens
    if tagged:
        things = [
            {(*e, number) for number, tags in enumerate(side) for e in _entities(tags)} for side in sides
        ]
    counts = [Counter(thing[0] for thing in side) for side in (*things, things[0] & things[1])]
    by_type = {kind: Counts(*(count[kind] for count in counts)) for kind in sorted(counts[0] | counts[1])}
    entities = Counts(*(count.total() for count in counts)) if tagged else None
    return Scores(len(tokens[0]), len(tokens[0] & tokens[1]) / max(len(tokens[0]), 1), entities, by_type)
