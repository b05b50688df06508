"""Shares a score, Σ coefficient(s) K(x, s) over fixed columns s, among the symbols of each item x.

`credits_by_index` does so for any kernel of the algebra. Its operations pass weights on the columns down to their
operands, as in `kernels.index`, until those reach features or a transducer. `WindowSum` is the shortcut for one kernel
on windows, where the columns' weights are the same for all items.

Credits have a row for each arc that has a symbol, and the columns that `engines.importance` describes.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus, compacted, factored
from rationalkernels.automata.graphs import are_chains, offsets, owners
from rationalkernels.engines.budget import TooManyFeatures
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.engines.importance import windows
from rationalkernels.engines.importance.alignments import aligned_credits
from rationalkernels.engines.importance.text import OWN, Coding, StringForm, require_strings, string_lengths
from rationalkernels.kernels.attribution import NeedsMutants, credits_of, feature_credits
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import Contributions, FeatureNames, SparseRows
from rationalkernels.kernels.grammar import grammars_in
from rationalkernels.kernels.index import ColumnIndex, InvertedIndex, Recomputed, Split, WeightedPart
from rationalkernels.kernels.operation import Operation, index_of
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.jit import hot
from rationalkernels.support.threads import in_threads

_ARCS_PER_INDEX = 400_000
_VALUES_AT_ONCE = 1 << 20
_WITHOUT_FEATURES = "the symbols' importance needs where a kernel has no features"


def reads_both_strands(kernel: Kernel) -> bool:
    """Whether every grammar in it gives a sequence and its reverse complement one value."""
    return all(grammar.get_params()["reverse_complement"] for grammar in grammars_in(kernel))


def _plain_form(kernel: Kernel) -> StringForm | None:
    """The kernel's form, if its values are just those of one transducer."""
    form, *others = kernel.string_forms()
    return form if form and not (others or form.is_scaled or form.power != 1) else None


def _costs(strings: Corpus) -> np.ndarray:
    return factored(strings)[1]


class WindowSum:
    """Σ coefficient(s) K(x, s), where K compares windows and may be normalized. `of` makes one."""

    def __init__(
        self,
        kernel: Kernel,
        coding: Coding,
        f: np.ndarray,
        columns: Corpus,
        coefficients: np.ndarray,
        work: float,
    ) -> None:
        self._kernel = kernel.unnormalized
        self._is_normalized = kernel.unnormalized is not kernel
        self._coding = coding
        self._f = f
        weights = coefficients * self._factors(columns)
        self._windows = windows.WeightedWindows(coding, f, coding.text(columns), weights, work)

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        columns: Corpus,
        coefficients: np.ndarray,
        items: Corpus,
        substitutes: Sequence[str],
        batches: int = 1,
    ) -> "WindowSum | None":
        """Prepare for so many batches like `items`. Return None for another kind of kernel, or for lattices."""
        form = _plain_form(kernel.unnormalized)
        if not (form and are_chains(columns.graphs) and are_chains(items.graphs) and coefficients.any()):
            return None
        coding = Coding(form, [columns.symbols, items.symbols], substitutes)
        if (f := windows.agreement_weights(coding)) is None:
            return None
        used = np.flatnonzero(coefficients)
        return cls(kernel, coding, f, columns[used], coefficients[used], batches * len(items.graphs.label))

    def _factors(self, strings: Corpus) -> np.ndarray:
        if not self._is_normalized:
            return np.exp(-_costs(strings))
        return _inverse_roots(windows.squares(self._coding, self._f, self._coding.text(strings)))

    def _check_symbols(self, items: Corpus) -> None:
        """Have the kernel itself read each symbol once, so that it refuses those that it would."""
        graphs = items.graphs
        first_arcs = np.unique(graphs.label, return_index=True)[1]
        holders = np.unique(owners(graphs.first_arc[graphs.first_state])[first_arcs])
        self._kernel.gram(self._kernel.row_problem(items[holders], EngineOptions(), expect=False))

    def credits(self, items: Corpus, jobs: int | None) -> np.ndarray:
        """Each symbol's share of its item's sum."""
        self._check_symbols(items)
        factors = np.repeat(self._factors(items), string_lengths(items.graphs))
        return self._windows.credits(self._coding.text(items), jobs) * factors[:, None]

    def sums(self, items: Corpus, jobs: int | None) -> np.ndarray:
        """Each item's sum."""
        return by_item(items, self.credits(items, jobs)[:, OWN])

    def changes(self, items: Corpus, jobs: int | None) -> np.ndarray:
        """How each substitute at each place changes its item's sum. The rows of unknown symbols are NaN."""
        coding = self._coding
        self._check_symbols(items)
        text = coding.text(items)
        owner = owners(offsets(string_lengths(items.graphs)))
        changes = self._windows.changes(text, jobs)
        if self._is_normalized:
            sums = by_item(items, self._windows.credits(text, jobs, own_only=True)[:, OWN])[owner, None]
            squares = windows.squares(coding, self._f, text)[owner, None]
            strings = [coding.text(items[item : item + 1]) for item in range(len(items))]
            added = in_threads(
                lambda string: windows.changes_of_square(coding, self._f, string), strings, jobs
            )
            new_squares = squares + np.concatenate(list(added))
            changes = (sums + changes) * _inverse_roots(new_squares) - sums * _inverse_roots(squares)
        else:
            changes *= self._factors(items)[owner, None]
        labels = items.graphs.label
        changes[coding.codes(items.symbols.names)[labels[labels > 0]] == 0] = np.nan
        changes[:, coding.substitutes == 0] = np.nan
        return changes


def _inverse_roots(squares: np.ndarray) -> np.ndarray:
    return (squares > 0) / np.sqrt(np.where(squares > 0, squares, 1))


def by_item(items: Corpus, values: np.ndarray) -> np.ndarray:
    """Add up each item's values, given one for each symbol."""
    return np.bincount(owners(offsets(string_lengths(items.graphs))), values, len(items))


class _Compared(Recomputed):
    """The index of one transducer with no features. Its values are shared by its windows, or else by its paths."""

    has_features = True

    def __init__(self, kernel: Kernel, form: StringForm, columns: Corpus) -> None:
        super().__init__(kernel, columns)
        self._form = form

    def split(self, items: Corpus) -> Split:
        values, squares = self.values(items)
        index: Any = self
        return Split(values, squares, 0 * values, lambda w: [WeightedPart(_ByPairs(self), index, items, w)])

    def credits(self, item: Corpus, weights: np.ndarray, substitutes: Sequence[str]) -> np.ndarray:
        require_strings(item, _WITHOUT_FEATURES)
        coding = Coding(self._form, [self.columns.symbols, item.symbols], substitutes)
        string = coding.text(item)
        columns = coding.text(self.columns)
        costs = self._column_costs + _costs(item)
        if (f := windows.agreement_weights(coding)) is not None:
            return windows.WeightedWindows(coding, f, columns, weights * np.exp(-costs)).credits(string)
        if substitutes:
            raise NeedsMutants
        return aligned_credits(coding, string, columns, weights, costs)[:, None]

    @cached_property
    def _column_costs(self) -> np.ndarray:
        if not are_chains(self.columns.graphs):
            raise RationalKernelsError(
                f"{self.kernel!r} has no features, and compares items with training items that it sees as lattices. "
                "The symbols' importance needs strings on both sides, or a counter."
            )
        return _costs(self.columns)


class _ByPairs(Kernel):
    """Lets a conversion of the items pass a `_Compared`'s credits back. Its contribution is the columns' weights."""

    def __init__(self, index: _Compared) -> None:
        self.index = index

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        credits = super().credit_arcs(item, by_term)
        credits[item.graphs.label > 0] = self.index.credits(item, by_term[0][()], ())[:, OWN]
        return credits


def _invert(kernel: Kernel, columns: Corpus) -> Any:
    """The `Inverter` that gives an index of every part whose values can be shared."""
    if kernel.has_features:
        with suppress(TooManyFeatures):
            return InvertedIndex.of(kernel, columns)
    if form := _plain_form(kernel):
        return _Compared(kernel, form, compacted(columns))
    return kernel.explaining_index(columns, _invert) if isinstance(kernel, Operation) else None


def runs_of(columns: Corpus) -> list[slice]:
    """Cut the columns into runs whose index is small enough to hold. A score is the sum of theirs."""
    size = max(1, _ARCS_PER_INDEX * len(columns) // (len(columns.graphs.label) + 1))
    return [slice(start, start + size) for start in range(0, len(columns), size)]


def indexes_of(kernel: Kernel, columns: Corpus) -> Iterator[tuple[slice, ColumnIndex]]:
    """Yield each run of the columns, with an index that can be split."""
    for run in runs_of(columns):
        index = index_of(kernel, columns[run], _invert)
        if not (index and index.has_features):
            raise RationalKernelsError(
                f"the values of {kernel!r} cannot be shared among symbols. That takes symmetric grammars, and their "
                "sums, products, powers, normalizations and Gaussians."
            )
        yield run, index


def credits_by_index(
    index: ColumnIndex,
    items: Corpus,
    mix: np.ndarray,
    coefficients: np.ndarray,
    substitutes: Sequence[str],
    jobs: int | None,
) -> np.ndarray:
    """Share each item's sum among its symbols. Item i has the coefficients `coefficients @ mix[i]`."""

    def of_batch(batch: slice) -> np.ndarray:
        own = items[batch]
        parts = index.split(own).parts(mix[batch] @ coefficients.T)
        return sum(_of_part(part, own, substitutes) for part in parts)  # type: ignore[return-value]

    size = int(np.clip(_VALUES_AT_ONCE // len(index.diagonal), 1, 32))
    batches = [slice(start, start + size) for start in range(0, len(items), size)]
    return np.concatenate(list(in_threads(of_batch, batches, jobs)))


def _of_part(part: WeightedPart, items: Corpus, substitutes: Sequence[str]) -> np.ndarray:
    kernel, index, seen, weights = part
    if isinstance(index, InvertedIndex):

        def weigh(item: int, features: np.ndarray) -> np.ndarray:
            result = np.zeros(len(features))
            _add_weights(
                index.postings, features.astype(np.int64), np.ascontiguousarray(weights[item]), result
            )
            return result

        return credits_by_weights(kernel, index.names, items, index.known.rows(seen), weigh, substitutes)
    singles = [(items[item : item + 1], row) for item, row in enumerate(weights)]
    if isinstance(kernel, _ByPairs):
        return np.concatenate([index.credits(item, row, substitutes) for item, row in singles])
    if substitutes:
        raise NeedsMutants
    credits = [credits_of(kernel, item, [{(): row}])[item.graphs.label > 0] for item, row in singles]
    return np.concatenate(credits).astype(float)[:, None]


def credits_by_weights(
    kernel: Kernel,
    names: FeatureNames,
    items: Corpus,
    rows: SparseRows,
    weigh: Callable[[int, np.ndarray], np.ndarray],
    substitutes: Sequence[str],
) -> np.ndarray:
    """Share each item's Σ weight × count among its symbols. `weigh` gives an item's weights of some features."""
    found = []
    for number in range(len(items)):
        item = items[number : number + 1]
        own = np.arange(rows.first[number], rows.first[number + 1], dtype=np.int64)
        own = own[rows.column[own] < len(names)]
        counts = rows.column[own].astype(np.int64), rows.value[own]
        credits = feature_credits(kernel, item, names, counts, partial(weigh, number), substitutes)
        found.append(credits[item.graphs.label > 0])
    return np.concatenate(found)


@hot
def _add_weights(
    postings: SparseRows, features: np.ndarray, by_column: np.ndarray, result: np.ndarray
) -> None:
    """The weight of a feature f is Σ weight(s) φ_f(s), over the columns s in its postings."""
    for k in range(len(features)):
        total = 0.0
        for j in range(postings.first[features[k]], postings.first[features[k] + 1]):
            total += by_column[postings.column[j]] * postings.value[j]
        result[k] = total
