"""CoNLL-U (https://universaldependencies.org/format.html). The entry points are `parse` and `recognizes`.

The nodes are the syntactic words, so multiword ranges (`3-4`) are passed over. Empty nodes (`8.1`) have
no place in the basic tree and mostly no label. In the enhanced graph, their dependents are
linked to their heads.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rationalkernels.formats.treebanks.header import declared_columns
from rationalkernels.formats.treebanks.structure import (
    Cells,
    Edge,
    LabeledFile,
    Line,
    Structure,
    closing_edges,
    features_by_rank,
    strip_cell,
)
from rationalkernels.support.errors import InputError, first_few, suggest, warn

log = logging.getLogger("rationalkernels")

COLUMNS = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_HEAD, _DEPS, _MISC = map(COLUMNS.index, ("HEAD", "DEPS", "MISC"))
_ID = re.compile(r"[0-9]{1,9}([-.][0-9]{1,9})?")
_SENTENCE_ID = re.compile(r"#\s*sent_id\s*=?\s*(\S.*)")
_SPACE_TOKEN = re.compile(r"^([0-9]+)\t\s+\t((?=.*(?:SPACE|_SP)\t)\S.*)", re.MULTILINE)
_JOINED = "#\0"
"""Takes the place of a line that was joined to the one above it, so that lines keep their numbers."""
_PREDICTED = "Predicted="
_CONFIDENCE = "Confidence="

Field = str | int


class _Sentence(NamedTuple):
    file: str
    key: str
    words: list[Line]
    empty_nodes: list[Line]

    def place(self, at: int) -> str:
        return f"{self.file}, line {at + 1}, sentence {self.key}"

    def fault(self, at: int, message: str) -> InputError:
        return InputError(f"{self.place(at)}: {message}")


def _cells(line: str) -> list[str]:
    line = line.strip()
    return [strip_cell(cell) for cell in line.split("\t")] if "\t" in line else line.split()


def recognizes(text: str) -> bool:
    """Whether most of the first rows have an ID and ten columns, and the file declares no others."""
    if declared_columns(text) not in ([], list(COLUMNS)):
        return False
    rows = [
        cells for line in text[:20000].split("\n") if (cells := _cells(line)) and not cells[0].startswith("#")
    ]
    fitting = sum(len(cells) == len(COLUMNS) and bool(_ID.fullmatch(cells[0])) for cells in rows)
    return fitting > 0 and 2 * fitting >= len(rows)


def parse(
    text: str,
    name: str,
    *,
    word: Field = "FORM",
    label: Field | None = "UPOS",
    features: Sequence[Field] = (),
    links: str | None = "tree",
    break_cycles: bool = False,
) -> LabeledFile:
    """Reads the sentences, with `links` from HEAD ("tree"), from DEPS ("dag") or not at all (None).

    A field is a column's name or number, or else a key of MISC. `label=None` reads no labels.
    """
    lines = _with_spaces_mended(text, name).split("\n")
    sentences = list(_sentences(lines, name))
    if not sentences:
        raise InputError(f"{name}: has no sentences. Give CoNLL-U, with ten columns per word.")
    word, *features = (_field(field, name) for field in (word, *features))
    if label is not None:
        label = _field(label, name)
        if label in (word, *features):
            raise InputError(f"{name}: {label} would be both input and label. Choose different fields.")
    for field in (word, *features, *([label] if label else [])):
        if field not in COLUMNS or field == label:
            _require_field(sentences, field, name)
    structures = []
    broken = []
    for sentence in sentences:
        edges = None
        if links == "dag":
            edges, dropped = _graph(sentence, break_cycles)
            broken.append(dropped)
        words = sentence.words
        structures.append(
            Structure(
                [_value(row, word) for row in words],
                parents=_parents(sentence) if links == "tree" else None,
                edges=edges,
                labels=[_value(row, label) for row in words] if label else None,
                attributes=[features_by_rank(_value(row, field) for field in features) for row in words]
                if features
                else None,
                source=sentence.place(words[0].at),
            )
        )
    if label and label not in COLUMNS:
        _warn_of_gaps(sentences, label)
    if any(broken):
        graphs = sum(map(bool, broken))
        log.info("%s: broke the cycles of %d graph(s) by dropping %d edge(s)", name, graphs, sum(broken))

    def with_predictions(predicted: Cells, confidences: Cells | None = None) -> str:
        # An eleventh column would not be CoNLL-U.
        written = list(lines)
        for number, (sentence, labels) in enumerate(zip(sentences, predicted, strict=True)):
            for position, (row, tag) in enumerate(zip(sentence.words, labels, strict=True)):
                parts = row.cells[_MISC].split("|")
                misc = [
                    part for part in parts if part != "_" and not part.startswith((_PREDICTED, _CONFIDENCE))
                ]
                misc.append(_PREDICTED + tag.replace("|", r"\p"))
                if confidences is not None:
                    misc.append(_CONFIDENCE + confidences[number][position])
                written[row.at] = "\t".join([*row.cells[:_MISC], "|".join(misc)])
        return "\n".join(line for line in written if line != _JOINED)

    return LabeledFile(structures, with_predictions)


def _with_spaces_mended(text: str, name: str) -> str:
    """spaCy makes a token of spare white space, which is written as it is, even a line end."""

    def mended(match: re.Match[str]) -> str:
        cells = [match[1], "\xa0", "_", *(cell or "_" for cell in match[2].split("\t")[-7:])]
        return "\t".join(cells) + f"\n{_JOINED}" * match[0].count("\n")

    if "SPACE\t" not in text and "\t_SP\t" not in text:
        return text
    text, count = _SPACE_TOKEN.subn(mended, text)
    if count:
        log.info("%s: has %d of spaCy's tokens of white space; each is read as a no-break space", name, count)
    return text


def _sentences(lines: Sequence[str], name: str) -> Iterator[_Sentence]:
    count = 1
    sentence = _Sentence(name, "1", [], [])
    for at, line in enumerate((*lines, "")):
        cells = _cells(line)
        if not cells:
            if sentence.words:
                yield sentence
                count += 1
                sentence = _Sentence(name, str(count), [], [])
        elif cells[0].startswith("#"):
            if key := _SENTENCE_ID.match(line.strip()):
                sentence = sentence._replace(key=key[1])
        elif count == 1 and not sentence.words and [cell.upper() for cell in cells] == list(COLUMNS):
            log.info("%s: skipped the header in line %d", name, at + 1)
        elif len(cells) != len(COLUMNS) or not all(cells):
            raise sentence.fault(
                at,
                f"has {sum(map(bool, cells))} filled column(s), and CoNLL-U has 10. Separate them by tabs, "
                "write _ for an empty one, and begin a title or a comment with #.",
            )
        elif cells[0] == str(len(sentence.words) + 1):
            sentence.words.append(Line(at, cells))
        elif not _ID.fullmatch(cells[0]) or cells[0].isdigit():
            raise sentence.fault(
                at,
                f"expected the ID {len(sentence.words) + 1}, found {cells[0]!r}. Number the words of a "
                "sentence from 1, and put an empty line after each sentence and none within.",
            )
        elif "." in cells[0]:
            sentence.empty_nodes.append(Line(at, cells))


def _field(field: Field, name: str) -> str:
    if isinstance(field, str):
        return field.upper() if field.upper() in COLUMNS else field.removeprefix("MISC:")
    if not 0 < abs(field) <= len(COLUMNS):
        raise InputError(f"{name}: has no column {field}. Give 1 to 10, a column's name or a key of MISC.")
    return COLUMNS[field - 1 if field > 0 else field]


def _misc(row: Line) -> dict[str, str]:
    return {
        key: value for key, _, value in (part.partition("=") for part in row.cells[_MISC].split("|")) if value
    }


def _value(row: Line, field: str) -> str:
    return row.cells[COLUMNS.index(field)] if field in COLUMNS else _misc(row).get(field, "_")


def _require_field(sentences: Sequence[_Sentence], field: str, name: str) -> None:
    if any(_value(row, field) != "_" for sentence in sentences for row in sentence.words):
        return
    keys = sorted({key for sentence in sentences for row in sentence.words for key in _misc(row)})
    if field in COLUMNS:
        misc = f", or a key of MISC ({first_few(keys)})" if keys else ""
        raise InputError(f"{name}: the column {field} is empty. Take the label from another column{misc}.")
    raise InputError(f"{name}: no word has {field!r} in MISC. {suggest(field, [*COLUMNS, *keys])}")


def _warn_of_gaps(sentences: Sequence[_Sentence], key: str) -> None:
    gaps = [(sentence, row) for sentence in sentences for row in sentence.words if key not in _misc(row)]
    if gaps:
        sentence, row = gaps[0]
        warn(f"{sentence.place(row.at)}: has no {key} in MISC. {len(gaps):,} such word(s) are labeled '_'.")


def _parents(sentence: _Sentence) -> list[int]:
    words = sentence.words
    numbers = {str(number + 1): number for number in range(-1, len(words))}
    for row in words:
        if row.cells[_HEAD] not in numbers:
            raise sentence.fault(
                row.at,
                f"the head {row.cells[_HEAD]!r} points nowhere: the sentence has the words 1 to {len(words)}, "
                "and 0 is the root. Correct HEAD, or read the file as sequences.",
            )
    parents = [numbers[row.cells[_HEAD]] for row in words]
    if closing := closing_edges(len(words), ((up, node) for node, up in enumerate(parents) if up >= 0)):
        parent, child = closing[0]
        raise sentence.fault(
            words[child].at, f"the head {parent + 1} of word {child + 1} closes a cycle. Correct HEAD."
        )
    return parents


def _graph(sentence: _Sentence, break_cycles: bool) -> tuple[list[Edge], int]:
    """The edges of DEPS, and how many were dropped to break cycles."""
    words = sentence.words
    rows = [*sentence.words, *sentence.empty_nodes]
    numbers = {"0": -1} | {row.cells[0]: number for number, row in enumerate(rows)}
    heads = []
    for row in rows:
        own = [part.partition(":")[0] for part in row.cells[_DEPS].split("|")]
        if own == ["_"]:
            raise sentence.fault(
                row.at, "DEPS is empty, so there is no enhanced graph. Read the file as trees."
            )
        if unknown := [head for head in own if head not in numbers]:
            raise sentence.fault(row.at, f"the head {unknown[0]!r} in DEPS points nowhere. Correct DEPS.")
        heads.append([numbers[head] for head in own])
    edges = []
    roots = []
    for node in range(len(words)):
        reached = list(dict.fromkeys(heads[node]))
        for head in reached:
            if head >= len(words):
                reached += [further for further in dict.fromkeys(heads[head]) if further not in reached]
        edges += [(head, node) for head in reached if 0 <= head < len(words)]
        roots += [node] * (-1 in reached)
    closing = closing_edges(len(words), edges, roots)
    if closing and not break_cycles:
        parent, child = closing[0]
        raise sentence.fault(
            words[child].at,
            f"the head {parent + 1} of word {child + 1} closes a cycle in DEPS, as relative clauses do. "
            "Give --break-cycles (in Python, break_cycles=True) to drop such edges.",
        )
    return sorted(set(edges) - set(closing)), len(closing)
