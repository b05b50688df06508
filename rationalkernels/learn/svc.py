"""`RationalSVC`: a support vector classifier of strings and lattices."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import inputs, storage
from rationalkernels.learn.estimator import SupportVectorMachine
from rationalkernels.learn.labels import labels_of
from rationalkernels.learn.targets import Multiclass, label_warning
from rationalkernels.support.errors import RationalKernelsError, warn


def _has_probabilities(model: "RationalSVC") -> bool:
    if not model.probability:
        raise AttributeError("Probabilities are calibrated on request: fit with probability=True.")
    return True


class RationalSVC(ClassifierMixin, SupportVectorMachine, BaseEstimator):
    """A support vector classifier of strings and lattices, which trains each class against the rest.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression. The default suits the items, be they words, characters, DNA or proteins, and
        multiplies in their fields. A distance is converted to a similarity.
    C : float, list of float or "search", optional
        The cost of a margin error. Held-out items pick one from a list, and the kernel is computed only once. The
        default is 2, or the value that suits the default kernel.
    multilabel : bool, default=False
        Whether an item has any number of labels, in place of one class.
    threshold : float, optional
        With `multilabel`, the score above which a label is given. By default it is tuned on held-out items.
    normalize : bool, default=True
        Whether to normalize the kernel.
    loss : {"auto", "hinge", "squared_hinge"}, default="auto"
        "auto" is the hinge if LIBSVM or LIBLINEAR is named, if the kernel is indefinite, or if a named kernel learns
        one class per item without landmarks. Otherwise it is the squared hinge, which is solved faster.
    class_weight : "balanced" or dict, optional
        Multiplies C for the items of each class.
    probability : bool, default=False
        Whether to calibrate `predict_proba` on held-out scores.
    out_of_scope : str or int, optional
        The label of items that are examples of no class. It is predicted where the best score is below a threshold,
        the one with the fewest errors on held-out items. With "LABEL=5%", the threshold gives up that share of the
        held-out items that are in scope, and no item needs to have the label.
    rebalance : bool, default=True
        Among three classes or more, whether to raise the scores of those with far fewer items than the others, as far
        as held-out items favor it.
    cv : int, default=5
        The number of folds, where something is chosen on held-out items and `fit` gets no `dev`.
    refit : bool, default=False
        Whether to train on `dev` too, once C, the threshold and probabilities have been chosen on it.
    repair : {"clip", "flip", "square"}, optional
        "clip" and "flip" remove the negative eigenvalues of a kernel that is not positive definite. "square"
        squares the eigenvalues of any kernel, so that an item's values against the others become its features.
    solver : {"auto", "libsvm", "liblinear", "descent"}, default="auto"
        LIBLINEAR works on the features, and the others on the Gram matrix. "auto" picks the cheapest for the loss.
    landmarks : int, optional
        Approximates the kernel by the values against this many training items, so that memory is linear in the items.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split. The default is "words", or "mixed" where the training texts have a script with no
        spaces, such as Chinese. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted.
    kernel_, C_, solver_, threshold_
        The kernel, the C, the solver and the threshold that were used. Scores have the threshold taken off.
    intercept_ : ndarray
        Each class's bias, or a single bias for two classes.
    reading_ : dict
        The arguments of `read` that shaped the training items.
    cv_results_ : dict or None
        The held-out figures for each C, if any items were held out.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVC().fit(["lost card", "new pin"], ["card", "pin"])
    >>> model.predict(["my card"]).tolist()
    ['card']
    """

    # Pickles of release 0.1.0 lack these.
    multilabel = False
    threshold: float | None = None
    threshold_ = 0.0
    loss = "auto"
    refit = False
    out_of_scope: str | int | None = None
    rebalance = True
    landmarks: int | None = None

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        C: float | Sequence[float] | str | None = None,
        *,
        multilabel: bool = False,
        threshold: float | None = None,
        normalize: bool = True,
        loss: str = "auto",
        class_weight: str | Mapping[Any, float] | None = None,
        probability: bool = False,
        out_of_scope: str | int | None = None,
        rebalance: bool = True,
        cv: int = 5,
        refit: bool = False,
        repair: str | None = None,
        solver: str = "auto",
        landmarks: int | None = None,
        tokens: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.C = C
        self.multilabel = multilabel
        self.threshold = threshold
        self.normalize = normalize
        self.loss = loss
        self.class_weight = class_weight
        self.probability = probability
        self.out_of_scope = out_of_scope
        self.rebalance = rebalance
        self.cv = cv
        self.refit = refit
        self.repair = repair
        self.solver = solver
        self.landmarks = landmarks
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, groups: Any = None, dev: Any = None
    ) -> Self:
        """Train the classifier. Without `multilabel`, there must be two classes or more.

        Parameters
        ----------
        X : Corpus, list of items or DataFrame
            In a DataFrame, the items are the column with a name such as "text", or else the first that holds no
            numbers. The other columns are fields, as for `rk.corpus`.
        y : list, array or dict, optional
            A label per item, or a dict from key to label. By default, the labels that came with the items. With
            `multilabel`, each is a set, a list, or a string of labels separated by ";"; or y is a matrix of 0 and 1.
        sample_weight : array-like, optional
            A weight per item, 0 or more.
        groups : list, array or dict, optional
            A group per item, such as its speaker. Folds keep each group whole.
        dev : tuple of (X, y), optional
            Held-out items on which C, the threshold and probabilities are chosen, in place of folds.
        """
        examples, held = self.examples(X, y, sample_weight, groups, dev)
        if not self.multilabel:
            labels = examples.target.predictions(examples.truth.wanted).tolist()
            if warning := label_warning(labels):
                warn(warning.message)
        return self.fit_examples(examples, held)

    def set_fitted(self, fitted: storage.FittedModel) -> None:
        super().set_fitted(fitted)
        self.classes_ = fitted.classes
        self.threshold_ = fitted.threshold

    @property
    def _target(self) -> Multiclass:
        target = self.fitted_.target
        assert isinstance(target, Multiclass)
        return target

    def decision_function(self, X: Any) -> np.ndarray:
        """Compute each item's score for each class, in the shape (len(X), n_classes).

        For two classes the shape is (len(X),), and a positive score favors `classes_[1]`. With `multilabel` there is
        always a column per label, and a label is given where its score is positive.
        """
        scores = self.scores(self.as_items(X))
        return scores[:, 0] if self._target.problems < len(self.classes_) else scores

    def confidence(self, X: Any) -> np.ndarray:
        """Compute the margin between each item's two best scores. Reject the items where it is low.

        With `multilabel` it is the distance from 0 of the score that is closest to it. It is 0 for an item with no
        known feature.
        """
        return self.answers(self.as_items(X)).confidence()

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> np.ndarray:
        """Estimate each item's probability for each of `classes_`. This needs fitting with `probability=True`."""
        answers = self.answers(self.as_items(X))
        if answers.calibration is None:
            raise RationalKernelsError("The model was fitted without probability=True. Fit it again.")
        return answers.probabilities()

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the accuracy, which with `multilabel` is exact match. The arguments are as for `fit`."""
        items = self.as_items(X)
        target = self._target
        truth = target.truth(labels_of(y, items, type(target)))
        is_right = target.is_right(self.scores(items), truth)
        return float(np.average(is_right, weights=inputs.sample_weights(sample_weight, items)))

    def __sklearn_tags__(self) -> Tags:
        tags = inputs.taking_items(super().__sklearn_tags__())
        tags.classifier_tags.multi_label = self.multilabel is True
        return tags
