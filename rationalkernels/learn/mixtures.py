"""`learned`: the weights of a default kernel's terms, and whether each field is added or multiplied.

A mixture is judged on a sample of the items, each scored by a ridge regression that was trained on all the others.
Those scores need no folds: with A = (K + λI)⁻¹, item i's is yᵢ − (A y)ᵢ / Aᵢᵢ. One choice is changed at a time, and
only where the gain is beyond chance, so a few items keep the usual mixture.
"""

import logging
from collections.abc import Sequence
from functools import cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.kernels.base import Kernel
from rationalkernels.learn import decisions, similarity
from rationalkernels.learn.inputs import Examples
from rationalkernels.learn.targets import Multiclass

log = logging.getLogger("rationalkernels")

_OFFSET = 0.25
"""Added to the items' kernel before fields multiply it, so that a field counts where items share nothing."""
_SHARES = (0, 0.25, 0.5, 0.75, 1)
_FIELD_WEIGHTS = (0.3, 1, 3)
_PRODUCT_ALLOWANCE = 0.1
"""A product gains more from further items than a sum does, so a small sample overrates its loss by about this."""
_STANDARD_ERRORS = 2
_LEAST_GAIN = 0.02
_LEAST_ITEMS = 50
_SAMPLE = (1200, 3000)
_ITEMS_PER_CLASS = 30


class Mixture(NamedTuple):
    """How terms and fields make one kernel."""

    shares: tuple[float, ...]
    """Of the terms on the items themselves. They sum to 1."""
    field_weights: tuple[float | None, ...]
    """Of each field that is added, where the rest of the kernel weighs 1. None multiplies the field in."""

    def of(self, terms: Sequence[Any], fields: Sequence[Any]) -> Any:
        """The mixture of kernels, or of their matrices."""
        weighted = zip(self.shares, terms, strict=True)
        total = reduce(add, (term if share == 1 else share * term for share, term in weighted if share))
        pairs = list(zip(self.field_weights, fields, strict=True))
        size = 1.0
        if factors := [field + 1 for weight, field in pairs if weight is None]:
            total = reduce(lambda product, factor: product * factor, factors, total + _OFFSET)
            size = (1 + _OFFSET) * 2 ** len(factors)
        return reduce(add, (weight * size * field for weight, field in pairs if weight), total)

    def with_share(self, term: int, share: float) -> "Mixture":
        """The other terms divide the rest as they did, or evenly if they had nothing."""
        others = np.array(self.shares) if self.shares[term] < 1 else np.ones(len(self.shares))
        others[term] = 0
        shares = (1 - share) * others / others.sum()
        shares[term] = share
        return self._replace(shares=tuple(shares.round(2).tolist()))

    def with_field(self, field: int, weight: float | None) -> "Mixture":
        """The same but for one field."""
        weights = list(self.field_weights)
        weights[field] = weight
        return self._replace(field_weights=tuple(weights))


def learned(
    start: Mixture,
    terms: Sequence[Kernel],
    fields: Sequence[Kernel],
    examples: Examples,
    C: float,
    jobs: int | None,
) -> Mixture:
    """The mixture that suits the examples. The terms and fields are positive definite, with values up to 1."""
    if len(examples.items) < _LEAST_ITEMS or len(terms) + len(fields) < 2:
        return start
    sample = _sample(examples)
    items = examples.items[sample]
    matrices = [similarity.values(each, items, None, jobs).astype(np.float32) for each in (*terms, *fields)]
    wanted = examples.truth.wanted[sample].astype(np.float32)
    weights = examples.weights[sample] / examples.weights[sample].mean()

    @cache
    def losses(mixture: Mixture) -> np.ndarray:
        scores = _held_out_scores(mixture.of(matrices[: len(terms)], matrices[len(terms) :]), wanted, C)
        return weights * _losses(scores, wanted, examples)

    def better(mixture: Mixture, rivals: list[Mixture], allowance: float) -> Mixture:
        rival = min(rivals, key=lambda each: losses(each).mean())
        gains = (1 - allowance) * losses(mixture) - losses(rival)
        log.debug("%s has a loss of %.4f, against %.4f", rival, losses(rival).mean(), losses(mixture).mean())
        return rival if gains.mean() > _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains)) else mixture

    best = start
    allowance = _PRODUCT_ALLOWANCE * (1 - len(sample) / len(examples.items))
    for field in range(len(fields)):
        best = better(best, [best.with_field(field, weight) for weight in _FIELD_WEIGHTS], allowance)
    for term in reversed(range(1, len(terms))):
        best = better(best, [best.with_share(term, share) for share in _SHARES], _LEAST_GAIN)
    return best


def _sample(examples: Examples) -> np.ndarray:
    """An eighth of the items, within limits. Of many classes it takes some, so that an item has others of its own."""
    count = len(examples.items)
    size = int(np.clip(count // 8, *_SAMPLE))
    if type(examples.target) is not Multiclass:
        return similarity.sample_indices(count, size)
    classes = decisions.winners(examples.truth.wanted)
    sizes = np.bincount(classes)
    order = np.random.default_rng(0).permutation(len(sizes))
    enough = np.searchsorted(np.minimum(sizes[order], _ITEMS_PER_CLASS).cumsum(), size) + 1
    members = np.flatnonzero(np.isin(classes, order[:enough]))
    return members[similarity.sample_indices(len(members), size)]


def _held_out_scores(matrix: np.ndarray, wanted: np.ndarray, C: float) -> np.ndarray:
    """Each item's scores by the others, on the normalized kernel."""
    from scipy.linalg import lapack

    norms = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    system = matrix / norms / norms[:, None] + 1  # The constant stands for the bias.
    system[np.diag_indices(len(system))] += 0.5 / C
    factor, _ = lapack.spotrf(system.T, lower=True, overwrite_a=True)
    inverse, _ = lapack.strtri(factor, lower=True, overwrite_c=True)
    coefficients = inverse.T @ (inverse @ (wanted - wanted.mean(axis=0)))
    return wanted - coefficients / np.einsum("ij,ij->j", inverse, inverse)[:, None]


def _losses(scores: np.ndarray, wanted: np.ndarray, examples: Examples) -> np.ndarray:
    """For one class per item a smoothed error, and otherwise the squared errors that training minimizes."""
    if examples.target.is_regression:
        return ((scores - wanted) ** 2).sum(axis=1)
    if type(examples.target) is not Multiclass:
        return (np.maximum(1 - wanted * scores, 0) ** 2).sum(axis=1)
    margins = (wanted * scores)[:, 0]
    if scores.shape[1] > 1:
        margins = scores[wanted > 0] - np.where(wanted > 0, -np.inf, scores).max(axis=1)
    return (1 - np.tanh(2 * margins / (np.abs(margins).mean() or 1))) / 2
