"""`evaluate` scores predicted labels: token accuracy, and entity precision, recall and F1 as conlleval has them.

It returns `Scores`, whose headline numbers `overall_figures` lists.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.structures import check_aligned
from rationalkernels.labeling.tags import Entity, Tags, entities, parse_tags, warn_of_unknown_scheme
from rationalkernels.support.errors import InputError


class MatchCounts(NamedTuple):
    """How many entities or tokens are in the reference, in the prediction, and in both. A ratio of 0 to 0 is 0."""

    reference: int
    predicted: int
    correct: int

    @property
    def precision(self) -> float:
        """The share of the predicted that are correct."""
        return self.correct / max(self.predicted, 1)

    @property
    def recall(self) -> float:
        """The share of the reference that was predicted."""
        return self.correct / max(self.reference, 1)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return 2 * self.correct / max(self.reference + self.predicted, 1)


class Scores(NamedTuple):
    """The result of `evaluate`."""

    tokens: int
    accuracy: float
    """The share of tokens that are labelled correctly."""
    entities: MatchCounts | None
    """The sum of `by_type`, or None if the labels are not entity tags."""
    by_type: dict[str, MatchCounts]
    """The entities of each type. If the labels are not entity tags, the tokens of each label."""


def evaluate(reference: Sequence[Sequence[Any]], predicted: Sequence[Sequence[Any]]) -> Scores:
    """Score predicted labels against the true ones.

    If all labels are entity tags, such as O and B-LOC or LOC-B, whole entities are scored too. BIO, IOB1, IOE and
    BIOES follow the rules of conlleval and of seqeval's default mode. That mode does not know BILOU and BMES,
    so they follow seqeval's strict mode, in which an entity without its first or last tag is not one.

    Parameters
    ----------
    reference, predicted : sequence of sequence
        The true and the predicted labels, with one list per structure.

    Returns
    -------
    Scores
        With the attributes `tokens`, `accuracy`, `entities` and `by_type`. `entities` and each value of
        `by_type` have a `precision`, a `recall` and an `f1`.

    Examples
    --------
    >>> from rationalkernels.labeling import evaluate
    >>> scores = evaluate([["B-PER", "I-PER", "O", "B-LOC"]], [["B-PER", "I-PER", "O", "O"]])
    >>> scores.accuracy, scores.entities.precision, scores.entities.recall
    (0.75, 1.0, 0.5)
    """
    if any(isinstance(labels, Structure) for side in (reference, predicted) for labels in side):
        raise InputError("evaluate takes lists of labels. Give [s.labels for s in structures].")
    check_aligned(reference, predicted)
    true_tokens = [str(label) for labels in reference for label in labels]
    predicted_tokens = [str(label) for labels in predicted for label in labels]
    correct_tokens = [
        true for true, guess in zip(true_tokens, predicted_tokens, strict=True) if true == guess
    ]
    accuracy = len(correct_tokens) / max(len(true_tokens), 1)
    labels = {*true_tokens, *predicted_tokens}
    tags = parse_tags(labels)
    if tags is None:
        warn_of_unknown_scheme(labels)
        return Scores(len(true_tokens), accuracy, None, _count(true_tokens, predicted_tokens, correct_tokens))

    true_entities = _entity_set(reference, tags)
    predicted_entities = _entity_set(predicted, tags)
    groups = (true_entities, predicted_entities, true_entities & predicted_entities)
    by_type = _count(*([entity.type for _, entity in group] for group in groups))
    return Scores(len(true_tokens), accuracy, MatchCounts(*map(len, groups)), by_type)


def overall_figures(scores: Scores) -> dict[str, float]:
    """The accuracy and, for entities, the precision, recall and F1, by name."""
    figures = {"accuracy": scores.accuracy}
    if scores.entities:
        figures["precision"] = scores.entities.precision
        figures["recall"] = scores.entities.recall
        figures["F1"] = scores.entities.f1
    return figures


def _entity_set(label_lists: Sequence[Sequence[str]], tags: Tags) -> set[tuple[int, Entity]]:
    """Each entity, with the index of its sentence."""
    return {
        (number, entity)
        for number, labels in enumerate(label_lists)
        for entity in entities([tags.of[label] for label in labels], strict=tags.alphabet != "BIES")
    }


def _count(
    reference: Iterable[str], predicted: Iterable[str], correct: Iterable[str]
) -> dict[str, MatchCounts]:
    """How often each name occurs in each of the three, sorted by name."""
    in_reference = Counter(reference)
    in_predicted = Counter(predicted)
    in_both = Counter(correct)
    names = sorted(in_reference | in_predicted)
    return {name: MatchCounts(in_reference[name], in_predicted[name], in_both[name]) for name in names}
