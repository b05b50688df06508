"""Folding away case, punctuation and accents: `folded` does it to items, and `fold_names` to symbols.

Only symbols change, so a path keeps its weight, and paths that become alike add up in any count.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import Graphs, arc_counts, are_chains, chains, offsets, owners, spans
from rationalkernels.formats.naming import rename_labels, symbols_of
from rationalkernels.formats.options import ways_to_fold

BREAK = "\x1f"
"""Stands in a folded name where a dash or a slash parted two words."""
# The accents of Latin, Greek and Cyrillic, and the vowel points of Hebrew and Arabic. In other scripts, such as
# Devanagari, a combining mark is a part of the spelling.
_ACCENT_BLOCKS = (range(0x300, 0x370), range(0x591, 0x5C8), range(0x64B, 0x653))
_STROKES = dict(zip("øØłŁđĐħĦı", "oOlLdDhHi", strict=True))
_MARKER = re.compile(r"<[^<>]+>|\[(?i:unk|oov|noise|laughter|vocalized-noise|sil)\]")


def _without_accents(char: str) -> str:
    kept = (
        part
        for part in unicodedata.normalize("NFD", _STROKES.get(char, char))
        if not (unicodedata.combining(part) and any(ord(part) in block for block in _ACCENT_BLOCKS))
    )
    return unicodedata.normalize("NFC", "".join(kept))


def _without_punctuation(char: str) -> str:
    category = unicodedata.category(char)
    if category == "Pd" or char in "/…":
        return BREAK
    return "" if category[0] == "P" or char in "`´ʼ" else char


def fold_names(names: Sequence[str], ways: Collection[str]) -> list[str]:
    """Each name folded in these ways. It may come out empty, or hold a `BREAK`."""
    results = list(names)
    if "case" in ways:
        results = [unicodedata.normalize("NFC", name.replace("İ", "i").casefold()) for name in results]
    alphabet = set("".join(results))
    if "accents" in ways:
        table = {ord(char): _without_accents(char) for char in alphabet}
        results = [name if name.isascii() else name.translate(table) for name in results]
    if "punctuation" in ways:
        table = {ord(char): _without_punctuation(char) for char in alphabet}
        results = [
            name if name.isalnum() or _MARKER.fullmatch(name) else name.translate(table) for name in results
        ]
    return results


def folded(corpus: Corpus, fold: str | Collection[str] | None, tokens: str | None = None) -> Corpus:
    """The items folded as `fold` says, which their options then record. Bare integers stay as they are.

    `tokens` says what their symbols are, if their options do not.
    """
    ways = ways_to_fold(fold)
    if not ways:
        return corpus
    corpus = replace(corpus, options={**corpus.options, "fold": ",".join(ways)})
    names = corpus.symbols.names[1:]
    results = fold_names(names, ways)
    squeezes = "punctuation" in ways and " " in corpus.symbols
    if corpus.symbols.numbered or (tuple(results) == names and not squeezes):
        return corpus
    are_letters = (tokens or corpus.options.get("tokens")) == "chars" and all(len(n) == 1 for n in names)
    if are_letters:
        pieces = [list(result.replace(BREAK, " ")) for result in results]
    else:
        gap = f"{BREAK} {BREAK}" if " " in corpus.symbols else BREAK
        pieces = [list(filter(None, result.replace(BREAK, gap).split(BREAK))) for result in results]
    graphs = corpus.graphs
    are_strings = (
        are_chains(graphs) and not graphs.cost.any() and not graphs.final[graphs.final < np.inf].any()
    )
    if are_strings:
        return _rewritten_strings(corpus, pieces, squeezes="punctuation" in ways)
    if all(len(each) <= 1 for each in pieces):
        return rename_labels(corpus, [each[0] if each else None for each in pieces])
    return _rewritten_lattices(corpus, pieces)


def _rewritten_strings(corpus: Corpus, pieces: list[list[str]], squeezes: bool) -> Corpus:
    """Strings with `pieces[i]` for label i + 1. `squeezes` drops the spaces that no longer part two words."""
    symbols, labels = symbols_of(piece for each in pieces for piece in each)
    first = offsets([0, *map(len, pieces)])
    sizes = np.diff(first)[corpus.graphs.label]
    label = labels[spans(first[corpus.graphs.label], sizes)]
    item = np.repeat(owners(offsets(arc_counts(corpus.graphs))), sizes)
    if squeezes and " " in symbols:
        for step in (1, -1):  # A space needs a letter of its own item before it, and then one after it.
            is_letter = label != symbols.labels[" "]
            is_beside = np.roll(is_letter, step) & (np.roll(item, step) == item)
            is_beside[:1] &= step == -1
            is_beside[-1:] &= step == 1
            label = label[is_letter | is_beside]
            item = item[is_letter | is_beside]
    return replace(corpus, graphs=chains(label, np.bincount(item, minlength=len(corpus))), symbols=symbols)


def _rewritten_lattices(corpus: Corpus, pieces: list[list[str]]) -> Corpus:
    """Lattices in which each arc with label i + 1 is a chain that spells `pieces[i]`."""
    spellings: list[Sequence[str | None]] = [each or [None] for each in [[], *pieces]]
    symbols, labels = symbols_of(piece for each in spellings for piece in each)
    first = offsets(list(map(len, spellings)))
    sizes = np.diff(first)[corpus.graphs.label]
    label = labels[spans(first[corpus.graphs.label], sizes)]
    return replace(corpus, graphs=_subdivided(corpus.graphs, sizes, label), symbols=symbols)


def _subdivided(graphs: Graphs, sizes: np.ndarray, label: np.ndarray) -> Graphs:
    """Arc a as a chain of `sizes[a]` arcs, the first of which has its cost. `label` is for all the new arcs."""
    old = to_arcs(graphs)
    first = offsets(sizes)
    first_arc = first[old.first_arc]
    states = np.diff(old.first_state)
    # Each arc gets a new state to lead to. The last of a chain leaves it unused, and `build` drops it.
    target = np.arange(first[-1]) + np.repeat(states - first_arc[:-1], np.diff(first_arc))
    source = target - 1
    source[first[:-1]] = old.source
    target[first[1:] - 1] = old.target
    cost = np.zeros(first[-1])
    cost[first[:-1]] = old.cost
    first_state = offsets(states + np.diff(first_arc))
    final = np.full(first_state[-1], np.inf)
    final[spans(first_state[:-1], states)] = old.final
    return build(Arcs(first_state, first_arc, old.start, source, target, label, cost, final))
