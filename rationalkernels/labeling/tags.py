"""Entity tags such as B-LOC: all that the package knows about tag schemes (BIO and BIOES).

`is_entity_tag` and `follows_bio` recognize them, and `entities` finds the entities that they mark.
`bio_transitions` and `whole_entity_credits` guide decoding, and `tag_similarity` is the default label kernel.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

_TOLERATED_ERRORS = 0.05
"""Ill-formed transitions per entity that training data may have, and still count as BIO."""


class Entity(NamedTuple):
    """An entity's type, and the positions of its first and last token."""

    type: str
    first: int
    last: int


def is_entity_tag(label: Any) -> bool:
    """Whether the label is O, or B, I, E or S with an optional `-TYPE`."""
    return isinstance(label, str) and (label in ("O", *"BIES") or label[:2] in ("B-", "I-", "E-", "S-"))


def entities(tags: Sequence[str]) -> Iterator[Entity]:
    """The entities of one sentence. As in conlleval, an I- or E- tag that continues nothing begins one."""
    open_type = None
    first = 0
    for position, tag in enumerate((*tags, "O")):
        prefix = tag[0]
        entity_type = tag[2:] or "_"
        if open_type is not None and not (prefix in "IE" and entity_type == open_type):
            yield Entity(open_type, first, position - 1)
            open_type = None
        if prefix != "O" and open_type is None:
            open_type = entity_type
            first = position
        if prefix in "ES":
            yield Entity(entity_type, first, position)
            open_type = None


def bio_transitions(labels: Sequence[str]) -> np.ndarray:
    """A matrix for `decoding.viterbi`, with 0 where one label may follow another and −∞ elsewhere.

    I-X and E-X continue an entity that B-X began. Where E- tags occur (BIOES), every B-X must reach one.
    """
    tags = [*labels, "O"]
    must_close = any(tag[0] == "E" for tag in tags)

    def allowed(before: str, after: str) -> bool:
        if after[0] in "IE":
            return before[0] in "BI" and before[1:] == after[1:]
        return not (must_close and before[0] in "BI")

    return np.array([[0.0 if allowed(before, after) else -np.inf for after in tags] for before in tags])


def follows_bio(labels: Sequence[Any], sequences: Sequence[np.ndarray]) -> bool:
    """Whether the sequences, of indices into `labels`, are BIO or BIOES but for a few errors.

    IOB1 and IO sequences are not.
    """
    if not all(map(is_entity_tag, labels)):
        return False
    boundary = [len(labels)]
    chain = np.concatenate([part for sequence in sequences for part in (boundary, sequence)] + [boundary])
    errors = np.isinf(bio_transitions(labels)[chain[:-1], chain[1:]]).sum()
    begins_entity = np.array([tag[0] in "BS" for tag in (*labels, "O")])
    entity_count = begins_entity[chain].sum()
    return bool(entity_count and errors <= _TOLERATED_ERRORS * entity_count)


def whole_entity_credits(labels: Sequence[str]) -> np.ndarray:
    """What to add to each label's score, in SVM margins, to favour continuing an entity over beginning one.

    A learner that sees one node at a time breaks long names at words that are mostly O, such as "de".
    The two amounts were chosen on the CoNLL-2002 development file, esp.testa.
    """
    by_prefix = {"B": -0.15, "S": -0.15, "I": 0.25, "E": 0.25, "O": 0.0}
    return np.array([by_prefix[tag[0]] for tag in labels])


def tag_similarity(first: str, second: str) -> float:
    """k_y for two tags: B-LOC shares what it learns of places with I-LOC, and of beginnings with B-ORG."""
    if first == second:
        return 1.0
    if "O" in (first, second):
        return 0.0
    if first[0] == second[0]:
        return 0.4
    return 0.3 if first[1:] == second[1:] else 0.0
