"""Why a model decided: `explained` splits an item's score, and `strongest` ranks a class's features.

Where the kernel has no features, or too many to hold, the parts are training items instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rationalkernels.automata import drawing
from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.feature_matrix import FeatureNames
from rationalkernels.learn import similarity
from rationalkernels.learn.explaining import pictures
from rationalkernels.learn.scorers import BySupport, Scorer
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.files import PathLike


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
        The item's features or, if the kernel has none, training items.
    contributions : ndarray
        One for each name, in descending order of absolute value.
    on_best_path : ndarray of bool, or None
        Whether the item's best path has each feature. It is None if the names are training items.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> (why,) = model.explain(["my card"])
    >>> list(why.names), why.on_best_path.tolist()
    (['card'], [True])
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
        """Draw the item, colored by contribution.

        Parameters
        ----------
        path : str or path
            A file ending in .dot, or in .svg, .png or .pdf, which need Graphviz.

        Raises
        ------
        RationalKernelsError
            If the kernel has no features, the item is cyclic, or the file cannot be written.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> (why,) = model.explain(["my card"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     why.draw(f"{folder}/why.dot")
        """
        drawing.format_of(path)
        drawing.save(self._dot(), path)

    def _dot(self) -> str:
        if not isinstance(self.names, FeatureNames):
            raise RationalKernelsError(
                f"{self._kernel!r} has no features to color, or too many. Use a counter such as ngram(n=3)."
            )
        title = (
            f"item {self.key}, class {self.label}: score {self.score:+.2f}, of which bias {self.bias:+.2f}"
        )
        return pictures.colored_dot(self._kernel, self._item, self.names, self.contributions, title)

    def _repr_svg_(self) -> str | None:
        return drawing.notebook_svg(self._dot)

    def __repr__(self) -> str:
        return f"<Explanation of {self.key!r}: {self.label!r}, score {self.score:.3f}, {len(self.names):,} parts>"


def _problem_of(scorer: Scorer, class_index: int) -> tuple[int, int]:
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


def explained(scorer: Scorer, item: Corpus, class_index: int, label: Any) -> Explanation:
    """Explain the score of the one lattice in `item` for the class `label`, which has the index `class_index`."""
    problem, sign = _problem_of(scorer, class_index)
    kernel = scorer.kernel
    names: Sequence[str]
    if (linear := scorer.linear) is None:
        assert isinstance(scorer, BySupport)
        parts = (
            sign * similarity.values(kernel, item, scorer.support, None)[0] * scorer.coefficients[:, problem]
        )
        order = _largest(parts)
        names = _TrainingItems(scorer.support, order)
        on_best_path = None
    else:
        counts = kernel.features(item, like=linear.names).matrix
        best = kernel.features(item.best_paths(), like=linear.names).matrix
        parts = sign * counts.data * linear.weights(problem, counts.indices)
        order = _largest(parts)
        names = linear.names[counts.indices[order]]
        on_best_path = np.isin(counts.indices[order], best.indices)
    bias = float(sign * scorer.bias[problem])
    score = float(sign * scorer.scores(item, None)[0, problem])
    return Explanation(item.keys[0], label, score, bias, names, parts[order], on_best_path, item, kernel)


def strongest(scorer: Scorer, class_index: int, top: int | None) -> list[tuple[str, float]]:
    """The names and weights of the `top` features that most favor a class."""
    problem, sign = _problem_of(scorer, class_index)
    names: Sequence[str]
    if (linear := scorer.linear) is None:
        assert isinstance(scorer, BySupport)
        weights = sign * scorer.coefficients[:, problem]
        names = _TrainingItems(scorer.support, np.arange(len(weights)))
    else:
        names = linear.names
        weights = sign * linear.weights(problem)
    helpful = np.flatnonzero(weights > 0)
    order = helpful[np.argsort(-weights[helpful], kind="stable")[:top]]
    return [(names[k], float(weights[k])) for k in order.tolist()]
