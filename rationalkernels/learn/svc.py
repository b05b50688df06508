"""`RationalSVC`: a support vector classifier of strings and lattices."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from rationalkernels.automata.corpus import Corpus, compacted
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import decisions, inputs, similarity, storage, validation
from rationalkernels.learn.explaining import explanation
from rationalkernels.learn.memo import Share
from rationalkernels.learn.planning import SOLVERS, choose_solver
from rationalkernels.learn.scorers import BySupport
from rationalkernels.learn.solvers import OnFeatures, OnMatrix, Solver, positives
from rationalkernels.support.errors import RationalKernelsError, require_choice, suggest, warn
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress, thread_count

Stage = Callable[[str], AbstractContextManager[Progress | None]]
"""Opens a named stage of the work, as the command line's progress bar does."""


def _has_probabilities(model: "RationalSVC") -> bool:
    if not model.probability:
        raise AttributeError("Probabilities are calibrated on request: fit with probability=True.")
    return True


class RationalSVC(ClassifierMixin, BaseEstimator):
    """Items are a Corpus, or a list of strings, token lists or FSTs. Many classes are one against the rest.

    kernel: a Kernel or a KERNEL expression. The default is damped gappy bigrams, and for characters damped
        n-grams. A distance is made a similarity.
    C: the cost of a margin error; or a list, of which cross-validation picks one, computing the kernel once.
    normalize: whether the kernel is normalized.
    class_weight: "balanced", or a dict. It multiplies C for the items of each class.
    probability: calibrates `predict_proba` on held-out scores.
    cv: the number of folds, for a list of C and for `probability`.
    repair: "clip" or "flip" mends the negative eigenvalues of a kernel that is not positive definite.
        "square" squares all eigenvalues, of any kernel: an item's values against the others become its features.
    solver: "libsvm" on the Gram matrix, "liblinear" on the features, or "auto" for the cheaper.
    tokens: how plain strings are split, into "words" or "chars". A Corpus is split already.
    n_jobs: the number of cores; by default all.

    After `fit` it has `classes_`, `kernel_` (the kernel as used), `C_`, `solver_`, `intercept_`, `reading_` (the
    arguments of `read` that shaped the training items) and `cv_results_` (a search's table, or None).
    """

    _share = Share()

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        C: float | Sequence[float] = 2.0,
        *,
        normalize: bool = True,
        class_weight: str | Mapping[Any, float] | None = None,
        probability: bool = False,
        cv: int = 5,
        repair: str | None = None,
        solver: str = "auto",
        tokens: str = "words",
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.C = C
        self.normalize = normalize
        self.class_weight = class_weight
        self.probability = probability
        self.cv = cv
        self.repair = repair
        self.solver = solver
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """`y` has a label for each item, or is a dict by key. It may be left out if X's file had labels."""
        return self._fit(X, y, sample_weight, lambda _name: nullcontext())

    def _fit(self, X: Any, y: Any, sample_weight: Any, stage: Stage) -> Self:
        Cs, is_search = validation.candidates(self.C), isinstance(self.C, Iterable)
        require_choice("solver", self.solver, SOLVERS)
        similarity.check_repair(self.repair)
        thread_count(self.n_jobs)
        items = inputs.training_items(X, self.tokens)
        labels, given = inputs.label_list(y, items), inputs.sample_weights(sample_weight, len(items))
        weights = given * inputs.class_weights(self.class_weight, labels, given)
        if not (kept := weights > 0).all():
            items, labels = items[kept], list(itertools.compress(labels, kept))
            given, weights = given[kept], weights[kept]
        items = compacted(items)
        classes, targets = inputs.encoded(labels)
        folds = validation.folds_of(targets, classes, self.cv) if is_search or self.probability else []
        problems = len(positives(len(classes))) * (1 + len(Cs) * len(folds))

        with stage("kernel") as progress:
            solver = self._solver(items, problems, bool(folds), progress)
        with stage("training") as progress:
            done = itertools.count(1)

            def tick() -> None:
                if progress:
                    progress(next(done), problems)

            best, table, calibration = 0, None, None
            if folds:
                scores = validation.held_out_scores(solver, targets, [C * weights for C in Cs], folds, tick)
                best, table = validation.compared(Cs, scores, targets, weights)
                if self.probability:
                    calibration = decisions.calibrated(scores[best], targets, given)
            scorer = solver.scorer(solver.solve(targets, Cs[best] * weights, tick))
        reading = {"tokens": self.tokens, **items.options}
        return self._take(
            storage.Fitted(scorer, classes, Cs[best], items.symbols, reading, calibration, table)
        )

    def _solver(self, items: Corpus, problems: int, has_folds: bool, progress: Progress | None) -> Solver:
        kernel = similarity.as_similarity(inputs.kernel_for(self.kernel, items), items, self.n_jobs)
        kernel = kernel.normalized() if self.normalize else kernel
        name = self.solver
        if name == "auto":
            name = "libsvm" if self.repair == "square" else choose_solver(kernel, items, problems, has_folds)
        elif name == "liblinear" and self.repair == "square":
            raise RationalKernelsError("the repair square works on the Gram matrix. Use the solver auto.")
        solver: Solver
        if name == "liblinear":
            solver = OnFeatures(kernel, items, self.n_jobs)
            is_blind = not solver.counts.nnz
        else:
            if memo := self._share.memo:
                matrix = memo.square(kernel, items, self.n_jobs)
            else:
                matrix = similarity.values(kernel, items, None, self.n_jobs, progress)
            solver = OnMatrix(kernel, items, matrix, self.repair, self.n_jobs)
            is_blind = all(np.count_nonzero(row) <= 1 for row in matrix)
        if is_blind and len(items) > 10:
            warn(
                f"under {kernel!r} no two training items have anything in common, so nothing can be learnt. "
                'Use shorter features or, for sequences with no spaces, --tokens chars (tokens="chars").'
            )
        return solver

    def _take(self, fitted: storage.Fitted) -> Self:
        self._fitted = fitted
        self.classes_, self.C_, self.reading_ = fitted.classes, fitted.C, fitted.reading
        self.kernel_, self.intercept_ = fitted.scorer.kernel, fitted.scorer.bias
        self.solver_ = "libsvm" if isinstance(fitted.scorer, BySupport) else "liblinear"
        self.cv_results_ = fitted.search
        return self

    def _items(self, X: Any) -> Corpus:
        check_is_fitted(self)
        return inputs.later_items(X, self.reading_["tokens"], self._fitted.symbols)

    def _scores(self, X: Any, progress: Progress | None = None) -> np.ndarray:
        """A column for each binary problem."""
        items, scorer = self._items(X), self._fitted.scorer
        if (memo := self._share.memo) and isinstance(scorer, BySupport):
            known = memo.block(scorer.kernel, items, scorer.support)
            if known is not None:
                return known @ scorer.coefficients + scorer.bias
        return scorer.scores(items, self.n_jobs, progress)

    def decision_function(self, X: Any) -> np.ndarray:
        """A score for each item and class. For two classes one score an item, positive for `classes_[1]`."""
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        winners = decisions.winners(self._scores(X))
        return self.classes_[winners]

    def confidence(self, X: Any) -> np.ndarray:
        """The margin between each item's two best scores. Reject the items where it is low."""
        return decisions.margins(self._scores(X))

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """A probability for each item and class."""
        scores = self._scores(X)
        if self._fitted.calibration is None:
            raise RationalKernelsError("The model was fitted without probability=True. Fit it again.")
        return self._fitted.calibration.probabilities(scores)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy."""
        items = self._items(X)
        pairs = zip(self.predict(items).tolist(), inputs.label_list(y, items), strict=True)
        weights = inputs.sample_weights(sample_weight, len(items))
        return float(np.average([guess == label for guess, label in pairs], weights=weights))

    def explain(self, X: Any, label: Any = None) -> list[explanation.Explanation]:
        """For each item, what makes up its score for `label`, by default its predicted class."""
        items = self._items(X)
        chosen = (
            decisions.winners(self._scores(items)) if label is None else [self._place(label)] * len(items)
        )
        labels = self.classes_.tolist()
        return [
            explanation.explained(self._fitted.scorer, items[item : item + 1], int(place), labels[place])
            for item, place in enumerate(chosen)
        ]

    def strongest_features(self, label: Any, top: int | None = 10) -> list[tuple[str, float]]:
        """The features with the largest weights for a class. A kernel with no features gives training items."""
        check_is_fitted(self)
        return explanation.strongest(self._fitted.scorer, self._place(label), top)

    def _place(self, label: Any) -> int:
        labels = self.classes_.tolist()
        if label not in labels:
            raise RationalKernelsError(
                f"the model has no class {label!r}. {suggest(str(label), map(str, labels))}"
            )
        return labels.index(label)

    def save(self, path: PathLike) -> None:
        """Writes a model file, which holds no pickle and no code. `rk predict` reads it too."""
        check_is_fitted(self)
        storage.save(path, self.get_params(deep=False), self._fitted)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The model that `save` or `rk train` wrote."""
        parameters, fitted = storage.load(path)
        return cls(**parameters)._take(fitted)

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        twin._share = self._share.for_clone()
        return twin

    def __sklearn_tags__(self) -> Tags:
        return inputs.taking_items(super().__sklearn_tags__())
