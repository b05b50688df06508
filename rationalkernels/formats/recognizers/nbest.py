"""The format `nbest`: weighted n-best lists. The hypotheses of one key become the paths of one lattice.

The forms are Moses's `key ||| words ||| features ||| score`; SRILM's `acoustic lm count words` and
NBestList1.0, one file per item; `key<TAB>cost<TAB>words`; and any table whose header names a score.
"""

import logging
import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.building import Arcs
from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import assemble, combine_scores
from rationalkernels.formats.scanning.scanners import LENGTH_BITS, LONGEST_WORD
from rationalkernels.formats.scanning.spans import Text, offset, pick_spans
from rationalkernels.formats.sniffing import REAL, first_lines, mostly, starts_as_json
from rationalkernels.formats.tables import kinds, rows
from rationalkernels.support.errors import InputError, RationalKernelsError, warn
from rationalkernels.support.jit import hot

log = logging.getLogger("rationalkernels")

_BAR = ord("|")
_BYTELOG = 1024 * math.log(1.0001)


class _Hypotheses(NamedTuple):
    """Hypothesis h belongs to `keys[item[h]]`, and its words are the spans `words[begin[h]:end[h]]`."""

    keys: list[str]
    item: np.ndarray
    cost: np.ndarray
    """NaN where the line is malformed."""
    line: np.ndarray
    text: Text
    words: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    labels: dict[str, str] | None = None


def read(document: Document) -> Corpus:
    """One lattice per key, with one path per hypothesis."""
    form = _headless_form(document) or "table"
    hypotheses = _table(document) if form == "table" else _lines(document, form)
    problems: dict[int, RationalKernelsError] = {}
    for wrong in np.flatnonzero(np.isnan(hypotheses.cost))[::-1].tolist():
        problems[int(hypotheses.item[wrong])] = InputError(
            f"{document.name}, line {hypotheses.line[wrong]}: is not a whole hypothesis with a number for its "
            "score, as the other lines are. Is the file cut short?"
        )
    order = np.argsort(hypotheses.item, kind="stable")
    item = hypotheses.item[order]
    begin = hypotheses.begin[order]
    sizes = np.maximum(hypotheses.end - hypotheses.begin, 0)[order]
    symbols, label = hypotheses.text.labels(pick_spans(hypotheses.words, begin, sizes))
    if not sizes.all():  # An empty hypothesis is one ε-arc.
        label = np.insert(label, offsets(sizes)[:-1][sizes == 0], 0)
        sizes = np.maximum(sizes, 1)
    first = offsets(np.bincount(item, minlength=len(hypotheses.keys)))
    arcs = _paths_from_start(first, offsets(sizes), label, hypotheses.cost[order])
    corpus = assemble(document, hypotheses.keys, arcs, symbols, problems)
    return (
        replace(corpus, labels=tuple(map(hypotheses.labels.__getitem__, corpus.keys)))
        if hypotheses.labels
        else corpus
    )


def _paths_from_start(
    first_path: np.ndarray, first_word: np.ndarray, word: np.ndarray, cost: np.ndarray
) -> Arcs:
    """Paths that share only their start. The arcs come out sorted, which saves a later sort."""
    items = len(first_path) - 1
    first_arc = first_word[first_path]
    ends = [np.empty(len(word), np.int32) for _ in range(3)]
    columns = [*ends, np.zeros(len(word)), np.full(len(word) + items, np.inf)]
    arcs = Arcs._make([first_arc + np.arange(items + 1), first_arc, np.zeros(items, np.int64), *columns])
    _lay_out(first_path, first_word, word, cost, arcs)
    return arcs


@hot
def _lay_out(
    first_path: np.ndarray, first_word: np.ndarray, word: np.ndarray, cost: np.ndarray, out: Arcs
) -> None:
    """An item's word k leads to its state k + 1. The first words of its paths come before all the others."""
    for item in range(len(out.start)):
        base = opening = out.first_arc[item]
        later = base + first_path[item + 1] - first_path[item]
        for path in range(first_path[item], first_path[item + 1]):
            begin = first_word[path]
            end = first_word[path + 1]
            out.source[opening] = 0
            out.target[opening] = begin - base + 1
            out.label[opening] = word[begin]
            out.cost[opening] = cost[path]
            opening += 1
            rest = word[begin + 1 : end]
            state = begin + 1 - base
            source = out.source[later:]
            target = out.target[later:]
            label = out.label[later:]
            for k in range(len(rest)):
                source[k] = state + k
                target[k] = state + k + 1
                label[k] = rest[k]
            later += len(rest)
            out.final[out.first_state[item] + end - base] = 0


def _lines(document: Document, form: str) -> _Hypotheses:
    """The hypotheses of a list that has no header."""
    data = document.utf8
    if form == "moses" and not re.search(rb" \|\|\| ", data[:10_000]):
        data = data.replace(b"|||", b" ||| ")
    text = Text(document, data)
    span, first = text.fields()
    lines = np.flatnonzero(np.diff(first))[1 if form == "decipher" else 0 :]
    begin = first[lines]
    end = first[lines + 1]

    def field(index: np.ndarray) -> np.ndarray:
        return span[np.minimum(index, end - 1)]

    has_keys = form in ("moses", "tabbed")
    keys, item = text.distinct(span[begin]) if has_keys else ([document.stem], np.zeros(len(lines), int))
    if form == "moses":
        bars = np.full((3, len(lines)), len(span))
        count = np.zeros(len(lines), np.int64)
        _find_bars(text.bytes, span, begin, end, bars, count)
        usual = int(np.bincount(count, minlength=1).argmax())
        # With no features, the score is the third column. Alignments may follow it.
        cost = -text.reals(field(bars[2 if usual > 2 else 1] + 1))
        cost[(count < min(max(usual, 2), 3)) | (bars[0] != begin + 1)] = np.nan
        begin = begin + 2
        end = np.minimum(bars[1], end)
    elif form == "srilm":
        acoustic, language, count = (text.reals(field(begin + k)) for k in range(3))
        cost = combine_scores(-language, -acoustic, *document.options.score_scales()) * math.log(10)
        cost[(end - begin < 3) | ~(count >= 0)] = np.nan
        begin = begin + 3
        document.has_two_scores = True
    elif form == "decipher":
        cost = -_BYTELOG * text.reals(span[begin] + (1 << LENGTH_BITS) - np.minimum(span[begin] & 0xFF, 2))
        begin = begin + 1
    else:
        score = np.where(end - begin > 1, text.reals(field(begin + 1)), np.nan)
        cost = _costs_from_unnamed_scores(document, score, item)
        begin = begin + 2
    if len(lines) and not text.is_ended:
        warn(
            f"{text.place(offset(span[-1]))}: has no line end. If the file is cut short, hypotheses are lost."
        )
    return _Hypotheses(keys, item, cost, lines + 1, text, span, begin, end)


@hot
def _find_bars(
    text: np.ndarray,
    span: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    bars: np.ndarray,
    count: np.ndarray,
) -> None:
    """How many of each line's fields are `|||`, and which are the first few."""
    for line in range(len(begin)):
        for field in range(np.uint64(begin[line]), np.uint64(end[line])):
            at = int(span[field]) >> LENGTH_BITS
            if text[np.uint64(at)] != _BAR or span[field] & LONGEST_WORD != 3:
                continue
            if text[at + 1] == text[at + 2] == _BAR:
                if count[line] < len(bars):
                    bars[count[line], line] = field
                count[line] += 1


def _costs_from_unnamed_scores(document: Document, score: np.ndarray, item: np.ndarray) -> np.ndarray:
    """Scores with no name are costs, unless they fall down each list, whose best hypothesis comes first."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(score)[item[1:] == item[:-1]]
    if (steps > 0).any() or not (steps < 0).any():
        return score
    if (score <= 0).all():
        kind = "logprob"
    elif ((score >= 0) & (score <= 1)).all():
        kind = "probability"
    else:
        kind = "cost"
    warn(
        f"{document.name}: its scores have no name and fall down each list; they are read as the {kind} of "
        "each hypothesis. Add a header line with cost, logprob or probability above them."
    )
    return _as_costs(score, kind)


def _as_costs(score: np.ndarray, kind: str) -> np.ndarray:
    if kind == "cost":
        return score
    if kind == "logprob":
        return -score
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log(score)


def _table(document: Document) -> _Hypotheses:
    """The hypotheses of a CSV, TSV or JSON table."""
    options = document.options
    wanted = {"key": options.key_column, "text": options.text_column}
    is_json = document.text.lstrip().startswith(("{", "["))
    mark = None if is_json else rows.separator(document.text)
    table = rows.json_table(document) if is_json else rows.table(document, mark, list(wanted.values()))
    at: dict[str, int] = {}
    for role, name in wanted.items():
        column = (
            rows.usual_column(role, table.header, list(at.values()))
            if name is None
            else rows.position(name, table.header)
        )
        if column is None and table.header is None and table.width == 3:
            column = 0 if role == "key" else 1
        if column is None or column >= table.width:
            raise rows.missing_column_error(document, role, name, table)
        at[role] = column
    named = rows.score_column(table.header)
    if named is None and table.width != 3:
        raise InputError(f"{document.name}: has no column of scores. Call one cost, logprob or probability.")
    kind, score_at = named or ("", min({0, 1, 2} - set(at.values())))
    label_at = kinds.column_for("label", options.label_column, table)
    numbers: dict[str, int] = {}
    labels: dict[str, str] = {}
    item = []
    score = []
    texts = []
    for row in table.rows:
        is_whole = not rows.width_problem(document, row, table.width, max(score_at, *at.values()))
        key, words, value = (
            [*row.cells, *[None] * table.width][k] for k in (at["key"], at["text"], score_at)
        )
        name = rows.scalar(key) or f"line {row.line}"
        item.append(numbers.setdefault(name, len(numbers)))
        if label_at is not None and label_at < table.width:
            label = rows.scalar(row.cells[label_at]) or "" if label_at < len(row.cells) else ""
            if labels.setdefault(name, label) != label:
                raise InputError(
                    f"{document.name}, line {row.line}: the hypotheses of {name!r} differ in their label. Give them "
                    "one; or, to take each row as an item, give --format csv, tsv or jsonl."
                )
        is_whole = is_whole and isinstance(words, str) and rows.scalar(key) is not None
        score.append(rows.number(value, mark) if is_whole else math.nan)
        texts.append(rows.normalized(" ".join(str(words).split())) if is_whole else "")
    scores = np.array(score)
    items = np.array(item, int)
    if kind == "score":
        if not options.format:
            cure = "To take each as an item, give --format csv, tsv or jsonl"
            log.info("%s: rows with one key are read as its weighted hypotheses. %s", document.name, cure)
        kind = "probability" if ((scores >= 0) & (scores <= 1)).all() and scores.any() else "logprob"
    cost = _as_costs(scores, kind) if kind else _costs_from_unnamed_scores(document, scores, items)
    text = Text(document, "".join(line + "\n" for line in texts).encode())
    span, first = text.fields()
    first = first[: len(texts) + 1]
    line = np.array([row.line for row in table.rows])
    return _Hypotheses(list(numbers), items, cost, line, text, span, first[:-1], first[1:], labels)


def _headless_form(document: Document) -> str | None:
    """Which of the forms that have no header this n-best list has."""
    lines = first_lines(document)
    if lines[:1] == ["NBestList2.0"]:
        raise InputError(f"{document.name}: is NBestList2.0. Convert it with SRILM's nbest2-to-nbest1.")
    if lines[:1] == ["NBestList1.0"]:
        return "decipher"
    if mostly(lines, re.compile(r"\S+?\s*\|\|\|").match):
        return "moses"
    is_forced = document.format == "nbest"
    if mostly(lines, re.compile(rf"{REAL}\s+{REAL}\s+\d+(\s|$)").match) and (
        is_forced or mostly(lines, lambda line: re.match(r"-\S+\s+-", line))
    ):
        return "srilm"
    scored = re.compile(rf"\S+\s+{REAL}(\s|$)" if is_forced else rf"\S+ *\t *{REAL} *(\t[^\t]*)?$")
    if scored.match(lines[0] if lines else "") and mostly(lines, scored.match):
        has_fraction = any(re.match(r"\S+\s+\S*[-.]", line) for line in lines)
        repeats = len({line.split()[0] for line in lines}) < len(lines)
        is_named = document.options.text_column is not None
        if is_forced or (
            (has_fraction or repeats) and not is_named and any(line.count("\t") == 2 for line in lines)
        ):
            return "tabbed"
    return None


def _is_nbest(document: Document) -> bool:
    if _headless_form(document):
        return True
    return starts_as_json(document) and kinds.is_nbest(document, rows.sample(document, None), None)


def _is_scored_table(document: Document) -> bool:
    mark = kinds.table_separator(document)
    return mark is not None and kinds.is_nbest(document, rows.sample(document, mark), mark)


FORMATS = [
    Format(
        name="nbest",
        title="n-best list",
        read=read,
        content=_is_nbest,
        endings=(".nbest",),
        guess=_is_scored_table,
        options=("acoustic_scale", "lm_scale", *kinds.COLUMN_OPTIONS),
        has_lattices=True,
        drops_fillers=True,
    )
]
