"""Why a model decided: `explained` splits an item's score, and `strongest` ranks a class's features.

A product of kernels is split among its factors' features (see `kernels.index`). Where the kernel has no features, or
too many to hold, the parts are training items instead.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rationalkernels.automata import drawing
from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.attribution import Shares
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames, Term, assemble
from rationalkernels.kernels.index import WeightedPart
from rationalkernels.learn import similarity
from rationalkernels.learn.explaining import pictures
from rationalkernels.learn.explaining.naming import NamedFeatures
from rationalkernels.learn.scorers import BySupport, Scorer
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.files import PathLike

if TYPE_CHECKING:
    from scipy import sparse

_Named = list[tuple[Kernel, FeatureNames]]
"""The parts of a kernel that have features, each with some of those."""
_TYPICAL_ITEMS = 32
_LEAST_SHARE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What makes up an item's score for a class, as `RationalSVC.explain` returns it.

    Attributes
    ----------
    key : str
        The item's key.
    label
        The class.
    score, bias : float
        The score is `bias + contributions.sum()`.
    names : sequence of str
        The item's features or, if the kernel has none, training items. In a product of kernels, the two features
        of a pair share its contribution.
    contributions : ndarray
        One for each name, in descending order of absolute value.
    on_best_path : ndarray of bool, or None
        Whether the item's best path has each feature. It is None if the names are training items.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> (why,) = model.explain(["my card"])
    >>> why.names[0], bool(why.on_best_path[0])
    ('card', True)
    """

    key: str
    label: Any
    score: float
    bias: float
    names: Sequence[str]
    contributions: np.ndarray
    on_best_path: np.ndarray | None
    _item: Corpus
    _kernel: Kernel

    def draw(self, path: PathLike) -> None:
        """Draw the item, colored by contribution, as .dot, or with Graphviz as .svg, .png or .pdf.

        The kernel must have features, and the item must be acyclic.
        """
        drawing.format_of(path)
        drawing.save(self._dot(), path)

    def sources(self, top: int | None = None) -> list[list[str]]:
        """Find the item's words in which each of the first `top` features, by default all, was counted by a rewrite.

        A feature's list has the words that give at least 5% of its count, the largest first. It is empty for a feature
        that is made of the item's own symbols or a field's, and for a cyclic item.
        """
        rewritten = self._rewritten(slice(top))
        apart = np.array([Shares({feature: 1.0}) for feature in rewritten.tolist()], object)
        by_feature: list[dict[str, float]] = [defaultdict(float) for _ in self.contributions[:top]]
        for word, shares in self._credited_words(rewritten, apart):
            for feature, share in shares.items():
                by_feature[feature][word] += share
        return [
            [word for word, share in Counter(words).most_common() if share >= _LEAST_SHARE]
            for words in by_feature
        ]

    def by_word(self, skip: int = 0) -> dict[str, float]:
        """Add up the contributions of a rewrite's features, but the first `skip`, by the words that they come from.

        A word's letters or phones give many small contributions, which say more together. The words are in descending
        order of absolute value. There are none if the kernel has no rewrite or the item is cyclic.
        """
        rewritten = self._rewritten(slice(skip, None))
        sums: dict[str, float] = defaultdict(float)
        for word, part in self._credited_words(rewritten, self.contributions[rewritten]):
            sums[word] += float(part)
        return {word: sums[word] for word in sorted(sums, key=lambda word: -abs(sums[word])) if sums[word]}

    def _rewritten(self, among: slice) -> np.ndarray:
        """The positions of the features that a rewrite has made."""
        positions = np.arange(len(self.names))[among]
        return (
            positions[self.names[among].is_rewritten]
            if isinstance(self.names, NamedFeatures)
            else positions[:0]
        )

    def _credited_words(self, features: np.ndarray, parts: np.ndarray) -> list[tuple[str, Any]]:
        """Share out the features' `parts`, and list the word and the share of each arc that gets one."""
        if not len(features):
            return []
        assert isinstance(self.names, NamedFeatures)
        try:
            credits = self.names[features].arc_contributions(self._item, parts)
        except InputError:  # The item is cyclic.
            return []
        labels = self._item.graphs.label
        arcs = np.argsort(labels, kind="stable")
        return [(self._item.symbols[labels[arc]], credits[arc]) for arc in arcs if credits[arc]]

    def _dot(self) -> str:
        names = self.names
        if isinstance(names, FeatureNames):
            names = NamedFeatures([(self._kernel, names)], np.arange(len(names)))
        if not isinstance(names, NamedFeatures):
            raise RationalKernelsError(
                f"{self._kernel!r} has no features to color, or too many. Use a counter such as ngram(n=3)."
            )
        title = (
            f"item {self.key}, class {self.label}: score {self.score:+.2f}, of which bias {self.bias:+.2f}"
        )
        return pictures.colored_dot(self._item, names, self.contributions, title)

    def _repr_svg_(self) -> str | None:
        return drawing.notebook_svg(self._dot)

    def __repr__(self) -> str:
        return f"<Explanation of {self.key!r}: {self.label!r}, score {self.score:.3f}, {len(self.names):,} parts>"


def problem_of(scorer: Scorer, class_index: int) -> tuple[int, int]:
    """The binary problem that scores a class, and the sign with which it does."""
    if len(scorer.bias) > 1:
        return class_index, 1
    return 0, (1 if class_index else -1)


def _largest(values: np.ndarray) -> np.ndarray:
    return np.argsort(-np.abs(values), kind="stable")[: np.count_nonzero(values)]


class _TrainingItems(Sequence[str]):
    """The names of training items, each made from its key and its best path when it is asked for."""

    def __init__(self, support: Corpus, order: np.ndarray) -> None:
        self._support = support
        self._order = order

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _TrainingItems(self._support, self._order[index])
        lattice = self._support[int(self._order[index])]
        return f"{lattice.key}: {drawing.shortened(path_text(lattice.best_path()))}"


def path_text(symbols: list[str]) -> str:
    """Join symbols with spaces, or with nothing if they are all single characters."""
    return ("" if all(len(symbol) == 1 for symbol in symbols) else " ").join(symbols)


def explained(
    scorer: Scorer, item: Corpus, class_index: int, label: Any, added: Sequence[int] = ()
) -> Explanation:
    """Explain the score of the one lattice in `item` for the class `label`, which has the index `class_index`.

    The scores of the problems `added` are part of it.
    """
    own, sign = problem_of(scorer, class_index)
    problems = [own, *added]
    kernel = scorer.kernel
    names: Sequence[str]
    on_best_path = None
    if has_named_features(scorer):
        named, parts, is_on_path = _contributions(scorer, item, problems)
        order = _largest(parts)
        names = _names(scorer, named, order)
        on_best_path = is_on_path[order]
    else:
        assert isinstance(scorer, BySupport)
        coefficients = scorer.coefficients[:, problems].sum(axis=1)
        parts = similarity.values(kernel, item, scorer.support, None)[0] * coefficients
        order = _largest(parts)
        names = _TrainingItems(scorer.support, order)
    bias = float(sign * scorer.bias[problems].sum())
    score = float(sign * scorer.scores(item, None)[0, problems].sum())
    return Explanation(
        item.keys[0], label, score, bias, names, sign * parts[order], on_best_path, item, kernel
    )


def has_named_features(scorer: Scorer) -> bool:
    """Whether the scores are explained by features, and not by training items."""
    if scorer.linear is not None:
        return True
    assert isinstance(scorer, BySupport)
    return scorer.index is not None and scorer.index.has_features


def _names(scorer: Scorer, parts: _Named, chosen: np.ndarray) -> Sequence[str]:
    """The chosen features, by the names that `Kernel.features` gives them if those say enough."""
    if scorer.linear is not None and set(scorer.kernel.feature_terms()) == {Term()}:
        return parts[0][1][chosen]
    return NamedFeatures(parts, chosen)


def _counts(kernel: Kernel, item: Corpus, names: FeatureNames) -> "sparse.csr_matrix":
    return assemble(kernel.counts(kernel.row_problem(item, EngineOptions(), expect=False)), names).matrix


def _weighted_parts(
    scorer: BySupport, items: Corpus, coefficients: np.ndarray
) -> tuple[list[WeightedPart], np.ndarray]:
    """Split the items' scores, given a coefficient for each support item. Also return each item's rest."""
    assert scorer.index is not None
    split = scorer.index.split(items)
    return split.parts(np.broadcast_to(coefficients, split.values.shape)), split.rest @ coefficients


def _contributions(
    scorer: Scorer, item: Corpus, problems: list[int]
) -> tuple[_Named, np.ndarray, np.ndarray]:
    """The features that an item has, what each adds to its score, and whether its best path has each."""
    found = []
    rest = np.zeros(0)
    if (linear := scorer.linear) is not None:
        counts = _counts(scorer.kernel, item, linear.names)
        found.append((scorer.kernel, linear.names, counts, linear.weights(problems, counts.indices)))
    else:
        assert isinstance(scorer, BySupport)
        parts, rest = _weighted_parts(scorer, item, scorer.coefficients[:, problems].sum(axis=1))
        for kernel, index, seen, weights in parts:
            counts = _counts(index.kernel, seen, index.names)
            found.append((kernel, index.names, counts, index.by_feature[counts.indices] @ weights[0]))
    best = item.best_paths().reweighted("posterior")
    named = [(kernel, names[counts.indices]) for kernel, names, counts, _ in found]
    values = [counts.data * weights for _, _, counts, weights in found]
    on_path = [
        np.isin(counts.indices, _counts(kernel, best, names).indices) for kernel, names, counts, _ in found
    ]
    return named, np.concatenate([*values, rest]), np.concatenate([*on_path, np.ones(len(rest), bool)])


def strongest(scorer: Scorer, class_index: int, top: int | None) -> list[tuple[str, float]]:
    """The names and weights of the `top` features that most favor a class.

    In a product of kernels, a feature's weight depends on the item. It is then the mean over a sample of the
    support items that speak for the class.
    """
    problem, sign = problem_of(scorer, class_index)
    names: Sequence[str]
    if (linear := scorer.linear) is not None:
        weights = sign * linear.weights([problem])
        names = _names(scorer, [(scorer.kernel, linear.names)], np.arange(len(weights)))
    else:
        assert isinstance(scorer, BySupport)
        weights = sign * scorer.coefficients[:, problem]
        names = _TrainingItems(scorer.support, np.arange(len(weights)))
        if has_named_features(scorer) and (weights > 0).any():
            own = np.flatnonzero(weights > 0)
            sample = scorer.support[own[similarity.sample_indices(len(own), _TYPICAL_ITEMS)]]
            parts, _ = _weighted_parts(scorer, sample, weights)
            weights = np.concatenate([part.inverted.by_feature @ part.weights.mean(axis=0) for part in parts])
            names = NamedFeatures(
                [(part.kernel, part.inverted.names) for part in parts], np.arange(len(weights))
            )
    helpful = np.flatnonzero(weights > 0)
    if top and top < len(helpful):  # Sorting millions of weights would take most of the time.
        helpful = helpful[weights[helpful] >= np.partition(weights[helpful], -top)[-top]]
    order = helpful[np.argsort(-weights[helpful], kind="stable")[:top]]
    return [(names[k], float(weights[k])) for k in order.tolist()]
