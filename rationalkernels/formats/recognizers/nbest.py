"""Weighted n-best lists. The hypotheses of one key become the paths of one lattice.

The forms are Moses's `key ||| words ||| features ||| score`; SRILM's `acoustic lm count words` and
NBestList1.0, one file an item; `key<TAB>cost<TAB>words`; and any table whose header names a score.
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
from rationalkernels.formats.lattices.assembly import assemble, combined
from rationalkernels.formats.scanning.scanners import LENGTH_BITS, LONGEST_WORD
from rationalkernels.formats.scanning.spans import Text, offset, picked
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
    form = _headless_form(document) or "table"
    found = _table(document) if form == "table" else _lines(document, form)
    problems: dict[int, RationalKernelsError] = {}
    for wrong in np.flatnonzero(np.isnan(found.cost))[::-1].tolist():
        problems[int(found.item[wrong])] = InputError(
            f"{document.name}, line {found.line[wrong]}: is not a whole hypothesis with a number for its "
            "score, as the other lines are. Is the file cut short?"
        )
    order = np.argsort(found.item, kind="stable")
    item, begin, sizes = found.item[order], found.begin[order], np.maximum(found.end - found.begin, 0)[order]
    symbols, label = found.text.labels(picked(found.words, begin, sizes))
    if not sizes.all():  # An empty hypothesis is one ε-arc.
        label, sizes = np.insert(label, offsets(sizes)[:-1][sizes == 0], 0), np.maximum(sizes, 1)
    first = offsets(np.bincount(item, minlength=len(found.keys)))
    arcs = _fans(first, offsets(sizes), label, found.cost[order])
    corpus = assemble(document, found.keys, arcs, symbols, problems)
    return (
        replace(corpus, labels=tuple(map(found.labels.__getitem__, corpus.keys))) if found.labels else corpus
    )


def _fans(first_path: np.ndarray, first_word: np.ndarray, word: np.ndarray, cost: np.ndarray) -> Arcs:
    """Paths that share only their start. The arcs come out sorted, so that nothing need sort them again."""
    items, first_arc = len(first_path) - 1, first_word[first_path]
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
            begin, end = first_word[path], first_word[path + 1]
            out.source[opening], out.target[opening] = 0, begin - base + 1
            out.label[opening], out.cost[opening] = word[begin], cost[path]
            opening += 1
            rest, state = word[begin + 1 : end], begin + 1 - base
            source, target, label = out.source[later:], out.target[later:], out.label[later:]
            for k in range(len(rest)):
                source[k], target[k], label[k] = state + k, state + k + 1, rest[k]
            later += len(rest)
            out.final[out.first_state[item] + end - base] = 0


def _lines(document: Document, form: str) -> _Hypotheses:
    data = document.utf8
    if form == "moses" and not re.search(rb" \|\|\| ", data[:10_000]):
        data = data.replace(b"|||", b" ||| ")
    text = Text(document, data)
    span, first = text.fields()
    lines = np.flatnonzero(np.diff(first))[1 if form == "decipher" else 0 :]
    begin, end = first[lines], first[lines + 1]

    def field(index: np.ndarray) -> np.ndarray:
        return span[np.minimum(index, end - 1)]

    has_keys = form in ("moses", "tabbed")
    keys, item = text.distinct(span[begin]) if has_keys else ([document.stem], np.zeros(len(lines), int))
    if form == "moses":
        bars, count = np.full((3, len(lines)), len(span)), np.zeros(len(lines), np.int64)
        _find_bars(text.bytes, span, begin, end, bars, count)
        usual = int(np.bincount(count, minlength=1).argmax())
        # With no features, the score is the third column. Alignments may follow it.
        cost = -text.reals(field(bars[2 if usual > 2 else 1] + 1))
        cost[(count < min(max(usual, 2), 3)) | (bars[0] != begin + 1)] = np.nan
        begin, end = begin + 2, np.minimum(bars[1], end)
    elif form == "srilm":
        acoustic, language, count = (text.reals(field(begin + k)) for k in range(3))
        cost = combined(-language, -acoustic, *document.options.score_scales()) * math.log(10)
        cost[(end - begin < 3) | ~(count >= 0)] = np.nan
        begin, document.has_two_scores = begin + 3, True
    elif form == "decipher":
        cost = -_BYTELOG * text.reals(span[begin] + (1 << LENGTH_BITS) - np.minimum(span[begin] & 0xFF, 2))
        begin = begin + 1
    else:
        score = np.where(end - begin > 1, text.reals(field(begin + 1)), np.nan)
        cost, begin = _unnamed(document, score, item), begin + 2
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


def _unnamed(document: Document, score: np.ndarray, item: np.ndarray) -> np.ndarray:
    """Scores with no name are costs. But lists put the best first, so falling ones can hardly be."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(score)[item[1:] == item[:-1]]
    if (steps > 0).any() or not (steps < 0).any():
        return score
    kind = (
        "logprob" if (score <= 0).all() else "probability" if ((score >= 0) & (score <= 1)).all() else "cost"
    )
    warn(
        f"{document.name}: its scores have no name and fall down each list; they are read as the {kind} of "
        "each hypothesis. Add a header line with cost, logprob or probability above them."
    )
    return _as_costs(score, kind)


def _as_costs(score: np.ndarray, kind: str) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return score if kind == "cost" else -score if kind == "logprob" else -np.log(score)


def _table(document: Document) -> _Hypotheses:
    options = document.options
    wanted = {"key": options.key_column, "text": options.text_column}
    is_json = document.text.lstrip().startswith(("{", "["))
    mark = None if is_json else rows.separator(document.text)
    found = rows.json_table(document) if is_json else rows.table(document, mark, list(wanted.values()))
    at: dict[str, int] = {}
    for role, name in wanted.items():
        column = (
            rows.usual(role, found.header, list(at.values()))
            if name is None
            else rows.position(name, found.header)
        )
        if column is None and found.header is None and found.width == 3:
            column = 0 if role == "key" else 1
        if column is None or column >= found.width:
            raise rows.no_column(document, role, name, found)
        at[role] = column
    named = rows.score_column(found.header)
    if named is None and found.width != 3:
        raise InputError(f"{document.name}: has no column of scores. Call one cost, logprob or probability.")
    kind, score_at = named or ("", min({0, 1, 2} - set(at.values())))
    label_at = kinds.column_for("label", options.label_column, found)
    numbers: dict[str, int] = {}
    labels: dict[str, str] = {}
    item, score, texts = [], [], []
    for row in found.rows:
        is_whole = not rows.misfit(document, row, found.width, max(score_at, *at.values()))
        key, words, value = (
            [*row.cells, *[None] * found.width][k] for k in (at["key"], at["text"], score_at)
        )
        name = rows.scalar(key) or f"line {row.line}"
        item.append(numbers.setdefault(name, len(numbers)))
        if label_at is not None and label_at < found.width:
            label = rows.scalar(row.cells[label_at]) or "" if label_at < len(row.cells) else ""
            if labels.setdefault(name, label) != label:
                raise InputError(
                    f"{document.name}, line {row.line}: the hypotheses of {name!r} differ in their label. Give them "
                    "one; or, to take each row as an item, give --format csv, tsv or jsonl."
                )
        is_whole = is_whole and isinstance(words, str) and rows.scalar(key) is not None
        score.append(rows.number(value, mark) if is_whole else math.nan)
        texts.append(rows.composed(" ".join(str(words).split())) if is_whole else "")
    scores, items = np.array(score), np.array(item, int)
    if kind == "score":
        if not options.format:
            cure = "To take each as an item, give --format csv, tsv or jsonl"
            log.info("%s: rows with one key are read as its weighted hypotheses. %s", document.name, cure)
        kind = "probability" if ((scores >= 0) & (scores <= 1)).all() and scores.any() else "logprob"
    cost = _as_costs(scores, kind) if kind else _unnamed(document, scores, items)
    text = Text(document, "".join(line + "\n" for line in texts).encode())
    span, first = text.fields()
    first, line = first[: len(texts) + 1], np.array([row.line for row in found.rows])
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
    is_told = document.format == "nbest"
    if mostly(lines, re.compile(rf"{REAL}\s+{REAL}\s+\d+(\s|$)").match) and (
        is_told or mostly(lines, lambda line: re.match(r"-\S+\s+-", line))
    ):
        return "srilm"
    scored = re.compile(rf"\S+\s+{REAL}(\s|$)" if is_told else rf"\S+ *\t *{REAL} *(\t[^\t]*)?$")
    if scored.match(lines[0] if lines else "") and mostly(lines, scored.match):
        has_fraction = any(re.match(r"\S+\s+\S*[-.]", line) for line in lines)
        repeats = len({line.split()[0] for line in lines}) < len(lines)
        is_named = document.options.text_column is not None
        if is_told or (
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
