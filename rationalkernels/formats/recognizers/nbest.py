"""The format `nbest`: weighted n-best lists. The hypotheses of one key become the paths of one lattice.

The forms are Moses's `key ||| words ||| features ||| score`; SRILM's `acoustic lm count words` and
NBestList1.0, one file per item; `key<TAB>cost<TAB>words`; and any table whose header names a score.
"""

import logging
import math
import re

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import Cuts, between_lines
from rationalkernels.formats.document import Document
from rationalkernels.formats.format import Format
from rationalkernels.formats.lattices.assembly import combine_scores
from rationalkernels.formats.recognizers.hypotheses import (
    Hypotheses,
    as_costs,
    from_texts,
    kind_of,
    to_lattices,
)
from rationalkernels.formats.scanning.scanners import LENGTH_BITS, LONGEST_WORD
from rationalkernels.formats.scanning.spans import Text, offset
from rationalkernels.formats.sniffing import LINE_WIDTH, REAL, first_lines, mostly, starts_as_json
from rationalkernels.formats.tables import kinds, rows
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.jit import hot

log = logging.getLogger("rationalkernels")

_BAR = ord("|")
_BYTELOG = 1024 * math.log(1.0001)
_SEGMENT_MARK = re.compile(rb" \|\d+-\d+(?:,[^|\n]*)?\|(?=[ |])")
"""What Moses's -report-segmentation writes after each phrase."""
_SRILM_LINE = re.compile(rf"({REAL}\s+{REAL})\s+(\d{{1,9}})(\s|$)")
_UNCOUNTED = ("<s>", "</s>", "-pau-")


def read(document: Document) -> Corpus:
    """One lattice per key, with one path per hypothesis."""
    form = _headless_form(document)
    return to_lattices(document, _lines(document, form) if form else _table(document))


def _lines(document: Document, form: str) -> Hypotheses:
    """The hypotheses of a list that has no header."""
    data = document.utf8
    if form == "moses" and _SEGMENT_MARK.search(data, 0, 10_000):
        data = _SEGMENT_MARK.sub(b"", data)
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
        cost = _srilm_costs(document, acoustic, language, count)
        cost[(end - begin < 3) | ~(count >= 0)] = np.nan
        begin = begin + 3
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
    return Hypotheses(keys, item, cost, lines + 1, text, span, begin, end)


def _srilm_costs(
    document: Document, acoustic: np.ndarray, language: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Scores are logarithms to base 10. As in SRILM, the word penalty is on the acoustic score's scale."""
    options = document.options
    document.has_two_scores = True
    is_scaled = any(scale is not None for scale in (options.acoustic_scale, options.lm_scale, options.scale))
    if not is_scaled and (acoustic != acoustic[:1]).any() and (language != language[:1]).any():
        warn(  # It names no file, so that a folder of lists gets it once.
            "SRILM's n-best lists are read with both scores at a scale of 1, but SRILM weighs the language model "
            "8 times by default. For its posteriors give --acoustic-scale 0.125, or 1 over your -rescore-lmw."
        )
    if options.word_penalty:
        with np.errstate(invalid="ignore", over="ignore"):
            acoustic = acoustic + options.word_penalty * count
    return combine_scores(-language, -acoustic, *options.score_scales()) * math.log(10)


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
    kind = kind_of(score)
    warn(
        f"{document.name}: its scores have no name and fall down each list; they are read as the {kind} of "
        "each hypothesis. Add a header line with cost, logprob or probability above them."
    )
    return as_costs(score, kind)


def _checked_kind(document: Document, kind: str, name: str, score: np.ndarray) -> str:
    """The kind of score that a column's name promises, unless its values cannot be probabilities."""
    known = score[~np.isnan(score)]
    if kind != "probability" or not len(known) or 0 < known.max() <= 1.001 or not known.any():
        return kind
    # Vosk's and DeepSpeech's confidence is a log-likelihood. Others give a percentage.
    is_logarithm = known.max() > 100 or known.max() <= 0
    reading = "natural logarithms" if is_logarithm else "weights, such as percentages"
    warn(
        f"{document.name}: its column {name!r} runs from {known.min():g} to {known.max():g}, but a probability is "
        f"between 0 and 1, so the scores are read as {reading}."
        + " If they are logarithms, call the column logprob."
        * (not is_logarithm)
    )
    return "logprob" if is_logarithm else kind


def _table(document: Document) -> Hypotheses:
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
    labels: dict[str, str] = {}
    keys = []
    score = []
    texts = []
    for row in table.rows:
        is_whole = not rows.width_problem(document, row, table.width, max(score_at, *at.values()))
        key, words, value = (
            row.cells[k] if k < len(row.cells) else None for k in (at["key"], at["text"], score_at)
        )
        name = rows.scalar(key) or f"line {row.line}"
        keys.append(name)
        if label_at is not None and label_at < table.width:
            label = rows.scalar(row.cells[label_at]) or "" if label_at < len(row.cells) else ""
            if labels.setdefault(name, label) != label:
                raise InputError(
                    f"{document.name}, line {row.line}: the hypotheses of {name!r} differ in their label. Give them "
                    "one; or, to take each row as an item, give --format csv, tsv or jsonl."
                )
        is_whole = is_whole and isinstance(words, str) and rows.scalar(key) is not None
        score.append(rows.number(value, mark) if is_whole else math.nan)
        texts.append(rows.normalized(str(words)) if is_whole else "")
    scores = np.array(score)
    hypotheses = from_texts(document, keys, texts, scores, [row.line for row in table.rows])
    if kind == "score":
        if not options.format:
            cure = "To take each as an item, give --format csv, tsv or jsonl"
            log.info("%s: rows with one key are read as its weighted hypotheses. %s", document.name, cure)
        kind = kind_of(scores)
    elif table.header:
        kind = _checked_kind(document, kind, table.header[score_at], scores)
    cost = as_costs(scores, kind) if kind else _costs_from_unnamed_scores(document, scores, hypotheses.item)
    return hypotheses._replace(cost=cost, labels=labels)


def _is_srilm_line(line: str) -> bool:
    """Whether it is `acoustic lm count words`, with two negative scores or else with as many words as it says."""
    if not (head := _SRILM_LINE.match(line)):
        return False
    words = line[head.end() :].split()
    counts = (len(words), sum(word not in _UNCOUNTED for word in words))
    return bool(re.match(r"-\S+\s+-", line)) or int(head[2]) in counts or len(line) == LINE_WIDTH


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
    if mostly(lines, _SRILM_LINE.match if is_forced else _is_srilm_line):
        has_scores = any(re.match(r"(\S+\s+)?\S*[-.]", line) for line in lines)
        if is_forced or has_scores:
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


def _cuts(document: Document) -> Cuts | None:
    """Where the first field changes. That parts the lists if it is their key, and each list's lines are together."""
    if _headless_form(document) in ("srilm", "decipher") or document.text.lstrip().startswith("["):
        return None
    first_field = rb'((?:\{"\w+": *)?[^\s,;|]++)'
    return between_lines(above=first_field, below=rb"(?!\1[\s,;|])", needs_distinct_keys=True)


FORMATS = [
    Format(
        name="nbest",
        title="n-best list",
        read=read,
        content=_is_nbest,
        endings=(".nbest",),
        guess=_is_scored_table,
        options=("acoustic_scale", "lm_scale", "word_penalty", *kinds.COLUMN_OPTIONS),
        has_lattices=True,
        drops_fillers=True,
        cuts=_cuts,
    )
]
