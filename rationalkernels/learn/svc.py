"""`RationalSVC`: a support vector classifier of strings and lattices."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import decisions, inputs, storage, training
from rationalkernels.learn.explaining import explanation
from rationalkernels.learn.memo import MemoMixin
from rationalkernels.learn.scorers import BySupport
from rationalkernels.support.errors import RationalKernelsError, suggest
from rationalkernels.support.files import PathLike
from rationalkernels.support.threads import Progress


def _has_probabilities(model: "RationalSVC") -> bool:
    if not model.probability:
        raise AttributeError("Probabilities are calibrated on request: fit with probability=True.")
    return True


class RationalSVC(MemoMixin, ClassifierMixin, BaseEstimator):
    """A support vector classifier of strings and lattices, which trains each class against the rest.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression. The default is damped gappy bigrams for words, and damped n-grams for
        characters. A distance is converted to a similarity.
    C : float or list of float, default=2
        The cost of a margin error. Cross-validation picks one from a list, and computes the kernel only once.
    normalize : bool, default=True
        Whether to normalize the kernel.
    class_weight : "balanced" or dict, optional
        Multiplies C for the items of each class.
    probability : bool, default=False
        Whether to calibrate `predict_proba` on held-out scores.
    cv : int, default=5
        The number of folds, for a list of C and for `probability`.
    repair : {"clip", "flip", "square"}, optional
        "clip" and "flip" remove the negative eigenvalues of a kernel that is not positive definite. "square"
        squares the eigenvalues of any kernel, so that an item's values against the others become its features.
    solver : {"auto", "libsvm", "liblinear"}, default="auto"
        LIBSVM works on the Gram matrix and LIBLINEAR on the features. "auto" picks the cheaper.
    tokens : {"words", "chars"}, default="words"
        How plain strings are split. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    kernel_, C_, solver_
        The kernel, the C and the solver that were used.
    intercept_ : ndarray
        Each class's bias, or a single bias for two classes.
    reading_ : dict
        The arguments of `read` that shaped the training items.
    cv_results_ : dict or None
        The held-out errors for each C, if there were folds.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> model.predict(["my card"]).tolist()
    ['card']
    """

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
        """Train the classifier.

        Parameters
        ----------
        X : Corpus or list of items
        y : list, array or dict, optional
            A label per item, or a dict from key to label. By default, the labels that came with the items.
        sample_weight : array-like, optional
            A weight per item, 0 or more.

        Returns
        -------
        self

        Raises
        ------
        RationalKernelsError
            If a parameter, an item or a label is invalid, or there are fewer than two classes.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> model.classes_.tolist()
        ['card', 'pin']
        """
        return self.fit_in_stages(X, y, sample_weight, lambda _name: nullcontext())

    def fit_in_stages(self, X: Any, y: Any, sample_weight: Any, stage: training.Stage) -> Self:
        """`fit`, reporting its progress through `stage`. For use inside the package."""
        settings = training.Settings(*(getattr(self, name) for name in training.Settings._fields))
        settings.check()
        items = inputs.training_items(X, self.tokens)
        examples = inputs.examples(items, y, sample_weight, self.class_weight)
        kernel = inputs.kernel_for(self.kernel, items)
        self._set_fitted(training.train(kernel, examples, settings, self._share.memo, stage))
        return self

    def _set_fitted(self, fitted: storage.Fitted) -> None:
        self._fitted = fitted
        self.classes_ = fitted.classes
        self.C_ = fitted.C
        self.reading_ = fitted.reading
        self.kernel_ = fitted.scorer.kernel
        self.intercept_ = fitted.scorer.bias
        self.solver_ = "libsvm" if isinstance(fitted.scorer, BySupport) else "liblinear"
        self.cv_results_ = fitted.search

    @property
    def fitted_(self) -> storage.Fitted:
        """Everything that training produced. For use inside the package."""
        check_is_fitted(self)
        return self._fitted

    def as_items(self, X: Any) -> Corpus:
        """Convert X as the training items were converted. For use inside the package."""
        symbols = self.fitted_.symbols
        return inputs.later_items(X, self.reading_["tokens"], symbols)

    def scores(self, items: Corpus, progress: Progress | None = None) -> np.ndarray:
        """Score what `as_items` gave, with a column per binary problem. For use inside the package."""
        scorer = self._fitted.scorer
        if (memo := self._share.memo) and isinstance(scorer, BySupport):
            known = memo.block(scorer.kernel, items, scorer.support)
            if known is not None:
                return known @ scorer.coefficients + scorer.bias
        return scorer.scores(items, self.n_jobs, progress)

    def decision_function(self, X: Any) -> np.ndarray:
        """Compute each item's score for each class.

        Parameters
        ----------
        X : Corpus or list of items

        Returns
        -------
        ndarray of shape (len(X), n_classes)
            For two classes the shape is (len(X),), and a positive score favors `classes_[1]`.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item is invalid.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> model.decision_function(["lost card", "new pin"]).round(2).tolist()
        [-1.0, 1.0]
        """
        scores = self.scores(self.as_items(X))
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> np.ndarray:
        """Predict each item's class.

        Parameters
        ----------
        X : Corpus or list of items

        Returns
        -------
        ndarray of shape (len(X),)

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item is invalid.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> model.predict(["my pin"]).tolist()
        ['pin']
        """
        winners = decisions.winners(self.scores(self.as_items(X)))
        return self.classes_[winners]

    def confidence(self, X: Any) -> np.ndarray:
        """Compute the margin between each item's two best scores. Reject the items where it is low.

        Parameters
        ----------
        X : Corpus or list of items

        Returns
        -------
        ndarray of shape (len(X),)

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item is invalid.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> model.confidence(["new pin", "hello"]).round(2).tolist()
        [1.0, 0.0]
        """
        return decisions.margins(self.scores(self.as_items(X)))

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Estimate each item's probability for each class. This needs `probability=True`.

        Parameters
        ----------
        X : Corpus or list of items

        Returns
        -------
        ndarray of shape (len(X), n_classes)

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item is invalid, or `probability` was set only after fitting.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC(probability=True).fit(["card", "pin"] * 5, [0, 1] * 5)
        >>> model.predict_proba(["card"]).round(1).tolist()
        [[0.9, 0.1]]
        """
        scores = self.scores(self.as_items(X))
        if self._fitted.calibration is None:
            raise RationalKernelsError("The model was fitted without probability=True. Fit it again.")
        return self._fitted.calibration.probabilities(scores)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the accuracy.

        Parameters
        ----------
        X : Corpus or list of items
        y : list, array or dict, optional
            A label per item, or a dict from key to label. By default, the labels that came with the items.
        sample_weight : array-like, optional
            A weight per item, 0 or more.

        Returns
        -------
        float

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item, a label or a weight is invalid.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> model.score(["my card", "my pin"], ["card", "card"])
        0.5
        """
        items = self.as_items(X)
        predicted = self.classes_[decisions.winners(self.scores(items))]
        pairs = zip(predicted.tolist(), inputs.label_list(y, items), strict=True)
        weights = inputs.sample_weights(sample_weight, len(items))
        return float(np.average([guess == label for guess, label in pairs], weights=weights))

    def explain(self, X: Any, label: Any = None) -> list[explanation.Explanation]:
        """Split each item's score into the contributions of its features.

        Parameters
        ----------
        X : Corpus or list of items
        label : optional
            The class whose score is explained, by default each item's predicted class.

        Returns
        -------
        list of Explanation

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If an item is invalid, or the model has no such class.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> (why,) = model.explain(["my card"])
        >>> why.label, why.names[0]
        ('card', 'card')
        """
        items = self.as_items(X)
        if label is None:
            chosen = decisions.winners(self.scores(items)).tolist()
        else:
            chosen = [self._class_index(label)] * len(items)
        labels = self.classes_.tolist()
        return [
            explanation.explained(self._fitted.scorer, items[item : item + 1], index, labels[index])
            for item, index in enumerate(chosen)
        ]

    def strongest_features(self, label: Any, top: int | None = 10) -> list[tuple[str, float]]:
        """List the features with the largest weights for a class.

        Parameters
        ----------
        label
            The class.
        top : int or None, default=10
            How many to list, or None for all that have a positive weight.

        Returns
        -------
        list of (str, float)
            Names and weights. If the kernel has no features, training items take their place.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If the model has no such class.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> sorted(name for name, weight in model.strongest_features("pin"))
        ['new', 'new pin', 'pin']
        """
        return explanation.strongest(self.fitted_.scorer, self._class_index(label), top)

    def _class_index(self, label: Any) -> int:
        labels = self.classes_.tolist()
        if label not in labels:
            raise RationalKernelsError(
                f"the model has no class {label!r}. {suggest(str(label), map(str, labels))}"
            )
        return labels.index(label)

    def save(self, path: PathLike) -> None:
        """Write a model file, which holds no pickle and no code. `rk predict` reads it too.

        Parameters
        ----------
        path : str or path

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If it has not been fitted.
        RationalKernelsError
            If the file cannot be written, or cannot hold the labels or a kernel that is the user's own class.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/cards.model")
        """
        storage.save(path, self.get_params(deep=False), self.fitted_)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model file that `save` or `rk train` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        RationalSVC

        Raises
        ------
        RationalKernelsError
            If the file cannot be read, is damaged or is not a classifier.

        Examples
        --------
        >>> import rationalkernels as rk
        >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/cards.model")
        ...     rk.RationalSVC.load(f"{folder}/cards.model").predict(["my card"]).tolist()
        ['card']
        """
        parameters, fitted = storage.load(path)
        self = cls(**parameters)
        self._set_fitted(fitted)
        return self

    def __sklearn_tags__(self) -> Tags:
        return inputs.taking_items(super().__sklearn_tags__())
