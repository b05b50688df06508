"""Operations that rewrite the items before a kernel sees them: `Through` and `WithinWords`."""

import os
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from rationalkernels.automata.composition import BYTES_PER_ARC
from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.automata.fst import is_fst
from rationalkernels.automata.graphs import state_counts
from rationalkernels.engines import rewriting
from rationalkernels.engines.budget import Budget, TooManyFeatures
from rationalkernels.engines.counts import SMALLEST, Counts
from rationalkernels.engines.gradients.tape import CountsTape, Pairs, Slopes, Tape
from rationalkernels.engines.gram import EngineOptions, Gram, Layout, Problem
from rationalkernels.engines.inner_products import inner_products
from rationalkernels.formats.strings import sorted_chains
from rationalkernels.grammar.words import Letters
from rationalkernels.kernels import rows
from rationalkernels.kernels.attribution import (
    Occurrences,
    as_read,
    credits_of,
    passed_back,
    rewritten_with_origins,
)
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.catalog import load_grammar
from rationalkernels.kernels.feature_matrix import Contributions, Term, assemble
from rationalkernels.kernels.gradients import counts_tape_of, tape_by_features
from rationalkernels.kernels.grammar import Grammar
from rationalkernels.kernels.operation import ATOM, OnConverted, Operation, bracketed, checked_kernel
from rationalkernels.kernels.pictures import ShownRewrite, machines_in
from rationalkernels.kernels.rewrite import Rewrite
from rationalkernels.support.errors import GrammarError, first_few, warn


def _loaded(source: Any, best: bool | None) -> Any:
    """Load a path, a function or an FST. For `best` that takes the tropical semiring, as its sums may diverge."""
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or is_fst(source) or (callable(source) and not isinstance(source, Kernel))):
        return source
    if best and is_path and os.fspath(source).endswith(".py"):
        from rationalkernels.grammar.loading.script import Script

        best = Script(source).kind != "each_word"
    return load_grammar(source, semiring="tropical") if best else load_grammar(source)


def _as_rewrite(source: Any) -> Rewrite:
    if isinstance(source, Rewrite):
        return source
    if isinstance(source, Grammar):
        return Rewrite(repr(source), source.machine(), source)
    raise GrammarError(
        f"{source!r:.80} is not a rewrite. Give spelling(), lexicon(path), vectors(path), or one grammar."
    )


def _fitted(rewrite: Rewrite, kernel: Kernel) -> Rewrite:
    """The rewrite, compiled so that it adds up paths as the kernel does."""
    kinds = sorted({machine.semiring.tropical for machine in machines_in(kernel).values()})
    first, *others = [rewrite.in_semiring(tropical) for tropical in kinds] or [rewrite]
    if any(other is not first and _arcs(other) != _arcs(first) for other in others):
        raise GrammarError(
            f"{rewrite} has paths with the same labels, which some parts of {kernel!r} add up and others "
            "choose among. Give each part its own .through(...)."
        )
    return first


def _arcs(rewrite: Rewrite) -> object:
    return rewrite.definition.to_state()["arcs"]


class _Rewriting(Operation):
    """What both operations share: the settings `rewrite` and `best`, and how they are saved and written."""

    kernel: Kernel
    rewrite: Rewrite
    best: bool | None = None

    def _set_rewrite(self, source: Any, best: bool | None) -> None:
        if best not in (True, False, None):
            raise GrammarError(f"best must be True or False, not {best!r}.")
        source = _loaded(source, best)
        rewrite = _as_rewrite(source)
        is_summed = not any(machine.semiring.tropical for machine in machines_in(self.kernel).values())
        is_new = isinstance(source, Grammar)
        is_tropical = is_new and source.compiled.semiring.name == "tropical"
        if best is None and (rewrite.is_best or (is_tropical and is_summed)):
            best = True
        if best is None and is_new:
            rewrite.warn_of_priorities(is_summed)
        self.best = None if best is None else bool(best)
        self.rewrite = (rewrite if best else _fitted(rewrite, self.kernel)).taking_best(bool(best))

    @property
    def shown_rewrite(self) -> ShownRewrite:
        """The rewrite, for pictures and reports."""
        what = "each word" if self.name == "within_words" else "each item"
        paths = "the cheapest path, at weight 1" if self.best else "all paths, with their weights"
        return ShownRewrite(repr(self.rewrite), self.rewrite.definition, f"rewrite of {what}: {paths}")

    def saved_settings(self) -> dict[str, Any]:
        return {"rewrite": self.rewrite.to_state()} | ({} if self.best is None else {"best": self.best})

    def identifying_settings(self) -> dict[str, Any]:
        return {"rewrite": self.rewrite.digest} | ({"best": True} if self.best else {})

    @classmethod
    def restore(cls, operands: list[Kernel], settings: dict[str, Any]) -> Self:
        self = object.__new__(cls)  # The rewrite has been fitted to the kernel already.
        (self.kernel,) = operands
        self.best = settings.get("best")
        self.rewrite = Rewrite.from_state(settings["rewrite"]).taking_best(bool(self.best))
        return self

    def feature_terms(self) -> list[Term]:
        """Of several rewrites, the innermost decides what the symbols are."""
        own = {"is_rewritten": True, "is_spelled": self.rewrite.is_spelling}
        return [
            term if term.is_rewritten else Term(term.prefix, **own) for term in self.kernel.feature_terms()
        ]

    def __repr__(self) -> str:
        best = "" if self.best is None else f", best={self.best}"
        return f"{bracketed(self.kernel, ATOM)}.{self.name}({self.rewrite!r}{best})"


class Through(_Rewriting, OnConverted):
    """Make the kernel K(X∘R, Y∘R): each item is composed with the rewrite R, and K sees R's output side.

    Parameters
    ----------
    rewrite : Rewrite, grammar, path, function or pynini.Fst
        `spelling()`, `lexicon(path)` or `vectors(path)`, or any transducer that `load_grammar` takes or gives.
        It must not give an item infinitely many symbols.
    best : bool, optional
        True gives each string of an item its cheapest rewrite, at weight 1, as a normalizer whose costs are
        priorities needs. False keeps all rewrites with their weights. The default is False, unless the grammar
        was loaded in the tropical semiring and the kernel sums its paths.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.edit_distance().through(rk.spelling())(["my card"], ["my cart", "mycard"]).tolist()
    [[1.0, 1.0]]
    """

    name = "through"

    def __init__(self, kernel: Kernel, rewrite: Any, best: bool | None = None) -> None:
        self.kernel = checked_kernel(kernel)
        self._set_rewrite(rewrite, best)

    @property
    def homogeneity(self) -> float | None:
        return self.kernel.homogeneity

    def converted(self, items: Corpus) -> Corpus:
        return self.rewrite.applied(items, EngineOptions())

    def converted_problem(self, problem: Problem) -> Problem:
        items = problem.items
        result = self.rewrite.applied(items, problem.options)
        lost = np.flatnonzero((state_counts(result.graphs) == 0) & (state_counts(items.graphs) > 0))
        if len(lost):
            keys = first_few(list(dict.fromkeys(items.keys[item] for item in lost)))
            warn(
                f"{self.rewrite} accepts no path of {keys}, and such an item matches nothing. A rewrite must "
                "read the whole item, so let it copy the rest, as in (rule | sigma.other_than(words)).star."
            )
        options = problem.options
        if options.memory:  # What the rewritten items take is no longer free for features.
            options = options._replace(
                memory=max(options.memory - BYTES_PER_ARC * len(result.graphs.label), 1)
            )
        return Problem(result, problem.layout, options)

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        read, origin = as_read(self.rewrite.definition, item)
        rewritten, inner_origin = rewritten_with_origins(read, *self.rewrite.transducer(read))
        credits = credits_of(self.kernel, rewritten, by_term)
        return passed_back(passed_back(credits, inner_origin, read), origin, item)

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        self.rewrite.warn_if_unfit(items)
        if _expects_symbols(self.kernel):
            super().warn_of_absent_symbols(items)


class WithinWords(_Rewriting):
    """Sum, over an item's words, the word's expected count times the kernel's features of its rewriting.

    No feature reaches across two words, so each word of the vocabulary is rewritten and counted only once.
    The kernel must have features.

    Parameters
    ----------
    rewrite : Rewrite, grammar, path, function or pynini.Fst
        As for `through`. It is applied to each word alone.
    best : bool, optional
        As for `through`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.ngram(n=3).within_words(rk.spelling())(["card"], ["cart"]).tolist()
    [[2.0]]
    """

    name = "within_words"
    preserves_definiteness = True

    def __init__(self, kernel: Kernel, rewrite: Any, best: bool | None = None) -> None:
        self.kernel = checked_kernel(kernel)
        if not kernel.has_features:
            raise GrammarError(f"{kernel!r} has no features to sum within words. Use .through(...) instead.")
        self._set_rewrite(rewrite, best)

    @property
    def has_features(self) -> bool:
        return True

    @property
    def homogeneity(self) -> float | None:
        return 1

    def rewritten_words(self, items: Corpus, options: EngineOptions) -> Corpus:
        """An item for each word in the table of `items`: its rewriting, when it stands alone."""
        return self.rewrite.applied(rewriting.vocabulary(items), options, is_one_word=True)

    def counts(self, problem: Problem) -> Counts:
        words = self.rewritten_words(problem.items, problem.options)
        features = self.kernel.counts(Problem(words, Layout(len(words), 0, square=False), problem.options))
        return rewriting.mixed(rewriting.word_counts(problem), features, Budget(problem.options.memory))

    def row_counter(self, terms: Iterator[rows.KnownTerm]) -> rows.RowCounter:
        words = rows.of_words()
        features = rows.row_counter(self.kernel, terms)
        definition = self.rewrite.definition

        def rewritten(items: Corpus) -> Corpus:
            if type(definition) is not Letters or items.symbols.numbered:
                return self.rewritten_words(items, EngineOptions())
            gap = [definition.separator] if definition.separator else []
            spellings = [[*gap, *word, *gap] for word in items.symbols.names[1:]]
            return Corpus(items.symbols.names[1:], *sorted_chains(spellings))

        return lambda items: rows.product(words(items), features(rewritten(items)))

    def counts_tape(self, problem: Problem) -> CountsTape:
        """Each word gets its share of each of an item's counts."""
        from scipy import sparse

        from rationalkernels.engines.gradients.by_features import matrix_of

        words = self.rewritten_words(problem.items, problem.options)
        inner = counts_tape_of(
            self.kernel, Problem(words, Layout(len(words), 0, square=False), problem.options)
        )
        expected = rewriting.word_counts(problem)
        counts = rewriting.mixed(expected, inner.counts, Budget(problem.options.memory))
        first, word, value = rewriting.by_word(expected, as_logs=False)
        by_item = sparse.csr_array((value, word, first), (counts.items, len(words)))
        inverse = matrix_of(counts, [1 / np.maximum(part.value, SMALLEST) for part in counts.parts])

        def backward(by_logs: Any, slopes: Slopes) -> None:
            inner.backward(matrix_of(inner.counts) * (by_item.T @ (by_logs * inverse)), slopes)

        return CountsTape(counts, backward)

    def tape(self, problem: Problem, pairs: Pairs) -> Tape:
        return tape_by_features(self, problem, pairs)

    def gram(self, problem: Problem) -> Gram:
        """A kernel that is linear in the item can also run, pair by pair, on the weighted union of the words."""
        engine = problem.options.engine
        is_linear = self.kernel.homogeneity == 1
        if not (is_linear and engine in ("openfst", "pairwise")):
            try:
                counts = self.counts(problem)
                return inner_products(counts, problem)
            except TooManyFeatures:
                if not is_linear or engine == "features":
                    raise
        bags = rewriting.bags(problem.items, rewriting.word_counts(problem))
        return self.kernel.gram(
            problem._replace(items=self.rewrite.applied(bags, problem.options, is_one_word=True))
        )

    def credit_arcs(self, item: Corpus, by_term: list[Contributions]) -> np.ndarray:
        return Occurrences(item, rewriting.word_counter(), self._by_word(compacted(item), by_term)).credits()

    def _by_word(self, item: Corpus, by_term: list[Contributions]) -> Contributions:
        """Share each feature's part among the item's words, in proportion to what each adds to its count."""
        words = self.rewritten_words(item, EngineOptions())
        layout = Layout(len(words), 0, square=False)
        matrix, names = assemble(self.kernel.counts(Problem(words, layout, EngineOptions())), None)
        counts, listed = assemble(
            rewriting.word_counts(Problem(item, Layout(1, 0, square=False), EngineOptions())).normalized(),
            None,
        )
        expected = dict(zip(listed, counts.toarray()[0], strict=True))
        added = matrix.multiply(np.array([[expected.get(word, 0)] for word in words.keys])).tocsc()
        result: Contributions = defaultdict(float)
        for column in range(len(names)):
            term, node = names.locate(column)
            part = by_term[term].get(tuple(names.tries[term].spell(node)))
            own = slice(added.indptr[column], added.indptr[column + 1])
            if part is not None and (total := added.data[own].sum()):
                for word, share in zip(added.indices[own], added.data[own] / total, strict=True):
                    result[words.keys[word],] += part * share
        return dict(result)

    def warn_of_absent_symbols(self, items: Corpus) -> None:
        self.rewrite.warn_if_unfit(items)
        if _expects_symbols(self.kernel):
            self.kernel.warn_of_absent_symbols(self.rewritten_words(items, EngineOptions()))


def _expects_symbols(kernel: Kernel) -> bool:
    """Whether a check of the kernel's symbols could warn, and so is worth rewriting the items for."""
    if isinstance(kernel, _Rewriting) or (kernel.compiled is not None and kernel.compiled.expected):
        return True
    return any(map(_expects_symbols, kernel.operands.values()))
