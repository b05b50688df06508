"""The format `k2`: FSAs as k2's `to_str` and `print` write them.

An arc is `source target label [aux labels] [ragged labels in brackets] score`. Unlike in OpenFst's text, a score is
a log-probability, the start is state 0, and the arcs into the one final state have the label −1. With
`openfst=True`, scores are costs, and `state cost` stands for such an arc.
"""

import re
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.naming import symbols_of
from rationalkernels.formats.sniffing import REAL, first_lines, mostly
from rationalkernels.support.errors import InputError, warn

_OPENING = re.compile(r"k2\.Fsa:|FsaVec\[\d+\]:")
_LABEL = r"(?:-1|\d{1,9})"
_ARC = re.compile(
    rf"(\d{{1,9}})\s+(\d{{1,9}})((?:\s+{_LABEL}(?!\S))+?)((?:\s*\[(?:\s*{_LABEL}(?!\d))*\s*\])*)(?:\s+({REAL}))?"
)
_FINAL = re.compile(r"\d{1,9}")
_FINAL_COST = re.compile(rf"^(\d{{1,9}})\s+({REAL})$")
_LAST_ARC = re.compile(rb"(?m)^[ \t]*\d+[ \t]+\d+[ \t]+-1(?!\S)")
_TAIL = 20_000


class _Fsa(NamedTuple):
    """State 0 is the start and state 1 the end."""

    states: int
    arcs: list[tuple[int, int, int, float]]


def read(document: Document) -> Corpus:
    """The file's FSA, or each of an FsaVec, on its output side."""
    # `print` lists the attributes after the arcs.
    head, *blocks = _OPENING.split(
        re.sub(r"(?ms)^ *properties_str =.*?(?=^ *k2\.Fsa|\Z)", _blanked, document.text)
    )
    line = 1 + head.count("\n") if blocks else 1
    blocks = blocks or [head]
    keys = []
    fsas = []
    for number, block in enumerate(blocks, 1):
        key = document.stem if len(blocks) == 1 else document.numbered_key(number)
        try:
            fsas.append(_parsed(block, line, document.name))
            keys.append(key)
        except InputError as error:
            document.reject_item(key, error)
        line += block.count("\n")
    columns = np.array([arc for fsa in fsas for arc in fsa.arcs], float).reshape(-1, 4)
    if len(columns) and columns[:, 3].min() >= 0 and (columns[:, 3] % 1).any():
        warn(
            f"{document.name}: no score is below 0, as log-probabilities would be. They are read as such, so the "
            "highest is best. If they are costs, write the file again without openfst=True."
        )
    source, target, word = columns[:, :3].T.astype(np.int32)
    symbols, label = symbols_of((str(each) if each > 0 else None for each in word.tolist()), numbered=True)
    first_state = offsets([fsa.states for fsa in fsas])
    final = np.full(first_state[-1], np.inf)
    final[first_state[:-1] + 1] = 0
    first_arc = offsets([len(fsa.arcs) for fsa in fsas])
    start = np.zeros(len(fsas), np.int64)
    arcs = Arcs(first_state, first_arc, start, source, target, label, -columns[:, 3], final)
    return assemble(document, keys, arcs, symbols)


def _blanked(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _parsed(block: str, first_line: int, name: str) -> _Fsa:
    """One FSA, with its states numbered afresh. An arc with several words becomes a chain."""
    lines = [(number, line.strip()) for number, line in enumerate(block.split("\n"), first_line)]
    lines = [(number, line) for number, line in lines if line and line != "k2.FsaVec:"]
    if not lines:
        return _Fsa(2, [])
    # A file that is cut short within an arc may end in two integers.
    may_be_cut = not block.rstrip(" \t").endswith("\n") and lines[-1][1].split()[-1].isdecimal()
    if not may_be_cut and _has_final_costs([line for _, line in lines]):
        return _from_openfst(lines, name)
    return _from_lines(lines, name)


def _has_final_costs(lines: list[str]) -> bool:
    return not _FINAL.fullmatch(lines[-1]) and any(map(_FINAL_COST.fullmatch, lines))


def _from_openfst(lines: list[tuple[int, str]], name: str) -> _Fsa:
    """What `openfst=True` writes."""
    final = 10**9 - 1
    lines = [(number, _FINAL_COST.sub(rf"\1 {final} -1 \2", line)) for number, line in lines]
    states, arcs = _from_lines([*lines, (lines[-1][0], str(final))], name, is_scored=True)
    return _Fsa(states, [(source, target, word, -cost) for source, target, word, cost in arcs])


def _from_lines(lines: list[tuple[int, str]], name: str, is_scored: bool = False) -> _Fsa:
    last_number, last = lines.pop()
    if not _FINAL.fullmatch(last) or not int(last):
        raise InputError(
            f"{name}, line {last_number}: the FSA does not end with its final state. Is it cut short?"
        )
    final = int(last)
    found = []
    for number, line in lines:
        arc = _ARC.fullmatch(line) if len(line) < 10_000 else None
        if not arc or (arc[3].split()[0] == "-1") != (int(arc[2]) == final):
            raise InputError(
                f"{name}, line {number}: {excerpt(line)} is not an arc `source target label score` that has the "
                f"label −1 exactly if it enters the final state, {final}."
            )
        found.append(arc)
    if not any(int(arc[2]) == final for arc in found):
        raise InputError(
            f"{name}, line {last_number}: no arc enters the state {final}. Is the file cut short?"
        )
    # With no scores, the last number is an aux label, and so is −1 on each final arc.
    is_unscored = not is_scored and all(
        re.fullmatch(r"\d+" if int(arc[2]) != final else "-1", arc[5] or "") for arc in found
    )
    numbers: dict[object, int] = {0: 0, final: 1}
    arcs = []
    for index, arc in enumerate(found):
        labels = arc[3].split() + [arc[5]] * is_unscored
        words = arc[4].partition("]")[0].replace("[", " ").split() if arc[4] else labels[1:2] or labels
        score = 0.0 if is_unscored else float(arc[5] or 0)
        states = [int(arc[1]), *((index, k) for k in range(len(words) - 1)), int(arc[2])]
        ends = [numbers.setdefault(state, len(numbers)) for state in states]
        for k, word in enumerate(words or ["0"]):
            arcs.append((ends[k], ends[k + 1], int(word), 0.0 if k else score))
    return _Fsa(len(numbers), arcs)


def _is_k2(document: Document) -> bool:
    lines = first_lines(document)
    if lines[0].startswith("k2.Fsa"):
        return True
    if not (
        _ARC.fullmatch(lines[0][:200]) and _LAST_ARC.search(document.utf8, max(len(document.utf8) - _TAIL, 0))
    ):
        return False
    return lines[0].split()[0] == "0" and mostly(
        lines, lambda line: _ARC.fullmatch(line) or _FINAL.fullmatch(line)
    )


FORMATS = [
    Format(
        name="k2",
        title="k2 FSA text",
        read=read,
        content=_is_k2,
        options=("symbols",),
        has_lattices=True,
        drops_fillers=True,
    )
]
