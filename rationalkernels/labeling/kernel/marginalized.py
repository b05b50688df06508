"""`MarginalizedKernel` gives the values of the kernel between two structures, without training a labeler."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.kernel.engine import Engine
from rationalkernels.labeling.kernel.settings import KernelSettings, label_matrix
from rationalkernels.labeling.nodes import Nodes
from rationalkernels.labeling.structures import as_structure, given_prior, uniform_prior
from rationalkernels.labeling.tokens import TokenTable
from rationalkernels.support.errors import RationalKernelsError


@dataclass(frozen=True)
class MarginalizedKernel:
    """The kernel K(x, x′, τ, t, y, y′) of Kashima and Tsuboi (2004), equation 10.

    It compares node τ of x, labelled y, with node t of x′, labelled y′. It sums over all features that hold both
    nodes at the same place, and averages over the labels of the other nodes.

    Parameters
    ----------
    structure : {"sequence", "gappy", "tree", "dag"}, default="sequence"
        The features: runs of nodes, runs with gaps, ordered subtrees, or directed paths.
    c : float, default=0.7
        A feature of d nodes counts c^d.
    decay : float, default=0.5
        The paper's λ: in a gappy feature, each skipped node multiplies the count by it.
    max_length : int, optional
        The most nodes in a feature; for trees, 1 or 2. By default there is no bound.
    degree : int, default=2
        The token kernel k_x is (1 + the inner product of two tokens' windows) to this power.
    window : int, sequence of float or "auto", default="auto"
        How many neighbours on each side describe a token, or the weight of each offset from left to right.
        "auto" is a tapering window of ±4 for words, and 0 for feature dictionaries. The tokens' vectors are taken
        as they are, in the same window, or under "auto" in one that tapers over ±1.
    normalize : bool or "tokens", default=True
        True makes both k_x and the whole kernel cosines, "tokens" only k_x, and False neither, as in the paper.
    token_kernel : callable, optional
        A function of two tokens to use as k_x, in place of `degree` and `window`.
    label_kernel : {"auto", "identity"}, callable or array-like, default="auto"
        The label kernel k_y: a name, a function of two labels, or a matrix over the labels.
        "auto" relates entity tags that share a type or a prefix, and is otherwise the identity.

    Examples
    --------
    >>> from rationalkernels.labeling import MarginalizedKernel
    >>> kernel = MarginalizedKernel(c=2, normalize=False, token_kernel=lambda a, b: a == b)
    >>> values = kernel(["a", "b"], ["x", "a", "b"], labels=["N", "V"])
    >>> values.shape, values[1, 2].tolist()
    ((2, 3, 2, 2), [[3.0, 0.0], [0.0, 3.0]])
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
        """The kernel at [node of `first`, node of `second`, label of the former, label of the latter].

        A structure is a list of tokens, (tokens, parents), (tokens, edges) or a `Structure`. All `labels` are equally
        likely, unless a `Structure` has a `prior`. A value that is too large for a float is refused.
        """
        if not len(labels):
            raise RationalKernelsError("there are no labels. Give the list of all possible labels.")
        first = as_structure(first, self.structure, "first")
        second = as_structure(second, self.structure, "second")
        engine = Engine(KernelSettings.of(self, [first, second]), label_matrix(self.label_kernel, labels))
        if not len(first) or not len(second):
            return np.zeros((len(first), len(second), len(labels), len(labels)))
        table = TokenTable(opaque=self.token_kernel is not None)
        first_prior = _prior_of(first, labels)
        second_prior = _prior_of(second, labels)
        nodes = Nodes.of([first, second], self.structure, table)
        rows, columns = engine.blocks(nodes, np.vstack([first_prior, second_prior]), cut=1)
        values = engine.against(columns, exact=True)(rows)
        first_anchors = engine.anchors(first_prior)
        second_anchors = engine.anchors(second_prior)
        return np.einsum("st,sy,tz,yz->styz", values, first_anchors, second_anchors, engine.label_kernel)


def _prior_of(structure: Structure, labels: Sequence[Any]) -> np.ndarray:
    if structure.prior is None:
        return uniform_prior(len(structure), len(labels))
    return given_prior([structure], labels)
