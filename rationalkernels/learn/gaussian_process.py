"""`GaussianProcessKernel`: a kernel as the covariance of scikit-learn's Gaussian processes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.items import corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import inputs
from rationalkernels.support.errors import RationalKernelsError, suggest, warn

_STEP = 1e-3
"""Of a central difference in a parameter's logarithm. A grammar's weights may have only seven digits."""


class GaussianProcessKernel(kernels.GenericKernelMixin, kernels.Kernel):
    """Make a kernel the covariance of a `GaussianProcessRegressor` or `GaussianProcessClassifier`.

    It adds to and multiplies with scikit-learn's own kernels, such as `ConstantKernel` and `WhiteKernel`. X is a list
    of strings, or a Corpus.

    Parameters
    ----------
    kernel : Kernel or str
        A kernel or a KERNEL expression, used as it is. It should be positive definite.
    ranges : dict, optional
        The parameters that the process may fit, by the names of `kernel.get_params()`, each with its lowest and highest
        value, as in ``{"sigma": (0.1, 10)}``. Their gradients are taken by central differences.
    tokens : {"words", "chars", "mixed"}, optional
        How plain strings are split, by default into words.
    n_jobs : int, optional
        The number of cores, by default all.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> process = GaussianProcessRegressor(rk.GaussianProcessKernel("ngram(n=1)")).fit(["good", "bad"], [1, -1])
    >>> mean, deviation = process.predict(["good", "good enough"], return_std=True)
    >>> mean.round(2).tolist(), deviation.round(2).tolist()
    ([1.0, 1.0], [0.0, 1.0])
    """

    def __init__(
        self,
        kernel: Kernel | str,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        tokens: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.ranges = ranges
        self.tokens = tokens
        self.n_jobs = n_jobs

    @property
    def _parsed(self) -> Kernel:
        return inputs.given_kernel(self.kernel)

    @property
    def hyperparameters(self) -> list[kernels.Hyperparameter]:
        """Those of `ranges`."""
        return [kernels.Hyperparameter(name, "numeric", ends) for name, ends in (self.ranges or {}).items()]

    @property
    def theta(self) -> np.ndarray:
        """The logarithms of the parameters that are fitted."""
        known = self._parsed.get_params() if self.ranges else {}
        for name, (low, high) in (self.ranges or {}).items():
            if name not in known:
                raise RationalKernelsError(
                    f"{self.kernel!r} has no parameter {name!r}. {suggest(name, known)}"
                )
            if not (isinstance(known[name], Real) and 0 < low <= known[name] <= high):
                raise RationalKernelsError(
                    f"{name} is {known[name]!r}, and has the range {low} to {high}. Give a range above 0 that holds it."
                )
        return np.log([float(known[name]) for name in self.ranges or {}])

    @theta.setter
    def theta(self, theta: np.ndarray) -> None:
        self.kernel = self._at(theta) if self.ranges else self.kernel

    def _at(self, theta: np.ndarray) -> Kernel:
        ranges = (self.ranges or {}).items()
        values = {
            name: float(np.clip(np.exp(log), *ends)) for (name, ends), log in zip(ranges, theta, strict=True)
        }
        return self._parsed.set_params(**values)

    def _items(self, X: Any) -> Corpus:
        return X if isinstance(X, Corpus) else corpus(X, tokens=self.tokens)

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        """Compute the matrix and, with `eval_gradient`, its gradient by `theta` in a third dimension."""
        kernel = self._parsed
        if kernel.is_distance:
            raise RationalKernelsError(
                f"{kernel!r} is a distance. Make it a covariance with .gaussian(sigma=...)."
            )
        if not kernel.is_positive_definite:
            warn(
                "the covariance is not positive definite by construction. If the fit fails, add a WhiteKernel."
            )
        if eval_gradient and Y is not None:
            raise RationalKernelsError("The gradient is that of the square matrix. Give no Y.")
        items = self._items(X)
        matrix = kernel(items, None if Y is None else self._items(Y), jobs=self.n_jobs)
        return (matrix, self._gradient(items)) if eval_gradient else matrix

    def _gradient(self, items: Corpus) -> np.ndarray:
        """At an end of its range, a parameter has a one-sided difference."""
        theta = self.theta
        gradient = np.zeros((len(items), len(items), len(theta)))
        for k, step in enumerate(_STEP * np.eye(len(theta))):
            low, high = (np.clip(theta + move, *self.bounds.T) for move in (-step, step))
            if high[k] > low[k]:
                rise = self._at(high)(items, jobs=self.n_jobs) - self._at(low)(items, jobs=self.n_jobs)
                gradient[:, :, k] = rise / (high[k] - low[k])
        return gradient

    def diag(self, X: Any) -> np.ndarray:
        """Compute each item's value with itself."""
        return self._parsed.diag(self._items(X), jobs=self.n_jobs)

    def is_stationary(self) -> bool:
        """False, since strings have no differences."""
        return False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.kernel})"
