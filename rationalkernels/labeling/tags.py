"""Entity tags such as B-LOC or LOC-B: all that the package knows about tag schemes.

`parse_tags` recognizes the tags, and `entities` finds the entities that they mark. `choose_scheme` tells from
training data which sequences are well-formed. `bio_transitions` and `whole_entity_credits` guide decoding, and
`tag_similarity` is the default label kernel.

BMES and BILOU are BIOES in other letters, so everything past `parse_tags` sees only the roles B, I, E, S and O.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.support.errors import InputError, RationalKernelsError, first_few, warn

_TOLERATED_ERRORS = 0.05
"""Ill-formed transitions per entity that training data may have, and still count as following a scheme."""
_ALPHABETS = ("BIES", "BMES", "BILU")
"""Each has the letters for the roles B, I, E and S."""
_PREFIX = re.compile(r"(?P<letter>[A-Z])(-(?P<type>.*))?", re.DOTALL)
_SUFFIX = re.compile(r"((?P<type>.+)-)?(?P<letter>[A-Z])", re.DOTALL)
_ANY_PREFIX = re.compile(r"(?P<letter>[A-Za-z][0-9]?)[-_.:/ ](?P<type>.+)")
_ANY_SUFFIX = re.compile(r"(?P<type>.+)[-_.:/ ](?P<letter>[A-Za-z])")


class Tag(NamedTuple):
    """A tag's role: it Begins an entity, is Inside one, Ends one, is a Single token's, or is Outside all."""

    role: str
    type: str


OUTSIDE = Tag("O", "")


class Entity(NamedTuple):
    """An entity's type, and the positions of its first and last token."""

    type: str
    first: int
    last: int


class Tags(NamedTuple):
    """The `Tag` of each label, and the letters that the labels write for B, I, E and S."""

    of: dict[str, Tag]
    alphabet: str

    @property
    def types(self) -> list[str]:
        """The types of entity, sorted."""
        return sorted({tag.type for tag in self.of.values() if tag != OUTSIDE})


def parse_tags(labels: Collection[Any]) -> Tags | None:
    """The labels as entity tags, or None unless each is O or a letter of one scheme, with or without a type."""
    if not all(isinstance(label, str) for label in labels):
        return None
    marked = [label for label in labels if label != "O"]
    for pattern in (_PREFIX, _SUFFIX):
        matches = [match for label in marked if (match := pattern.fullmatch(label))]
        letters = {match["letter"] for match in matches}
        alphabet = next((alphabet for alphabet in _ALPHABETS if letters <= set(alphabet)), None)
        if len(matches) < len(marked) or alphabet is None:
            continue
        # The sizes S, M and L, or shirt-S and shirt-M, are not tags.
        is_plain = pattern is _PREFIX and alphabet == "BIES"
        has_types = all(match["type"] for match in matches)
        if is_plain or "B" in letters or (has_types and ("O" in labels or "I" in letters)):
            roles = dict(zip(alphabet, "BIES", strict=True))
            tags = {match.string: Tag(roles[match["letter"]], match["type"] or "_") for match in matches}
            return Tags(tags | {"O": OUTSIDE}, alphabet)
    return None


def warn_of_unknown_scheme(labels: Collection[Any]) -> None:
    """Warn if labels that `parse_tags` rejects look like tags: most have a letter and a type, and share types."""
    marked = sorted({label for label in labels if isinstance(label, str) and label != "O"})
    matches = [
        match for label in marked if (match := _ANY_PREFIX.fullmatch(label) or _ANY_SUFFIX.fullmatch(label))
    ]
    letters = defaultdict(set)
    for match in matches:
        letters[match["type"]].add(match["letter"].upper())
    is_scheme = any(len(own) > 1 and ("O" in labels or own & {"B", "I"}) for own in letters.values())
    if is_scheme and 2 * len(matches) >= len(marked):
        warn(
            f"the labels {first_few(marked, 8)} look like entity tags, but not of a known scheme, so they are "
            "treated token by token. Write them all as BIO, IOB1, IOE, BIOES, BMES or BILOU: O, B-LOC or LOC-B."
        )


def entities(tags: Sequence[Tag], strict: bool = False) -> Iterator[Entity]:
    """The entities of one sentence.

    As in conlleval, an I or E that continues nothing begins one. With `strict`, only S and B I* E are entities.
    """
    for entity in _lenient_entities(tags):
        ends = tags[entity.first].role + tags[entity.last].role
        if not strict or ends in ("BE", "SS"):
            yield entity


def _lenient_entities(tags: Sequence[Tag]) -> Iterator[Entity]:
    open_type = None
    first = 0
    for position, (role, entity_type) in enumerate((*tags, OUTSIDE)):
        if open_type is not None and not (role in "IE" and entity_type == open_type):
            yield Entity(open_type, first, position - 1)
            open_type = None
        if role != "O" and open_type is None:
            open_type = entity_type
            first = position
        if role in "ES":
            yield Entity(entity_type, first, position)
            open_type = None


class _Scheme(NamedTuple):
    """The roles that a scheme uses, and what it demands of two adjacent tags.

    A tag with a role of `follows` needs a B or I of its type before it. One of `precedes` needs an I or E of its
    type after it. `credits` is what `whole_entity_credits` gives each role.
    """

    roles: str
    follows: str
    precedes: str
    credits: dict[str, float]

    def allows(self, before: Tag, after: Tag) -> bool:
        same_type = before.type == after.type
        if after.role in self.follows and not (same_type and before.role in "BI"):
            return False
        return before.role not in self.precedes or (same_type and after.role in "IE")


# The amounts were chosen on the CoNLL-2002 development file, esp.testa.
_PER_ENTITY = -0.15
_PER_FURTHER_TOKEN = 0.25
_FROM_THE_LEFT = {"B": _PER_ENTITY, "S": _PER_ENTITY, "I": _PER_FURTHER_TOKEN, "E": _PER_FURTHER_TOKEN}
_SCHEMES = {
    "IO": _Scheme("I", follows="", precedes="", credits={}),
    "BIO": _Scheme("BIS", follows="I", precedes="", credits=_FROM_THE_LEFT),
    "BIOES": _Scheme("BIES", follows="IE", precedes="BI", credits=_FROM_THE_LEFT),
    "IOB1": _Scheme("BI", follows="B", precedes="", credits={}),
    "IOE2": _Scheme("IE", follows="", precedes="I", credits={"E": _PER_ENTITY, "I": _PER_FURTHER_TOKEN}),
    "IOE1": _Scheme("IE", follows="", precedes="E", credits={}),
}


def _tag_list(labels: Sequence[Any]) -> list[Tag]:
    tags = parse_tags(labels)
    if tags is None:
        odd = [label for label in labels if parse_tags([label]) is None] or labels
        raise InputError(f"BIO decoding needs O, B-TYPE and I-TYPE, not {first_few(odd)}. Turn it off.")
    return [tags.of[label] for label in labels]


def _usual_scheme(tags: Sequence[Tag]) -> str:
    return "BIOES" if any(tag.role == "E" for tag in tags) else "BIO"


def _rules(tags: Sequence[Tag], scheme: str | None) -> _Scheme:
    """The scheme of this name. By default BIOES if some tag ends an entity, and else BIO."""
    return _SCHEMES[scheme or _usual_scheme(tags)]


def bio_transitions(labels: Sequence[str], scheme: str | None = None) -> np.ndarray:
    """A matrix for `decoding.viterbi`, with 0 where the scheme lets one label follow another, and −∞ elsewhere."""
    tags = [*_tag_list(labels), OUTSIDE]
    allows = _rules(tags, scheme).allows
    return np.array([[0.0 if allows(before, after) else -np.inf for after in tags] for before in tags])


def whole_entity_credits(labels: Sequence[str], scheme: str | None = None) -> np.ndarray:
    """What to add to each label's score, in SVM margins, to favour continuing an entity over beginning one.

    A learner that sees one node at a time breaks long names at words that are mostly O, such as "de".
    In IO, IOB1 and IOE1 the same tag does both, so there are no credits.
    """
    tags = _tag_list(labels)
    credits = _rules(tags, scheme).credits
    return np.array([credits.get(tag.role, 0.0) for tag in tags])


def _followed_scheme(labels: Sequence[str], sequences: Sequence[np.ndarray]) -> str | None:
    """The first scheme that the sequences, of indices into `labels`, follow but for a few errors."""
    tags = [*_tag_list(labels), OUTSIDE]
    boundary = [len(labels)]
    chain = np.concatenate([part for sequence in sequences for part in (boundary, sequence)] + [boundary])
    entity_count = sum(1 for _ in entities([tags[number] for number in chain.tolist()]))
    roles = {tag.role for tag in tags} - {"O"}
    for name, scheme in _SCHEMES.items():
        if entity_count and roles <= set(scheme.roles):
            errors = np.isinf(bio_transitions(labels, name)[chain[:-1], chain[1:]]).sum()
            if errors <= _TOLERATED_ERRORS * entity_count:
                return name
    return None


def choose_scheme(bio: bool | str, labels: Sequence[Any], sequences: Sequence[np.ndarray]) -> str | None:
    """The scheme to decode by, or None, for a labeler's parameter `bio` and its training sequences.

    "auto" takes the scheme that the sequences follow, if any. True insists: failing that, on BIO or BIOES.
    """
    if bio not in (True, False, "auto"):
        raise RationalKernelsError(f"bio cannot be {bio!r}. Give True, False or 'auto'.")
    if not bio:
        return None
    if bio == "auto" and parse_tags(labels) is None:
        warn_of_unknown_scheme(labels)
        return None
    scheme = _followed_scheme(labels, sequences)
    if bio == "auto" or scheme not in (None, "IO"):
        return scheme
    tags = _tag_list(labels)
    unreachable = [
        label
        for label, tag in zip(labels, tags, strict=True)
        if tag.role in "IE" and Tag("B", tag.type) not in tags
    ]
    if unreachable:
        raise InputError(
            f"BIO decoding could never give {first_few(unreachable)}: no B- tag begins it. Turn it off."
        )
    return _usual_scheme(tags)


def tag_similarity(tags: Tags) -> Callable[[str, str], float]:
    """k_y for two tags: B-LOC shares what it learns of places with I-LOC, and of beginnings with B-ORG."""

    def similarity(first: str, second: str) -> float:
        if first == second:
            return 1.0
        if tags.of[first].role == tags.of[second].role:
            return 0.4
        return 0.3 if tags.of[first].type == tags.of[second].type else 0.0

    return similarity
