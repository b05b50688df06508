"""How a domain's phrases meet the recognizer's symbols: `as_letters` and `as_words` respell the items, and `lexicon`
puts the phrases in a prefix tree of the same units. Units are compared without case and punctuation.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.composition import composed
from rationalkernels.automata.fst import FstArrays
from rationalkernels.automata.graphs import Graphs, offsets

SPACE = 1
"""The label of the space in the result of `as_letters`."""

_MARKER = r"<[^<>\s]+>|\[[^\[\]\s]+\]"
_ESCAPED_BYTE = re.compile(r"\\x([89a-f][0-9a-f])")
"""How the name of a piece shows a byte that is only a part of a character."""
_APOSTROPHES = str.maketrans("’ʼ`´", "''''")

_Arc = tuple[int, int, int, int]
"""An arc of a transducer: its source, its input, its output and its target."""


class Phrase(NamedTuple):
    """Words that a token may stand for. No words stand for any one unknown word."""

    token: int
    words: tuple[str, ...]
    times: float
    """In proportion to this, the token's phrases share its probability."""


class Lexicon(NamedTuple):
    """A prefix tree. Node 0 is the root, and the phrases of an unknown word end at node 1, which has no parent.

    Weights are pushed toward the root as if the language model had only unigrams, so that hypotheses in the middle
    of different words can be compared. The weights from the root to a phrase's end multiply to p(phrase | token).
    """

    first_child: (
        np.ndarray
    )  # one per node and one more; a node's children are consecutive, and sorted by unit
    unit: np.ndarray  # one per node: what leads to it
    step: np.ndarray  # one per node: the weight of the arc to it
    first_end: np.ndarray  # one per node and one more: the phrases that end there
    phrase: np.ndarray
    token: np.ndarray
    end_weight: np.ndarray


def plain(text: str) -> str:
    """Return the text with spaces for its dashes and slashes, and with no other punctuation but apostrophes."""
    if text.isalnum() or re.fullmatch(_MARKER, text):
        return unicodedata.normalize("NFC", text)
    return "".join(map(_plain_character, unicodedata.normalize("NFC", text).translate(_APOSTROPHES)))


def _plain_character(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Pd" or character in "/…" or character.isspace():
        return " "
    return "" if category[0] == "P" and character != "'" else character


def lowered(text: str) -> str:
    """Return the text without case, letter for letter."""
    return text.replace("İ", "i").lower().replace("ς", "σ")


def word_units(word: str) -> tuple[str, ...]:
    """Return the units by which a word is matched: none for punctuation, and two for `Sugar-free`."""
    return tuple(lowered(plain(word)).replace("'", "").split())


def phrase_units(words: Sequence[str]) -> list[str]:
    """Return the `word_units` of several words."""
    return [unit for word in words for unit in word_units(word)]


def word_key(words: Sequence[str]) -> str:
    """Return a string that is the same for words that match."""
    return " ".join(phrase_units(words))


def letter_units(words: Sequence[str], as_bytes: bool) -> tuple[str, ...]:
    """Return the letters by which words are matched, with a space after each word."""
    parts = [part for word in words for part in lowered(plain(word)).split() if part.strip("'")]
    return tuple(_letters("".join(part + " " for part in parts), as_bytes))


def has_bytes(names: Sequence[str]) -> bool:
    """Return whether any of these pieces is a part of a character. All text is then matched byte by byte."""
    return any(map(_ESCAPED_BYTE.search, names))


def _letters(text: str, as_bytes: bool) -> list[str]:
    if as_bytes:
        text = text.encode(errors="surrogateescape").decode("ascii", "surrogateescape")
    return re.findall(rf"{_MARKER}|.", text)


def joined(letters: str) -> str:
    """Return the word that these letters or bytes spell."""
    return letters.encode(errors="surrogateescape").decode(errors="replace")


def as_letters(graphs: Graphs, names: Sequence[str]) -> tuple[Graphs, list[str]]:
    """Spell out letters or pieces without punctuation, and with exactly one space after each word.

    Returns the items and the names of their labels. The transducer's state is 1 within a word, and otherwise 0.
    """
    as_bytes = has_bytes(names)
    labels = {"": 0, " ": SPACE}
    arcs: list[_Arc] = [(1, 0, SPACE, 2)]
    for label, name in enumerate(names[1:], 1):
        text = plain(_ESCAPED_BYTE.sub(lambda byte: chr(0xDC00 + int(byte[1], 16)), name))
        text = re.sub(" +", " ", lowered(text) if as_bytes else text)
        for source, kept in enumerate([text.lstrip(), text]):
            target = int(kept[-1] != " ") if kept else source
            output = [labels.setdefault(letter, len(labels)) for letter in _letters(kept, as_bytes)]
            _add_chain(arcs, source, label, output, target)
    return _composed(graphs, arcs, finals=[0, 2]), list(labels)


def as_words(graphs: Graphs, names: Sequence[str], known: Collection[str]) -> tuple[Graphs, list[str]]:
    """Drop the words that are punctuation, and split those like `sugar-free` whose parts are `known` units."""
    spellings = []
    for name in names[1:]:
        units = word_units(name)
        spellings.append(units if len(units) != 1 and all(unit in known for unit in units) else (name,))
    return respelled(graphs, spellings)


def respelled(graphs: Graphs, spellings: Sequence[Sequence[str]]) -> tuple[Graphs, list[str]]:
    """Put the symbols `spellings[i]` for the label i + 1. Returns the items and the names of their labels."""
    labels = {"": 0}
    outputs = [[labels.setdefault(name, len(labels)) for name in spelling] for spelling in spellings]
    if all(len(output) <= 1 for output in outputs):
        relabeling = np.array([0, *(sum(output) for output in outputs)], np.int32)
        return graphs._replace(label=relabeling[graphs.label]), list(labels)
    arcs: list[_Arc] = []
    for label, output in enumerate(outputs, 1):
        _add_chain(arcs, 0, label, output, 0)
    return _composed(graphs, arcs, finals=[0]), list(labels)


def _add_chain(arcs: list[_Arc], source: int, label: int, output: Sequence[int], target: int) -> None:
    """Add a path that reads one label and writes several. The states within it are new ones, from 3 on."""
    for written in output[:-1]:
        within = len(arcs) + 3
        arcs.append((source, label, written, within))
        source = within
        label = 0
    arcs.append((source, label, output[-1] if output else 0, target))


def _composed(graphs: Graphs, arcs: list[_Arc], finals: list[int]) -> Graphs:
    source, read, written, target = np.array(arcs).T
    final = np.full(len(arcs) + 3, np.inf)
    final[finals] = 0
    return composed(graphs, FstArrays(0, source, read, written, np.zeros(len(arcs)), target, final))


def lexicon(
    phrases: Sequence[Phrase],
    spell: Callable[[Sequence[str]], Sequence[str]],
    prior: np.ndarray,
    power: float,
) -> tuple[Lexicon, dict[str, int]]:
    """Make the tree of the phrases' spellings, and number their units from 0.

    `prior` has each token's unigram probability, and all weights are raised to `power`.
    """
    token = np.array([phrase.token for phrase in phrases], np.int32)
    times = np.array([phrase.times for phrase in phrases], float)
    share = (times / np.bincount(token, times)[token]) ** power
    units: dict[str, int] = {}
    unknown = (-1,)
    ends = defaultdict(list)
    mass: dict[tuple[int, ...], float] = defaultdict(float)
    for index, (phrase, weight) in enumerate(
        zip(phrases, (share * prior[token] ** power).tolist(), strict=True)
    ):
        spelling = tuple(units.setdefault(unit, len(units)) for unit in spell(phrase.words))
        if spelling or not phrase.words:
            ends[spelling or unknown].append(index)
            for size in range(1, len(spelling or unknown) + 1):
                mass[(spelling or unknown)[:size]] += weight
    mass[()] = 1.0
    nodes = sorted(mass, key=lambda prefix: (len(prefix), prefix))
    number = {prefix: node for node, prefix in enumerate(nodes)}
    parent = np.array([number[prefix[:-1]] for prefix in nodes])
    below = np.array([mass[prefix] for prefix in nodes])
    sizes = [len(ends.get(prefix, ())) for prefix in nodes]
    ending = np.array([index for prefix in nodes for index in ends.get(prefix, ())], np.int32)
    tree = Lexicon(
        first_child=2 + offsets(np.bincount(parent[2:], minlength=len(nodes))),
        unit=np.array([prefix[-1] if prefix else -1 for prefix in nodes], np.int32),
        step=below / below[parent],
        first_end=offsets(sizes),
        phrase=ending,
        token=token[ending],
        end_weight=share[ending] / np.repeat(below, sizes),
    )
    return tree, units
