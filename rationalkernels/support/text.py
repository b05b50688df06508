"""Text as people save it: the one place where bytes become lines, and cells become safe to write.

`decode` gives a string, and `utf8` the same text as bytes for the compiled scanners. `cell` escapes users'
text for a tab-separated line. A CSV reader undoes its quotes, and `unescape_formula` undoes the rest.
"""

import codecs
import itertools
import logging
import re
import unicodedata

from rationalkernels.support.errors import InputError
from rationalkernels.support.signatures import refuse_binary

log = logging.getLogger("rationalkernels")

_MARKS = (  # UTF-32 comes first: its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# A sign starts a formula only with a call or a link after it, so the labels +1 and -1 stay as they are.
_FORMULA = re.compile(r"'*\s*(=|[-+@].*\w\s*[(|!]\s*\S)", re.DOTALL)
_MANY_MARKS = re.compile(r"[^\w\x00-\x7f]{32,}")
_NEEDS_QUOTES = re.compile(r'[\t\n\r"]')


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or UTF-16 if zero bytes show it, or else None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, with composed accents (NFC), `\\n` line ends and no byte-order mark.

    A byte-order mark overrides `encoding`. With neither, the text is read as UTF-8, or else as Windows-1252 (which
    covers Latin-1) if it looks like a Western European language. Raises InputError if it is not text.
    """
    refuse_binary(data, name)
    declared = marked_encoding(data) or encoding
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(
            f"there is no text encoding called {encoding!r}. Give one such as utf-8 or cp1251."
        ) from None
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(declared or "utf-8", "ignore")
        line = before.count("\n") + 1
        if declared:
            cure = "Is the file cut short or damaged? If not, give the right --encoding."
            raise InputError(f"{name}, line {line}: is not valid {declared}. {cure}") from None
        text = _western(data, f"{name}, line {line}")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: holds a zero byte, so it is not text. Is the file damaged?")
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    # Joining files leaves marks in the middle, and DOS ends a file with Ctrl-Z.
    return composed(text.replace("\ufeff", "").removesuffix("\x1a"))


def composed(text: str) -> str:
    """The text in NFC. Python sorts a run of combining marks in quadratic time, so a long one is sorted here first."""
    if unicodedata.is_normalized("NFC", text):
        return text
    return unicodedata.normalize("NFC", _MANY_MARKS.sub(_in_canonical_order, text))


def _in_canonical_order(run: re.Match[str]) -> str:
    parts = "".join(unicodedata.normalize("NFD", char) for char in run[0])
    groups = itertools.groupby(parts, lambda char: unicodedata.combining(char) > 0)
    return "".join("".join(sorted(chars, key=unicodedata.combining)) for _, chars in groups)


def _western(data: bytes, place: str) -> str:
    """Decode data that is not UTF-8 as Windows-1252, unless it looks like something else."""
    if b"\0" in data:
        raise InputError(f"{place}: is neither text nor a binary format that can be read. Is it damaged?")
    as_utf8 = data.decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd")
    valid = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - invalid
    # Western words have an accent here and there; those of other scripts are all high bytes.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", data)))
    if 2 * in_runs > invalid and invalid > 2 * valid:
        raise InputError(f"{place}: is neither UTF-8 nor Windows-1252. Give --encoding, such as cp1251.")
    if 5 * valid >= invalid:
        raise InputError(
            f"{place}: is not UTF-8, though other parts of the file are. "
            "Save all of it as UTF-8, or give --encoding."
        )
    log.info("%s: is not UTF-8, so the file is read as Windows-1252; --encoding names another", place)
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]


def utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """Return what `decode` gives, encoded as UTF-8. ASCII that needs no change is not copied."""
    if encoding is None and data.isascii():
        needs_change = b"\r" in data or b"\0" in data or data.endswith(b"\x1a")
        if not needs_change:
            refuse_binary(data, name)
            return data
    return decode(data, name, encoding).encode(errors="replace")


def decode_name(name: bytes) -> str:
    """Decode a key or a symbol of a binary format, which declares no encoding: as UTF-8, or else Latin-1."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def cell(text: str) -> str:
    """Escape users' text as one cell of a tab-separated line.

    Text that a spreadsheet would run as a formula gets an apostrophe before it. Tabs, line ends and quotes are
    quoted as in CSV.
    """
    if _FORMULA.match(text):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `cell` puts before a formula."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text
