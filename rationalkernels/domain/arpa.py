"""ARPA back-off language models of any order: `is_arpa` recognizes one, and `parse_arpa` reads it."""

import math
import re
from collections import Counter

from rationalkernels.domain.language import BEGIN, END, UNKNOWN, LanguageModel, Ngram, from_ngrams
from rationalkernels.support.errors import InputError

_DATA = re.compile(r"^[ \t\ufeff]*\\data\\[ \t\r]*$", re.MULTILINE)
_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:")
_MARKS = {"<s>": BEGIN, "</s>": END, "<unk>": UNKNOWN}
_NEVER = -99.0
"""What toolkits write for the logarithm of 0."""


def is_arpa(text: str) -> bool:
    r"""Return whether the text has the line `\data\`, with which a model begins."""
    return bool(_DATA.search(text))


def parse_arpa(text: str, name: str) -> tuple[LanguageModel, list[str]]:
    """Return the model, and the words of the tokens from 1 on. `name` is the file's, for messages.

    A model without `<unk>` gives an unknown word the probability of its rarest word. One without `</s>` may end
    anywhere at no cost.
    """
    tokens: dict[str, int] = {}
    costs: dict[Ngram, float] = {}
    backoff_costs: dict[Ngram, float] = {}
    entries = _entries(text, name)
    highest = max((order for _, order, _ in entries), default=0)
    for number, order, fields in entries:
        place = f"{name}, line {number:,}"
        if len(fields) - order not in (1, 2):
            raise InputError(
                f"{place}: has {len(fields)} fields, but a {order}-gram has a logarithm, {order} "
                f"{'word' if order == 1 else 'words'} and perhaps a back-off weight. Correct the line."
            )
        ngram = tuple(_token(word, tokens, order == 1, place) for word in fields[1 : order + 1])
        if ngram in costs:
            raise InputError(f"{place}: lists {' '.join(fields[1 : order + 1])!r} again. Keep one line.")
        costs[ngram] = _cost(fields[0], place)
        if costs[ngram] < -1e-3:
            raise InputError(f"{place}: {fields[0]} is above 0. Give the probability's logarithm to base 10.")
        if len(fields) == order + 2 and (backoff_cost := _cost(fields[-1], place)) and order < highest:
            backoff_costs[ngram] = backoff_cost
    if not tokens:
        raise InputError(f"{name}: has no words. List them under \\1-grams:.")
    never = -_NEVER * math.log(10)
    if costs.get((UNKNOWN,), never) >= never:
        unigrams = (costs[(token,)] for token in tokens.values())
        costs[(UNKNOWN,)] = max((cost for cost in unigrams if cost < never), default=0.0)
    costs.setdefault((END,), 0.0)
    return from_ngrams(costs, backoff_costs), list(tokens)


def _entries(text: str, name: str) -> list[tuple[int, int, list[str]]]:
    """Return the line number, the order and the fields of each n-gram, having checked them against the header."""
    start = _DATA.search(text)
    if start is None:
        raise InputError(f"{name}: has no line \\data\\, with which an ARPA model begins.")
    declared: dict[int, int] = {}
    entries = []
    order = 0
    lines = text[start.end() :].split("\n")
    for number, line in enumerate(
        (line.strip(" \t\r") for line in lines), text.count("\n", 0, start.end()) + 1
    ):
        if line == "\\end\\":
            break
        if section := _SECTION.fullmatch(line):
            order = int(section[1])
        elif line and order:
            entries.append((number, order, re.split("[ \t]+", line)))
        elif count := _COUNT.fullmatch(line):
            declared[int(count[1])] = int(count[2])
        elif line:
            raise InputError(
                f"{name}, line {number:,}: expected `ngram N=COUNT` or \\1-grams:, found {line[:40]!r}."
            )
    else:
        raise InputError(f"{name}: has no line \\end\\. Is the file cut short?")
    found = Counter(order for _, order, _ in entries)
    for order in sorted({*declared, *found}):
        if declared.get(order, 0) != found[order]:
            raise InputError(
                f"{name}: has {found[order]:,} {order}-grams, but its header declares {declared.get(order, 0):,}. "
                f"If no line is missing, write `ngram {order}={found[order]}` there."
            )
    return entries


def _token(word: str, tokens: dict[str, int], is_unigram: bool, place: str) -> int:
    if word.lower() in _MARKS:
        return _MARKS[word.lower()]
    if not is_unigram and word not in tokens:
        raise InputError(f"{place}: the word {word!r} is not among the 1-grams before it. List it there.")
    return tokens.setdefault(word, len(tokens) + 1)


def _cost(logarithm: str, place: str) -> float:
    try:
        value = float(logarithm)
    except ValueError:
        value = math.nan
    if not value < -_NEVER:
        raise InputError(f"{place}: expected the logarithm of a weight, found {logarithm[:40]!r}.")
    return -max(value, _NEVER) * math.log(10)
