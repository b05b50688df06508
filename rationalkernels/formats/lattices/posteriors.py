"""Kaldi's binary archives of posteriors, in which `lattice-mbr-decode` writes its sausages: `read_posteriors`.

After its key, an item has the number of slots, and each slot the number of its pairs and then each word and
probability. A byte before every number gives its size.
"""

import re
import struct

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.document import Document
from rationalkernels.formats.lattices.assembly import assemble, slot_arcs
from rationalkernels.formats.naming import distinct, symbols_of
from rationalkernels.support.text import decode_name

_ENTRY = re.compile(rb"([^\0- ]{1,1000}) \0B(?=\x04)")
_COUNT = struct.Struct("<Bi")
_PAIRS = {4: struct.Struct("<BiBf"), 8: struct.Struct("<BiBd")}

Slot = list[tuple[int, float]]


def is_binary_posteriors(document: Document) -> bool:
    """Whether the first key is followed by a binary integer, and not by an FST or a matrix."""
    return bool(_ENTRY.match(document.data))


def read_posteriors(document: Document) -> Corpus:
    """Each item as a confusion network of bare integers."""
    data = document.data
    keys: list[str] = []
    networks: list[list[Slot]] = []
    at = 0
    while at < len(data):
        entry = _ENTRY.match(data, at)
        found = _network(data, entry.end()) if entry else None
        if entry and found:
            keys.append(decode_name(entry[1]))
            networks.append(found[0])
            at = found[1]
            continue
        key = decode_name(entry[1]) if entry else f"(byte {at})"
        document.reject_item(
            key,
            f"{document.name}, item {key!r}: is not whole slots of words and probabilities. Is the file cut "
            "short, or an archive of something else, such as alignments?",
        )
        following = _ENTRY.search(data, entry.end() if entry else at + 1)
        at = following.start() if following else len(data)
    slots = [slot for network in networks for slot in network]
    pairs = np.array([pair for slot in slots for pair in slot], float).reshape(-1, 2)
    words, index = distinct(pairs[:, 0].astype(np.int64))
    symbols, label = symbols_of((str(word) if word else None for word in words.tolist()), numbered=True)
    with np.errstate(divide="ignore"):
        cost = -np.log(pairs[:, 1])
    sizes = np.array(list(map(len, slots)), np.int64)
    arcs = slot_arcs(offsets(list(map(len, networks))), sizes, label[index], cost)
    return assemble(document, keys, arcs, symbols)


def _network(data: bytes, at: int) -> tuple[list[Slot], int] | None:
    """The slots that begin at this byte, and where they end. None if they are not whole."""
    slots: list[Slot] = []
    try:
        _, count = _COUNT.unpack_from(data, at)
        at += _COUNT.size
        while len(slots) < count:
            width, size = _COUNT.unpack_from(data, at)
            at += _COUNT.size
            form = _PAIRS[data[at + _COUNT.size]]
            end = at + size * form.size
            if width != 4 or not at < end <= len(data):
                return None
            pairs = list(form.iter_unpack(data[at:end]))
            if not all(width == 4 and word >= 0 and 0 <= p < np.inf for width, word, _, p in pairs):
                return None
            slots.append([(word, p) for _, word, _, p in pairs])
            at = end
    except (struct.error, LookupError):
        return None
    return (slots, at) if count >= 0 else None
