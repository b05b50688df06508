"""The format `plf`: the lattices of Moses, cdec and Joshua. It looks like Python, but is never evaluated.

Moses's scores are probabilities and the others' are their logarithms. A file with a negative score, or with
only zeros, has logarithms.
"""

import re

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.cuts import between_lines
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.scanning.scanners import PlfArcs, scan_plf
from rationalkernels.formats.scanning.spans import Text, filled_rows, new_bounds
from rationalkernels.formats.sniffing import first_lines, mostly
from rationalkernels.support.errors import InputError, RationalKernelsError, warn
from rationalkernels.support.text import composed, decode_name

_OPENING = re.compile(r"\(\s*\(\s*\(\s*(u?['\"]|\(\s*\()")
_ESCAPE = re.compile(r"((?:\\x[0-9a-fA-F]{2})+)|\\u([0-9a-fA-F]{4})|\\([\\'\"])")


def _spelling(word: str) -> str:
    """A word with Python's escapes resolved."""
    if "\\" not in word:
        return word

    def meaning(escape: re.Match[str]) -> str:
        if escape[1]:
            return decode_name(bytes.fromhex(escape[1].replace("\\x", "")))
        return escape[3] or chr(int(escape[2], 16)).encode(errors="replace").decode()

    return composed(_ESCAPE.sub(meaning, word))


def read(document: Document) -> Corpus:
    """One lattice per line."""
    data = document.utf8
    text = Text(document, data.rstrip() if data[-2:].isspace() else data)
    bounds = new_bounds(text.count("\n"))
    most = text.count("(") + 1
    found = PlfArcs(*(np.empty(most, kind) for kind in ("i4", "i4", "i8", "f8", "f8")))
    bounds = filled_rows(bounds, scan_plf(text.bytes, bounds, found))
    source, target, word, total, product = (column[: bounds.first_arc[-1]] for column in found)
    problems: dict[int, RationalKernelsError] = {}
    for item in np.flatnonzero(bounds.fault >= 0).tolist():
        at = bounds.fault[item]
        rest = text.data[at : at + 200].partition(b"\n")[0]
        cause = (
            f"{excerpt(rest, 20)} is not expected here"
            if rest
            else "the line ends too soon. Is it cut short?"
        )
        problems[item] = InputError(
            f"{text.name}, line {item + 1}, byte {at - bounds.at[item] + 1}: {cause}{'.' * bool(rest)} "
            "PLF is three levels of brackets, around arcs such as ('word', -0.7, 1)."
        )
    if total.min(initial=0) < 0 or not total.any():
        cost = -total
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            cost = -np.log(product)
        if product.max() > 1.001:
            warn(
                f"{text.name}: no score is negative, so they are read as probabilities, though some exceed 1."
            )
    first_state = offsets(bounds.states)
    final = np.full(first_state[-1], np.inf)
    final[first_state[1:] - 1] = 0
    symbols, label = text.labels(word, _spelling)
    arcs = Arcs(
        first_state, bounds.first_arc, np.zeros_like(bounds.start), source, target, label, cost, final
    )
    keys = [document.numbered_key(line) for line in range(1, len(bounds.fault) + 1)]
    return assemble(document, keys, arcs, symbols, problems)


def _is_plf(document: Document) -> bool:
    lines = first_lines(document)
    return any(map(_OPENING.match, lines[:20])) and mostly(lines, lambda line: line.startswith("("))


FORMATS = [
    Format(
        name="plf",
        title="PLF",
        read=read,
        content=_is_plf,
        endings=(".plf",),
        has_lattices=True,
        drops_fillers=True,
        cuts=lambda _: between_lines(
            above=rb"[ \t]*\(", numbers_lines=True
        ),  # Empty lines count, but not last.
    )
]
