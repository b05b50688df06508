"""`PairObjective`: each query's match should rank first.

A query's *rivals* are the wrong candidates that are nearest to it, as an `Index` finds them. The loss is −ln of the
match's share in a softmax over it and them. Rivals are found with the starting weights, and then once more with those
of the first round. The softmax's sharpness is fitted at each step, so the weights need not take a scale to suit it.
"""

import numpy as np
from scipy import optimize, special

from rationalkernels.automata.corpus import Corpus, concatenate, place
from rationalkernels.automata.graphs import view
from rationalkernels.engines.gradients.tape import Pairs, Slopes, Tape, require_acyclic
from rationalkernels.engines.gram import EngineOptions
from rationalkernels.grammar_learning.fitting import HeldOut, Objective, held_out_part
from rationalkernels.kernels.base import Kernel
from rationalkernels.kernels.gradients import tape_of
from rationalkernels.learn import similarity
from rationalkernels.search.index import Index
from rationalkernels.support.errors import InputError, warn

LEAST_EXAMPLES = 10
_RIVALS = 5
_LARGE_SEARCH = 10_000_000  # queries times candidates
_BOUNDS = 16  # Its queries are searched in so many parts, each with one bound.
_NEGLIGIBLE = 1e-4
"""A pair whose score matters less than this to the loss gets no backward pass."""


class PairObjective(Objective):
    """The candidates are all `matches`, and the items of `among`. The last `held` pairs are held out, or else some."""

    rounds = 2

    def __init__(
        self,
        kernel: Kernel,
        queries: Corpus,
        matches: Corpus,
        among: Corpus | None,
        held: int,
        jobs: int | None,
    ) -> None:
        listed = matches if among is None else concatenate([matches, among])
        for items in (queries, listed):
            require_acyclic(items)
        number = _numbered(listed)
        self._jobs = jobs
        self._queries = queries
        self._candidates = listed[np.unique(number, return_index=True)[1]]
        self._problem = kernel.problem(queries, self._candidates, EngineOptions(jobs=jobs))
        self._match = number[: len(queries)]
        self._query = _numbered(queries)
        self._sharpness = 1.0
        if len(self._candidates) < 2:
            raise InputError("all queries have the same match, so there is nothing to rank. Give others too.")

        rows = self._aligned(kernel)
        is_held = rows >= len(queries) - held if held else held_out_part(self._query)[rows]
        if len(rows) < LEAST_EXAMPLES or is_held.all() or not is_held.any():
            raise InputError(
                f"{len(rows)} pairs are too few to learn from some and hold others out. "
                f"Give at least {LEAST_EXAMPLES} different ones."
            )
        self._training = rows[~is_held]
        self._held = rows[is_held]
        self._lists = np.column_stack([self._match, np.full((len(queries), _RIVALS + 1), -1)])
        """For each query its match, and then its rivals or −1."""
        self._lists[rows, 1:] = self._nearest(kernel, rows)

    def _aligned(self, kernel: Kernel) -> np.ndarray:
        """The pairs for which the kernel has a path. No weights could give the others one."""
        rows = np.arange(len(self._queries))
        has_path = np.isfinite(self._scores(kernel, rows, self._match[:, None])[0][:, 0])
        if not has_path.all():
            lost = rows[~has_path]
            fault = (
                f"{kernel!r} cannot align {len(lost):,} of the {len(rows):,} pairs, such as "
                f"{place(self._queries, lost[0])}: it has no path for them, whatever its weights."
            )
            if 2 * len(lost) > len(rows):
                raise InputError(f"{fault} Check --tokens, or give the grammar arcs for their differences.")
            warn(f"{fault} They are left out.")
        return rows[has_path]

    def _scores(self, kernel: Kernel, rows: np.ndarray, lists: np.ndarray) -> tuple[np.ndarray, Tape]:
        """A score for each place in the lists, or −inf, and the tape of the listed ones.

        A sum of paths' weights is scored by its logarithm, which like a cost grows with the length.
        """
        is_listed = lists >= 0
        pairs = Pairs(len(self._candidates) + rows[np.nonzero(is_listed)[0]], lists[is_listed])
        values, backward = tape_of(kernel, self._problem, pairs)
        with np.errstate(divide="ignore", invalid="ignore"):
            if kernel.is_distance:
                own, slope = -values, np.full(len(values), -1.0)
            elif kernel.homogeneity is not None:
                own, slope = np.log(values), np.where(values > 0, 1 / values, 0)
            else:
                own, slope = values, np.ones(len(values))
        scores = np.full(lists.shape, -np.inf)
        scores[is_listed] = np.where(np.isnan(own), -np.inf, own)
        return scores, Tape(own, lambda weights, slopes: backward(weights[is_listed] * slope, slopes))

    def _nearest(self, kernel: Kernel, rows: np.ndarray) -> np.ndarray:
        """The nearest candidates of these queries, with −1 for one that is a match of the same query in any pair.

        A large search under a distance stops a little beyond each match, which makes it many times faster.
        """
        index = Index(kernel, self._candidates)
        width = len(self._candidates)
        parts: list[tuple[np.ndarray, float | None]] = [(np.arange(len(rows)), None)]
        if kernel.is_distance and len(self._queries) * width > _LARGE_SEARCH:
            distances = -self._scores(kernel, rows, self._match[rows, None])[0][:, 0]
            reach = distances + similarity.typical_distance(distances)
            parts = [
                (part, reach[part].max()) for part in np.array_split(np.argsort(reach), _BOUNDS) if len(part)
            ]
        found = np.full((len(rows), _RIVALS + 1), -1)
        for part, within in parts:
            own, _ = index.nearest(self._queries[rows[part]], _RIVALS + 1, within=within, jobs=self._jobs)
            found[part, : own.shape[1]] = own
        is_match = np.isin(self._query[rows, None] * width + found, self._query * width + self._match)
        return np.where(is_match, -1, found)

    def renew(self, kernel: Kernel) -> None:
        """Once the weights are about right, most rivals are too far behind to matter. They make way for new ones."""
        rows = np.append(self._training, self._held)
        scores, _ = self._scores(kernel, rows, self._lists[rows])
        kept = np.where(self._sharpness * _leads(scores) < np.log(_NEGLIGIBLE), -1, self._lists[rows])
        found = self._nearest(kernel, rows)
        found[(found[:, :, None] == kept[:, None]).any(axis=2)] = -1
        self._lists = np.full((len(self._lists), kept.shape[1] + found.shape[1]), -1)
        self._lists[rows] = np.hstack([kept, found])

    def loss(self, kernel: Kernel, slopes: Slopes) -> float:
        rows = self._training[(self._lists[self._training, 1:] >= 0).any(axis=1)]
        scores, tape = self._scores(kernel, rows, self._lists[rows])
        leads = _leads(scores)

        def loss_at(log_sharpness: float) -> float:
            """The penalty keeps the sharpness finite where every match already ranks first."""
            return special.logsumexp(np.exp(log_sharpness) * leads, axis=1).sum() + log_sharpness**2 / 2

        best = optimize.minimize_scalar(loss_at, bounds=(-10, 10), options={"xatol": 1e-4})
        self._sharpness = np.exp(best.x)
        by_score = special.softmax(self._sharpness * leads, axis=1)
        by_score[by_score < _NEGLIGIBLE] = 0
        by_score[:, 0] = -by_score[:, 1:].sum(axis=1)
        tape.backward(self._sharpness * by_score, slopes)
        return best.fun

    def held_out(self, kernel: Kernel, is_final: bool = False) -> HeldOut:
        """The loss is the rivals' share of the softmax. A match that ties with n rivals is right once in n + 1."""
        lists = self._lists[self._held]
        if is_final:
            lists = np.hstack([lists[:, :1], self._nearest(kernel, self._held)])
        leads = _leads(self._scores(kernel, self._held, lists)[0])
        ties = (np.abs(leads) < 1e-9).sum(axis=1)
        right = (leads.max(axis=1) < 1e-9) / ties
        return HeldOut(1 - special.softmax(self._sharpness * leads, axis=1)[:, 0], right)


def _leads(scores: np.ndarray) -> np.ndarray:
    """Each score less that of the match, even if that has underflowed."""
    match = np.maximum(scores[:, :1], -1e30)
    return np.hstack([match, scores[:, 1:]]) - match


def _numbered(items: Corpus) -> np.ndarray:
    """A number for each item, from 0 in order of appearance, which equal items share."""
    numbers: dict[bytes, int] = {}
    singles = (view(items.graphs, item, item + 1) for item in range(len(items)))
    keys = (b"".join(column.tobytes() for column in graphs) for graphs in singles)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
