"""Describes tokens by sparse features, and sets aside the vectors that they bring.

`word_features` describes one word. `TokenTable` numbers the tokens and features of a whole data set.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain, groupby
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.dense import VectorTable, is_vector
from rationalkernels.support.errors import InputError

EDGE = 0
"""The token type, and its one feature, that a window sees beyond the ends of a structure."""
_EDGE_NAME = "\x00edge"
_LOWERCASE = "\x00lowercase="


def word_features(word: str) -> dict[str, float]:
    """Describe a word as the labelers do by default: itself, its capitals and shape, its affixes and trigrams.

    Parameters
    ----------
    word : str
        The word as it is written.

    Returns
    -------
    dict of str to float
        The weight of each feature. Add to it, and give it to a labeler in place of the word.

    Examples
    --------
    >>> from rationalkernels.labeling import word_features
    >>> features = word_features("Lugo")
    >>> features["word=lugo"], features["shape=Xx"], features["suffix2=go"]
    (1.0, 1.0, 1.0)
    """
    if not word:
        return {"word=": 1.0}
    lower = word.lower()
    shape = "".join(map(_character_shape, word))
    names = [
        f"word={lower}",
        f"initial={shape[0] if word[0].isalnum() else '.'}",
        f"shape={''.join(kind for kind, _ in groupby(shape))}",
        f"long shape={shape[:6]}",
        *(f"prefix{n}={lower[:n]}" for n in (2, 3, 4)),
        *(f"suffix{n}={lower[-n:]}" for n in (1, 2, 3, 4)),
    ]
    # Together the trigrams weigh as much as three other features, however long the word.
    trigrams = dict.fromkeys(f"trigram={lower[at : at + 3]}" for at in range(len(lower) - 2))
    trigram_weight = math.sqrt(3 / max(len(trigrams), 1))
    return dict.fromkeys(names, 1.0) | dict.fromkeys(trigrams, trigram_weight)


def _character_shape(character: str) -> str:
    if character.isupper():
        return "X"
    if character.isalpha():
        return "x"
    if character.isdigit():
        return "9"
    return character


def _flattened(features: Any, prefix: str, vectors: dict[str, Any] | None) -> Iterator[tuple[str, float]]:
    """Names and weights, as in sklearn-crfsuite: a string is a category, a number a weight, and both may nest.

    Vectors are put into `vectors` under their names. If that is None, a list of numbers is a list of categories.
    """
    if isinstance(features, list | tuple | set | frozenset):
        yield from ((f"{prefix}{name}", 1.0) for name in sorted(map(str, features)))
        return
    if not hasattr(features, "items"):
        raise InputError(f"the attributes {features!r} have no names. Give a dictionary for each token.")
    for name, value in features.items():
        if isinstance(value, str):
            yield f"{prefix}{name}={value}", 1.0
        elif vectors is not None and is_vector(value):
            vectors[f"{prefix}{name}"] = value
        elif isinstance(value, Mapping | list | tuple | set | frozenset):
            yield from _flattened(value, f"{prefix}{name}=", vectors)
        elif isinstance(value, Real | np.bool_) and math.isfinite(value):
            yield f"{prefix}{name}", float(value)
        else:
            raise InputError(
                f"the feature {name!r} is {value!r}. Give a string, a finite number or a vector."
            )


class TokenTable:
    """Numbers the distinct tokens (types) and their features.

    A table for new data starts from the training data's features, `known`, which it leaves as they are.
    Unseen features get further numbers: they match nothing, but count in a token's norm.

    With `opaque`, tokens are only told apart, for a user's own k_x to compare.
    `vector_length` is that of the training data's vectors, or 0 if it had none. Without `reads_vectors`, a list
    of numbers is a list of categories, as it is to a model of layout 1.
    """

    def __init__(
        self,
        known: Mapping[str, int] | None = None,
        opaque: bool = False,
        vector_length: int | None = None,
        reads_vectors: bool = True,
    ) -> None:
        self.dense = VectorTable(vector_length)
        self._reads_vectors = reads_vectors and not opaque
        self.tokens: list[Any] = [None]
        self._opaque = opaque
        self._known = known or {_EDGE_NAME: EDGE}
        self._new: dict[str, int] = {}
        self._types: dict[Hashable, int] = {}
        self._starts = [0, 1]
        self._features = [EDGE]
        self._values = [1.0]

    @property
    def names(self) -> list[str]:
        """The name of each feature, in the order of their numbers."""
        return [*self._known, *self._new]

    def _number(self, name: str) -> int:
        number = self._known.get(name)
        return self._new.setdefault(name, len(self._known) + len(self._new)) if number is None else number

    def note_lowercase(self, structures: Iterable[Structure]) -> None:
        """Remember, among `names`, the words that the training text writes in lowercase.

        Capitalized, such a word begins a sentence or an institution's name; it is seldom a person or a place.
        """
        for structure in structures:
            for token in structure.tokens:
                if isinstance(token, str) and token.islower():
                    self._number(_LOWERCASE + token)

    def _word_features(self, word: str) -> list[tuple[str, float]]:
        features = list(word_features(word).items())
        note = _LOWERCASE + word.lower()
        if word[:1].isupper() and (note in self._known or note in self._new):
            features.append(("also lowercase", 1.5))
        return features

    def add(self, structure: Structure) -> tuple[list[int], list[int]]:
        """Enter the structure's tokens. Returns the type of each, and its row of `dense`, or 0 for no vector."""
        if structure.vectors is not None and not self._reads_vectors:
            raise InputError(
                f"{structure.source}: has vectors, which this labeler cannot use. Leave them out."
            )
        attributes = [{}] * len(structure) if structure.attributes is None else structure.attributes
        own_vectors = [None] * len(structure) if structure.vectors is None else structure.vectors
        types = []
        rows = []
        for position, (token, more, own) in enumerate(
            zip(structure.tokens, attributes, own_vectors, strict=True)
        ):
            vectors = {} if own is None else {"": own}
            try:
                types.append(self._type(token, more, vectors if self._reads_vectors else None))
            except InputError as error:
                raise InputError(f"{structure.source}: {error}") from None
            try:
                rows.append(self.dense.add([vectors[name] for name in sorted(vectors)]) if vectors else 0)
            except InputError as error:
                word = f" ({token!r})" if isinstance(token, str) else ""
                raise InputError(f"{structure.source}, token {position}{word}: {error}") from None
        return types, rows

    def _type(self, token: Any, attributes: Mapping[str, Any], vectors: dict[str, Any] | None) -> int:
        """The number of the token's type, which is entered if it is new. Its vectors are put into `vectors`."""
        word = None
        given = tuple(_flattened(attributes, "+", vectors)) if attributes else ()
        if isinstance(token, str):
            word = token
        elif self._opaque:
            identity = repr(token) if isinstance(token, Real) else f"object {id(token)}"
            given = ((identity, 1.0),)
        elif vectors is not None and is_vector(token):
            vectors["token"] = token
        elif isinstance(token, Mapping | list | tuple | set | frozenset):
            given += tuple(_flattened(token, "", vectors))
        else:
            raise InputError(f"the token {token!r} is neither a word, a vector nor a dictionary of features.")
        number = self._types.setdefault((word, given), len(self.tokens))
        if number == len(self.tokens):
            self.tokens.append(token)
            features = given if word is None else (*self._word_features(word), *given)
            for name, value in features:
                if value:
                    self._features.append(self._number(name))
                    self._values.append(value)
            self._starts.append(len(self._features))
        return number

    def vectors(self) -> sparse.csr_array:
        """A matrix with a row for each type and a column for each feature."""
        values = np.array(self._values)
        features = np.array(self._features, np.int32)
        starts = np.array(self._starts, np.int32)
        shape = len(self.tokens), len(self._known) + len(self._new)
        matrix = sparse.csr_array((values, features, starts), shape=shape)
        matrix.sum_duplicates()
        return matrix


def has_vectors(structures: Iterable[Structure]) -> bool:
    """Whether the structures are given vectors, or one of their tokens brings one."""

    def brings(value: Any) -> bool:
        if isinstance(value, str | float):
            return False
        return any(map(brings, value.values())) if isinstance(value, Mapping) else is_vector(value)

    return any(
        structure.vectors is not None or any(map(brings, chain(structure.tokens, structure.attributes or ())))
        for structure in structures
    )
