"""Recognizers' output that is in memory, for `rk.corpus`: `from_nbest`, `from_slots` and `from_ctc`.

Each takes a document that holds only the options, the keys, and the items. It returns them with their weights as given.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import arc_counts, offsets
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.lattices.assembly import assemble, slot_arcs
from rationalkernels.formats.recognizers.ctc.conversion import from_matrices, matrices_in
from rationalkernels.formats.recognizers.hypotheses import as_costs, as_paths, kind_of
from rationalkernels.formats.scanning.spans import is_epsilon
from rationalkernels.formats.spelling import spell_out
from rationalkernels.formats.strings import from_tokens, is_token
from rationalkernels.formats.tables import rows
from rationalkernels.support.errors import InputError, warn

_TEXT_FIELDS = ("text", "transcript", "hyp", "hypothesis", "word")


def from_nbest(document: Document, keys: Sequence[str], lists: Sequence[Any]) -> Corpus:
    """Each list of scored texts as a lattice with one path per text."""
    pairs = [_pairs(each, key) for key, each in zip(keys, lists, strict=True)]
    tokens = document.options.tokens or "words"
    split = list if tokens == "chars" else str.split
    paths: list[Any] = []
    for key, each in zip(keys, pairs, strict=True):
        for text, _ in each:
            path = split(rows.normalized(text)) if isinstance(text, str) else text
            if not isinstance(path, list | tuple | np.ndarray) or not all(map(is_token, path)):
                raise InputError(
                    f"Item {key} has {excerpt(repr(text))} for a text. Give a string or its tokens."
                )
            paths.append(path)
    graphs, symbols = from_tokens(paths)
    arcs = as_paths(np.array(list(map(len, pairs))), arc_counts(graphs), graphs.label, _costs(pairs))
    return replace(assemble(document, keys, arcs, symbols), options={"tokens": tokens})


def from_slots(document: Document, keys: Sequence[str], networks: Sequence[Any]) -> Corpus:
    """Each list of slots as a lattice with one state between two slots."""
    slots = []
    words: list[list[Any]] = []
    for key, network in zip(keys, networks, strict=True):
        for slot in network:
            slots.append(_pairs(slot, key))
            for word, _ in slots[-1]:
                if word is not None and not is_token(word):
                    raise InputError(
                        f"Item {key} has {excerpt(repr(word))} for a word. Give a string, or None."
                    )
                words.append([] if word is None or is_epsilon(str(word)) else [word])
    graphs, symbols = from_tokens(words)
    label = np.zeros(len(words), np.int32)
    label[arc_counts(graphs) > 0] = graphs.label
    first_slot = offsets(list(map(len, networks)))
    arcs = slot_arcs(first_slot, np.array(list(map(len, slots))), label, _costs(slots))
    corpus = assemble(document, keys, arcs, symbols)
    tokens = document.options.tokens or "words"
    return replace(spell_out(corpus) if tokens == "chars" else corpus, options={"tokens": tokens})


def from_ctc(document: Document, keys: Sequence[str], arrays: Sequence[Any]) -> Corpus:
    """Each matrix as the lattice of its collapsed strings. It may be a batch of one."""
    matrices = []
    for key, given in zip(keys, arrays, strict=True):
        is_array = isinstance(given, np.ndarray) and given.dtype != object
        try:
            array = given if is_array else np.array(list(given), float)
        except (TypeError, ValueError):
            raise InputError(
                f"Item {key} is not rows of numbers, all of one length, as a CTC matrix is."
            ) from None
        found = list(matrices_in(array, key, f"Item {key}"))
        if len(found) != 1:
            raise InputError(
                f"Item {key} is a batch of {len(found):,} matrices. List its matrices one by one."
            )
        matrices += found
    return from_matrices(document, matrices, document.options.symbols)


def _pairs(choices: Any, key: str) -> list[tuple[Any, tuple[str, float]]]:
    """The alternatives of a list or a slot, each with the kind and the value of its score."""
    if isinstance(choices, Mapping):
        choices = choices.items()
    if isinstance(choices, str) or not isinstance(choices, Iterable) or not (choices := list(choices)):
        raise InputError(
            f"Item {key} has {excerpt(repr(choices))} where alternatives with scores are expected."
        )
    pairs = []
    for choice in choices:
        kind = "score"
        pair = choice
        if isinstance(choice, Mapping):
            names = list(choice)
            text_name = next((name for name in _TEXT_FIELDS if name in choice), None)
            if text_name and (column := rows.score_column(names)):
                # A confidence may be a logarithm.
                kind = "score" if column[0] == "probability" else column[0]
                pair = (choice[text_name], choice[names[column[1]]])
        is_pair = isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2
        if not (is_pair and isinstance(pair[1], Real) and float(pair[1]) < np.inf):
            raise InputError(
                f"Item {key} holds {excerpt(repr(choice), 60)}. Each alternative is a text and a number, such as "
                "('my card', 0.8)."
            )
        pairs.append((pair[0], (kind, float(pair[1]))))
    return pairs


def _costs(groups: list[list[tuple[Any, tuple[str, float]]]]) -> np.ndarray:
    """The cost of each alternative. Scores whose name does not tell their kind are all of one."""
    kinds = np.array([kind for group in groups for _, (kind, _) in group])
    score = np.array([value for group in groups for _, (_, value) in group])
    unnamed = score[kinds == "score"]
    # A sum of posteriors may pass 1 slightly.
    usual = kind_of(np.where(np.abs(unnamed - 1) < 1e-3, 1, unnamed))
    if usual == "logprob" and unnamed.any() and unnamed.min() >= 0:
        warn(
            f"The scores reach {unnamed.max():g}, so they are read as natural logarithms. If they are counts or "
            "percentages, divide them by their sum."
        )
    cost = np.where(kinds == "cost", score, -score)
    cost[kinds == "score"] = as_costs(unnamed, usual)
    return cost
