"""What a domain means, as docs/domain.md says it, by plain recursion over every string of a lattice.

A source has `start`, `final(state)`, `moves(state, token)`, the `phrases` of each token, and the `known` words.
"""

import math
from collections import Counter, defaultdict
from functools import cache

import numpy as np

UNKNOWN = "<unk>"


class Ngrams:
    start = ("<s>",)

    def __init__(self, chance, order, words, values=None):
        self.chance = chance
        self.order = order
        self.known = set(words)
        self.phrases = {UNKNOWN: {(): 1.0}} | {word: {(word,): 1.0} for word in words}
        for kind, listed in (values or {}).items():
            counts = Counter(listed)
            counts[()] = list(counts.values()).count(1) + 0.5
            self.phrases[kind] = {words: count / counts.total() for words, count in counts.items()}

    def history(self, tokens):
        return tokens[max(len(tokens) - self.order + 1, 0) :]

    def final(self, state):
        return self.chance(self.history(state), "</s>")

    def moves(self, state, token):
        return [(self.history((*state, token)), self.chance(self.history(state), token))]


def backing_off(logarithms, backoffs):
    def chance(history, word):
        if (*history, word) in logarithms:
            return 10 ** logarithms[(*history, word)]
        return 10 ** backoffs.get(history, 0) * chance(history[1:], word)

    return chance


def kneser_ney(rows, tokens, order):
    marked = [("<s>", *row, "</s>") for row in rows]
    seen = Counter(row[i:j] for row in marked for j in range(2, len(row) + 1) for i in range(j))

    def count(ngram):
        if len(ngram) == order or ngram[0] == "<s>":
            return seen[ngram]
        return sum(other[1:] == ngram for other in seen)

    levels = [{ngram: count(ngram) for ngram in seen if len(ngram) == size} for size in range(order + 1)]
    levels[1] = {(token,): 1 for token in tokens} | levels[1]

    @cache
    def chance(history, word):
        level = levels[len(history) + 1]
        after = {ngram[-1]: n for ngram, n in level.items() if ngram[:-1] == history}
        lower = chance(history[1:], word) if history else float(word == UNKNOWN)
        once, twice = (list(level.values()).count(n) for n in (1, 2))
        discount = np.clip(once / (once + 2 * twice or 1), 0.1, 0.9)
        if not after:
            return lower
        return (max(after.get(word, 0) - discount, 0) + discount * len(after) * lower) / sum(after.values())

    return chance


class Acceptor:
    start = 0
    known = frozenset()

    def __init__(self, states, arcs, finals):
        silent = np.zeros((states, states))
        for source, word, cost, target in arcs:
            silent[source, target] += 0 if word else math.exp(-cost)
        self.closure = np.linalg.inv(np.eye(states) - silent)
        self.closure[self.closure < 1e-12] = 0
        self.arcs = [arc for arc in arcs if arc[1]]
        self.finals = finals
        self.phrases = {UNKNOWN: {(): 1.0}} | {word: {(word,): 1.0} for _, word, _, _ in self.arcs}

    def final(self, state):
        return sum(self.closure[state, q] * math.exp(-cost) for q, cost in self.finals.items()) or math.exp(
            -10
        )

    def moves(self, state, token):
        arcs = [arc for arc in self.arcs if self.closure[state, arc[0]]]
        if token == UNKNOWN:
            return [(target, math.exp(-5)) for target in {state, *(arc[3] for arc in arcs)}]
        return [(t, self.closure[state, s] * math.exp(-cost)) for s, word, cost, t in arcs if word == token]


def _phrases(source, state, power):
    for token, phrases in source.phrases.items():
        for after, chance in source.moves(state, token):
            for words, share in phrases.items():
                yield words, after, (chance * share) ** power


def of_words(strings, source, options):
    """The weight of each string of words, given the lattice's probability of each."""

    @cache
    def weight(rest, state):
        total = 0.0 if rest else source.final(state) ** options.weight
        for words, after, chance in _phrases(source, state, options.weight) if rest else ():
            if not words and rest[0] not in source.known:
                cost = options.unknown + options.spelling * (len(rest[0]) + 1)
                total += chance * math.exp(-cost) * weight(rest[1:], after)
            elif words and rest[: len(words)] == words:
                total += chance * weight(rest[len(words) :], after)
        return total

    return {x: p * math.exp(options.bonus * len(x)) * weight(x, source.start) for x, p in strings.items()}


def of_letters(strings, flattened, source, options):
    """The weight of each string of words, given the probabilities of the lattice's strings before and after `scale`."""
    texts = Counter()
    counts = Counter()
    for pieces, p in strings.items():
        words = "".join(pieces).split()
        texts["".join(word + " " for word in words)] += flattened[pieces]
        for word in words:
            counts[word] += p
    unknown = {}
    for word in counts.keys() - source.known:
        count = min(counts[word], 1)
        cost = options.unknown + options.spelling * (len(word) + 1)
        unknown[word] = math.exp(-cost) * (count / (1 + 100 * (1 - count))) ** options.clarity

    @cache
    def edits(heard, meant, run):
        """What may be left of `heard` after the letters `meant`, with the number of deletions that came last."""
        if not meant:
            return {(heard, run): 1.0}
        ways = [(heard, meant[1:], run + 1, options.deletion)] if run < options.deletions else []
        if heard:
            ways.append((heard[1:], meant[1:], 0, 0 if heard[0] == meant[0] else options.substitution))
            ways.append((heard[1:], meant, 0, options.insertion))
        result = defaultdict(float)
        for *way, cost in ways:
            for left, weight in edits(*way).items():
                result[left] += math.exp(-cost) * weight
        return result

    def readings(heard, words, run):
        if words:
            yield from ((words, *each) for each in edits(heard, " ".join(words) + " ", run).items())
            return
        for skipped in range(len(heard)):
            word, _, rest = heard[skipped:].partition(" ")
            if word in unknown:
                yield (word,), (rest, 0), math.exp(-options.insertion * skipped) * unknown[word]

    @cache
    def meanings(heard, state, run):
        result = defaultdict(float)
        result[()] = source.final(state) ** options.weight * math.exp(-options.insertion * len(heard))
        for phrase, after, chance in _phrases(source, state, options.weight):
            for words, (rest, next_run), weight in readings(heard, phrase, run):
                for more, onward in meanings(rest, after, next_run).items():
                    result[words + more] += chance * weight * onward
        return result

    result = defaultdict(float)
    for text, p in texts.items():
        for words, weight in meanings(text, source.start, 0).items():
            result[words] += p * math.exp(options.bonus * len(text)) * weight
    return result
