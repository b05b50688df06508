"""`inner_products`: the Gram matrix of feature counts, some of whose values may be beyond the range of a float."""

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.engines.counts import SMALLEST, Counts
from rationalkernels.engines.features.product import Product
from rationalkernels.engines.gram import Gram, Problem
from rationalkernels.engines.logarithms import RescaledLogarithms, are_moderate, logarithms_of


def inner_products(counts: Counts, problem: Problem) -> Gram:
    """Return the Gram of the counts of the problem's items.

    If an item's value with itself leaves the range of a float, asking for values warns or raises `LimitError`, and
    `logarithms` has them all.
    """
    product = Product(counts, problem.layout, problem.options.jobs)
    squares = product.diagonal()
    if ((squares > SMALLEST) & (squares < 1 / SMALLEST)).all():
        return product
    if not counts.logs and counts.lie_within(SMALLEST**0.5):  # The items of norm 0 have no features.
        return product
    return _WideProduct(product, counts, problem.items, problem.options.jobs)


class _WideProduct(Gram):
    def __init__(self, product: Product, counts: Counts, items: Corpus, jobs: int | None) -> None:
        self.layout = product.layout
        self.grain = product.grain
        self._product = product
        self._counts = counts
        self._items = items
        self._jobs = jobs
        self._is_checked = False

    def _check(self) -> None:
        if not self._is_checked:
            self._counts.warn_of_lost_values(self._items, degree=2)
            self._is_checked = True

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        self._check()
        return self._product.block(rows, columns)

    def diagonal(self) -> np.ndarray:
        self._check()
        return self._product.diagonal()

    def logarithms(self) -> Gram | None:
        counts = self._counts.scaled_by_logs(np.zeros(self.layout.items))  # a copy that has `logs`
        unit = counts.normalized()
        log_norms = np.full(self.layout.items, -np.inf)
        for part, before, after in zip(counts.parts, counts.logarithms(), unit.logarithms(), strict=True):
            is_counted = before > -np.inf
            log_norms[part.item[is_counted]] = before[is_counted] - after[is_counted]
        if are_moderate(2 * log_norms):
            return None
        return RescaledLogarithms(logarithms_of(Product(unit, self.layout, self._jobs)), -log_norms)
