"""The n-best lists of neural toolkits: the formats `espnet`, `fairseq` and `nemo`."""

import glob
import math
import os
import re
from typing import NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.recognizers.hypotheses import from_texts, to_lattices
from rationalkernels.formats.sniffing import REAL, first_lines, mostly
from rationalkernels.support.errors import InputError, warn
from rationalkernels.support.source import expand, read_bytes

_RANK_FOLDERS = ("[0-9]*best_recog", "output.*/[0-9]*best_recog", "logdir/output.*/[0-9]*best_recog")
_ESPNET_SCORE = re.compile(rf"(?:tensor\(\[?|(?:np\.)?float\d+\()?({REAL})(?:\]?(?:,.*)?\))?")
_FAIRSEQ_LINE = re.compile(r" *([HDP])-(\d{1,18})(?:[\t ](.*))?")
_FAIRSEQ_HYPOTHESIS = re.compile(rf"\n *[HD]-\d+[\t ]{REAL}\s".encode())
_FAIRSEQ_HEAD = 100_000
_NEMO_LINE = re.compile(rf"(?:([^\t]*)\t)? *({REAL})\s*")


class _Hypothesis(NamedTuple):
    key: str
    text: str
    cost: float
    line: int


def _lattices(document: Document, found: list[_Hypothesis]) -> Corpus:
    if not found:
        raise InputError(
            document.skipped[0][1] if document.skipped else f"{document.name}: holds no hypotheses."
        )
    return to_lattices(document, from_texts(document, *zip(*found, strict=True)))


def _number(text: str) -> float:
    return float(text) if re.fullmatch(REAL, text) else math.nan


def _joined_pieces(text: str) -> str:
    """The words of a hypothesis that is still in the pieces of SentencePiece or subword-nmt."""
    if "▁" in text:
        return text.replace(" ", "").replace("▁", " ")
    return re.sub(r"@@( |$)", "", text)


def _rank_folders(path: str) -> list[str]:
    """The folders `1best_recog`, `2best_recog` and so on of a decoding, of one of its jobs, or the one given."""
    if re.fullmatch(r"\d+best_recog", os.path.basename(os.path.normpath(path))):
        return [path]
    return next(
        filter(None, (glob.glob(os.path.join(glob.escape(path), form)) for form in _RANK_FOLDERS)), []
    )


def _keyed_lines(document: Document, path: str) -> dict[str, tuple[str, int]]:
    """The value and the line number of each key, in a file of `key value` lines."""
    if os.path.isfile(path) and not os.path.getsize(path):
        return {}
    text = document.referenced_file(path, read_bytes(path, document.limits.bytes)).text
    rows = (
        (number, [*line.split(None, 1), ""])
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip()
    )
    return {fields[0]: (fields[1].strip(), number) for number, fields in rows}


def read_espnet(document: Document) -> Corpus:
    """Each rank has a folder, with a file `text` and a file `score` of log-probabilities."""
    document.require_on_disk("a folder of ESPnet's")
    if not (folders := _rank_folders(document.path)):
        raise InputError(
            f"{document.name}: is not a folder that holds 1best_recog. Name ESPnet's output folder."
        )
    found = []
    broken = set()
    for folder in dict.fromkeys(map(os.path.dirname, expand(folders))):
        words_path = os.path.join(folder, "text")
        if not os.path.exists(words_path):  # A model with no tokenizer writes only its tokens.
            words_path = os.path.join(folder, "token")
        score_path = os.path.join(folder, "score")
        texts = _keyed_lines(document, words_path)
        scores = _keyed_lines(document, score_path)
        for key in {**texts, **scores}:
            value, line = scores.get(key, ("", 0))
            score = _ESPNET_SCORE.fullmatch(value)
            if key in texts and score and float(score[1]) < math.inf:
                found.append(_Hypothesis(key, _joined_pieces(texts[key][0]), -float(score[1]), line))
                continue
            if key in texts and key in scores:
                problem = f"{score_path}, line {line}: {excerpt(value)} is not a score."
            else:
                problem = (
                    f"{score_path if key in texts else words_path}: has no line for {key!r}. Is it cut short?"
                )
            if key not in broken:
                document.reject_item(key, problem)
            broken.add(key)
    return _lattices(document, [each for each in found if each.key not in broken])


def read_fairseq(document: Document) -> Corpus:
    """A hypothesis is an `H-` line, a `D-` line with its detokenized text, and a `P-` line of its tokens' scores.

    The scores of `H-` and `D-` are divided by the length, so the sum of `P-` is used. Items come in the order of
    their numbers, which is that of the input.
    """
    groups: list[tuple[int, int, dict[str, str]]] = []
    for number, line in enumerate(document.text.split("\n"), 1):
        if match := _FAIRSEQ_LINE.fullmatch(line):
            kind = match[1]
            if not groups or kind == "H" or kind in groups[-1][2] or groups[-1][0] != int(match[2]):
                groups.append((int(match[2]), number, {}))
            groups[-1][2][kind] = match[3] or ""
    has_totals = any("P" in lines for _, _, lines in groups)
    if groups and not has_totals:
        warn(
            f"{document.name}: has no P- lines, so a hypothesis's score is estimated as its mean score times its "
            "number of tokens. Keep those lines for the exact scores."
        )
    # Until 2020 the scores were natural logarithms. Those versions wrote no D- lines, and began their log with a bar.
    is_old = not any("D" in lines for _, _, lines in groups) and re.search(r"(?m)^\| ", document.text)
    unit = 1.0 if is_old and "in base 2" not in document.text else math.log(2)
    found = []
    for key, number, lines in sorted(groups, key=lambda group: group[0]):
        mean, text = [*lines.get("D", lines.get("H", "")).split(None, 1), "", ""][:2]
        if has_totals:
            score = sum(map(_number, lines.get("P", "").split() or [""])) + 0 * _number(mean)
        else:
            score = _number(mean) * len(lines.get("H", lines.get("D", "")).split())  # With the end mark.
        found.append(_Hypothesis(str(key), _joined_pieces(text), -unit * score, number))
    if groups and not document.text.endswith("\n") and _FAIRSEQ_LINE.match(document.text.rpartition("\n")[2]):
        warn(
            f"{document.name}: its last line has no line end. If the file is cut short, that score is wrong."
        )
    return _lattices(document, found)


def _is_fairseq(document: Document) -> bool:
    """Its log comes first, and may be long."""
    head = b"\n" + document.utf8[:_FAIRSEQ_HEAD]
    return bool(_FAIRSEQ_HYPOTHESIS.search(head)) and bool(re.search(rb"\n *[HD]-\d+\t|\n *[SP]-\d", head))


def read_nemo(document: Document) -> Corpus:
    """Lines of `text<TAB>log-probability`, `beam_size` of them for each item."""
    lines = [(number, line) for number, line in enumerate(document.text.split("\n"), 1) if line.strip()]
    size = document.options.beam_size
    if size is None:
        raise InputError(
            f"{document.name}: has a text and a score on each line, as NeMo writes its beams, but no keys. Give the "
            "number of lines per item with --beam-size. If each line is an item, give --text-column 1."
        )
    if len(lines) % size:
        raise InputError(
            f"{document.name}: has {len(lines):,} lines, which is not a multiple of --beam-size {size}. "
            "Is it cut short, or was the beam of another size?"
        )
    found = []
    for index, (number, line) in enumerate(lines):
        match = _NEMO_LINE.fullmatch(line)
        cost = -float(match[2]) if match else math.nan
        text = match[1] or "" if match else ""
        found.append(_Hypothesis(document.numbered_key(index // size + 1), text, cost, number))
    costs = np.array([each.cost for each in found]).reshape(-1, size)
    if (rising := np.flatnonzero((costs[:, 1:] < costs[:, :-1]).any(axis=1))).size:
        warn(
            f"{document.name}, line {found[rising[0] * size].line}: the scores of these {size} lines do not fall, "
            "as those of one beam do. Check --beam-size."
        )
    return _lattices(document, found)


def _is_nemo(document: Document) -> bool:
    """Unless the beam size is given, the scores must be negative fractions after texts of several words."""
    lines = first_lines(document)
    if document.options.text_column is not None or not any("\t" in line for line in lines):
        return False
    if document.options.beam_size is not None:
        return mostly(lines, lambda line: _NEMO_LINE.fullmatch(line) or "\t" not in line)
    return all(re.fullmatch(r"[^\t]*\t-\d+\.\d+|-\d+\.\d+", line) for line in lines) and " " in "".join(lines)


FORMATS = [
    Format(
        name="espnet",
        title="ESPnet n-best folders",
        read=read_espnet,
        folder=lambda path: bool(_rank_folders(path)),
        has_lattices=True,
        drops_fillers=True,
    ),
    Format(
        name="fairseq",
        title="fairseq output",
        read=read_fairseq,
        content=_is_fairseq,
        has_lattices=True,
        drops_fillers=True,
    ),
    Format(
        name="nemo",
        title="NeMo beams",
        read=read_nemo,
        content=_is_nemo,
        options=("beam_size",),
        has_lattices=True,
        drops_fillers=True,
    ),
]
