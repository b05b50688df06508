"""Text as UTF-8 bytes. `as_bytes` spells items' characters as bytes, and `check_one_encoding` finds a mixture.

A byte beyond ASCII is only a part of a character, so `byte_name` gives it a name that no character has.
"""

from dataclasses import replace

import numpy as np

from rationalkernels.automata.building import Arcs, build, to_arcs
from rationalkernels.automata.corpus import Corpus, compacted, place
from rationalkernels.automata.graphs import offsets, owners, spans
from rationalkernels.automata.symbols import EPSILON, Symbols
from rationalkernels.support.errors import InputError, warn

_MAX_ITEMS = 20
"""The items that are examined for a mixture."""


def byte_name(byte: int) -> str:
    """The symbol that stands for a byte."""
    return chr(byte) if byte < 0x80 else f"<{byte}>"


def as_bytes(items: Corpus) -> Corpus:
    """Replace each symbol that is one character beyond ASCII by the bytes of its UTF-8."""
    names = items.symbols.names
    spellings = [
        [byte_name(byte) for byte in name.encode(errors="surrogatepass")] if len(name) == 1 else [name]
        for name in names[1:]
    ]
    if all(len(spelling) == 1 for spelling in spellings):
        return items
    symbols = Symbols([EPSILON, *dict.fromkeys(name for spelling in spellings for name in spelling)])
    labels = np.array([0, *(symbols.labels[name] for spelling in spellings for name in spelling)], np.int32)
    first_byte = offsets([1, *map(len, spellings)])
    old = to_arcs(items.graphs)
    lengths = np.diff(first_byte)[old.label]
    first = offsets(lengths)
    first_arc = first[old.first_arc]
    # Each byte leads to a new state, but the last of a character, which leads to the old arc's target.
    states = np.diff(old.first_state)
    target = np.arange(first[-1]) + np.repeat(states - first_arc[:-1], np.diff(first_arc))
    source = target - 1
    source[first[:-1]] = old.source
    target[first[1:] - 1] = old.target
    cost = np.zeros(first[-1])
    cost[first[:-1]] = old.cost
    first_state = offsets(states + np.diff(first_arc))
    final = np.full(first_state[-1], np.inf)
    final[spans(first_state[:-1], states)] = old.final
    label = labels[spans(first_byte[old.label], lengths)]
    graphs = build(Arcs(first_state, first_arc, old.start, source, target, label, cost, final))
    return compacted(replace(items, graphs=graphs, symbols=symbols))


def check_one_encoding(items: Corpus) -> None:
    """Object if one item holds a character as UTF-8 bytes, and another holds it whole: they would not match.

    Bare integers are refused, since pynini's two modes give just that. Named symbols get a warning, since they may
    be text that was badly decoded long ago. Every symbol must be in use, as after `compacted`.
    """
    symbols = items.symbols
    letters = "".join(symbols.names[1:])
    if not symbols.numbered and (letters.isascii() or any(len(name) != 1 for name in symbols.names[1:])):
        return
    codes = np.array([0, *map(int if symbols.numbered else ord, symbols.names[1:])], object)
    is_continuation = (codes >= 0x80) & (codes < 0xC0)
    is_text = ((codes >= 32) & (codes < 0x110000)) | np.isin(codes, [0, 9, 10, 13])
    if not is_continuation.any() or not is_text.all():
        return
    graphs = items.graphs
    holders = owners(graphs.first_arc[graphs.first_state])[is_continuation[graphs.label]]
    for item in np.unique(holders)[:_MAX_ITEMS]:
        path = [codes[symbols.labels[name]] for name in items[item].best_path()]
        try:
            text = bytes(path).decode()
        except ValueError:
            continue
        whole = [char for char in text if not char.isascii() and ord(char) not in path and ord(char) in codes]
        if whole:
            message = (
                f"{place(items, item)} spells {whole[0]!r} as UTF-8 bytes, and another item has it as one symbol, so "
                'the two do not match. Give all as characters; in pynini, compile them with token_type="utf8".'
            )
            if symbols.numbered:
                raise InputError(message)
            warn(message)
            return
