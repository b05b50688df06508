"""`Primal` keeps the weight vector itself (equation 6). `check_bounded` refuses kernels that have too many features.

A node's vector ψ(t) lists the anchored path features through it, so that ⟨ψ(τ), ψ(t)⟩ = M(τ, t). Features
are named by 64-bit hashes of their parts, and only those that an update touches take memory. Among 100
million features, the chance that any two share a name is 1 in 4,000.
"""

import math
from typing import NamedTuple

import numpy as np
import psutil
from scipy import sparse

from rationalkernels.labeling.kernel.engine import Block, Engine
from rationalkernels.labeling.kernel.settings import KernelSettings
from rationalkernels.support.errors import LimitError, RationalKernelsError
from rationalkernels.support.jit import jit

_MAX_FEATURES_PER_BLOCK = 30_000_000
_CURE = "Use the dual form, or lower max_length, degree or window."


class _Vectors(NamedTuple):
    """A sparse vector for each node, with `sizes[node]` entries. Entries of the same name add up."""

    sizes: np.ndarray
    names: np.ndarray
    values: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """Each node's first entry."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def owners(self) -> np.ndarray:
        """Each entry's node."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


def _ranges(starts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lay ranges end to end. Returns the index of each element's range, and the elements."""
    if sizes.sum() > _MAX_FEATURES_PER_BLOCK:
        raise LimitError(
            f"the primal form would list over {_MAX_FEATURES_PER_BLOCK:,} features at once. {_CURE}"
        )
    which = np.repeat(np.arange(len(sizes)), sizes)
    return which, np.arange(len(which)) + (starts - np.cumsum(sizes) + sizes)[which]


def _joined(first: np.ndarray, second: np.ndarray | int) -> np.ndarray:
    """The name of an ordered pair, by the SplitMix64 finalizer."""
    name = first.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.asarray(second).astype(np.uint64)
    name += np.uint64(0x2545F4914F6CDD1D)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        name = (name ^ (name >> np.uint64(shift))) * np.uint64(factor)
    return name ^ (name >> np.uint64(31))


def _grouped(owners: np.ndarray, names: np.ndarray, values: np.ndarray, nodes: int) -> _Vectors:
    """The vectors of `nodes` nodes, from entries that are sorted by their node."""
    return _Vectors(np.bincount(owners, minlength=nodes), names, values)


def _outer(a: _Vectors, b: _Vectors) -> _Vectors:
    """a[t] ⊗ b[t] for each node."""
    left, right = _ranges(b.starts[a.owners], b.sizes[a.owners])
    return _Vectors(
        a.sizes * b.sizes, _joined(a.names[left], b.names[right]), a.values[left] * b.values[right]
    )


def _gathered(steps: sparse.csr_array, a: _Vectors) -> _Vectors:
    """Σ_s steps[t, s] a[s] for each node t."""
    links = sparse.csr_array(steps).tocoo()
    link, entry = _ranges(a.starts[links.col], a.sizes[links.col])
    return _grouped(links.row[link], a.names[entry], a.values[entry] * links.data[link], len(a.sizes))


def _power(a: _Vectors, degree: int) -> _Vectors:
    """The monomials of ⟨a, a′⟩^degree, each once, weighted by the root of its multinomial coefficient."""
    owners = a.owners
    ends = np.cumsum(a.sizes)
    last = np.arange(len(owners))
    repeats = np.ones(len(owners))
    names = a.names
    values = a.values
    for factors in range(2, degree + 1):
        old, new = _ranges(last, ends[owners[last]] - last)
        repeats = np.where(new == last[old], repeats[old] + 1, 1)
        names = _joined(names[old], a.names[new])
        values = values[old] * a.values[new] * np.sqrt(factors / repeats)
        last = new
    return _grouped(owners[last], names, values, len(a.sizes))


@jit
def _find(table: np.ndarray, names: np.ndarray, insert: bool) -> np.ndarray:
    """Each name's slot in an open-addressing table, or the empty slot where it would be. 0 means empty."""
    slots = np.empty(len(names), dtype=np.int64)
    mask = len(table) - 1
    for at in range(len(names)):
        slot = np.int64(names[at] & np.uint64(mask))
        while table[slot] != 0 and table[slot] != names[at]:
            slot = (slot + 1) & mask
        if insert:
            table[slot] = names[at]
        slots[at] = slot
    return slots


@jit
def _add_rows(weights: np.ndarray, slots: np.ndarray, values: np.ndarray, change: np.ndarray) -> None:
    """weights[slot] += value · change, for each slot and its value."""
    for at in range(len(slots)):
        for y in range(len(change)):
            weights[slots[at], y] += values[at] * change[y]


def check_bounded(settings: KernelSettings) -> None:
    """Raise an error unless the primal form can list the features of a kernel with these settings."""
    if settings.max_length is None:
        raise RationalKernelsError(
            "the primal form needs bounded features. Give max_length, or use the dual form."
        )
    if settings.token_kernel is not None:
        raise RationalKernelsError(
            "the primal form cannot list the features of token_kernel. Use the dual form."
        )


class Primal:
    """The `Form` that keeps each feature's weights in a hash table. `uniform` is true under the uniform prior."""

    def __init__(self, engine: Engine, uniform: bool) -> None:
        self.engine = engine
        k_y = engine.label_kernel
        if uniform:  # All nodes have the same prior, so one number stands for its vector.
            self._root = np.full((len(k_y), 1), math.sqrt(max(k_y.mean(), 0)))
        else:
            values, vectors = np.linalg.eigh(k_y)
            self._root = vectors * np.sqrt(np.maximum(values, 0))
        self._table = np.zeros(1024, np.uint64)
        self._weights = np.zeros((1024, len(k_y)))
        self._most_used = 0
        self._latest: tuple[Block, _Vectors] | None = None

    def scores(self, query: Block) -> np.ndarray:
        """⟨w, ψ(t)⟩ for each node t of the query and each label."""
        psi = self._features(query)
        slots = _find(self._table, psi.names, False)
        starts = np.cumsum([0, *psi.sizes])
        features = sparse.csr_array((psi.values, slots, starts), shape=(len(psi.sizes), len(self._table)))
        return features @ self._weights

    def gram(self, block: Block) -> np.ndarray:
        return self.engine.against(block)(block)

    def add(self, block: Block, change: np.ndarray) -> None:
        """Add ψ(t) ⊗ change[t] to the weights, for each node t of the block."""
        changed = np.flatnonzero(change.any(axis=1))
        if not len(changed):
            return
        psi = self._features(block)
        self._reserve(int(psi.sizes[changed].sum()))
        for node, start in zip(changed, psi.starts[changed], strict=True):
            entries = slice(start, start + psi.sizes[node])
            slots = _find(self._table, psi.names[entries], True)
            _add_rows(self._weights, slots, psi.values[entries], change[node])

    def _reserve(self, more: int) -> None:
        """Make room for `more` features, keeping the table at most 70% full.

        `_most_used` bounds the slots in use, so that they are counted only when the table might be that full.
        """
        self._most_used += more
        if self._most_used <= 0.7 * len(self._table):
            return
        used = np.flatnonzero(self._table)
        self._most_used = len(used) + more
        if self._most_used <= 0.5 * len(self._table):
            return
        size = 1 << (2 * self._most_used).bit_length()
        if 8 * size * (1 + self._weights.shape[1]) > psutil.virtual_memory().available:
            raise LimitError(
                f"the primal form's {len(used):,} features need more memory than is free. {_CURE}"
            )
        table = np.zeros(size, np.uint64)
        weights = np.zeros((size, self._weights.shape[1]))
        weights[_find(table, self._table[used], True)] = self._weights[used]
        self._table = table
        self._weights = weights

    def _features(self, block: Block) -> _Vectors:
        """ψ for the block's nodes. The latest is kept, since a trainer scores a block and then updates it."""
        latest = self._latest  # Another thread may replace it meanwhile.
        if latest is None or latest[0] is not block:
            latest = (block, self._expand(block))
            self._latest = latest
        return latest[1]

    def _token_features(self, block: Block) -> _Vectors:
        """φ(x) with ⟨φ(x), φ(x′)⟩ = c² k_x(x, x′)."""
        tokens = self.engine.tokens
        nodes = block.nodes
        roots = np.full(len(nodes), math.sqrt(tokens.constant))
        constant = (np.arange(len(nodes)), np.zeros(len(nodes), np.uint64), roots)
        entries = [constant]
        channels = [(nodes.types, nodes.vectors, tokens.weights)]
        if nodes.dense is not None:
            channels.append((*nodes.dense, tokens.vector_weights))
        for numbers, matrix, weights in channels:
            for rows, weight in zip(nodes.windows(len(weights) // 2, numbers).T, weights, strict=True):
                part = sparse.coo_array(matrix[rows], dtype=float) * math.sqrt(weight)
                entries.append((part.row, _joined(part.col, len(entries) - 1), part.data))
        owners, names, values = map(np.concatenate, zip(*entries, strict=True))
        order = np.lexsort((names, owners))  # A monomial's name depends on the order of its factors.
        phi = _power(_grouped(owners, names[order], values[order], len(nodes)), tokens.degree)
        scale = self.engine.settings.c * block.tokens.scale**tokens.degree
        return _Vectors(phi.sizes, phi.names, phi.values * scale[phi.owners])

    def _expand(self, block: Block) -> _Vectors:
        """ψ = ⊕ U_a ⊗ φ ⊗ D_b over a + b < max_length, where U_a has a nodes before the anchor and D_b has b after."""
        most = self.engine.settings.max_length or 1
        size = len(block.nodes)
        phi = self._token_features(block)
        unit = _Vectors(np.ones(size, np.int64), np.ones(size, np.uint64), np.ones(size))
        ups = [unit]
        downs = [unit]
        if most > 1:
            rooted = block.prior @ self._root
            width = rooted.shape[1]
            labels = _Vectors(np.full(size, width), np.tile(np.arange(width), size), rooted.ravel())
            hidden = _outer(phi, labels)
            for _ in range(1, min(most, size)):
                ups.append(_gathered(block.steps.T, _outer(hidden, ups[-1])))
                downs.append(_gathered(block.steps, _outer(hidden, downs[-1])))
        parts = [_outer(_outer(up, phi), down) for a, up in enumerate(ups) for down in downs[: most - a]]
        owners = np.concatenate([part.owners for part in parts])
        order = np.argsort(owners, kind="stable")
        names = np.concatenate([part.names for part in parts])[order]
        values = np.concatenate([part.values for part in parts]) * np.exp(block.log_scale)[owners]
        return _grouped(owners, names, values[order], size)
