"""Transcripts with a key on each line: `keyed` is Kaldi's `key words`, and `trn` is sclite's `words (key)`."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.cuts import LINES
from rationalkernels.formats.document import Document, excerpt
from rationalkernels.formats.format import Format
from rationalkernels.formats.sniffing import first_lines, mostly
from rationalkernels.formats.text.plain import from_lines
from rationalkernels.formats.transcripts.ctm import OPTIONAL_WORD
from rationalkernels.support.errors import first_few, warn

log = logging.getLogger("rationalkernels")

# Sphinx writes the path's score after the key.
_TRN_KEY = re.compile(r"\( *([^\s()]+)(?: +-?\d+)? *\)")
_INNERMOST_ALTERNATION = re.compile(r"\{([^{}/\n]*/[^{}\n]*)\}")
_KEY = re.compile(r"(?a:(?=.*[\d_]|\w{2,}\.\w{2,}\.)[A-Za-z0-9]([\w.:/+=@#~-]*[^\W_])?)|\w[\w.-]*[_-][0-9]+")
_TAGGED = re.compile(r"(\S+_[^\s\d_]+ )+\S+_[^\s\d_]+( \S*)?")  # The_DT cat_NN
_ORDINARY = re.compile(
    r"(?!0\d\d|\d{8})\d+([.:/-]\d+)?(-?[A-Za-z-]+)?"  # 12, 3.5, 10:30, 2-1, 1st, 5pm, 20-year-old
    r"|\d\d?[./:-]\d\d?[./:-]\d{1,4}|\d{4}[./-]\d\d?[./-]\d\d?(T.*)?"  # Dates, times and sections.
    r"|\d\.\d+[eE][-+]?\d+"
    r"|[A-Z][a-z]+(19|20)\d\d[a-z]?|(https?:|www\.).*|.*@.*\.[a-z]+"  # Citations and addresses.
)


def _read_keyed(document: Document) -> Corpus:
    keys = []
    texts = []
    # Where only their look told that the first words are keys, each must have that look.
    is_guessed = not document.options.format and not _is_first_column_asked(document)
    for number, line in enumerate(document.text.split("\n"), 1):
        if not (fields := line.split(None, 1)):
            continue
        if is_guessed and fields[0].isalpha():
            document.reject_item(
                f"line {number}",
                f"{document.name}, line {number}: begins with {excerpt(fields[0])}, where other lines have a "
                "key. Give --format keyed if it is one, or --format text to take each line whole.",
            )
            continue
        keys.append(fields[0])
        texts.append("".join(fields[1:]))
    if is_guessed and document.title is None:
        cure = "--format text takes each line whole"
        log.info("%s: the first word of each line is taken for its key; %s", document.name, cure)
    return _as_corpus(document, keys, texts)


def _read_trn(document: Document) -> Corpus:
    keys = []
    texts = []
    text, alternations = _first_alternatives(document)
    if alternations:
        warn(
            f"{document.name}: has {alternations:,} of `{{ a / b }}`. Only the first alternative of each is read."
        )
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith(";;"):
            continue
        if key := _trn_key(line):
            keys.append(key)
            texts.append(line.rpartition("(")[0])
        else:
            document.reject_item(
                f"line {number}",
                f"{document.name}, line {number}: does not end in `(key)`, as a line of trn does. "
                "Is the file cut short? --format text takes each line whole.",
            )
    return _as_corpus(
        document, keys, [OPTIONAL_WORD.sub(r"\1", text) if "(" in text else text for text in texts]
    )


def _first_alternatives(document: Document) -> tuple[str, int]:
    """The text with the first alternative for each alternation, and how many there were. They may nest."""
    text = document.text
    total = 0
    for _ in range(document.limits.nesting + 1):
        text, count = _INNERMOST_ALTERNATION.subn(_first_alternative, text)
        if not count:
            return text, total
        total += count
    raise document.limits.exceeded("nesting", document.name, document.limits.nesting + 1)


def _first_alternative(match: re.Match[str]) -> str:
    """A slash with no space beside it is part of a word, if another slash has one."""
    first = re.split(r"\s/|/\s" if re.search(r"\s/|/\s", match[1]) else "/", match[1])[0]
    return " ".join(["", *(word for word in first.split() if word != "@"), ""])


def _trn_key(line: str) -> str | None:
    begin = line.rfind("(")
    match = _TRN_KEY.fullmatch(line.rstrip(), max(begin, 0))
    return match[1] if match else None


def _as_corpus(document: Document, keys: list[str], texts: list[str]) -> Corpus:
    if len(set(keys)) < len(keys):
        repeated = [key for key, count in Counter(keys).items() if count > 1]
        warn(
            f"{document.name}: several lines have the key {first_few(repeated, 3)}; each is an item of its own."
        )
    graphs, symbols = from_lines(document, ("\n".join(texts) + "\n").encode())
    return Corpus(tuple(keys), graphs, symbols, document.name)


def _look_like_keys(words: Sequence[str]) -> bool:
    """Whether nearly all the words are distinct identifiers of one family, unlike `B12`, `CO2` and `H2O`."""
    keys = {
        word for word in words if len(word) < 300 and _KEY.fullmatch(word) and not _ORDINARY.fullmatch(word)
    }
    # Such keys are unmistakable, so a few lines without one are damage, which the reader names.
    if 3 * sum("_" in key or sum(map(str.isdigit, key)) > 4 for key in keys) >= max(2 * len(words), 1):
        return True
    if len(keys) < max(0.9 * len(words), 2):
        return False
    stems = Counter(re.sub(r"\d+", "0", key) for key in keys)
    has_kin = 2 * len(stems) <= len(keys) + 1
    are_codes = len(set(map(len, keys))) == 1 and min(map(len, keys)) >= 8
    are_compounds = min(key.count("-") + key.count(".") for key in keys) >= (1 if len(keys) > 4 else 2)
    return has_kin or are_codes or are_compounds or len(keys) >= 20


def _is_first_column_asked(document: Document) -> bool:
    return str(document.options.asked("key_column")) == "1"


def _is_keyed(document: Document) -> bool:
    fields = [line.split(None, 1) or [""] for line in first_lines(document)]
    if 2 * sum(len(each) > 1 for each in fields) < len(fields):
        return False
    firsts = [each[0] for each in fields]
    if _is_first_column_asked(document):
        return len(set(firsts)) == len(firsts)
    is_tagged = mostly(first_lines(document), _TAGGED.fullmatch)
    return not is_tagged and _look_like_keys(firsts)


def _is_trn(document: Document) -> bool:
    lines = [line for line in first_lines(document) if not line.startswith(";;")]
    if document.ending == ".trn":  # THCHS-30 gives this ending to plain text.
        return mostly([line[-300:] for line in lines], _trn_key)
    return _look_like_keys([_trn_key(line) or "" for line in lines])


FORMATS = [
    Format(name="trn", title="sclite transcripts", read=_read_trn, guess=_is_trn, cuts=lambda _: LINES),
    Format(
        name="keyed",
        title="lines that begin with a key",
        read=_read_keyed,
        guess=_is_keyed,
        options=("key_column", "text_column"),
        cuts=lambda _: LINES,
    ),
]
