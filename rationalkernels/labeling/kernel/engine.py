"""`Engine` cuts structures into `Block`s, and computes the marginalized kernel between two blocks.

The kernel of equation 10 factors into a matrix over nodes and a part that depends on the labels:

    K(τ, t, y, y′) = M(τ, t) · a(τ, y) · k_y(y, y′) · a(t, y′),    M = c² k_x · U · D.

The anchor is the node to be labelled; U and D sum over the parts of a feature before and after it. M is
computed once for all labels, one tile (a pair of blocks) at a time. The factor a(t, y) is P(y | x_t). Dividing
K by √(K(τ, τ, y, y) K(t, t, y′, y′)) cancels that prior: M becomes a cosine, and a(t, y) = 1 / √k_y(y, y).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import psutil
from scipy import sparse

from rationalkernels.labeling.kernel.recurrences import dag, gappy, sequence, tree
from rationalkernels.labeling.kernel.settings import KernelSettings
from rationalkernels.labeling.kernel.tiles import Sink, drain
from rationalkernels.labeling.kernel.token_kernel import CustomTokens, PolynomialTokens
from rationalkernels.labeling.nodes import Graph, Nodes
from rationalkernels.support.errors import LimitError, size_text, warn

BLOCK_SIZE = 256
"""Nodes in a block: enough to hide Python's overhead, few enough for a tile to stay in the cache."""
CEILING = 1e250
"""Where unnormalized values are cut off in learning, with room left to add them up."""
_BYTES_PER_PAIR = 48
_RECURRENCES = {"sequence": sequence, "tree": tree, "dag": dag}


@dataclass
class Block:
    """A few structures, prepared for the kernel."""

    nodes: Nodes
    span: slice
    """Their nodes' place in the whole data set."""
    prior: np.ndarray
    tokens: Any
    """What the token kernel's `prepare` returned."""
    decay: float | None
    """None unless the kernel is gappy."""
    log_scale: np.ndarray
    """ln of the factor that normalizes each node."""

    @cached_property
    def graph(self) -> Graph:
        """The links, for the recurrences."""
        return Graph.of(self.nodes.links)

    @cached_property
    def steps(self) -> sparse.csr_array:
        """At [s, t], the weight with which t may follow s in a path feature."""
        if self.decay is None:
            return self.nodes.links
        pieces = []
        for size in np.diff(self.nodes.starts):
            gaps = np.arange(size) - np.arange(size)[:, None] - 1
            weights = np.where(gaps >= 0, self.decay ** np.maximum(gaps, 0), 0.0)
            pieces.append(sparse.csr_array(weights))
        return sparse.csr_array(sparse.block_diag(pieces))


class Engine:
    """Computes M for the given settings and label kernel, a matrix over the labels."""

    def __init__(self, settings: KernelSettings, label_kernel: np.ndarray) -> None:
        self.settings = settings
        self.label_kernel = label_kernel
        self.tokens: Any
        if settings.token_kernel:
            self.tokens = CustomTokens(settings.token_kernel, bool(settings.normalize))
        else:
            is_single = settings.single_precision and settings.cosine and self.is_pointwise
            self.tokens = PolynomialTokens(settings, np.float32 if is_single else np.float64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the token kernel anew: that of a released pickle has other attributes."""
        Engine.__init__(self, state["settings"], state["label_kernel"])

    @property
    def is_pointwise(self) -> bool:
        """Whether features have one node. A value of M then needs no others, so any rows can be had alone."""
        return self.settings.max_length == 1

    @property
    def compares_windows(self) -> bool:
        """Whether M is the polynomial k_x itself, as by default, so that nodes with equal windows are alike."""
        return self.is_pointwise and self.settings.cosine and not self.settings.token_kernel

    def anchors(self, prior: np.ndarray) -> np.ndarray:
        """The factors a(t, y) of nodes with this prior, with a row for each node and a column for each label."""
        if self.settings.cosine:
            return np.tile(self.label_kernel.diagonal() ** -0.5, (len(prior), 1))
        return prior

    def blocks(self, nodes: Nodes, prior: np.ndarray, cut: int = 0) -> list[Block]:
        """Cut the structures, none of them empty, into consecutive blocks. `prior` has a row for each node.

        A block begins at the structure `cut`.
        """
        _check_memory(int(np.diff(nodes.starts).max(initial=0)))
        blocks = []
        first = 0
        while first < len(nodes.starts) - 1:
            fitting = np.searchsorted(nodes.starts, nodes.starts[first] + BLOCK_SIZE, side="right") - 1
            last = max(first + 1, int(fitting))
            if first < cut < last:
                last = cut
            span = slice(int(nodes.starts[first]), int(nodes.starts[last]))
            blocks.append(self._block(nodes.take(np.arange(first, last)), span, prior[span]))
            first = last
        return blocks

    def whole(self, nodes: Nodes, prior: np.ndarray) -> Block:
        """All the structures as one block. With a pointwise kernel it can be of any size, as the rows of tiles."""
        return self._block(nodes, slice(0, len(nodes)), prior)

    def _block(self, nodes: Nodes, span: slice, prior: np.ndarray) -> Block:
        decay = float(self.settings.decay) if self.settings.structure == "gappy" else None
        block = Block(nodes, span, prior, self.tokens.prepare(nodes), decay, np.zeros(len(nodes)))
        if self.settings.cosine and self.is_pointwise:
            block.log_scale -= math.log(self.settings.c)
        elif self.settings.cosine:
            with np.errstate(all="ignore"):
                values, log = self._unscaled(block, block, self.tokens.transposed(block.tokens), slice(None))
                squares = values.diagonal() if log else np.log(values.diagonal())
            block.log_scale = np.where(squares > -np.inf, -squares / 2, -np.inf)
        return block

    def against(self, query: Block, exact: bool = False) -> Callable[..., np.ndarray]:
        """A function from a block, and optionally some of its nodes, to M[those nodes, the query's nodes].

        Unnormalized values above CEILING are cut off there, with a warning; with `exact` they are kept,
        and refused where a float cannot hold them.
        """
        return partial(self._tile, query, self.tokens.transposed(query.tokens), exact)

    def summing(self, query: Block, columns: np.ndarray | None = None) -> Callable[..., np.ndarray]:
        """Like `against`, but the function takes a `Sink` too, and returns its sums with a row per label.

        If the engine `compares_windows`, `columns` may choose some of the query's nodes, in rising order.
        """
        if self.compares_windows:
            prepared = self.tokens.transposed(query.tokens, slice(None) if columns is None else columns)
            return lambda block, rows, sink: self.tokens.sums(block.tokens, prepared, rows, sink)
        tile = self.against(query)

        def sums(block: Block, rows: np.ndarray, sink: Sink) -> np.ndarray:
            total = np.zeros((sink.label_count, len(query.nodes)))
            drain(tile(block, rows), np.arange(len(query.nodes), dtype=np.uint32), sink, total)
            return total

        return sums

    def _tile(
        self, query: Block, columns: Any, exact: bool, block: Block, rows: Any = slice(None)
    ) -> np.ndarray:
        if self.settings.cosine and self.is_pointwise:  # k_x is a cosine already, and c cancels.
            return self.tokens.tile(block.tokens, columns, rows)
        with np.errstate(all="ignore"):
            values, log = self._unscaled(block, query, columns, rows)
            if log:
                values = np.exp(values + block.log_scale[rows, None] + query.log_scale)
            elif self.settings.cosine:
                values *= np.exp(block.log_scale[rows, None])
                values *= np.exp(query.log_scale)
        limit = np.finfo(float).max if exact else CEILING
        if self.settings.cosine or values.max() <= limit:
            return values
        cure = "Normalize the kernel, or lower c."
        if exact:
            raise LimitError(f"the kernel's values exceed the range of a float. {cure}")
        warn(f"some of the kernel's values exceed {CEILING:g}, and are cut off there. {cure}")
        return np.minimum(values, CEILING)

    def _unscaled(self, block: Block, query: Block, columns: Any, rows: Any) -> tuple[np.ndarray, bool]:
        """M before normalization, or ln M where M overflows; and whether it is ln M."""
        c_squared = self.settings.c**2
        if self.is_pointwise:
            k_x = self.tokens.tile(block.tokens, columns, rows)
            k = k_x * c_squared
            values = k
        else:
            k_x = self.tokens.tile(block.tokens, columns)
            k = (block.prior @ (c_squared * self.label_kernel)) @ query.prior.T
            k *= k_x
            values = self._contexts(k, block, query, log=False)[rows]
            values *= k_x[rows]
            values *= c_squared
        if math.isfinite(values.sum()):
            return values, False
        if self.settings.max_length or not np.isfinite(k).all() or min(k.min(), k_x.min()) < 0:
            raise LimitError(
                "the kernel's values exceed the range of a float. Lower c, or scale the features."
            )
        values = self._contexts(np.log(k, out=k), block, query, log=True)[rows]
        values += np.log(c_squared * k_x[rows])
        return values, True

    def _contexts(self, k: np.ndarray, block: Block, query: Block, log: bool) -> np.ndarray:
        """U·D for each pair of nodes, or its logarithm, by the recurrence that fits the settings."""
        if self.settings.max_length:
            return _bounded_paths(k, block.steps, query.steps, self.settings.max_length)
        if block.decay is not None:
            return gappy(k, block.graph, query.graph, log, block.decay)
        recurrence = _RECURRENCES[self.settings.structure]
        return recurrence(k, block.graph, query.graph, log)


def _bounded_paths(k: np.ndarray, rows: sparse.csr_array, columns: sparse.csr_array, most: int) -> np.ndarray:
    """U·D over paths of at most `most` nodes: Σ U_a·D_b over a + b < most.

    U_a has exactly a nodes before the anchor: U_0 = 1 and U_a = rowsᵀ (k·U_{a−1}) columns. D_b likewise.
    """
    most = min(most, *k.shape)
    down = np.ones_like(k)
    down_sums = [down]
    for _ in range(1, most):
        down = rows @ (k * down) @ columns.T
        down_sums.append(down_sums[-1] + down)
    up = np.ones_like(k)
    total = down_sums.pop()
    while down_sums:
        up = rows.T @ (k * up) @ columns
        total += up * down_sums.pop()
    return total


def _check_memory(longest: int) -> None:
    """Refuse a structure of `longest` nodes if its tile would not fit in the free memory."""
    needed = _BYTES_PER_PAIR * longest**2
    if longest > 4 * BLOCK_SIZE and needed > psutil.virtual_memory().available:
        raise LimitError(
            f"a structure of {longest:,} nodes needs {size_text(needed)} of memory, more than is free. "
            "Split it; in a CoNLL file, an empty line ends a sentence."
        )
