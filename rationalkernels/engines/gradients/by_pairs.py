"""`tape_by_pairs`: the values of any transducer on acyclic items, with a backward pass for each pair."""

from functools import partial

import numpy as np

from rationalkernels.automata.epsilon import without_epsilons
from rationalkernels.automata.graphs import arc_counts, are_chains, owners, state_counts
from rationalkernels.automata.weights import unit_weight
from rationalkernels.engines import planner
from rationalkernels.engines.gradients.cells import Cells, cells_of
from rationalkernels.engines.gradients.string_sweep import LANES, string_moves, swept_batch
from rationalkernels.engines.gradients.sweep import MAX_COST, ItemArcs, SweepSpace, sweep
from rationalkernels.engines.gradients.tape import Pairs, Slopes, Tape, folded, require_acyclic
from rationalkernels.engines.gram import Problem, fill
from rationalkernels.engines.pairwise.grid import LOG, REAL, TROPICAL
from rationalkernels.engines.pairwise.scratch import reserved
from rationalkernels.grammar.machine import OTHER, Machine
from rationalkernels.support.errors import GrammarError, LimitError
from rationalkernels.support.threads import in_threads, run_stoppable

_SECONDS_PER_NODE = 3e-8  # for each arc of A and state of B, roughly
_SECONDS_PER_TASK = 0.2
_LEAST_STRINGS = 8  # on each side of a matrix, to fill the lanes and to share a profile


def tape_by_pairs(machine: Machine, problem: Problem, pairs: Pairs) -> Tape:
    """Return the tape of these pairs. A whole matrix has its values from the planner's engine."""
    if machine.semiring.name == "boolean":
        raise GrammarError("it has no gradient, because the boolean semiring has no weights. Choose another.")
    require_acyclic(problem.items)
    sweeper = _Sweeper(machine, problem)
    if pairs.is_matrix:
        values = fill(planner.gram_of(machine, problem), problem.options.jobs)
    else:
        costs = sweeper.costs(pairs)
        values = machine.semiring.value(costs)
        if (np.isinf(values) & np.isfinite(costs)).any():
            raise LimitError('a value overflows a float. Take logarithms with psi="log".')

    def backward(weights: np.ndarray, slopes: Slopes) -> None:
        slope = machine.semiring.slope(values)
        seeds = weights * np.where(np.isfinite(slope) & np.isfinite(values), slope, 0)
        if pairs.is_matrix and problem.layout.triangle and machine.is_counter:
            seeds = folded(seeds, problem.items)
        slopes.add(machine, problem.items, sweeper.derivatives(pairs, seeds))

    return Tape(values, backward)


class _Sweeper:
    """Runs `sweep` on any pairs of a problem's items: on weights where it can, and otherwise on costs."""

    def __init__(self, machine: Machine, problem: Problem) -> None:
        items, _, self._options = problem
        machine = machine.facing(items.symbols)
        if machine.alphabet is not None:
            planner.check_alphabet(machine, items)
        tropical = machine.semiring.tropical
        graphs, self._totals = unit_weight(items.graphs, tropical, self._options.jobs)
        graphs = without_epsilons(graphs, tropical)
        labels = machine.labels_of(items.symbols)
        used = np.unique(labels[1:] if len(labels) > 1 else [OTHER])
        self._are_strings = are_chains(graphs)
        cells, self._chain = cells_of(machine, used, splits=not self._are_strings)
        source = owners(graphs.first_arc) - np.repeat(graphs.first_state[:-1], arc_counts(graphs))
        self._kind = np.searchsorted(used, labels)
        arcs = ItemArcs(graphs, source, self._kind[graphs.label])
        self._states = state_counts(graphs)
        self._arcs = arc_counts(graphs)
        self._forms = [(cells, arcs, TROPICAL if tropical else LOG)]
        costs = np.concatenate([cells.weight, graphs.cost, graphs.final])
        if not tropical and np.abs(costs[costs < np.inf]).max(initial=0) < MAX_COST:
            weighted = graphs._replace(cost=np.exp(-graphs.cost), final=np.exp(-graphs.final))
            self._forms.insert(
                0, (cells._replace(weight=np.exp(-cells.weight)), arcs._replace(graphs=weighted), REAL)
            )

    def costs(self, pairs: Pairs) -> np.ndarray:
        """The shortest distance of each listed pair."""
        costs, _ = self._one_by_one(pairs, np.zeros(len(pairs.xs)))
        return costs + self._totals[pairs.xs] + self._totals[pairs.ys]

    def derivatives(self, pairs: Pairs, seeds: np.ndarray) -> np.ndarray:
        """The derivatives of Σ seed × shortest distance by the machine's costs. It overwrites the seeds."""
        counts = self._side_by_side(pairs, seeds) if pairs.is_matrix else 0
        is_left = seeds != 0
        listed = Pairs(*(side[is_left] for side in np.broadcast_arrays(*pairs)))
        return self._chain.T @ (counts + self._one_by_one(listed, seeds[is_left])[1])

    def _side_by_side(self, pairs: Pairs, seeds: np.ndarray) -> np.ndarray | int:
        """The cells' counts for as much of a matrix as the loop for strings can take. It clears those seeds."""
        cells, items, mode = self._forms[0]
        if mode == LOG or min(seeds.shape) < _LEAST_STRINGS or not self._are_strings:
            return 0
        if (moves := string_moves(cells)) is None:
            return 0

        def work(ys: np.ndarray) -> np.ndarray:
            strings = items.graphs, self._kind
            batch = pairs.xs.ravel(), ys
            counts, seeds[:, ys] = swept_batch(
                moves, cells, mode, strings, batch, seeds[:, ys], self._options.memory
            )
            return counts

        by_length = np.argsort(self._arcs[pairs.ys.ravel()], kind="stable")
        return sum(
            in_threads(work, np.split(by_length, range(LANES, len(by_length), LANES)), self._options.jobs)
        )

    def _one_by_one(self, pairs: Pairs, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray | int]:
        """The costs of listed pairs of the items with unit weight, and the cells' counts."""
        xs, ys = pairs
        seconds = _SECONDS_PER_NODE * (self._arcs[xs] + 1) * self._states[ys]
        cuts = 1 + np.flatnonzero(np.diff(np.cumsum(seconds) // _SECONDS_PER_TASK))
        costs = np.full(len(xs), np.nan)

        def work(task: np.ndarray) -> np.ndarray:
            counts = np.zeros(self._chain.shape[0])
            for form in self._forms:
                if len(task := task[np.isnan(costs[task])]):
                    own = xs[task], ys[task]
                    costs[task] = self._swept(form, own, seeds[task], counts, seconds[task].sum())
            return counts

        counts = sum(in_threads(work, np.split(np.arange(len(xs)), cuts), self._options.jobs))
        return costs, counts

    def _swept(
        self,
        form: tuple[Cells, ItemArcs, int],
        pairs: tuple[np.ndarray, np.ndarray],
        seeds: np.ndarray,
        counts: np.ndarray,
        seconds: float,
    ) -> np.ndarray:
        xs, ys = pairs
        cells = form[0]
        states = len(cells.first) // 5
        nodes = 1 + states * int((self._states[xs] * self._states[ys]).max())
        costs = np.empty(len(xs))
        with reserved(16 * nodes, self._options.memory):
            space = SweepSpace(
                alpha=np.empty(nodes),
                flow=np.empty(nodes),
                status=np.empty(states * self._states[xs].max(), np.uint8),
                live=np.empty(states, np.int64),
                on_y=np.empty(len(cells.source), np.int64),
                latest=np.zeros(len(self._kind), np.int64),
                earlier=np.empty(self._arcs[ys].max(), np.int64),
                counts=counts,
            )
            run_stoppable(partial(sweep, space, *form, pairs, seeds, costs), seconds)
        return costs
