"""The format `cn`, confusion networks: slots in a row, each a choice among words with their probabilities.

SRILM's word meshes have a line `align N word p word p ...` for each slot, Kaldi's sausages a line
`key [ word p word p ] [ ... ]` for each network, and Moses a line of pairs for each slot with an empty line
after each network. Kaldi's binary sausages are in `posteriors`.
"""

import re
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets, spans
from rationalkernels.formats.cuts import LINES, Cuts
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble, owner, slot_arcs
from rationalkernels.formats.lattices.posteriors import is_binary_posteriors, read_posteriors
from rationalkernels.formats.scanning.spans import Fields, Text, offset, pick_spans
from rationalkernels.formats.sniffing import REAL, first_lines, mostly
from rationalkernels.support.errors import InputError, RationalKernelsError

Problems = dict[int, RationalKernelsError]
_MESH = re.compile(r"^[ \t]*numaligns[ \t]+\d+[ \t]*$", re.MULTILINE)
_SAUSAGE = re.compile(rf"^[ \t]*\S+[ \t]+\[ \S+ {REAL} ", re.MULTILINE)
_SLOT = re.compile(r"(?:\S+\s+(?:[01](?:\.\d*)?|\d(?:\.\d+)?e-\d+)(?:\s+|$))+")
_UNUSED_MESH_LINES = (b"posterior", b"transposterior", b"reference", b"hyps", b"info", b"time")


class _Slots(NamedTuple):
    keys: list[str]
    first_slot: np.ndarray
    begin: np.ndarray
    """Slot k is the fields `begin[k]:end[k]`."""
    end: np.ndarray
    problems: Problems


def read(document: Document) -> Corpus:
    """Each network as a lattice with one state between two slots."""
    if is_binary_posteriors(document):
        return read_posteriors(document)
    text = Text(document)
    fields = text.fields()
    head = text.data[:100_000].decode(errors="ignore")
    if _MESH.search(head):
        layout = _mesh
    elif _SAUSAGE.search(head):
        layout = _sausages
    else:
        layout = _columns
    keys, first_slot, begin, end, problems = layout(document, text, fields)
    sizes = (end - begin) // 2
    first_pair = offsets(sizes)
    probability = text.reals(pick_spans(fields.span, begin + 1, sizes, 2))
    is_wrong = (end - begin != 2 * sizes) | (sizes == 0)
    is_wrong[owner(first_pair, np.flatnonzero(~((probability >= 0) & (probability < np.inf))))] = True
    slots = np.flatnonzero(is_wrong)
    for item, slot in zip(owner(first_slot, slots).tolist(), slots.tolist(), strict=True):
        if item not in problems:
            at = offset(fields.span[end[slot] - 1])
            problems[item] = InputError(
                f"{text.quote(at)} needs a probability after each word. Is it cut short?"
            )
    symbols, label = text.labels(
        pick_spans(fields.span, begin, sizes, 2), may_be_integers=layout is _sausages
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        cost = -np.log(probability)
    return assemble(document, keys, slot_arcs(first_slot, sizes, label, cost), symbols, problems)


def _lines(fields: Fields) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines that are not empty: their numbers from 0, and where their fields begin and end."""
    lines = np.flatnonzero(np.diff(fields.first))
    return lines, fields.first[lines], fields.first[lines + 1]


def _mesh(document: Document, text: Text, fields: Fields) -> _Slots:
    """The slots of SRILM's word meshes."""
    _, begin, end = _lines(fields)
    heads = fields.span[begin]
    is_name, is_count, is_slot = (text.equals(heads, word) for word in (b"name", b"numaligns", b"align"))
    opens = is_name | (is_count & ~np.append(False, is_name[:-1]))
    opens[0] = True
    first_line = np.append(np.flatnonzero(opens), len(heads))
    first_slot = offsets(is_slot)[first_line]
    values = fields.span[np.minimum(begin + 1, end - 1)]
    keys = [
        text.word(values[line]) if is_name[line] else document.numbered_key(item + 1)
        for item, line in enumerate(first_line[:-1].tolist())
    ]
    keys = [document.stem] if len(keys) == 1 and not is_name[0] else keys
    declared = np.full(len(keys), np.nan)
    declared[owner(first_line, np.flatnonzero(is_count))] = text.reals(values[is_count])
    is_wrong = ~(is_name | is_count | is_slot)
    others = heads[is_wrong]
    is_wrong[is_wrong] = ~np.logical_or.reduce([text.equals(others, word) for word in _UNUSED_MESH_LINES])
    is_wrong[is_slot] = text.reals(values[is_slot]) != spans(np.zeros(len(keys), int), np.diff(first_slot))
    if not text.is_ended:  # A last slot that is cut short lacks some of its probability.
        is_wrong[-1] |= not (
            is_slot[-1] and abs(text.reals(fields.span[begin[-1] + 3 :: 2]).sum() - 1) < 1e-4
        )
    problems: Problems = {}
    for item in np.flatnonzero(declared != np.diff(first_slot)).tolist():
        problems[item] = InputError(
            f"{text.name}, item {keys[item]!r}: has {first_slot[item + 1] - first_slot[item]:,} `align` "
            "lines, which is not what its `numaligns` line says. Is the file cut short?"
        )
    lines = np.flatnonzero(is_wrong)
    for item, first in zip(*np.unique(owner(first_line, lines), return_index=True), strict=True):
        quote = text.quote(offset(heads[lines[first]]))
        problems[item] = InputError(
            f"{quote} is out of place in a word mesh, or has no line end. Is it cut short?"
        )
    return _Slots(keys, first_slot, np.minimum(begin + 2, end)[is_slot], end[is_slot], problems)


def _sausages(document: Document, text: Text, fields: Fields) -> _Slots:
    """The slots of Kaldi's sausages."""
    _, begin, end = _lines(fields)
    keys = list(map(text.word, fields.span[begin].tolist()))
    first = np.append(begin, len(fields.span))
    opening, closing = (np.flatnonzero(text.equals(fields.span, mark)) for mark in (b"[", b"]"))
    # A slot opens just after the key or the last slot, and closes just before the next or the line's end.
    is_wrong = np.diff(np.searchsorted(opening, first)) != np.diff(np.searchsorted(closing, first))
    opening, closing = (marks[~is_wrong[owner(first, marks)]] for marks in (opening, closing))
    first_slot = np.searchsorted(opening, first)
    line = owner(first, opening)
    is_first = np.arange(len(opening)) == first_slot[line]
    is_wrong[
        line[(opening != np.where(is_first, begin[line], np.roll(closing, 1)) + 1) | (closing < opening)]
    ] = True
    last = np.where(np.diff(first_slot) > 0, np.append(0, closing)[first_slot[1:]], begin)
    is_wrong |= last != end - 1
    is_wrong[-1] |= not text.is_ended
    problems: Problems = {
        item: InputError(
            f"{text.quote(offset(fields.span[begin[item]]))} is not a whole line of the form "
            "`key [ word p word p ] [ ... ]`. Is the file cut short?"
        )
        for item in np.flatnonzero(is_wrong).tolist()
    }
    return _Slots(keys, first_slot, opening + 1, np.maximum(closing, opening + 1), problems)


def _columns(document: Document, text: Text, fields: Fields) -> _Slots:
    """The slots of Moses's networks."""
    lines, begin, end = _lines(fields)
    first_slot = np.append(np.flatnonzero(np.diff(lines, prepend=-2) > 1), len(lines))
    return _Slots([document.numbered_key(k) for k in range(1, len(first_slot))], first_slot, begin, end, {})


def _is_confusion_network(document: Document) -> bool:
    lines = first_lines(document)
    head = "\n".join(lines)
    if _MESH.search(head):
        return True
    if _SAUSAGE.search(head) and mostly(lines, lambda line: "[ " in line or " " not in line):
        return True
    is_weighted = any(len(line.split()) > 2 and re.search(r"\s0\.\d", line) for line in lines)
    return is_weighted and mostly(lines, _SLOT.fullmatch)


def _cuts(document: Document) -> Cuts | None:
    """Kaldi's sausages have a line each."""
    if is_binary_posteriors(document):
        return None
    head = "\n".join(first_lines(document))
    return LINES if _SAUSAGE.search(head) and not _MESH.search(head) else None


FORMATS = [
    Format(
        name="cn",
        title="confusion network",
        read=read,
        signature=is_binary_posteriors,
        content=_is_confusion_network,
        endings=(".cn", ".mesh", ".sau"),
        options=("symbols",),
        has_lattices=True,
        drops_fillers=True,
        cuts=_cuts,
    )
]
