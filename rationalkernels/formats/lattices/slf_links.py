"""`link_all`: the compiled loops that give scanned SLF lattices their words, starts, ends and costs."""

from typing import NamedTuple

import numpy as np

from rationalkernels.formats.scanning.scanners import (
    ACOUSTIC,
    LANGUAGE,
    NGRAM,
    POSTERIOR,
    PRONUNCIATION,
    ItemBounds,
    SlfLines,
)
from rationalkernels.support.jit import hot

HEADER = np.dtype(
    [(name, np.int64) for name in ("size", "start", "end")]
    + [(name, np.float64) for name in ("log_base", "acscale", "lmscale", "prscale", "ngscale", "wdpenalty")]
)
"""`start` and `end` are −1 if not given, `log_base` is 0 for probabilities, and `size` 0 if it is broken."""

SCORED, UNSET_POSTERIORS, POSTERIORS, BAD_NODES, BAD_LINK, BAD_POSTERIOR, BAD_START, NO_END = range(8)
"""The outcomes. Up to `POSTERIORS` they say what weights a lattice has, and the others are faults."""


class Linked(NamedTuple):
    """What `link_all` makes. Each lattice has one spare state, after its nodes."""

    outcome: np.ndarray  # one per lattice
    detail: np.ndarray  # one per lattice: the link at fault, or the number of starts, or of ends
    start: np.ndarray
    first_state: np.ndarray
    node_label: np.ndarray
    node_row: np.ndarray  # one per state: its row among the scanned nodes
    leaving: np.ndarray  # one per state: its links out, or their posteriors' sum
    is_entered: np.ndarray
    final: np.ndarray
    cost: np.ndarray


@hot
def link_all(bounds: ItemBounds, lines: SlfLines, headers: np.ndarray, out: Linked) -> None:
    """Finds the words, start, ends and costs of each lattice."""
    for item in range(len(headers)):
        if headers[item]["size"]:
            out.outcome[item] = _label(bounds, lines, headers[item]["size"], item, out)
        if headers[item]["size"] and out.outcome[item] <= POSTERIORS:
            out.outcome[item] = max(out.outcome[item], _terminals(headers, item, out))
        if headers[item]["size"] and out.outcome[item] <= POSTERIORS:
            _weigh(bounds, lines, headers, item, out)


@hot
def _label(bounds: ItemBounds, lines: SlfLines, size: int, item: int, out: Linked) -> int:
    """Gives a link the word and the scores that it lacks from its end node, and says which weights it has."""
    base = out.first_state[item]
    has_node_scores = False
    for row in range(bounds.first_node[item], bounds.first_node[item + 1]):
        if lines.node[row] >= size or out.is_entered[base + lines.node[row]]:
            return BAD_NODES
        out.is_entered[base + lines.node[row]] = True  # Borrowed, to find a repeated number.
        out.node_label[base + lines.node[row]] = lines.node_word[row]
        out.node_row[base + lines.node[row]] = row
        for column in (ACOUSTIC, PRONUNCIATION):
            has_node_scores = has_node_scores or not np.isnan(lines.node_scores[row, column])
    for state in range(base, base + size):
        out.is_entered[state] = False
    has_posteriors = has_language = has_acoustic = has_choice = False
    are_all_one = True
    lacking = -1
    for link in range(bounds.first_arc[item], bounds.first_arc[item + 1]):
        if max(lines.source[link], lines.target[link]) >= size:
            out.detail[item] = link
            return BAD_LINK
        if lines.word[link] < 0:
            lines.word[link] = out.node_label[base + lines.target[link]]
        if has_node_scores:
            for column in (ACOUSTIC, PRONUNCIATION):
                if np.isnan(lines.scores[link, column]):
                    lines.scores[link, column] = lines.node_scores[
                        out.node_row[base + lines.target[link]], column
                    ]
        has_choice = has_choice or out.leaving[base + lines.source[link]] > 0
        out.leaving[base + lines.source[link]] += 1
        out.is_entered[base + lines.target[link]] = True
        has_language = (
            has_language or abs(lines.scores[link, LANGUAGE]) > 0 or abs(lines.scores[link, NGRAM]) > 0
        )
        has_acoustic = has_acoustic or abs(lines.scores[link, ACOUSTIC]) > 0
        posterior = lines.scores[link, POSTERIOR]
        has_posteriors = has_posteriors or not np.isnan(posterior)
        are_all_one = are_all_one and posterior == 1
        if lacking < 0 and not 0 <= posterior < np.inf:
            lacking = link
    if has_language or not has_posteriors:
        return SCORED
    if are_all_one and has_choice and has_acoustic:
        return UNSET_POSTERIORS
    out.detail[item] = lacking
    return POSTERIORS if lacking < 0 else BAD_POSTERIOR


@hot
def _terminals(headers: np.ndarray, item: int, out: Linked) -> int:
    """Unless the header names them, the start has links out and none in, and an end the reverse."""
    base = out.first_state[item]
    size = headers[item]["size"]
    start = headers[item]["start"]
    end = headers[item]["end"]
    starts = ends = 0
    for node in range(size):
        is_left = out.leaving[base + node] > 0
        is_entered = out.is_entered[base + node]
        if node == start or (start < 0 and not is_entered and (is_left or size == 1)):
            out.start[item] = node
            starts = starts + 1
        if node == end or (end < 0 and not is_left and (is_entered or size == 1)):
            out.final[base + node] = 0
            ends = ends + 1
        out.leaving[base + node] = 0
    out.detail[item] = ends if starts == 1 else starts
    if starts != 1:
        return BAD_START
    return SCORED if ends else NO_END


@hot
def _weigh(bounds: ItemBounds, lines: SlfLines, headers: np.ndarray, item: int, out: Linked) -> None:
    """Fills in the cost of each link of one lattice."""
    header = headers[item]
    base = out.first_state[item]
    begin = bounds.first_arc[item]
    end = bounds.first_arc[item + 1]
    if out.outcome[item] == POSTERIORS:
        # A link's share of what leaves its node is the probability of taking it from there.
        for link in range(begin, end):
            out.leaving[base + lines.source[link]] += lines.scores[link, POSTERIOR]
        for link in range(begin, end):
            posterior = lines.scores[link, POSTERIOR]
            leaving = out.leaving[base + lines.source[link]]
            out.cost[link] = -np.log(posterior / leaving) if posterior > 0 else np.inf
        return
    scales = (header["acscale"], header["prscale"], header["lmscale"], header["ngscale"])  # By column.
    for link in range(begin, end):
        total = header["wdpenalty"] if lines.word[link] else 0.0
        for column in range(POSTERIOR):
            score = lines.scores[link, column]
            if scales[column] and not np.isnan(score):
                total += scales[column] * (
                    score * header["log_base"] if header["log_base"] else np.log(score)
                )
        out.cost[link] = -total
