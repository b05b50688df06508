"""`LandmarkTransformer`: Nyström features of any kernel, for any scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import landmarks, similarity
from rationalkernels.learn.transformers import ItemTransformer


class LandmarkTransformer(ItemTransformer):
    """Transform items to dense Nyström features, whose inner products approximate any kernel.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression, used as it is. A distance is converted to a similarity, and negative
        eigenvalues are dropped. The default is a counter that suits the items, normalized.
    landmarks : int, default=1000
        How many training items to sample, the same on every run. With all of them, a positive definite kernel is exact.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel that was used.
    landmarks_ : Corpus
        The sample.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> features = rk.LandmarkTransformer("ngram(n=1)", landmarks=2).fit_transform(["a b", "b c"])
    >>> (features @ features.T).round(6).tolist()
    [[2.0, 1.0], [1.0, 2.0]]
    """

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        landmarks: int = 1000,
        *,
        tokens: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.landmarks = landmarks
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the landmarks from the training items."""
        landmarks.check_count(self.landmarks)
        kernel, items = self._prepare(X)
        self.kernel_ = similarity.as_similarity(kernel, items, self.n_jobs)
        self.landmarks_ = items[similarity.sample_indices(len(items), self.landmarks)]
        self._map = landmarks.Nystroem.of(self.kernel_, self.landmarks_, None, self.n_jobs)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Compute a row per item, with a column per positive eigenvalue of the landmarks, the largest first."""
        items = self._items(X)
        return self._map.features(items, self.n_jobs)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns `component0`, `component1` and so on."""
        check_is_fitted(self)
        return np.array([f"component{number}" for number in range(self._map.projection.shape[1])], object)
