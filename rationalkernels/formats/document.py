"""`Document`: one input file, as a format receives it. `per_document` caches what is found out about one."""

import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from rationalkernels.formats.options import Options
from rationalkernels.support.errors import InputError, RationalKernelsError
from rationalkernels.support.source import name_of
from rationalkernels.support.text import utf8

P = ParamSpec("P")
T = TypeVar("T")


class Document:
    """One input file, with the reading options. A reader also reports through it.

    Parameters
    ----------
    path : str
        Where it is, or `-` for standard input. Messages use `name`.
    data : bytes
        Its bytes, after gzip. `utf8` and `text` give them decoded and cleaned.
    options : Options
        The reading options.
    title : str, optional
        Tells the file from others that are read with it. None if it is read alone.
    """

    def __init__(self, path: str, data: bytes, options: Options, title: str | None = None) -> None:
        self.path = path
        self.name = name_of(path)
        self.data = data
        self.options = options
        self.limits = options.limits
        self.title = title
        self.format = options.format or ""
        self.is_on_disk = True
        """If not, `path` is only a name, and the bytes may be a stranger's: no reader then looks at any file."""
        self.gap = 0, 0
        """That of its `Source`."""
        self.last_number = 0
        """The last number that was made a key."""
        self.label: str | None = None
        """The class of all its items, if the file stands for one."""
        self.as_written = False
        """Whether a line or a JSON string keeps the spaces around it, since offsets will count its characters."""
        self.is_converted = False
        """Whether we wrote its text, so that `format` is certain."""
        self.skipped: list[tuple[str, str]] = []
        """The key and the fault of each item that `skip_bad` left out."""
        self.has_two_scores = False
        """Set by a reader that found acoustic or language-model scores to scale."""
        self.lm_scale = 1.0
        """The weight that the file itself gives to its language model."""
        self.dropped: list[float] = []
        """From a reader that prunes: the share of each item's probability that it dropped."""
        self.notes: dict[str, str] = {}
        """What the reader has to tell `rk info`, by title."""
        self.findings: dict[object, Any] = {}
        """The cache of `per_document`."""

    @property
    def filename(self) -> str:
        """The file's name, without `.gz`."""
        return (
            "stdin" if self.path == "-" else (self.title or os.path.basename(self.path)).removesuffix(".gz")
        )

    @property
    def stem(self) -> str:
        """The key of a file's only item. A number stays, since `lat.1` and `lat.2` differ by it."""
        return re.sub(r"(?<=.)(\.fst)?\.[A-Za-z]\w*$", "", self.filename)

    @cached_property
    def ending(self) -> str:
        """The file's ending in lower case, such as `.csv`, not counting `.gz`."""
        return os.path.splitext(self.filename)[1].lower()

    def numbered_key(self, number: int) -> str:
        """The key of an item that has only its place in the file."""
        return self.numbered_keys([number])[0]

    def numbered_keys(self, numbers: Sequence[int]) -> tuple[str, ...]:
        """`numbered_key` of each number."""
        self.last_number = numbers[-1] if numbers else self.last_number
        after, size = self.gap
        keys = map(str, [number + size * (number > after) for number in numbers] if size else numbers)
        return tuple(keys if self.title is None else map(f"{self.filename}:".__add__, keys))

    def require_on_disk(self, what: str) -> None:
        """A reader calls this before it looks for other files. `what` is the kind of input, as in "a Kaldi script"."""
        if not self.is_on_disk:
            raise InputError(
                f"{self.name}: is read as {what}, which refers to other files, and none is opened for data in "
                "memory. Give the items themselves."
            )

    def referenced_file(self, path: str, data: bytes) -> "Document":
        """A file that this one refers to. What is skipped there counts here."""
        other = Document(path, data, self.options)
        other.skipped = self.skipped
        return other

    def converted(self, data: bytes, format: str) -> "Document":
        """The same file, rewritten as UTF-8 text in another format. What is skipped there counts here."""
        other = Document(self.path, data, replace(self.options, encoding="utf-8"), self.title)
        other.format = format
        other.is_converted = True
        other.as_written = self.as_written
        other.is_on_disk = self.is_on_disk
        other.skipped = self.skipped
        return other

    @cached_property
    def utf8(self) -> bytes:
        """The cleaned text. Its lines are within the limit, and the last one may lack its line end."""
        data = utf8(self.data, self.name, self.options.encoding)
        longest = self.limits.line
        begin = 0
        while len(data) - begin > longest:
            if (end := data.rfind(b"\n", begin, begin + longest + 1)) < 0:
                end = data.find(b"\n", begin)
                line = data.count(b"\n", 0, begin) + 1
                length = (len(data) if end < 0 else end) - begin
                raise self.limits.exceeded("line", f"{self.name}, line {line}", length)
            begin = end + 1
        return data

    @cached_property
    def text(self) -> str:
        """The cleaned text, as a string."""
        return self.utf8.decode()

    def release(self) -> None:
        """Lets go of the contents, once they are read."""
        self.data = b""
        self.findings = {}
        for name in ("utf8", "text"):
            vars(self).pop(name, None)

    def reject_item(self, key: str, problem: str | RationalKernelsError) -> None:
        """Raises the problem of one item or, under `skip_bad`, records that the item is left out."""
        if not self.options.skip_bad:
            raise InputError(problem) if isinstance(problem, str) else problem
        self.skipped.append((key, str(problem)))


def per_document(find: Callable[Concatenate[Document, P], T]) -> Callable[Concatenate[Document, P], T]:
    """Caches a function's result on the document. Recognizers and readers share it, and must not change it."""

    @wraps(find)
    def remembered(document: Document, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if (key := (find, args, *kwargs.items())) not in document.findings:
            document.findings[key] = find(document, *args, **kwargs)
        return document.findings[key]

    return remembered


def excerpt(text: str | bytes, most: int = 40) -> str:
    """A piece of a file, quoted and cut to fit in a message."""
    text = text if isinstance(text, str) else text[: 4 * most].decode(errors="replace")
    return repr(text if len(text) <= most else text[:most] + "…")


def json_error(name: str, error: json.JSONDecodeError, first_line: int = 1) -> InputError:
    """The error for broken JSON that begins on this line of the file `name`."""
    if error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated"):
        fault = "ends in the middle of a JSON value. Is it cut short?"
    elif error.doc.startswith("```", error.pos):
        fault = "is not JSON, but Markdown's ``` around a block of code. Remove those lines."
    else:
        fault = (
            f"is not JSON ({error.msg}, column {error.colno}). Correct it there, or save it again as JSON."
        )
    return InputError(f"{name}, line {first_line + error.lineno - 1}: {fault}")
