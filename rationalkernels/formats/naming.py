"""From a file's labels to `Symbols`: `symbols_of` makes a table, `with_table` names bare integers, and
`without_filler` is the rule for fillers.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.text import composed

EPSILONS = frozenset(
    {"<eps>", "<epsilon>", "<EPS>", "!NULL", "*EPS*", "*DELETE*", "@0@", "@_EPSILON_SYMBOL_@"}
)
"""What toolkits write for no word at all, in formats that have words on their arcs."""

_LOWER_EPSILONS = frozenset(map(str.lower, EPSILONS))
_FILLER = re.compile(
    r"</?s>|!(enter|exit|sent_start|sent_end|sil|silence)|<(sil|silence|noise|spoken_noise|blk|blank)>"
    r"|\[(?!(unk|oov)\])[^\[\]]+\]|\+\+.+\+\+|#\d+|-pau-",
    re.IGNORECASE,
)
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def without_filler(name: str, rule: str) -> str | None:
    """The word that `name` stands for, or None for silence. `rule` is drop, keep or a regular expression."""
    if rule == "keep":
        return name
    word = _VARIANT.sub("", name) if name.endswith(")") else name
    is_filler = _FILLER.fullmatch(word) if rule == "drop" else re.fullmatch(rule, word)
    return None if is_filler or word.lower() in _LOWER_EPSILONS else word


def symbols_of(names: Iterable[str | None], numbered: bool = False) -> tuple[Symbols, np.ndarray]:
    """A table of these names, and the label of each. None is ε, and names may repeat."""
    labels: dict[str | None, int] = {None: 0}
    relabeling = np.array([labels.setdefault(name, len(labels)) for name in names], np.int32)
    return Symbols([EPSILON if name is None else name for name in labels], numbered), relabeling


def rename_labels(corpus: Corpus, names: Sequence[str | None]) -> Corpus:
    """The corpus with `names[i]` for its label i + 1."""
    if tuple(names) == corpus.symbols.names[1:] and not corpus.symbols.numbered:
        return corpus
    symbols, relabeling = symbols_of([None, *names])
    graphs = corpus.graphs._replace(label=relabeling[corpus.graphs.label])
    return replace(corpus, graphs=graphs, symbols=symbols)


def distinct(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, for numbers of 0 or more, in linear time where they are small."""
    if not len(numbers) or numbers.max() > 16 * len(numbers) + 100_000:
        return np.unique(numbers, return_inverse=True)
    seen = np.zeros(int(numbers.max()) + 1, bool)
    seen[numbers] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - np.int32(1)).take(numbers)


def look_up_names(numbers: Iterable[int], table: Mapping[int, str], place: str) -> list[str | None]:
    """The name of each integer label. 0 is ε, whatever the table calls it."""
    numbers = list(numbers)
    if missing := [number for number in numbers if number and number not in table]:
        raise InputError(
            f"{place}: the symbol table has no entry for the label {first_few(missing)}. "
            "Give the table that this file was written with (--symbols)."
        )
    first = table.get(0, "")
    if 0 in numbers and first.isalnum() and not re.fullmatch(r"(?i)eps.*|ε|null|nil|none|0", first):
        warn(
            f"{place}: label 0 is always ε, so its symbol {first!r} is dropped. Begin the table with <eps> 0."
        )
    return [composed(table[number]) if number else None for number in numbers]


def with_table(corpus: Corpus, table: Mapping[int, str] | None) -> Corpus:
    """Names bare integers. Items that came with their own symbols keep them."""
    if table is None or not corpus.symbols.numbered:
        return corpus
    return rename_labels(
        corpus, look_up_names(map(int, corpus.symbols.names[1:]), table, corpus.source or "The items")
    )
