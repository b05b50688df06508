"""Lists of hypotheses as lattices with one path each.

A reader finds `Hypotheses` in its file, or makes them with `from_texts`, and gives them to `to_lattices`.
`as_paths` is the step from labels to arcs, and `as_costs` that from scores to costs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.document import Document
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.scanning.spans import Text, pick_spans
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.jit import hot


class Hypotheses(NamedTuple):
    """Hypothesis h belongs to `keys[item[h]]`, and its words are the spans `words[begin[h]:end[h]]`."""

    keys: list[str]
    item: np.ndarray
    cost: np.ndarray
    """NaN where the line is malformed."""
    line: np.ndarray
    text: Text
    words: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    labels: dict[str, str] | None = None


def from_texts(
    document: Document,
    keys: Sequence[str],
    texts: Sequence[str],
    costs: Sequence[float] | np.ndarray,
    lines: Sequence[int],
) -> Hypotheses:
    """Hypotheses from the key, the text, the cost and the line number of each."""
    numbers: dict[str, int] = {}
    item = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
    text = Text(document, "".join(" ".join(each.split()) + "\n" for each in texts).encode())
    span, first = text.fields()
    first = first[: len(texts) + 1]
    cost = np.array(costs, float)
    return Hypotheses(list(numbers), item, cost, np.array(lines), text, span, first[:-1], first[1:])


def to_lattices(document: Document, hypotheses: Hypotheses) -> Corpus:
    """One lattice per key, with one path per hypothesis."""
    problems: dict[int, RationalKernelsError] = {}
    for wrong in np.flatnonzero(np.isnan(hypotheses.cost))[::-1].tolist():
        problems[int(hypotheses.item[wrong])] = InputError(
            f"{document.name}, line {hypotheses.line[wrong]}: is not a whole hypothesis with a number for its "
            "score, as the other lines are. Is the file cut short?"
        )
    order = np.argsort(hypotheses.item, kind="stable")
    sizes = np.maximum(hypotheses.end - hypotheses.begin, 0)[order]
    symbols, label = hypotheses.text.labels(pick_spans(hypotheses.words, hypotheses.begin[order], sizes))
    counts = np.bincount(hypotheses.item, minlength=len(hypotheses.keys))
    arcs = as_paths(counts, sizes, label, hypotheses.cost[order])
    corpus = assemble(document, hypotheses.keys, arcs, symbols, problems)
    if not hypotheses.labels:
        return corpus
    return replace(corpus, labels=tuple(map(hypotheses.labels.__getitem__, corpus.keys)))


def as_costs(score: np.ndarray, kind: str) -> np.ndarray:
    """Scores of the kind "cost", "logprob" or "probability" as costs. A negative probability gives NaN."""
    if kind == "cost":
        return score
    if kind == "logprob":
        return -score
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(score)


def kind_of(score: np.ndarray) -> str:
    """What scores are, if the higher is the better: probabilities where all lie between 0 and 1, else logarithms."""
    return "probability" if ((score >= 0) & (score <= 1)).all() and score.any() else "logprob"


def as_paths(counts: np.ndarray, sizes: np.ndarray, label: np.ndarray, cost: np.ndarray) -> Arcs:
    """Item i gets the next `counts[i]` paths, and path p the next `sizes[p]` labels and `cost[p]`."""
    if not sizes.all():  # An empty hypothesis is one ε-arc.
        label = np.insert(label, offsets(sizes)[:-1][sizes == 0], 0)
        sizes = np.maximum(sizes, 1)
    return _paths_from_start(offsets(counts), offsets(sizes), label, cost)


def _paths_from_start(
    first_path: np.ndarray, first_word: np.ndarray, word: np.ndarray, cost: np.ndarray
) -> Arcs:
    """Paths that share only their start. The arcs come out sorted, which saves a later sort."""
    items = len(first_path) - 1
    first_arc = first_word[first_path]
    ends = [np.empty(len(word), np.int32) for _ in range(3)]
    columns = [*ends, np.zeros(len(word)), np.full(len(word) + items, np.inf)]
    arcs = Arcs._make([first_arc + np.arange(items + 1), first_arc, np.zeros(items, np.int64), *columns])
    _lay_out(first_path, first_word, word, cost, arcs)
    return arcs


@hot
def _lay_out(
    first_path: np.ndarray, first_word: np.ndarray, word: np.ndarray, cost: np.ndarray, out: Arcs
) -> None:
    """An item's word k leads to its state k + 1. The first words of its paths come before all the others."""
    for item in range(len(out.start)):
        base = opening = out.first_arc[item]
        later = base + first_path[item + 1] - first_path[item]
        for path in range(first_path[item], first_path[item + 1]):
            begin = first_word[path]
            end = first_word[path + 1]
            out.source[opening] = 0
            out.target[opening] = begin - base + 1
            out.label[opening] = word[begin]
            out.cost[opening] = cost[path]
            opening += 1
            rest = word[begin + 1 : end]
            state = begin + 1 - base
            source = out.source[later:]
            target = out.target[later:]
            label = out.label[later:]
            for k in range(len(rest)):
                source[k] = state + k
                target[k] = state + k + 1
                label[k] = rest[k]
            later += len(rest)
            out.final[out.first_state[item] + end - base] = 0
