"""Applies a rewrite to items: `rewritten` composes each with it, and `mixed` sums the features of their words.

For `within_words`, `vocabulary` makes an item of each word, and `word_counts` says how often each item has it.
"""

import itertools
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs, build
from rationalkernels.automata.composition import composed
from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.fst import FstArrays, from_arrays, to_arrays
from rationalkernels.automata.graphs import Graphs, chains, join, offsets, owners, unique, view
from rationalkernels.automata.lattice import acceptor
from rationalkernels.automata.symbols import Symbols
from rationalkernels.engines import planner
from rationalkernels.engines.budget import BYTES_PER_POSTING, Budget
from rationalkernels.engines.counts import SMALLEST, Counts, Postings
from rationalkernels.engines.features.walker import CHUNK_POSTINGS
from rationalkernels.engines.gram import EngineOptions, Problem
from rationalkernels.grammar.machine import ANOTHER, OTHER, Machine
from rationalkernels.grammar.semirings import Semiring
from rationalkernels.support.jit import hot


def rewritten(items: Corpus, rewrite: FstArrays, symbols: Symbols, options: EngineOptions) -> Corpus:
    """The output side of X∘R for each item X. R reads the items' labels, and writes those of `symbols`."""
    if options.engine == "openfst":
        graphs = _by_openfst(items.graphs, rewrite)
    else:
        graphs = composed(items.graphs, rewrite, options.memory)
    return compacted(replace(items, graphs=graphs, symbols=symbols))


def _by_openfst(graphs: Graphs, rewrite: FstArrays) -> Graphs:
    import pynini

    from rationalkernels.engines.openfst.composition import graph_of

    right = from_arrays(rewrite).arcsort("ilabel")
    lefts = (from_arrays(acceptor(view(graphs, item, item + 1))) for item in range(len(graphs.cyclic)))
    return join([graph_of(to_arrays(pynini.compose(left, right))) for left in lefts])


def vocabulary(items: Corpus) -> Corpus:
    """One item for each word in the table of `items`, which has that word as its key."""
    words = len(items.symbols) - 1
    return Corpus(
        items.symbols.names[1:], chains(np.arange(1, words + 1), np.ones(words, int)), items.symbols
    )


@cache
def word_counter() -> Machine:
    """The counter of single words: it skips any symbols, keeps one, and skips the rest."""
    reads = np.tile([OTHER, ANOTHER], 3)
    source = np.repeat([0, 0, 1], 2)
    target = np.repeat([0, 1, 1], 2)
    arcs = FstArrays(0, source, reads, reads * (source < target), np.zeros(6), target, np.array([np.inf, 0]))
    return Machine.compiled(arcs, (), True, Semiring())


class Rows(NamedTuple):
    """A sparse matrix. Row r has the entries `first[r]:first[r+1]`."""

    first: np.ndarray
    column: np.ndarray
    value: np.ndarray


def _by_item(counts: Counts, as_logs: bool) -> Rows:
    """The counts or their logarithms, with a row per item and a column per node of the tries."""
    item = np.concatenate([part.item for part in counts.parts])
    node = owners(offsets(np.concatenate([np.diff(part.first) for part in counts.parts])))
    value = np.concatenate(counts.logarithms() if as_logs else [part.value for part in counts.parts])
    order = np.argsort(item.astype(np.min_scalar_type(counts.items)), kind="stable")
    return Rows(offsets(np.bincount(item, minlength=counts.items)), node[order], value[order])


def word_counts(problem: Problem) -> Counts:
    """The expected count of each word in each item."""
    if problem.options.engine == "pairwise":
        problem = problem._replace(options=problem.options._replace(engine="auto"))
    return planner.counts_of(word_counter(), problem)


def by_word(words: Counts, as_logs: bool) -> Rows:
    """What `word_counts` gave, with a row per item and a column per item of the `vocabulary`."""
    rows = _by_item(words, as_logs)
    return rows._replace(column=words.tries[0].symbol[rows.column].astype(np.int64) - 1)


def bags(items: Corpus, words: Counts) -> Corpus:
    """Each item as the union of its words, each weighted by its expected count."""
    rows = by_word(words, as_logs=True)
    zeros = np.zeros(len(rows.column), int)
    first_state = 2 * np.arange(len(items) + 1)
    final = np.tile([np.inf, 0], len(items))
    start = np.zeros(len(items), int)
    arcs = Arcs(first_state, rows.first, start, zeros, zeros + 1, rows.column + 1, -rows.value, final)
    return replace(items, graphs=build(arcs))


def mixed(words: Counts, features: Counts, budget: Budget) -> Counts:
    """count(item, f) = Σ count(item, word) × count(word, f), where `features` has the counts of the `vocabulary`."""
    as_logs = any(each.logs or not each.lie_within(SMALLEST**0.5) for each in (words, features))
    of_items = by_word(words, as_logs)
    by_feature = _by_item(features, as_logs)
    nodes = sum(map(len, features.tries))
    first = np.zeros(nodes + 2, np.int64)
    _mix(
        of_items,
        by_feature,
        np.full(nodes, -1),
        as_logs,
        Postings(first, np.zeros(0, np.uint32), np.zeros(0)),
    )
    np.cumsum(first, out=first)
    budget.spend(BYTES_PER_POSTING * int(first[-1]))
    result = Postings(first, np.empty(first[-1], np.uint32), np.empty(first[-1]))
    if first[-1]:
        _mix(of_items, by_feature, np.full(nodes, -1), as_logs, result)
    parts = _in_chunks(result._replace(first=first[:-1]))
    counts = Counts(words.items, parts, features.tries)
    return counts.from_logs() if as_logs else counts


def _in_chunks(postings: Postings) -> list[Postings]:
    """Cut an index into parts of about `CHUNK_POSTINGS`, between features."""
    first = postings.first
    inner = np.searchsorted(first, np.arange(CHUNK_POSTINGS, first[-1], CHUNK_POSTINGS))
    cuts = unique([0, *inner, len(first) - 1]).tolist()
    return [
        Postings(
            first[a : b + 1] - first[a],
            postings.item[first[a] : first[b]],
            postings.value[first[a] : first[b]],
        )
        for a, b in itertools.pairwise(cuts)
    ]


@hot
def _mix(words: Rows, features: Rows, latest: np.ndarray, as_logs: bool, out: Postings) -> None:
    """One pass of a counting sort by feature: count the postings if `out` is empty, and otherwise fill them.

    `latest` has the last item in which each feature was met, so that its terms are added up.
    """
    is_counting = len(out.item) == 0
    for item in range(len(words.first) - 1):
        for k in range(words.first[item], words.first[item + 1]):
            word = words.column[k]
            for j in range(features.first[word], features.first[word + 1]):
                feature = features.column[j]
                is_new = latest[feature] != item
                latest[feature] = item
                if is_counting:
                    out.first[feature + 2] += is_new
                    continue
                out.first[feature + 1] += is_new
                place = out.first[feature + 1] - 1
                term = words.value[k] + features.value[j] if as_logs else words.value[k] * features.value[j]
                if is_new:
                    out.item[place] = item
                    out.value[place] = term
                elif as_logs:
                    out.value[place] = np.logaddexp(out.value[place], term)
                else:
                    out.value[place] += term
