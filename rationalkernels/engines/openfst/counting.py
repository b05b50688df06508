"""Features on the openfst engine, read off `pynini.compose(X, T)`.

`count` is the entry point. It takes cyclic items too, but is slow: it costs one composition per item, and one
sparse linear solve per prefix of a feature.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rationalkernels.automata.corpus import Corpus, place
from rationalkernels.automata.distance import to_final
from rationalkernels.automata.fst import to_arrays
from rationalkernels.automata.graphs import Graphs, offsets, owners, spans
from rationalkernels.automata.lattice import divergence_error
from rationalkernels.automata.weights import pushed
from rationalkernels.engines.budget import Budget, TooManyFeatures
from rationalkernels.engines.counts import SMALLEST, Counts, Postings, Trie
from rationalkernels.engines.openfst.composition import Composer, graph_of
from rationalkernels.grammar.machine import Machine
from rationalkernels.support.errors import warn

_BYTES_PER_COUNT = 250  # as Python objects


def count(machine: Machine, items: Corpus, budget: Budget, wide_range: bool = False) -> Counts:
    """Count the features that the counter `machine` finds in `items`, charging `budget` one step per count.

    Raises `TooManyFeatures` if they pass the budget or are infinitely many, and `DivergenceError` if a sum diverges.
    With `wide_range`, it warns of an item in which a count may underflow beside the others.
    """
    composer = Composer(machine, items)
    names = sorted(composer.names)
    rank = np.argsort(sorted(range(len(names)), key=composer.names.__getitem__))
    postings: dict[tuple[int, ...], list[tuple[int, float]]] = defaultdict(list, {(): []})
    for item in range(len(items)):
        graph = graph_of(to_arrays(composer.transduced(item, item)))
        distance = to_final(graph)
        if np.isneginf(distance).any():
            raise divergence_error(place(items, item), tropical=False)
        if len(distance):
            graph = pushed(graph._replace(label=rank[graph.label].astype(np.int32)), distance)
            for feature, share in _strings(graph, place(items, item), wide_range):
                budget.spend(_BYTES_PER_COUNT, steps=1)
                found = postings[feature]  # This also enters a prefix that is not itself a feature.
                if share > 0:
                    found.append((item, math.log(share) - distance[0]))
    counts = _as_counts(postings, len(items), names).from_logs()
    return counts._replace(logs=None) if counts.lie_within(SMALLEST) else counts


def _as_counts(
    postings: dict[tuple[int, ...], list[tuple[int, float]]], items: int, names: list[str]
) -> Counts:
    """Lay out a mapping from features to (item, value) as arrays. Its keys include all their prefixes."""
    features = sorted(postings, key=lambda feature: (len(feature), feature))
    node = {feature: k for k, feature in enumerate(features)}
    parent, symbol = np.array([(node[feature[:-1]], feature[-1] if feature else 0) for feature in features]).T
    rows = [each for feature in features for each in postings[feature]]
    item, value = np.array(rows).reshape(-1, 2).T
    first = offsets([len(postings[feature]) for feature in features])
    part = Postings(first, item.astype(np.uint32), value.copy())
    return Counts(items, [part], [Trie(parent.copy(), symbol.copy(), names)])


def _strings(graph: Graphs, where: str, warns: bool) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield each prefix of the strings of a pushed acceptor, with its weight as a whole string.

    With E the matrix of the ε-arcs, a forward vector α is closed under them as α (I − E)⁻¹.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    size = len(graph.final)
    source = owners(graph.first_arc)
    weight = np.exp(-graph.cost)
    silent = graph.label == 0
    whole = sparse.csr_array((np.ones(len(source)), (source, graph.target)), shape=(size, size))
    component = connected_components(whole, connection="strong")[1]
    if (component[source] == component[graph.target])[~silent].any():
        raise TooManyFeatures(
            f"{where} has infinitely many features, since a cycle writes symbols. Use the kernel's values instead."
        )
    epsilon = sparse.csc_array((weight[silent], (source[silent], graph.target[silent])), shape=(size, size))
    # With no pivoting, elimination only ever adds terms of one sign, so that an exact 0 stays one.
    closure = splu((sparse.eye_array(size) - epsilon).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    ending = closure.solve(np.exp(-graph.final))
    goes_on = closure.solve(np.bincount(source[~silent], minlength=size).astype(float)) > 0

    least_ending = ending[ending > 0].min(initial=1)
    yield (), ending[0]
    stack: list[tuple[tuple[int, ...], np.ndarray, np.ndarray]] = [((), np.zeros(1, int), np.ones(1))]
    while stack:
        prefix, states, weights = stack.pop()
        forward = closure.solve(np.bincount(states, weights, size), trans="T")
        states = np.flatnonzero(forward)
        if warns and forward[states].min(initial=1) * weight.min(initial=1) * least_ending < SMALLEST:
            warn(
                f"{where} has paths so light that the openfst engine may lose them. Use --engine auto, or --prune."
            )
            warns = False
        arcs = spans(graph.first_arc[states], np.diff(graph.first_arc)[states])
        arcs = arcs[~silent[arcs]]
        label = graph.label[arcs]
        target = graph.target[arcs]
        onward = forward[source[arcs]] * weight[arcs]
        symbols, inverse = np.unique(label, return_inverse=True)
        shares = np.bincount(inverse, onward * ending[target])
        for symbol, share in zip(symbols.tolist(), shares.tolist(), strict=True):
            yield (*prefix, symbol), share
        for symbol in np.unique(label[goes_on[target]]).tolist():
            stack.append(((*prefix, symbol), target[label == symbol], onward[label == symbol]))
