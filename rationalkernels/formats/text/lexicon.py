"""`read_lexicon`: a pronouncing dictionary, as CMUdict's editions and Kaldi's lexicon files have it.

| a line | in |
| --- | --- |
| `READ(1)  R IY1 D`, with comment lines after `;;;` or `##` | CMUdict 0.x |
| `read(2) R IY1 D # a comment` | cmudict.dict |
| `read R IY D`, perhaps with a disambiguation symbol such as `#1` | Kaldi's lexicon.txt |
| `read 0.8 R IY D` | lexiconp.txt |
| `read 0.8 0.2 1.1 0.9 R IY D`, whose later numbers are about silence | lexiconp_silprob.txt |
"""

import logging
import math
import os
import re

from rationalkernels.support.errors import InputError, first_few
from rationalkernels.support.files import PathLike
from rationalkernels.support.source import read_bytes
from rationalkernels.support.text import decode

log = logging.getLogger("rationalkernels")

_COMMENT = re.compile(r"^(?:;;;|#[# \t]|#$).*|[ \t]#(?:\d+|[ \t].*|[a-z]{2}.*)?[ \t]*$", re.MULTILINE)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_FRACTION = re.compile(r"[-+]?(\d+[.,]\d+|\.\d+|\d+\.|[\d.]+[eE][-+]?\d+)|-\d+")
_NUMBER = re.compile(rf"\d+|{_FRACTION.pattern}")


def read_lexicon(path: PathLike) -> dict[str, dict[str, float]]:
    """Read a pronouncing dictionary: CMUdict, or Kaldi's lexicon.txt or lexiconp.txt.

    Parameters
    ----------
    path : str or path
        Each line has a word, perhaps a probability, and its phones. A word with no phones, or with `<eps>`, is
        silent. A mark such as `(2)` after a word is dropped.

    Returns
    -------
    dict from str to dict from str to float
        For each word, its pronunciations, as phones separated by spaces, and their probabilities as the file
        gives them. In a file with none, each has 1.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("lexicon.txt").write_text("read R IY D\\nread(2) R EH D\\n")
    >>> read_lexicon("lexicon.txt")
    {'read': {'R IY D': 1.0, 'R EH D': 1.0}}
    """
    name = os.fspath(path)
    text = _COMMENT.sub("", decode(read_bytes(name), name))
    rows = [(number, fields) for number, line in enumerate(text.split("\n"), 1) if (fields := line.split())]
    if not rows:
        raise InputError(f"{name}: has no entries. Give a lexicon, with a word and its phones on each line.")
    if len(rows) > 1 and all(len(fields) == 1 for _, fields in rows) and re.search(r"\w[,;]\w", text):
        raise InputError(
            f"{name}, line {rows[0][0]}: has no phones. Separate a word and its phones by spaces."
        )
    has_probabilities = _has_probabilities([fields[1] for _, fields in rows if len(fields) > 1], name)
    fractions = set(filter(_FRACTION.fullmatch, {field for _, fields in rows for field in fields[1:]}))
    entries: dict[str, dict[str, float]] = {}
    for number, (word, *phones) in rows:
        weight = 1.0
        if has_probabilities:
            weight = _probability(phones[:1], f"{name}, line {number}")
            phones = phones[1:]
            if phones[2:] and phones[0] in fractions and all(map(_NUMBER.fullmatch, phones[1:3])):
                phones = phones[3:]  # These three are about silence.
        if fractions and not fractions.isdisjoint(phones):
            raise InputError(
                f"{name}, line {number}: has the number {next(filter(fractions.__contains__, phones))} among its "
                "phones. Give one probability after the word on every line, or on none."
            )
        choices = entries.setdefault(_VARIANT.sub("", word) if word[-1] == ")" else word, {})
        spoken = "" if phones == ["<eps>"] else " ".join(phones)
        choices[spoken] = weight + choices.get(spoken, 0) if has_probabilities else weight
    if silent := [word for word, choices in entries.items() if "" in choices]:
        log.info("%s: has no phones for %s, so such a word may be silent", name, first_few(silent))
    return entries


def _has_probabilities(seconds: list[str], name: str) -> bool:
    """Judge by the lines' second fields. A whole number alone proves nothing, since SAMPA has such phones."""
    are_fractions = {second: bool(_FRACTION.fullmatch(second)) for second in set(seconds)}
    fractions = sum(map(are_fractions.__getitem__, seconds))
    ones = seconds.count("1")
    if fractions or os.path.basename(name).startswith("lexiconp"):
        return 2 * (fractions + ones) >= len(seconds)
    return 0 < ones == len(seconds)


def _probability(fields: list[str], place: str) -> float:
    try:
        value = float(fields[0]) if fields else math.nan
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        found = repr(fields[0]) if fields else "nothing"
        raise InputError(
            f"{place}: has {found} after its word, where this lexicon has probabilities. "
            "Write a number above 0 and at most 1, such as 0.5."
        )
    return value
