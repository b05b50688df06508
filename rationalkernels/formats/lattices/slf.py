"""The format `slf`: HTK's Standard Lattice Format.

A link's score is acscale·a + lmscale·l + ngscale·n + prscale·r, plus wdpenalty unless its word is !NULL, as in HTK.
Scores are logarithms to the header's `base`, or probabilities if that is 0. A lattice with posteriors (`p=`)
and no language-model scores is weighted by those instead. As in SRILM, a link with no `a=` or `r=` takes
that of the node where it ends.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.lattices.slf_links import (
    BAD_LINK,
    BAD_NODES,
    BAD_POSTERIOR,
    BAD_START,
    HEADER,
    NO_END,
    POSTERIORS,
    UNSET_POSTERIORS,
    Linked,
    link_all,
)
from rationalkernels.formats.lattices.slf_times import link_times
from rationalkernels.formats.scanning.scanners import POSTERIOR, ItemBounds, SlfLines, scan_slf
from rationalkernels.formats.scanning.spans import Text, filled_rows, new_bounds
from rationalkernels.formats.sniffing import HEAD_BYTES, first_lines, mostly
from rationalkernels.support.errors import InputError, RationalKernelsError, warn
from rationalkernels.support.text import composed, decode_name

_FIELD = re.compile(
    r"""^[ \t]*#.*|(?<!\S)([^\s=]+)=("(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|(?:[^\s\\]++|\\.)*+)(?!\S)""",
    re.MULTILINE,
)
_FIRST_FIELD = re.compile(
    r"(?:VERSION|UTTERANCE|SUBLAT|NODES|LINKS|[NLIJVU]|base|lmscale|lmname|start|end)=\S"
)
_USUAL_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:#.*\n)*+VERSION=\d\.\d *\r?\n(?:#.*\n)*+\w+=")
_SHORT_NAMES = {"U": "UTTERANCE", "S": "SUBLAT", "NODES": "N", "LINKS": "L"}
_UNREAD_SCALES = {"duscale", *(f"x{number}scale" for number in range(1, 10))}
_AUDIO = re.compile(r"(?:.*/)?(.+)\.(?:plp|mfcc?|fbk|fea|htk|wav|flac|sph|raw|lat|slf)", re.IGNORECASE)


def spelling(word: str) -> str:
    """A value without HTK's quotes and escapes. Three octal digits after a backslash are a byte."""
    if len(word) > 1 and word[0] == word[-1] and word[0] in "\"'" and word != "''":
        word = word[1:-1]
    if "\\" not in word:
        return word
    data = re.sub(rb"\\([0-3][0-7]{2})|\\(.)", lambda m: m[2] or bytes([int(m[1], 8)]), word.encode())
    return composed(decode_name(data))


def read(document: Document) -> Corpus:
    """The file's lattices: one, or several in a row."""
    return _read(document, ())


def read_together(files: Sequence[Document]) -> Corpus | None:
    """Reads files of one lattice each in one scan, which is much faster for a folder of small ones.

    Returns None if any needs an error or a warning. Reading them one by one then names the file.
    """
    joined = Document(files[0].path, b"", replace(files[0].options, skip_bad=False))
    try:
        joined.utf8 = b"".join(file.utf8 for file in files)
        corpus = _read(joined, files) if all(file.utf8.endswith(b"\n") for file in files) else None
    except RationalKernelsError:
        return None
    files[0].has_two_scores = joined.has_two_scores
    files[0].lm_scale = joined.lm_scale
    return corpus


def _read(document: Document, files: Sequence[Document]) -> Corpus:
    """`files` are those that were joined to make the document, if any."""
    text = Text(document)
    most = text.count("\n") + 1
    bounds = new_bounds(most)
    lines = SlfLines(
        node=np.empty(most, np.int64),
        node_word=np.empty(most, np.int64),
        node_scores=np.empty((most, 2)),
        at=np.empty(most, np.int64),
        source=np.empty(most, np.int32),
        target=np.empty(most, np.int32),
        word=np.empty(most, np.int64),
        scores=np.empty((most, POSTERIOR + 1)),
    )
    bounds = filled_rows(bounds, scan_slf(text.bytes, bounds, lines))
    nodes = bounds.first_node[-1]
    links = bounds.first_arc[-1]
    symbols, labels = text.labels(np.append(lines.node_word[:nodes], lines.word[:links]), spelling)
    labels[nodes:][lines.word[:links] == 0] = -1
    lines = lines._replace(node_word=labels[:nodes], word=labels[nodes:])

    if files and not _are_apart(bounds, offsets([len(file.utf8) for file in files])):
        raise InputError("The files do not hold one lattice each.")
    keys, headers, problems = _headers(document, text, bounds, [file.stem for file in files])
    first_state = offsets(headers["size"] + 1)
    items = len(keys)
    states = first_state[-1]
    per_item = (np.zeros(items, np.int64), np.zeros(items, np.int64), np.full(items, -1))
    per_state = (
        np.zeros(states, np.int32),
        np.zeros(states, np.int64),
        np.zeros(states),
        np.zeros(states, bool),
        np.full(states, np.inf),
    )
    linked = Linked(*per_item, first_state, *per_state, np.zeros(links))
    link_all(bounds, lines, headers, linked)
    for item in np.flatnonzero(linked.outcome > POSTERIORS).tolist():
        problems[item] = _fault(text, bounds, lines, linked, item)
    if (ends := linked.detail[linked.outcome <= POSTERIORS].max(initial=0)) > 1:
        if files:
            raise InputError("Some file needs a warning.")
        warn(f"{text.name}: {ends:,} nodes have no link out, so each is an end. Name one with end=.")
    if not text.is_ended and items - 1 not in problems and bounds.first_arc[-2] < links:
        last, before = (text.line_at(lines.at[max(link, 0)]) for link in (links - 1, links - 2))
        if text.line_at(len(text.data) - 1) == last and last.count("=") < before.count("="):
            problems[items - 1] = InputError(
                f"{text.quote(lines.at[links - 1])} ends the file. Is it cut short?"
            )
        elif text.line_at(len(text.data) - 1) == last:
            warn(f"{text.name}: its last link has no line end. If the file is cut short, that link is wrong.")
    if len(unset := np.flatnonzero(linked.outcome == UNSET_POSTERIORS)):
        warn(
            f"{files[unset[0]].name if files else _place(text, bounds, unset[0])}: every link has p=1, so the "
            "acoustic scores are used instead. PocketSphinx writes that if the lattice is saved before hyp() is called."
        )
    document.has_two_scores = bool((linked.outcome < POSTERIORS).any())
    arcs = _arcs(bounds, lines, linked)
    seconds = link_times(text.data, bounds, lines.node, arcs) if document.options.times else None
    return assemble(document, keys, arcs, symbols, problems, seconds)


def _are_apart(bounds: ItemBounds, file_starts: np.ndarray) -> bool:
    """Whether lattice i, header and all, is in the bytes `file_starts[i]:file_starts[i+1]`."""
    if len(bounds.start) != len(file_starts) - 1:
        return False
    return bool(
        (
            (file_starts[:-1] <= bounds.at[:-1])
            & (bounds.at[:-1] <= bounds.start)
            & (bounds.start < file_starts[1:])
        ).all()
    )


def _place(text: Text, bounds: ItemBounds, item: int) -> str:
    return text.place(bounds.at[item]) if item else text.name


def _headers(
    document: Document, text: Text, bounds: ItemBounds, stems: Sequence[str]
) -> tuple[list[str], np.ndarray, dict[int, RationalKernelsError]]:
    """Each lattice's key and `HEADER` record, and the errors of those that are broken."""
    keys = []
    headers = np.zeros(len(bounds.fault), HEADER)
    problems: dict[int, RationalKernelsError] = {}
    ends = np.where(bounds.start >= 0, bounds.start, bounds.at[1:])
    columns = (
        bounds.at[:-1],
        ends,
        bounds.fault,
        np.diff(bounds.first_node),
        np.diff(bounds.first_arc),
        bounds.states,
    )
    for item, (begin, end, fault, *found) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
        pairs = _FIELD.findall(text.data[begin:end].decode())
        fields = {_SHORT_NAMES.get(name, name): spelling(value) for name, value in pairs}
        name = fields.get("UTTERANCE", "")
        name = audio[1] if len(name) < 1000 and (audio := _AUDIO.fullmatch(name)) else name
        name = name or (stems[item] if stems else "")
        keys.append(name or (document.stem if len(headers) == 1 else document.numbered_key(item + 1)))
        if fault >= 0 and "SUBLAT" not in fields:
            problems[item] = InputError(
                f"{text.quote(fault)} is not a whole node or link: fields are name=value, a link has "
                "S= and E=, and scores are numbers. Is the file cut short or damaged?"
            )
            continue
        try:
            headers[item] = (*_sizes(document, fields, *found), *_scales(document, fields))
        except RationalKernelsError as error:  # Its message lacks only the place, which takes time to find.
            problems[item] = type(error)(f"{_place(text, bounds, item)}{error}")
    return keys, headers, problems


def _number(fields: dict[str, str], name: str, default: float) -> float:
    if name not in fields:
        return default
    try:
        value = float(fields[name])
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (name in ("N", "L", "start", "end") and value != abs(int(value))):
        raise InputError(f": {name}= cannot be {excerpt(fields[name])}. Give a number.")
    return value


def _sizes(
    document: Document, fields: dict[str, str], nodes: int, links: int, used: int
) -> tuple[int, int, int]:
    """The number of nodes, the start and the end. The lines must be all that the header declares."""
    if "SUBLAT" in fields:
        raise InputError(": has sub-lattices (SUBLAT), which cannot be read. Expand them first.")
    size = int(_number(fields, "N", nodes or used))
    declared = int(_number(fields, "L", links))
    for limit, amount in (("states", size), ("arcs", declared)):
        if amount > getattr(document.limits, limit):
            raise document.limits.exceeded(limit, "", amount)
    if not (nodes or links):
        raise InputError(": has no nodes (I=) or links (J=). Is the file cut short or damaged?")
    # Where the links carry the words, some writers leave the nodes out.
    if size != nodes and (nodes or not 0 < size <= 2 * links):
        raise InputError(f": the header declares {size:,} nodes, but there are {nodes:,}. Is it cut short?")
    if declared != links:
        raise InputError(
            f": the header declares {declared:,} links, but there are {links:,}. Is it cut short?"
        )
    start = int(_number(fields, "start", -1))
    end = int(_number(fields, "end", -1))
    if max(start, end) >= size:
        raise InputError(f": start= or end= is node {max(start, end)}, but there are {size:,} nodes.")
    return size, start, end


def _scales(document: Document, fields: dict[str, str]) -> tuple[float, ...]:
    base = _number(fields, "base", math.e)
    penalty = _number(fields, "wdpenalty", 0)
    if document.options.word_penalty is not None:
        penalty = document.options.word_penalty
    if base < 0 or base == 1:
        raise InputError(f": base={base:g} is not a base of logarithms. Give 0 for probabilities.")
    if not base and penalty < 0:
        raise InputError(f": wdpenalty={penalty:g} is not a probability, as base=0 demands.")
    acscale = _number(fields, "acscale", 1)
    lmscale = _number(fields, "lmscale", 1)
    ngscale = _number(fields, "ngscale", 1)
    document.lm_scale = lmscale / (acscale or 1)
    options = document.options
    if options.lm_scale is not None and ngscale:
        ngscale = options.lm_scale
    for name in _UNREAD_SCALES & fields.keys():
        if _number(fields, name, 0):
            warn(
                f"{document.name}: its header has {name}={fields[name]}, but the scores that it weighs are not read."
            )
    return (
        math.log(base) if base else 0,
        acscale if options.acoustic_scale is None else options.acoustic_scale,
        lmscale if options.lm_scale is None else options.lm_scale,
        _number(fields, "prscale", 1),
        ngscale,
        penalty * math.log(base) if base else math.log(penalty or 1),
    )


def _fault(text: Text, bounds: ItemBounds, lines: SlfLines, linked: Linked, item: int) -> InputError:
    outcome = linked.outcome[item]
    detail = linked.detail[item]
    size = linked.first_state[item + 1] - linked.first_state[item] - 1
    if outcome == BAD_LINK:
        return InputError(
            f"{text.quote(lines.at[detail])} names node {max(lines.source[detail], lines.target[detail])}, "
            f"but the header declares {size:,} nodes. Is the file cut short?"
        )
    if outcome == BAD_POSTERIOR:
        return InputError(f"{text.quote(lines.at[detail])} needs a probability p=, as other links have.")
    cause = {
        BAD_NODES: f"its nodes are not numbered from 0 to {size - 1}, each once. Is the file damaged?",
        BAD_START: f"{detail:,} nodes have no link into them, so the start is unclear. Name it with start=.",
        NO_END: "every node has a link out, so the end is unclear. Name it with end=.",
    }
    return InputError(f"{_place(text, bounds, item)}: {cause[outcome]}")


def _arcs(bounds: ItemBounds, lines: SlfLines, linked: Linked) -> Arcs:
    """No link ends at the start node, so a word there gets an arc of its own, from the spare state."""
    links = len(linked.cost)
    start = linked.start
    first_state = linked.first_state
    columns = [lines.source[:links], lines.target[:links], lines.word, linked.cost]
    first_word = np.where(start >= 0, linked.node_label[first_state[:-1] + start], 0)
    needs = first_word > 0
    first_arc = bounds.first_arc
    if needs.any():
        spare = np.diff(first_state) - 1
        extra = (spare[needs], start[needs], first_word[needs], np.zeros(needs.sum()))
        columns = [
            np.insert(old, first_arc[:-1][needs], new) for old, new in zip(columns, extra, strict=True)
        ]
        start = np.where(needs, spare, start)
        first_arc = first_arc + offsets(needs)
    return Arcs._make([first_state, first_arc, start, *columns, linked.final])


def _has_usual_start(document: Document) -> bool:
    """A quick test, since these files come in folders of thousands."""
    return bool(_USUAL_START.match(document.data, 0, HEAD_BYTES))


def _is_slf(document: Document) -> bool:
    lines = [line for line in first_lines(document) if line[0] != "#"][:12]
    return any(map(_FIRST_FIELD.match, lines)) and mostly(lines, re.compile(r"\w+=").match)


FORMATS = [
    Format(
        name="slf",
        title="HTK SLF",
        read=read,
        signature=_has_usual_start,
        content=_is_slf,
        endings=(".slf", ".lat"),
        options=("acoustic_scale", "lm_scale", "word_penalty"),
        has_lattices=True,
        drops_fillers=True,
        file_names_as_keys=True,
        read_together=read_together,
    )
]
