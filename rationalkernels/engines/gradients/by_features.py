"""The tapes of a counter's features (`counts_tape`), and of the inner products of any features (`products_tape`).

The first is linear in the items. `matrix_of` gives counts the form in which their derivatives are passed back.
"""

import itertools
from functools import partial

import numpy as np
from scipy import sparse

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import MIN_ARCS_FOR_THREADS, Graphs, offsets, state_counts
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines import planner
from rationalkernels.engines.counts import SMALLEST, Counts, Trie
from rationalkernels.engines.features.product import DENSE_SHARE
from rationalkernels.engines.gradients import trie_sweep
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape, require_acyclic
from rationalkernels.engines.gram import EngineOptions, Problem, fill
from rationalkernels.engines.inner_products import inner_products
from rationalkernels.engines.pairwise.scratch import reserved
from rationalkernels.grammar.machine import FIRST_NAMED, Machine
from rationalkernels.support.errors import LimitError
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import in_threads, run_stoppable

_SHARES = 4  # Each has arrays as long as the trie.
_SECONDS_PER_COUNT = 1e-7
_ROWS_AT_ONCE = 256
_PAIRS_AT_ONCE = 8192
_NEGLIGIBLE = 1e-15


def matrix_of(counts: Counts, values: list[np.ndarray] | None = None) -> sparse.csr_array:
    """Return the counts, or other `values` for each part, with a row per item and a column per node of the tries."""
    first = offsets(np.concatenate([np.diff(part.first) for part in counts.parts]))
    item = np.concatenate([part.item for part in counts.parts]).view(np.int32)
    value = np.concatenate(values or [part.value for part in counts.parts])
    first = first.astype(np.int32) if first[-1] < 2**31 else first
    return sparse.csc_array((value, item, first), (counts.items, len(first) - 1)).tocsr()


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A matrix for a compiled loop, in the same types whichever SciPy has chosen."""
    return (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data,
    )


def counts_tape(machine: Machine, problem: Problem) -> CountsTape:
    """Return the tape of what a counter counts in the problem's items."""
    require_acyclic(problem.items)
    counts = planner.counts_of(machine, problem)
    graphs, totals = unit_weight(problem.items.graphs, jobs=problem.options.jobs)
    # The sweep sees the items with unit weight, so the derivative by a logarithm is divided by their counts.
    with np.errstate(divide="ignore", over="ignore"):
        if counts.logs:
            inverses = [
                np.exp(-logs - totals[part.item])
                for part, logs in zip(counts.parts, counts.logs, strict=True)
            ]
        else:
            inverses = [np.exp(-totals)[part.item] / part.value for part in counts.parts]
    inverse = matrix_of(counts, inverses)
    lost = inverse > 1 / SMALLEST
    inverse.data[inverse.data > 1 / SMALLEST] = 0
    [trie] = counts.tries

    def backward(by_logs: sparse.csr_array, slopes: Slopes) -> None:
        if lost.nnz and abs(by_logs * lost).max() > _NEGLIGIBLE * abs(by_logs).max():
            raise LimitError(
                "some counts are too small for a float, and so for a gradient. Use larger weights."
            )
        facing = machine.facing(problem.items.symbols)
        outputs = _outputs(facing, problem.items, trie)
        slopes.add(
            machine, problem.items, _swept(facing, graphs, outputs, by_logs * inverse, problem.options)
        )

    return CountsTape(counts, backward)


def _outputs(machine: Machine, items: Corpus, trie: Trie) -> trie_sweep.Outputs:
    def symbols(names: tuple[str, ...]) -> np.ndarray:
        return np.array([trie.symbols.get(name, -1) for name in names], np.int32)

    named = symbols(("",) * FIRST_NAMED + machine.names)
    labels = machine.labels_of(items.symbols)
    return trie_sweep.Outputs(trie.children, trie.symbol, labels, symbols(items.symbols.names), named)


def _swept(
    machine: Machine,
    graphs: Graphs,
    outputs: trie_sweep.Outputs,
    factors: sparse.csr_array,
    options: EngineOptions,
) -> np.ndarray:
    """The derivatives of Σ factors × counts by the machine's costs."""
    graphs = graphs if machine.arcs.ilabel.all() else without_epsilons(graphs)
    graphs = graphs._replace(cost=np.exp(-graphs.cost), final=np.exp(-graphs.final))
    table, arc_of_rule = trie_sweep.table_of(machine)
    endings = state_counts(graphs).max(initial=0), machine.states
    rows = _arrays(factors)

    def work(span: tuple[int, int]) -> np.ndarray:
        item, end = span
        derivatives = np.zeros(len(arc_of_rule) + machine.states)
        room = 1 << 16
        while item < end:
            with reserved(64 * room + 16 * endings[0] * endings[1], options.memory):
                space = trie_sweep.TrieSpace(
                    step=np.empty(room, trie_sweep.STEP),
                    entry=np.empty(room + 2, trie_sweep.PARTIAL),
                    waiting=np.empty(endings[0], np.int64),
                    ending=np.zeros(endings),
                    by_ending=np.empty(endings),
                    latest=np.zeros(len(outputs.symbol), np.int32),
                    factor=np.zeros(len(outputs.symbol)),
                    by_rule=derivatives[: len(arc_of_rule)],
                    by_final=derivatives[len(arc_of_rule) :],
                )
                loop = partial(trie_sweep.sweep_items, space, table, outputs, graphs, rows, (item, end))
                item = run_stoppable(loop, _SECONDS_PER_COUNT * factors.nnz)
            room *= 8
        return derivatives

    shares = _SHARES if len(graphs.label) > MIN_ARCS_FOR_THREADS else 1
    spans = itertools.pairwise(len(graphs.cyclic) * k // shares for k in range(shares + 1))
    by_rule, by_final = np.split(sum(in_threads(work, spans, options.jobs)), [len(arc_of_rule)])
    by_arc = np.bincount(arc_of_rule, by_rule)[: len(machine.arcs.cost)]
    return -np.append(by_arc, by_final)


def products_tape(features: CountsTape, problem: Problem, pairs: Pairs) -> Tape:
    """Return the tape of the features' inner products. With W the weights, F gets the derivatives (W + Wᵀ) F."""
    matrix = matrix_of(features.counts)
    _, layout, options = problem
    if pairs.is_matrix:
        values = fill(inner_products(features.counts, problem), options.jobs)
    else:
        features.counts.warn_of_lost_values(problem.items, degree=2)
        runs = (slice(k, k + _PAIRS_AT_ONCE) for k in range(0, len(pairs.xs) + 1, _PAIRS_AT_ONCE))
        values = np.concatenate([(matrix[pairs.xs[run]] * matrix[pairs.ys[run]]).sum(axis=1) for run in runs])

    def backward(weights: np.ndarray, slopes: Slopes) -> None:
        if not pairs.is_matrix:
            listed = sparse.csr_array((weights, tuple(pairs)), (layout.items, layout.items))
            by_logs = ((listed + listed.T) @ matrix) * matrix
        elif layout.square:
            by_logs = _pulled(matrix, weights + weights.T, matrix, options.jobs)
        else:
            columns = matrix[: layout.columns]
            rows = matrix[layout.columns :]
            sides = (
                _pulled(columns, weights.T, rows, options.jobs),
                _pulled(rows, weights, columns, options.jobs),
            )
            by_logs = sparse.vstack(sides, format="csr")
        features.backward(by_logs, slopes)

    return Tape(values, backward)


def _pulled(
    own: sparse.csr_array, weights: np.ndarray, others: sparse.csr_array, jobs: int | None
) -> sparse.csr_array:
    """`own` times `weights @ others`, entry by entry. As in `features.product`, common features go through BLAS."""
    by_feature = others.tocsc()
    is_dense = np.diff(by_feature.indptr) > max(DENSE_SHARE**0.5 * others.shape[0], 16)
    column = np.where(is_dense, np.cumsum(is_dense, dtype=np.int32) - 1, -1)
    weights = np.ascontiguousarray(weights)
    dense = weights @ by_feature[:, np.flatnonzero(is_dense)].toarray()
    result = own.copy()
    pull = partial(_pull, _arrays(result), weights, _arrays(by_feature), column, dense)
    list(in_threads(pull, range(0, own.shape[0], _ROWS_AT_ONCE), jobs))
    return result


@hot
def _pull(
    own: tuple[np.ndarray, np.ndarray, np.ndarray],
    weights: np.ndarray,
    others: tuple[np.ndarray, np.ndarray, np.ndarray],
    column: np.ndarray,
    dense: np.ndarray,
    top: int,
) -> None:
    """Multiply each value of some rows of `own`. `dense` has the sums for the features that have a `column`."""
    first, feature, value = own
    first_posting, item, count = others
    for row in range(top, min(top + _ROWS_AT_ONCE, len(weights))):
        weight = weights[row]
        for k in range(first[row], first[row + 1]):
            if column[feature[k]] >= 0:
                value[k] *= dense[row, column[feature[k]]]
                continue
            total = 0.0
            for posting in range(
                np.uint64(first_posting[feature[k]]), np.uint64(first_posting[feature[k] + 1])
            ):
                total += weight[item[posting]] * count[posting]
            value[k] *= total
