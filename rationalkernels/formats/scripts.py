"""Scripts that put no spaces between words, such as Chinese, Japanese and Thai.

`split_unspaced` cuts a word into the tokens of `tokens="mixed"`, and `looks_unspaced` tells when items need that.
"""

import re
import unicodedata
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from rationalkernels.automata.corpus import Corpus

_SYLLABIC = (
    "\u3001-\u30ff\u31f0-\u31ff\uff61-\uff9f"  # kana, and the punctuation of Chinese and Japanese
    "\uff01-\uff0f\uff1a-\uff20\uff3b-\uff40\uff5b-\uff60"  # punctuation of full width
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Han
    "\u3105-\u312f\ua000-\ua48f"  # Bopomofo and Yi
)
_ALPHABETIC = "\u0e00-\u109f\u1780-\u17ff"  # Thai, Lao, Tibetan and Burmese; Khmer
_MARKS = "".join(
    char
    for char in map(chr, [*range(0xE00, 0x10A0), *range(0x1780, 0x1800), 0x3099, 0x309A, 0xFE0F])
    if unicodedata.category(char).startswith("M")
)
UNSPACED = f"[{_SYLLABIC}{_ALPHABETIC}][{_MARKS}]*"
"""A regular expression for one character of such a script, with the marks that it carries."""

# These take milliseconds to compile, so that waits for a text that needs them.
_TOKEN = f"{UNSPACED}|[^{_SYLLABIC}{_ALPHABETIC}]+"
# Few words are longer than these, so a longer run is a phrase.
_PHRASE = f"[{_SYLLABIC}]{{5,}}|[{_ALPHABETIC}]{{13,}}"
_RUN = f"[{_SYLLABIC}{_ALPHABETIC}]+"


def split_unspaced(word: str) -> list[str]:
    """Each character of an unspaced script, and whole what stands between them: `买iPhone吗` has three tokens."""
    return [word] if word.isascii() else re.findall(_TOKEN, word)


def looks_unspaced(words: "Corpus") -> bool:
    """Whether a fiftieth or more of the text is in such scripts, and has not been segmented into words."""
    names = words.symbols.names
    joined = "".join(names)
    if joined.isascii() or not re.search(_RUN, joined):
        return False
    counts = np.bincount(words.graphs.label, minlength=len(names))
    counts[0] = 0
    letters = counts @ list(map(len, names))
    in_scripts = counts @ [sum(map(len, re.findall(_RUN, name))) for name in names]
    in_phrases = counts @ [sum(map(len, re.findall(_PHRASE, name))) for name in names]
    has_no_spaces = counts.sum() <= len(words) < in_scripts
    return bool(50 * in_scripts > letters and (3 * in_phrases > in_scripts or has_no_spaces))
