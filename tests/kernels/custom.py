"""Kernels written as a user would write them."""

import numpy as np

import rationalkernels as rk


class Overlap(rk.Kernel):
    """The least that a subclass can define. It is not symmetric."""

    def compute(self, X, Y):
        return [[sum(word in y.best_path() for word in x.best_path()) for y in Y] for x in X]


class Length(rk.Kernel):
    is_symmetric = True
    is_positive_definite = True

    def __init__(self, decay=0.5):
        self.decay = decay

    def compute(self, X, Y):
        return self.decay ** np.abs(np.subtract.outer(lengths(X), lengths(Y)))

    def compute_diag(self, X):
        return np.ones(len(X))


class Doubled(rk.Kernel):
    def __init__(self, kernel):
        self.kernel = kernel

    def compute(self, X, Y):
        return 2 * self.kernel(X, Y)


def lengths(items):
    return [len(item.best_path()) for item in items]
