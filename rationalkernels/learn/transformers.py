"""Items for any scikit-learn estimator: `KernelVectorizer` and `KernelTransformer`, on their base `ItemTransformer`."""

import warnings
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operations.fields import fields_in
from rationalkernels.learn import defaults, inputs, pipelines, similarity
from rationalkernels.learn.sharing import SharesCache
from rationalkernels.support.errors import RationalKernelsError, warn


class ItemTransformer(TransformerMixin, BaseEstimator):
    """Converts the items, and remembers how. A subclass overrides `fit` or `fit_transform`."""

    kernel: Kernel | str | None
    tokens: str | None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.1.0 have no fields, and keep the tokens alone of the reading options."""
        if "_tokens" in state:
            state = {"_reading": {"tokens": state.pop("_tokens")}, "_fields": {}, **state}
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to the training items, which determine the columns. X is a Corpus, a list of items or a DataFrame."""
        self.fit_transform(X)
        return self

    def _prepare(self, X: Any) -> tuple[Kernel, Corpus]:
        items = inputs.training_items(X, self.tokens)
        kernel = (
            defaults.counter_for(items).normalized()
            if self.kernel is None
            else inputs.given_kernel(self.kernel)
        )
        items = inputs.with_only(items, fields_in(kernel))
        self._reading = inputs.reading_of(items, self.tokens)
        self._symbols = items.symbols
        self._fields = inputs.field_kinds(items)
        return kernel, items

    def _items(self, X: Any) -> Corpus:
        check_is_fitted(self)
        return inputs.later_items(X, self._reading, self._symbols, self._fields)

    def __sklearn_tags__(self) -> Tags:
        return inputs.taking_items(super().__sklearn_tags__())


class KernelVectorizer(ItemTransformer):
    """Transform items to a sparse matrix of a kernel's features, with the columns of the training items.

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression, used as it is. The default is a counter that suits the items, normalized.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel that was used. It must have features.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.KernelVectorizer("ngram(n=1)").fit_transform(["a b", "b c"]).shape
    (2, 3)
    """

    def __init__(
        self, kernel: Kernel | str | None = None, *, tokens: str | None = None, n_jobs: int | None = None
    ) -> None:
        self.kernel = kernel
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit_transform(self, X: Any, y: Any = None) -> sparse.csr_matrix:
        """Fit to the training items, and count their features."""
        kernel, items = self._prepare(X)
        matrix, self._names = kernel.features(items, jobs=self.n_jobs)
        self.kernel_ = kernel
        return matrix

    def transform(self, X: Any) -> sparse.csr_matrix:
        """Count the features that training saw, with a row per item."""
        items = self._items(X)
        return self.kernel_.features(items, like=self._names, jobs=self.n_jobs).matrix

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name each column by its feature's symbols, joined by spaces."""
        check_is_fitted(self)
        return np.fromiter(self._names, object, len(self._names))


class KernelTransformer(SharesCache, ItemTransformer):
    """Transform items to their kernel values against the training items, for kernel="precomputed".

    Parameters
    ----------
    kernel : Kernel or str, optional
        A kernel or a KERNEL expression, used as it is. The default is a counter that suits the items, normalized.
    repair : {"clip", "flip", "square"}, optional
        "clip" and "flip" remove the negative eigenvalues of a kernel that is not positive definite, in the
        training matrix and in later rows alike. "square" squares the eigenvalues of any kernel. A distance is
        converted to a similarity first.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split. A Corpus is already split.
    n_jobs : int, optional
        The number of cores, by default all.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel that was used.
    items_ : Corpus
        The training items.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> rk.KernelTransformer("ngram(n=1)").fit_transform(["a b", "b c"]).shape
    (2, 2)
    """

    def __init__(
        self,
        kernel: Kernel | str | None = None,
        *,
        repair: str | None = None,
        tokens: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.repair = repair
        self.tokens = tokens
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep the training items. Their matrix is computed only if it has to be repaired."""
        self._keep(X)
        kernel = self.kernel_
        if similarity.needed(self.repair, kernel):
            self._training_matrix()
            return self
        kernel.problem(self.items_, None, EngineOptions())  # It checks the items.
        if not (kernel.is_positive_definite or kernel.is_distance):
            sample = self.items_[similarity.sample_indices(len(self.items_), similarity.SPECTRUM_SAMPLE)]
            with warnings.catch_warnings(action="ignore"):  # All the items have been checked.
                matrix = similarity.values(kernel, sample, None, self.n_jobs)
            similarity.warn_if_indefinite(kernel, matrix)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit to the training items, and compute their square matrix."""
        self._keep(X)
        return self._training_matrix()

    def _keep(self, X: Any) -> None:
        similarity.check_repair(self.repair)
        kernel, items = self._prepare(X)
        self.kernel_ = similarity.as_similarity(kernel, items, self.n_jobs) if self.repair else kernel
        self.items_ = items
        self._projection: np.ndarray | None = None
        self._check_use(kernel)

    def _check_use(self, given: Kernel) -> None:
        """Object to distances where similarities may be wanted, and to the reverse."""
        step = pipelines.step_after(self)
        wants_distances = pipelines.takes_distances(step)
        if self.kernel_.is_distance and not wants_distances:
            warn(
                f'{given!r} is a distance, and not positive definite. It suits metric="precomputed"; for '
                'kernel="precomputed", give repair="clip".'
            )
        elif wants_distances and not self.kernel_.is_distance:
            message = (
                f'{type(step).__name__} with "precomputed" takes distances, and would take the items that '
                f"{self.kernel_!r} finds most alike for the farthest. Give the kernel's .distance(), or use "
                "rk.NeighborsTransformer."
            )
            if self.kernel_.is_positive_definite:
                raise RationalKernelsError(message)
            warn(message)  # A kernel of the user's may be a distance that does not say so.

    def _training_matrix(self) -> np.ndarray:
        kernel = self.kernel_
        if cache := self._share.cache:
            matrix = cache.square(kernel, self.items_, self.n_jobs)
        else:
            matrix = similarity.values(kernel, self.items_, None, self.n_jobs)
        if repair := similarity.needed(self.repair, kernel):
            matrix, self._projection = similarity.repaired(matrix, repair)
        elif not kernel.is_distance:
            similarity.warn_if_indefinite(kernel, matrix)
        return matrix

    def transform(self, X: Any) -> np.ndarray:
        """Compute a row for each item, with a column for each training item."""
        items = self._items(X)
        cache = self._share.cache
        rows = cache.block(self.kernel_, items, self.items_) if cache else None
        if rows is None:
            rows = similarity.values(self.kernel_, items, self.items_, self.n_jobs)
        return rows if self._projection is None else rows @ self._projection

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name each column by the key of its training item."""
        check_is_fitted(self)
        return np.array(self.items_.keys, object)
