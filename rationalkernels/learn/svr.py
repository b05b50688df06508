"""`RationalSVR`: support vector regression on strings and lattices."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import inputs
from rationalkernels.learn.estimator import SupportVectorMachine
from rationalkernels.learn.labels import labels_of
from rationalkernels.learn.targets import Numbers


class RationalSVR(RegressorMixin, SupportVectorMachine, BaseEstimator):
    """Support vector regression, which learns a number for each string or lattice.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression. The default is that of `RationalSVC`.
    C : float, list of float or "search", optional
        The cost of an error beyond `epsilon`. Of several, the one with the least held-out squared error is used. The
        default, and the values that "search" tries, are multiples of the labels' standard deviation.
    epsilon : float, optional
        The error that costs nothing. The default is a tenth of the labels' standard deviation.
    normalize, cv, refit, repair, solver, landmarks, tokens, n_jobs
        As for `RationalSVC`.

    Attributes
    ----------
    kernel_, C_, solver_, intercept_, reading_, cv_results_
        As for `RationalSVC`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> model = rk.RationalSVR().fit(["awful", "rather bad", "quite good", "superb"], [1, 2, 4, 5])
    >>> model.predict(["superb", "rather bad"]).round().tolist()
    [5.0, 2.0]
    """

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        C: float | Sequence[float] | str | None = None,
        *,
        epsilon: float | None = None,
        normalize: bool = True,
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
        self.epsilon = epsilon
        self.normalize = normalize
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
        """Train the regression. The arguments are as for `RationalSVC.fit`, with a number as each item's label."""
        return self.fit_examples(*self.examples(X, y, sample_weight, groups, dev))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Compute the coefficient of determination, R². The arguments are as for `fit`."""
        items = self.as_items(X)
        weights = inputs.sample_weights(sample_weight, items)
        return float(r2_score(labels_of(y, items, Numbers), self.scores(items)[:, 0], sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        return inputs.taking_items(super().__sklearn_tags__())
