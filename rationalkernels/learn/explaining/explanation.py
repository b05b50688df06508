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
    """An item's `score` for the class `label`, which is `bias + contributions.sum()`.

    `names`, `contributions` and `on_best_path` have an entry for each feature, the largest contribution first,
    whatever its sign. For a kernel with no features, `names` are training items and `on_best_path` is None.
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
        """Draws the item, coloured by contribution, as .svg, .png, .pdf or .dot."""
        drawing.format_of(path)
        drawing.save(self._dot(), path)

    def _dot(self) -> str:
        if not isinstance(self.names, FeatureNames):
            raise RationalKernelsError(
                f"{self._kernel!r} has no features to colour, or too many. Use a counter such as ngram(n=3)."
            )
        title = (
            f"item {self.key}, class {self.label}: score {self.score:+.2f}, of which bias {self.bias:+.2f}"
        )
        return pictures.coloured_dot(self._kernel, self._item, self.names, self.contributions, title)

    def _repr_svg_(self) -> str | None:
        return drawing.notebook_svg(self._dot)

    def __repr__(self) -> str:
        return f"<Explanation of {self.key!r}: {self.label!r}, score {self.score:.3f}, {len(self.names):,} parts>"


def _problem_of(scorer: Scorer, place: int) -> tuple[int, int]:
    """The binary problem that scores a class, and the sign with which it does."""
    return (0, 1 if place else -1) if len(scorer.bias) == 1 else (place, 1)


def _largest(values: np.ndarray) -> np.ndarray:
    return np.argsort(-np.abs(values), kind="stable")[: np.count_nonzero(values)]


class _TrainingItems(Sequence[str]):
    """Each is named by its key and its best path, when asked."""

    def __init__(self, support: Corpus, order: np.ndarray) -> None:
        self._support, self._order = support, order

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _TrainingItems(self._support, self._order[index])
        lattice = self._support[int(self._order[index])]
        return f"{lattice.key}: {drawing.shortened(path_text(lattice.best_path()))}"


def path_text(symbols: list[str]) -> str:
    return ("" if all(len(symbol) == 1 for symbol in symbols) else " ").join(symbols)


def explained(scorer: Scorer, item: Corpus, place: int, label: Any) -> Explanation:
    """`item` holds one lattice, and `place` is the class's among all."""
    (problem, sign), kernel = _problem_of(scorer, place), scorer.kernel
    names: Sequence[str]
    if (linear := scorer.linear) is None:
        assert isinstance(scorer, BySupport)
        parts = (
            sign * similarity.values(kernel, item, scorer.support, None)[0] * scorer.coefficients[:, problem]
        )
        order = _largest(parts)
        names, on_best_path = _TrainingItems(scorer.support, order), None
    else:
        counts, best = (kernel.features(each, like=linear.names).matrix for each in (item, item.best_paths()))
        parts = sign * counts.data * linear.weights(problem, counts.indices)
        order = _largest(parts)
        names, on_best_path = (
            linear.names[counts.indices[order]],
            np.isin(counts.indices[order], best.indices),
        )
    bias = float(sign * scorer.bias[problem])
    score = float(sign * scorer.scores(item, None)[0, problem])
    return Explanation(item.keys[0], label, score, bias, names, parts[order], on_best_path, item, kernel)


def strongest(scorer: Scorer, place: int, top: int | None) -> list[tuple[str, float]]:
    problem, sign = _problem_of(scorer, place)
    names: Sequence[str]
    if (linear := scorer.linear) is None:
        assert isinstance(scorer, BySupport)
        weights = sign * scorer.coefficients[:, problem]
        names = _TrainingItems(scorer.support, np.arange(len(weights)))
    else:
        names, weights = linear.names, sign * linear.weights(problem)
    helpful = np.flatnonzero(weights > 0)
    return [
        (names[k], float(weights[k]))
        for k in helpful[np.argsort(-weights[helpful], kind="stable")[:top]].tolist()
    ]
