"""`MarginalizedKernel`: the kernel of equation 10 on its own, between two structures."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import Settings, label_matrix
from rationalkernels.labeling.nodes import Nodes, as_structure
from rationalkernels.labeling.priors import fitting as priors
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.support.errors import RationalKernelsError


@dataclass(frozen=True)
class MarginalizedKernel:
    """K(x, x′, τ, t, y, y′) of Kashima and Tsuboi (2004), equation 10.

    Args:
        structure: The features: runs of nodes ("sequence"), the same with gaps ("gappy"), ordered
            subtrees ("tree") or directed paths ("dag").
        c: A feature of d nodes counts c^d.
        decay: λ: in a gappy feature, each skipped node multiplies the count by it.
        max_length: The most nodes in a feature, or None for no bound. For trees, 1 or 2.
        degree: k_x is (1 + the inner product of two tokens' windows) to this power.
        window: How many neighbours on each side describe a token, or the weight of each offset from left
            to right. "auto" is a tapering window of ±4 for words, and 0 for feature dictionaries.
        normalize: True to make both k_x and K cosines, "tokens" for k_x alone, False for the paper's values.
        token_kernel: A function of two tokens to use as k_x, in place of `degree` and `window`.
        label_kernel: k_y: "identity", a function of two labels, or a matrix over the sorted labels.
            "auto" relates entity tags that share a type or a prefix, and is otherwise the identity.
    """

    structure: str = "sequence"
    _: KW_ONLY
    c: float = 0.7
    decay: float = 0.5
    max_length: int | None = None
    degree: int = 2
    window: int | Sequence[float] | str = "auto"
    normalize: bool | str = True
    token_kernel: Callable[[Any, Any], float] | None = None
    label_kernel: Any = "auto"

    def __call__(self, first: Any, second: Any, labels: Sequence[Any]) -> np.ndarray:
        """The values, indexed [node of first, node of second, label of the one, label of the other].

        Labels are in the order given. A `Structure` with a `prior` has that one; others have the uniform.
        """
        if not len(labels):
            raise RationalKernelsError("there are no labels. Give the list of all possible labels.")
        pair = [as_structure(first, self.structure, "first"), as_structure(second, self.structure, "second")]
        engine = Engine(Settings.of(self, pair), label_matrix(self.label_kernel, labels))
        if not all(map(len, pair)):
            return np.zeros((*map(len, pair), len(labels), len(labels)))
        table = TokenTable(opaque=self.token_kernel is not None)
        tables = [priors.probabilities([one], labels, given=one.prior is not None) for one in pair]
        (rows,), (columns,) = (
            engine.blocks(Nodes.of([one], self.structure, table), prior)
            for one, prior in zip(pair, tables, strict=True)
        )
        values = engine.against(columns, exact=True)(rows)
        return np.einsum("st,sy,tz,yz->styz", values, *map(engine.anchors, tables), engine.label_kernel)
