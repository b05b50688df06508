"""Folding away case, punctuation and accents: `folded` does it to items, and `fold_names` to symbols.

Only symbols change, so a path keeps its weight, and paths that become alike add up in any count.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from rationalkernels.automata.corpus import Corpus, rebuilt
from rationalkernels.automata.graphs import arc_counts, chains, offsets, owners
from rationalkernels.formats.options import ways_to_fold
from rationalkernels.formats.spelling import are_strings, spell_labels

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


def folded(corpus: Corpus, fold: str | Collection[str]) -> Corpus:
    """The items folded as `fold` says. Bare integers stay as they are."""
    ways = ways_to_fold(fold)
    if not ways:
        return corpus
    names = corpus.symbols.names[1:]
    results = fold_names(names, ways)
    squeezes = "punctuation" in ways and " " in corpus.symbols
    if corpus.symbols.numbered or (tuple(results) == names and not squeezes):
        return corpus
    are_letters = corpus.options.get("tokens") == "chars" and all(len(n) == 1 for n in names)
    if are_letters:
        pieces = [list(result.replace(BREAK, " ")) for result in results]
    else:
        gap = f"{BREAK} {BREAK}" if " " in corpus.symbols else BREAK
        pieces = [list(filter(None, result.replace(BREAK, gap).split(BREAK))) for result in results]
    result = spell_labels(corpus, pieces)
    has_spaces = "punctuation" in ways and " " in result.symbols
    return _squeezed(result) if has_spaces and are_strings(corpus.graphs) else result


def _squeezed(strings: Corpus) -> Corpus:
    """The strings without the spaces that part no two words."""
    label = strings.graphs.label
    owner = owners(offsets(arc_counts(strings.graphs)))
    kept = np.arange(len(label))
    for step in (1, -1):  # A space needs a letter of its own item before it, and then one after it.
        item = owner[kept]
        is_letter = label[kept] != strings.symbols.labels[" "]
        is_beside = np.roll(is_letter, step) & (np.roll(item, step) == item)
        is_beside[:1] &= step == -1
        is_beside[-1:] &= step == 1
        kept = kept[is_letter | is_beside]
    rebuild = partial(chains, lengths=np.bincount(owner[kept], minlength=len(strings)))
    return rebuilt(strings, rebuild, label[kept], np.bincount(kept, minlength=len(label)), strings.symbols)
