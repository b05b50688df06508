"""`weighted_parts`: a score as a sum over features, where the kernel multiplies kernels that have them.

A score is Σ coefficient(s) K(x, s), over the support items s. In a product K₁K₂, each pair of a feature of K₁ and
a feature of K₂ contributes, and the pair's two features take half each. Summed over its partners, a feature f of K₁
then gets φ_f(x) Σ w(s) φ_f(s), where w(s) = coefficient(s) K₂(x, s) / 2. So a part with features is explained as a
linear kernel is, with other weights on the support items, and no pair is ever listed.

A polynomial's offset, and a factor with no features, take no share: they only weigh their partners. The product of
two such belongs to no feature, and is the `rest`.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.operations.algebra import Pointwise, Polynomial, Scaled, Sum
from rationalkernels.learn.index import Combined, Converted, Index, Inverted, Scaling, inverse_norms


class WeightedPart(NamedTuple):
    """A part of the kernel that has features. For item x, they have the weights `inverted.by_feature @ weights[x]`."""

    kernel: Kernel
    """The part, as a kernel on the items that are explained."""
    inverted: Inverted
    items: Corpus
    """The items as `inverted` sees them."""
    weights: np.ndarray
    """A row for each item, and a column for each support item."""


class _Split(NamedTuple):
    """A kernel between some items and the support items."""

    values: np.ndarray
    squares: np.ndarray
    """Each item's value with itself."""
    rest: np.ndarray
    """The part of `values` that belongs to no feature."""
    parts: Callable[[np.ndarray], list[WeightedPart]]
    """Passes weights on the values down to the parts that have features."""


def can_split(index: Index) -> bool:
    """Whether `weighted_parts` gives features for this kernel, in every term of a sum."""
    if isinstance(index, Scaling | Converted):
        return can_split(index.inner)
    if isinstance(index, Combined) and isinstance(index.kernel, Pointwise):
        return any(map(can_split, index.parts))
    if isinstance(index, Combined) and isinstance(index.kernel, Sum | Scaled | Polynomial):
        return all(map(can_split, index.parts))
    return isinstance(index, Inverted)


def weighted_parts(
    index: Index, items: Corpus, coefficients: np.ndarray
) -> tuple[list[WeightedPart], np.ndarray]:
    """Split the items' scores, given a coefficient for each support item. Also return each item's rest."""
    split = _split(index, items)
    return split.parts(np.broadcast_to(coefficients, split.values.shape)), split.rest @ coefficients


def _split(index: Index, items: Corpus) -> _Split:
    if isinstance(index, Inverted):
        values, squares = index.values(items)
        return _Split(values, squares, 0 * values, lambda w: [WeightedPart(index.kernel, index, items, w)])
    if not can_split(index):
        values, squares = index.values(items)
        return _Split(values, squares, values, lambda _: [])
    if isinstance(index, Converted):
        inner = _split(index.inner, index.kernel.converted(items))
        return inner._replace(parts=lambda w: [_inside(index.kernel, part) for part in inner.parts(w)])
    if isinstance(index, Scaling):
        inner = _split(index.inner, index.rescaled(items))
        own = inverse_norms(inner.squares, items)
        factors = np.outer(own, index.factors)
        return _Split(
            inner.values * factors, 1.0 * (own > 0), inner.rest * factors, lambda w: inner.parts(w * factors)
        )
    assert isinstance(index, Combined)
    operands = [_split(part, items) for part in index.parts]
    shares = _shares(index.kernel, operands)
    return _Split(
        index.kernel.combine(*(each.values.copy() for each in operands)),
        index.kernel.combine(*(each.squares.copy() for each in operands)),
        index.kernel.combine(*(each.rest.copy() for each in operands)),
        lambda w: [
            part for each, share in zip(operands, shares, strict=True) for part in each.parts(w * share)
        ],
    )


def _shares(kernel: Kernel, operands: list[_Split]) -> list[np.ndarray | float]:
    """For each operand, the factor with which its features' values enter the kernel's."""
    if isinstance(kernel, Pointwise):
        return [other.rest + (other.values - other.rest) / 2 for other in reversed(operands)]
    if isinstance(kernel, Polynomial):
        # With a = K + offset and b = rest + offset, the features get aᵈ − bᵈ = (a − b) Σ aᵏ bᵈ⁻¹⁻ᵏ.
        a = operands[0].values + kernel.offset
        b = operands[0].rest + kernel.offset
        return [sum(a**k * b ** (kernel.degree - 1 - k) for k in range(kernel.degree))]
    return [kernel.factor] if isinstance(kernel, Scaled) else [1.0, 1.0]


def _inside(conversion: Kernel, part: WeightedPart) -> WeightedPart:
    """The part as a kernel on the items before their conversion."""
    outer = copy.copy(conversion)
    vars(outer)["kernel"] = part.kernel
    return part._replace(kernel=outer)
