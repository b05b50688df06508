"""`LanguageModel`: a weighted acceptor of tokens with failure arcs. `kneser_ney` and `from_ngrams` make n-gram models.

A token is a number that stands for a word or for a type of span. Token 0 stands for any unknown word.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.graphs import offsets

UNKNOWN = 0
BEGIN = -1
END = -2
"""The marks around a sentence, which only n-grams hold."""

Ngram = tuple[int, ...]


class LanguageModel(NamedTuple):
    """State 0 is the start. State q has the arcs `first[q]:first[q+1]`, sorted by token. Weights are costs, −ln p.

    A state's back-off arc is taken only for a token that the state has no arc for, so that no path counts twice.
    """

    first: np.ndarray  # int64, one per state and one more
    token: np.ndarray  # int32, one per arc
    target: np.ndarray  # int32, one per arc
    cost: np.ndarray  # float64, one per arc
    backoff: np.ndarray  # int32, one per state: a later state, or −1
    backoff_cost: np.ndarray  # float64, one per state
    final: np.ndarray  # float64, one per state, with any backing off; finite


def from_arcs(
    arcs: Sequence[tuple[int, int, int, float]],
    final: Sequence[float],
    backoffs: Sequence[tuple[int, float]] | None = None,
) -> LanguageModel:
    """Make a model of arcs (source, token, target, cost), and of each state's back-off state and cost."""
    source, token, target, cost = np.array(arcs, float).T
    backoff, backoff_cost = np.array(backoffs or [(-1, 0)] * len(final), float).T
    order = np.lexsort((token, source))
    return LanguageModel(
        offsets(np.bincount(source.astype(int), minlength=len(final))),
        token[order].astype(np.int32),
        target[order].astype(np.int32),
        cost[order],
        backoff.astype(np.int32),
        backoff_cost.copy(),
        np.array(final, float),
    )


def from_ngrams(costs: Mapping[Ngram, float], backoff_costs: Mapping[Ngram, float]) -> LanguageModel:
    """Make the model in which c(w | h) = costs[h w] if that is listed, and else backoff_costs[h] + c(w | h[1:]).

    Every token but `BEGIN` needs a unigram, `UNKNOWN` and `END` among them.
    """

    def cost_of(ngram: Ngram) -> float:
        return costs[ngram] if ngram in costs else backoff_costs.get(ngram[:-1], 0.0) + cost_of(ngram[1:])

    def state_of(history: Ngram) -> int:
        return states[history] if history in states else state_of(history[1:])

    # A pruned model may list an n-gram without its prefixes. They still need states, and arcs that lead there.
    longest = {*(ngram[:-1] for ngram in costs), *backoff_costs}
    prefixes = {history[:size] for history in longest for size in range(len(history) + 1)}
    others = (history for history in prefixes if END not in history and BEGIN not in history[1:])
    histories = sorted({(BEGIN,), *others}, key=lambda each: (each != (BEGIN,), -len(each), each))
    states = {history: state for state, history in enumerate(histories)}
    arcs = [
        (states[ngram[:-1]], ngram[-1], state_of(ngram), cost_of(ngram))
        for ngram in {*costs, *histories}
        if ngram and ngram[-1] >= 0 and ngram[:-1] in states
    ]
    backoffs = [(state_of(each[1:]) if each else -1, backoff_costs.get(each, 0.0)) for each in histories]
    return from_arcs(arcs, [cost_of((*history, END)) for history in histories], backoffs)


def kneser_ney(sentences: Iterable[Sequence[int]], tokens: int, order: int) -> LanguageModel:
    """Estimate an interpolated Kneser-Ney model of the tokens below `tokens`.

    p(w | h) = (max(n(h w) − D, 0) + D × (the number of tokens seen after h) × p(w | h[1:])) / Σ n(h ·), where n counts
    occurrences at the highest order and at a sentence's beginning, and otherwise distinct tokens before. A token of no
    sentence has a unigram count of 1. Each order has its own D. What is discounted from the unigrams goes to `UNKNOWN`.
    """
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order + 1)]
    for sentence in sentences:
        marked = (BEGIN, *sentence, END)
        for stop in range(2, len(marked) + 1):
            ngram = marked[max(stop - order, 0) : stop]
            counts[len(ngram)][ngram] += 1
    for size in range(order, 1, -1):
        counts[size - 1].update(ngram[1:] for ngram in counts[size])
    counts[1] |= Counter((token,) for token in (END, *range(1, tokens)))

    chances: dict[Ngram, float] = {}
    left_over: dict[Ngram, float] = {}
    for level in counts[1:]:
        discount = _discount(level)
        totals: Counter[Ngram] = Counter()
        for ngram, count in level.items():
            totals[ngram[:-1]] += count
        for history, kinds in Counter(ngram[:-1] for ngram in level).items():
            left_over[history] = discount * kinds / totals[history]
        for ngram, count in level.items():
            lower = left_over[ngram[:-1]] * chances.get(ngram[1:], 0.0)
            chances[ngram] = (count - discount) / totals[ngram[:-1]] + lower
    chances[(UNKNOWN,)] = left_over.pop(())
    return from_ngrams(_costs(chances), _costs(left_over))


def _discount(counts: Counter[Ngram]) -> float:
    """Ney's estimate D = n₁ / (n₁ + 2 n₂) from the numbers of n-grams seen once and twice, kept away from 0 and 1."""
    seen = Counter(counts.values())
    return min(max(seen[1] / max(seen[1] + 2 * seen[2], 1), 0.1), 0.9)


def _costs(chances: Mapping[Ngram, float]) -> dict[Ngram, float]:
    return {ngram: -math.log(chance) for ngram, chance in chances.items()}


def is_sound(model: LanguageModel, tokens: set[int]) -> bool:
    """Return whether stored arrays are a model of exactly these tokens, which a loop can follow without checks."""
    states = len(model.final)
    arcs = len(model.token)
    sizes = [states + 1, arcs, arcs, arcs, states, states, states]
    kinds = ["i8", "i4", "i4", "f8", "i4", "f8", "f8"]
    if [(each.shape, each.dtype) for each in model] != [
        ((n,), kind) for n, kind in zip(sizes, kinds, strict=True)
    ]:
        return False
    has_backoff = model.backoff >= 0
    backs_forward = (model.backoff > np.arange(states)) & (model.backoff < states)
    return bool(
        model.first[0] == 0
        and model.first[-1] == arcs
        and (np.diff(model.first) >= 0).all()
        and ((model.target >= 0) & (model.target < states)).all()
        and backs_forward[has_backoff].all()
        and set(model.token.tolist()) == tokens == set(range(len(tokens)))
        and np.isfinite(np.concatenate([model.cost, model.backoff_cost, model.final])).all()
    )
