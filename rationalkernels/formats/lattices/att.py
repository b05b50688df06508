"""The formats `att` and `acceptor`: OpenFst's text form (AT&T), as `fstprint` writes it.

Kaldi's text archives are the same with keys, and use `read_lines` and `arc_line_form`.
"""

import re

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets, owners
from rationalkernels.formats.document import Document, per_document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble
from rationalkernels.formats.scanning.scanners import ArcLines, ArcSyntax, ItemBounds, scan_arcs
from rationalkernels.formats.scanning.spans import Text, filled_rows, new_bounds
from rationalkernels.formats.sniffing import HEAD_LINES, LINE_WIDTH, REAL, first_lines
from rationalkernels.support.errors import InputError, RationalKernelsError, warn

_NUMBER = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?|(?i:inf|infinity|nan)|BadNumber"
_PAIR = re.compile(rb"[ \t](?:%s),(?:%s)(?:,[\d_]*)?[ \t]*\n" % (_NUMBER, _NUMBER))
_ARC = re.compile(rb"^[ \t]*\d+[ \t]+\d+[ \t]+(\S+)(?:[ \t]+(\S+))?(?:[ \t]+(\S+))?", re.MULTILINE)
_HEAD = 20_000
_WEIGHT = rf"{REAL}(?:,{REAL}(?:,[\d_]*)?)?"
_ARC_LINE = re.compile(rf"(\d+)\s+(\d+)\s+\S+(?:\s+\S+)?(?:\s+{_WEIGHT})?")
_FINAL_LINE = re.compile(rf"\d+(?:\s+{_WEIGHT})?")


def read(document: Document) -> Corpus:
    """The file's one FST."""
    return read_lines(document, has_keys=False)


def read_lines(document: Document, has_keys: bool) -> Corpus:
    """One FST or, with `has_keys`, any number, each after a line with its key."""
    text = Text(document)
    document.has_two_scores = bool(_PAIR.search(text.data, 0, 50 * _HEAD if has_keys else _HEAD))
    is_acceptor = not document.has_two_scores and _is_acceptor(document, text)
    syntax = ArcSyntax(has_keys, is_acceptor, *document.options.score_scales())
    most = text.count("\n")
    bounds = new_bounds(most)
    lines = ArcLines(*(np.empty(most, kind) for kind in ("i4", "i4", "i8", "f8", "i4", "f8")))
    bounds = filled_rows(bounds, scan_arcs(text.bytes, syntax, bounds, lines))
    arcs = bounds.first_arc[-1]
    finals = bounds.first_node[-1]
    lines = ArcLines(*(column[:arcs] for column in lines[:4]), *(column[:finals] for column in lines[4:]))
    keys = [text.line_at(at) if has_keys else document.stem for at in bounds.at[:-1].tolist()]
    problems = _problems(document, text, keys, bounds)
    if (
        keys
        and len(keys) - 1 not in problems
        and (cut := _cut_short(text, keys[-1], bounds, lines, has_keys))
    ):
        problems[len(keys) - 1] = cut
    symbols, label = text.labels(lines.word, may_be_integers=True)
    return assemble(document, keys, _arcs(bounds, lines, label, list(problems)), symbols, problems)


def _is_acceptor(document: Document, text: Text) -> bool:
    """Whether the last of four fields is a weight. `fstcompile` must be told; mostly the file shows it."""
    if document.format == "acceptor":
        return True
    for end in (text.data.find(b"\n", min(_HEAD, len(text.data) - 1)), len(text.data)):
        arcs = _ARC.findall(text.data, 0, end)
        if any(fifth for _, _, fifth in arcs) or all(third == fourth for third, fourth, _ in arcs):
            return False
        fourths = [fourth for _, fourth, _ in arcs]
        numbers = [fourth for fourth in fourths if re.fullmatch(_NUMBER, fourth)]
        if not all(fourths) or 2 * sum(not number.isdigit() for number in numbers) > len(arcs):
            return True
        if len(numbers) < len(arcs):
            return False
        if not b"".join(numbers).isdigit():
            return True
    if not all(third.isdigit() for third, _, _ in arcs):
        return True
    if document.options.format is None:
        warn(
            f"{document.name}: each arc is four integers, so it is read as a transducer with no weights. "
            "Give --format acceptor if the fourth is a weight, or --format att if not."
        )
    return False


def _problems(
    document: Document, text: Text, keys: list[str], bounds: ItemBounds
) -> dict[int, RationalKernelsError]:
    """The error of each item that is too large or has a malformed line."""
    problems: dict[int, RationalKernelsError] = {}
    for item in np.flatnonzero(bounds.states > document.limits.states).tolist():
        problems[item] = document.limits.exceeded(
            "states", f"{text.name}, item {keys[item]!r}", bounds.states[item]
        )
    for item in np.flatnonzero(bounds.fault >= 0).tolist():
        is_nan = re.search(r"[\s,]-?(nan|badnumber)\b", text.line_at(bounds.fault[item]), re.IGNORECASE)
        cause = (
            "has a weight of NaN. Weights are costs, −ln p: a number, or Infinity."
            if is_nan
            else "is neither `source target word [weight]` nor `state [weight]`. Is it cut short or damaged?"
        )
        problems[item] = InputError(f"{text.quote(bounds.fault[item])}, in {keys[item]!r}, {cause}")
    for item, key in enumerate(keys):
        if document.format != "att" and re.match(r"\d+\s+(\d+\s+\S|[-\d.e]+,)", key):
            problems[item] = InputError(
                f"{text.quote(bounds.at[item])} is not a key. An empty line ends a lattice, "
                "so remove any within one."
            )
    return problems


def _cut_short(
    text: Text, key: str, bounds: ItemBounds, lines: ArcLines, has_keys: bool
) -> InputError | None:
    """The error if the last lattice is incomplete. In Kaldi's archives, an empty line after it proves it
    whole.
    """
    if has_keys and text.is_ended and re.search(rb"\n[ \t]*\n\s*\Z", text.data[-1000:]):
        return None
    arcs = slice(bounds.first_arc[-2], None)
    finals = lines.final_state[bounds.first_node[-2] :]
    place = f"{text.name}, item {key!r}"
    if not len(finals):
        return InputError(f"{place}: has no final state. Is the file cut short?")
    is_listed = np.zeros(bounds.states[-1], bool)
    is_listed[finals] = is_listed[lines.source[arcs]] = True
    is_whole = is_listed[lines.target[arcs]].all()
    if has_keys and not (is_whole and text.is_ended):
        return InputError(
            f"{place}: the file ends before the empty line that ends a lattice. Is it cut short?"
        )
    if has_keys and len(bounds.fault) > 1:
        warn(
            f"{place}: lacks the empty line that ends a lattice. If the file is cut short, items are missing."
        )
    if not is_whole:
        warn(f"{place}: some arcs lead to states that have no line of their own. Is the file cut short?")
    return None


def _arcs(bounds: ItemBounds, lines: ArcLines, label: np.ndarray, broken: list[int]) -> Arcs:
    """The scanned lines as `Arcs`. The `broken` items are left empty."""
    states = bounds.states.copy()
    start = bounds.start.copy()
    states[broken] = 0
    start[broken] = -1
    source = lines.source
    target = lines.target
    final_state = lines.final_state
    # A few lines can name states in the millions. Numbering them afresh keeps memory in step with the file.
    sizes = np.diff(bounds.first_arc) + np.diff(bounds.first_node)
    for item in np.flatnonzero(states > 4 * sizes + 16):
        arcs = slice(*bounds.first_arc[item : item + 2])
        finals = slice(*bounds.first_node[item : item + 2])
        used = np.unique(np.concatenate([source[arcs], target[arcs], final_state[finals]]))
        for column in (source[arcs], target[arcs], final_state[finals], start[item : item + 1]):
            column[:] = np.searchsorted(used, column)
        states[item] = len(used)
    first_state = offsets(states)
    item_of = owners(bounds.first_node)
    final = np.full(first_state[-1], np.inf)
    is_kept = states[item_of] > 0
    final[(first_state[item_of] + final_state)[is_kept]] = lines.final_cost[is_kept]
    return Arcs(first_state, bounds.first_arc, start, source, target, label, lines.cost, final)


@per_document
def arc_line_form(document: Document) -> str | None:
    """Whether the text is arcs that are "bare", or "keyed" as in Kaldi's archives. None if it is not arcs."""
    lines = [re.sub(r",[\d_]{50,}", ",", line)[:LINE_WIDTH] for line in first_lines(document)]
    arcs = [arc for line in lines if (arc := _ARC_LINE.fullmatch(line))]
    if not arcs:
        is_empty_path = len(lines) > 1 and re.fullmatch(rf"0\s+{REAL},{REAL},[\d_]*", lines[1])
        return "keyed" if is_empty_path else None
    has_pairs = any(re.search(rf"\s{REAL},{REAL}(,[\d_]*)?$", arc[0]) for arc in arcs)
    has_key = not _ARC_LINE.fullmatch(lines[0]) and not (
        _FINAL_LINE.fullmatch(lines[0]) and lines[0].split()[0] == arcs[0][1] and not has_pairs
    )
    finals = [line.split()[0] for line in lines[has_key:] if _FINAL_LINE.fullmatch(line)]
    # Each lattice of an archive has a key, and at least as many final lines.
    if 3 * (len(arcs) + 2 * len(finals) + has_key) < 2 * len(lines):
        return None
    if not (has_pairs or _look_like_arcs(document, arcs, finals, is_long=len(lines) == HEAD_LINES)):
        return None
    return "keyed" if has_key else "bare"


def _look_like_arcs(document: Document, arcs: list[re.Match[str]], finals: list[str], is_long: bool) -> bool:
    """Unlike other lines that begin with two numbers, arcs start at 0, or lead from one to the next."""
    if any(re.fullmatch(r"\S+\t\S+( \S+)+", arc[0]) for arc in arcs):  # `key<TAB>best path`
        return False
    sources, targets = ({arc[k] for arc in arcs} for k in (1, 2))
    has_words = any(re.search(r"[^\d\s]", arc[0]) for arc in arcs)
    if arcs[0][1] == "0" and (has_words or all("\t" in arc[0] for arc in arcs)):
        return True
    if not is_long:
        return 2 * len(targets & {*sources, *finals}) > len(targets) and bool(finals or has_words)
    last_lines = rf"\n[ \t]*\d+(?:[ \t]+{REAL})?[ \t]*(\n|$)".encode()
    is_connected = 2 * len(sources & targets) >= len(sources) or 2 * len(sources) <= len(arcs)
    return is_connected and (has_words or bool(re.search(last_lines, document.utf8)))


FORMATS = [
    Format(
        name="att",
        title="OpenFst text",
        read=read,
        content=lambda document: arc_line_form(document) == "bare",
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
    ),
    Format(
        name="acceptor",
        title="OpenFst text of an acceptor",
        read=read,
        options=("symbols", "acoustic_scale", "lm_scale"),
        has_lattices=True,
    ),
]
