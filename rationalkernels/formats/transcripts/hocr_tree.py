"""`parse`: the lines of an hOCR file, each as a tree of the elements that bear on its words.

It reads as a browser does, since hOCR is often HTML that is not well-formed XML.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from html.parser import HTMLParser

from rationalkernels.formats.document import Document
from rationalkernels.support.errors import InputError, LimitError

_VOID = frozenset({"area", "base", "br", "col", "hr", "img", "input", "link", "meta", "wbr"})
_HIDDEN = frozenset({"script", "style", "title"})
_MOST_UNCLOSED = 20
_TESSERACT = {"timestep": "step", "lstm_choices": "letters", "choice_": "choice"}
"""Tesseract's elements have one class, and are told apart by how their ids begin."""


@dataclass
class Node:
    """A line, word, letter, alternatives, ins or del; or Tesseract's step, letters or choice."""

    kind: str
    title: str = ""
    children: "list[Node | str]" = field(default_factory=list)

    def nodes(self, kind: str) -> "list[Node]":
        """The children of one kind."""
        return [child for child in self.children if isinstance(child, Node) and child.kind == kind]

    def text(self) -> str:
        """The text that stands directly within it."""
        return "".join(child for child in self.children if isinstance(child, str))


def parse(document: Document, text: str) -> list[Node]:
    """The lines. Raises InputError if the file has no element of hOCR, or ends within one."""
    parser = _HocrParser(document)
    try:
        parser.feed(text)
        if parser.rawdata.count("<") > _MOST_UNCLOSED:  # `close` would search to the end again for each.
            raise ValueError
        parser.close()
    except LimitError:
        raise
    except (AssertionError, ValueError):  # The parser's ways to refuse a declaration or a number.
        raise InputError(
            f"{document.name}, line {parser.getpos()[0]}: is not valid HTML. Fix that line."
        ) from None
    if not parser.lines:
        raise InputError(f"{document.name}: has no element of hOCR, such as ocr_page or ocr_line.")
    if any(kind and tag != "p" for tag, kind in parser.open):
        raise InputError(
            f"{document.name}, line {parser.getpos()[0]}: ends within the page. Is it cut short?"
        )
    return parser.lines


class _HocrParser(HTMLParser):
    """Any block, such as a page, paragraph or line, begins a new line where it opens and where it closes."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.lines: list[Node] = []
        self.open: list[tuple[str, str | None]] = []
        """The tag and the kind of each open element."""
        self._tags: Counter[str] = Counter()
        self._blocks = 0
        self._path = [Node("line")]
        """The current line, and the nodes that are open within it."""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in _VOID:
            self.handle_data(" " if tag == "br" else "")
            return
        attributes = {name: value or "" for name, value in attrs}
        kind = self._kind(tag, attributes)
        if kind == "word" and self._path[-1].kind == "word":  # The word before was left open.
            self._close_last("word")
        if kind == "block":
            while len(self._path) > 1:
                self._pop()
            self._blocks += 1
            self._begin_line()
        elif kind:
            node = Node(kind, attributes.get("title", ""))
            self._path[-1].children.append(node)
            self._path.append(node)
            if len(self._path) > min(self.document.limits.nesting, 200):
                place = f"{self.document.name}, line {self.getpos()[0]}"
                raise self.document.limits.exceeded("nesting", place, len(self._path))
        self.open.append((tag, kind))
        self._tags[tag] += 1

    def _kind(self, tag: str, attributes: dict[str, str]) -> str | None:
        classes = attributes.get("class", "").split()
        if self._path[-1].kind == "alternatives" and tag in ("ins", "del"):
            return tag
        if "alternatives" in classes:
            return "alternatives"
        name = next((each.partition("_")[2] for each in classes if re.match("ocrx?_", each)), None)
        if name in ("cinfo", "glyph"):
            kinds = (kind for start, kind in _TESSERACT.items() if attributes.get("id", "").startswith(start))
            return next(kinds, "letter" if self._path[-1].kind == "word" else None)
        if name == "word":
            return "word"
        return None if name in (None, "symbol", "dropcap", "math", "chem", "glyphs") else "block"

    def handle_endtag(self, tag: str) -> None:
        if tag in ("body", "html"):
            while self.open:
                self._pop()
        elif self._tags[tag]:
            while self._pop()[0] != tag:
                pass

    def handle_data(self, data: str) -> None:
        is_hidden = self.open and self.open[-1][0] in _HIDDEN
        if (self._blocks or len(self._path) > 1) and not is_hidden:
            if not self.lines:
                self.lines.append(self._path[0])
            self._path[-1].children.append(data)

    def _close_last(self, kind: str) -> None:
        while self._pop()[1] != kind:
            pass

    def _pop(self) -> tuple[str, str | None]:
        tag, kind = self.open.pop()
        self._tags[tag] -= 1
        if kind == "block":
            self._blocks -= 1
            self._begin_line()
        elif kind:
            self._path.pop()
        return tag, kind

    def _begin_line(self) -> None:
        self._path = [Node("line")]
        self.lines.append(self._path[0])
