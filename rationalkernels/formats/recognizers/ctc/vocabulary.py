"""`Vocabulary`: what each column of a CTC matrix spells. `fitted_vocabulary` makes one from a symbol table."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from rationalkernels.formats.naming import without_filler
from rationalkernels.support.errors import InputError, first_few
from rationalkernels.support.text import composed

_BLANK = re.compile(r"(?i)[<\[](ctc[_-]?)?(blank|blk)[>\]]")
_USED_AS_BLANK = re.compile(r"(?i)[<\[](ctc|pad|eps|epsilon)[>\]]|")
_FIRST_AS_BLANK = ("-", "_", "blank", "ε", "ϵ")
"""These are blanks only in column 0, as in torchaudio."""
_NEVER_PREDICTED = re.compile(r"#\d+|</?s>|<sos/eos>")
"""Tokens that tokenizers and Kaldi's scripts list after the model's last column."""
_SILENT = re.compile(r"(?i)<(sos/eos|[sbe]os|pad|mask)>|\[(pad|cls|sep|mask)\]")
_SPECIAL = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")
_MARKS = {"▁": ".*▁", "Ġ": "Ġ.", "##": "##[^#]", "@@": ".+@@$", "</w>": ".*</w>$"}
"""How tokenizers mark words, and the form of a token that shows it. Ġ alone is a letter of Maltese."""
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")


class Vocabulary(NamedTuple):
    """The columns of a CTC matrix."""

    names: tuple[str, ...]
    """As the user's file has them."""
    texts: list[str]
    """What each adds to the string. A space separates words; the blank and fillers add nothing.

    A byte that is only part of a character is a lone surrogate, which `readable` resolves.
    """
    blank: int
    are_letters: bool
    """Whether each token is one character, and not a piece of several."""


def fitted_vocabulary(
    table: Mapping[int, str], columns: int, blank: str | int | None, fillers: str, place: str
) -> Vocabulary:
    """Match a symbol table to the columns of a matrix.

    The table may leave out the blank. `blank` is its name or column, if the user gave one.
    """
    if columns == len(table) + 2 and str(blank) == "0" and lists_no_blank(table):
        table = {**table, len(table): " "}  # PaddleOCR's use_space_char.
    if columns > len(table) + 1:
        raise _misfit(table, columns, place)
    listed = {
        column: name
        for column, name in table.items()
        if column < columns or not _NEVER_PREDICTED.fullmatch(name)
    }
    column = _blank_column(listed, columns, blank, place)
    if len(listed) == columns - 1 and column is not None and _may_be_unlisted(listed, blank):
        if set(listed) == set(range(columns - 1)):
            listed = {other + (other >= column): name for other, name in listed.items()}
        listed.setdefault(column, "<blank>")
    if set(listed) != set(range(columns)):
        raise _misfit(table, columns, place)
    if column is None:
        raise InputError(
            f"{place}: no token is called <blank>, <blk> or <pad>. Give the blank's name or column with "
            f"--blank. The first token is {listed[0]!r} and the last is {listed[columns - 1]!r}."
        )
    names = [listed[other] for other in range(columns)]
    return _spelled(tuple(names), column, fillers)


@lru_cache(maxsize=4)  # A folder has thousands of files with one vocabulary.
def _spelled(names: tuple[str, ...], blank: int, fillers: str) -> Vocabulary:
    texts = _texts(list(names))
    for column, name in enumerate(names):
        is_filler = without_filler(name, fillers) is None or (fillers == "drop" and _SILENT.fullmatch(name))
        if column == blank or (is_filler and texts[column] != " "):
            texts[column] = ""
    return Vocabulary(names, texts, blank, are_letters=all(len(characters(text)) <= 1 for text in texts))


def names_a_blank(names: Sequence[str]) -> bool:
    """Whether one of these tokens has a usual name of the blank."""
    return any(name and (_BLANK.fullmatch(name) or _USED_AS_BLANK.fullmatch(name)) for name in names)


def lists_no_blank(table: Mapping[int, str]) -> bool:
    """Whether a table numbers its tokens from 0 in a row, and so does not show where the blank is."""
    return set(table) == set(range(len(table))) and not names_a_blank(list(table.values()))


def _is_column(blank: str | int | None) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,9}", str(blank)))


def _may_be_unlisted(table: Mapping[int, str], blank: str | int | None) -> bool:
    return _is_column(blank) or (blank is None and not names_a_blank(list(table.values())))


def _blank_column(table: Mapping[int, str], columns: int, blank: str | int | None, place: str) -> int | None:
    """The column that the user gave, or that has a blank's name, or that the table leaves out."""
    if blank is not None and _is_column(blank):
        if not -columns <= int(blank) < columns:
            raise InputError(f"{place}: has the columns 0 to {columns - 1}, so --blank cannot be {blank}.")
        return int(blank) % columns
    if blank is not None:
        found = [column for column, name in table.items() if name == blank]
        if not found:
            raise InputError(
                f"{place}: the vocabulary has no token {blank!r}. Give --blank a token, or a column from 0."
            )
        return found[0]
    if len(table) == columns - 1 and _may_be_unlisted(table, blank):
        return min(set(range(columns)) - set(table))
    for form in (_BLANK, _USED_AS_BLANK):
        # An empty name is the last resort, since it may be a space that an editor has trimmed.
        for column, name in sorted(table.items(), key=lambda entry: not entry[1]):
            if form.fullmatch(name):
                return column
    return 0 if table.get(0) in _FIRST_AS_BLANK else None


def _misfit(table: Mapping[int, str], columns: int, place: str) -> InputError:
    problem = f"{place}: has {columns:,} columns, but the vocabulary has {len(table):,} tokens"
    if set(table) != set(range(len(table))):
        numbers = sorted(table)
        problem += f", numbered {first_few(numbers, 3)}, and not from 0 in a row"
    cure = "Give --symbols the vocabulary of the model that wrote it."
    if len(table) == columns - 1:
        cure += f" If it leaves out the blank, give that column, such as --blank {columns - 1} for the last."
    elif len(table) == columns - 2 and lists_no_blank(table):
        cure += " If it leaves out a first blank and a last space, as PaddleOCR's do, give --blank 0."
    return InputError(f"{problem}. {cure}")


def _word_mark(names: list[str]) -> str | None:
    """The mark of `_MARKS` that most tokens have. A large vocabulary has a few that only look like another's."""
    counts = {mark: sum(bool(re.match(form, name)) for name in names) for mark, form in _MARKS.items()}
    mark = max(counts, key=counts.__getitem__)
    return mark if counts[mark] else None


def _texts(names: list[str]) -> list[str]:
    """Each token with its word mark as a space."""
    mark = _word_mark(names)
    if mark == "Ġ":
        texts = _from_byte_alphabet(names)
    elif mark == "▁":
        texts = [_from_byte_token(name).replace("▁", " ") for name in names]
    elif mark == "##":
        texts = [name[2:] if name.startswith("##") else " " + name for name in names]
    elif mark == "@@":
        texts = [name[:-2] if name.endswith("@@") else name + " " for name in names]
    elif mark == "</w>":
        texts = [name.replace("</w>", " ") for name in names]
    elif " " in names or "<space>" in names or "<SPACE>" in names:
        texts = [" " if name.lower() == "<space>" else name for name in names]
    elif "|" in names:
        texts = [" " if name == "|" else name for name in names]
    else:
        texts = [name or " " for name in names]
    return [re.sub(r"\s", " ", text) for text in texts]


def _from_byte_token(name: str) -> str:
    """SentencePiece writes a byte of a rare character as `<0xE2>`."""
    byte = _BYTE.fullmatch(name)
    return bytes.fromhex(byte[1]).decode(errors="surrogateescape") if byte else name


def _from_byte_alphabet(names: list[str]) -> list[str]:
    """Byte-level BPE writes a byte as its Latin-1 character, and those that are invisible from U+0100 on."""
    invisible = [*range(33), *range(127, 161), 173]
    as_latin = {0x100 + rank: byte for rank, byte in enumerate(invisible)}
    texts = []
    for name in names:
        try:
            texts.append(name.translate(as_latin).encode("latin-1").decode(errors="surrogateescape"))
        except UnicodeEncodeError:  # An added token, which is plain text.
            texts.append(name)
    return texts


def readable(text: str) -> str:
    """Joined tokens as a symbol: bytes become characters where they can, and accents are composed."""
    if text.isascii():
        return text
    whole = text.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return composed(whole)


def characters(text: str) -> list[str]:
    """The characters of a token. One such as `<unk>` stays whole."""
    return re.findall(rf"{_SPECIAL.pattern}|.", text, re.DOTALL)
