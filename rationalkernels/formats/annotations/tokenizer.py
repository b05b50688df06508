"""`tokenize`: the tokens of raw text, as character offsets. Training and prediction share it.

Each character is first replaced by a letter for its class, since `re` knows neither scripts nor combining marks.
"""

import re
import unicodedata
from collections.abc import Collection
from itertools import pairwise

from rationalkernels.formats.annotations.example import Offsets
from rationalkernels.formats.scripts import UNSPACED

_UNSPACED = re.compile(UNSPACED)
CLITIC = re.compile(r"n?['’](s|t|d|m|re|ve|ll)\b", re.IGNORECASE)
"""What treebanks, and some recognizers, write apart from its word."""
_SAME_AS = {
    "’": "'",
    "‐": "-",
    "‑": "-",
    "\u200b": " ",
    "\ufeff": " ",
    "\u200c": "m",
    "\xad": "m",
    "\u200d": "j",
}
_SKIN_TONES = range(0x1F3FB, 0x1F400)

# a and A are letters, 0 a digit, c a letter of a script without spaces, m a combining mark, j the joiner.
_TOKEN = re.compile(
    r"""
      [aA] (?: \.[aA] )+ (?! [aA0m] ) \.?         # a.m.  U.S.A.
    | [aA0] [aA0mj]* (?:
        (?: [-'_&@]                               # don't  check-in  AT&T
          | (?<= 0 ) [.,:/] (?= 0 )               # 3:30  1,000.50  1/2
          | (?<= [aA] ) \. (?= aa )               # example.org
        ) [aA0] [aA0mj]* )*
    | < [aA]+ >                                   # <unk>
    | \.+
    | \S m* (?: j \*? m* )*                       # Any other character, with its marks, or a joined emoji.
    """,
    re.VERBOSE,
)


class _CharacterClasses(dict[int, str]):
    """A table for `str.translate`, filled in as characters come."""

    def __missing__(self, point: int) -> str:
        self[point] = _class_of(chr(point))
        return self[point]


def _class_of(char: str) -> str:
    category = unicodedata.category(char)
    if char in _SAME_AS:
        return _SAME_AS[char]
    if char.isspace():
        return " "
    if category[0] == "M" or ord(char) in _SKIN_TONES:
        return "m"
    if category == "Nd":
        return "0"
    if _UNSPACED.match(char):
        return "c"
    if category[0] in "LN":
        return "A" if char.isupper() else "a"
    return char if char.isascii() else "*"


_CLASSES = _CharacterClasses()


def tokenize(text: str, cuts: Collection[int] = ()) -> list[Offsets]:
    """The start and end of each token. A token that has one of the offsets `cuts` inside it is split there.

    >>> text = "Don't wake me at 3:30 a.m., Mira!"
    >>> [text[start:end] for start, end in tokenize(text)]
    ["Don't", 'wake', 'me', 'at', '3:30', 'a.m.', ',', 'Mira', '!']
    """
    offsets = [match.span() for match in _TOKEN.finditer(text.translate(_CLASSES))]
    inner = set(cuts).difference(*offsets) if cuts else None
    if not inner:
        return offsets
    return [
        piece
        for start, end in offsets
        for piece in pairwise([start, *sorted(inner.intersection(range(start, end))), end])
    ]


def trimmed(text: str, start: int, end: int) -> Offsets:
    """The offsets without the spaces at either edge."""
    classes = text[start:end].translate(_CLASSES)
    return end - len(classes.lstrip(" ")), start + len(classes.rstrip(" "))
