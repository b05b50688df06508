"""`Annotations`: the examples of a file, and which of their fields hold the text, the key, the label and the spans."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from rationalkernels.formats.annotations import marks, sources, tag_names
from rationalkernels.formats.annotations.tools import ANSWERS, MORE_LABELS, Fields
from rationalkernels.formats.document import Document
from rationalkernels.formats.tables import roles, rows, sheets
from rationalkernels.support.errors import InputError, suggest, warn


class Annotated(NamedTuple):
    """One example's fields, with its key and its line or number."""

    key: str
    number: int
    fields: Fields


class Annotations:
    """The examples of a document. Their spans are read only on demand, since a classifier needs none.

    `span_field` names the field of spans or tags, where the usual one is not wanted.
    """

    def __init__(self, document: Document, span_field: str | None = None) -> None:
        self.document = document
        if sheets.SHEETS["parquet"].is_one(document):
            self.records = sources.records(sheets.as_text(document))
            self.records.description = tag_names.parquet_description(document.data)
        else:
            self.records = sources.records(document)
        self.header = list(dict.fromkeys(chain.from_iterable(self.records.fields)))
        if not self.header:
            problem = (
                f"{document.name}: holds no examples with a text. Name the field of texts with --text-column."
            )
            raise InputError(document.skipped[0][1] if document.skipped else problem)
        if span_field is not None and span_field not in self.header:
            raise InputError(
                f"{document.name}: has no field {span_field!r}. {suggest(span_field, self.header)}"
            )
        self.span_field = span_field or self._usual_span_field()
        self.key_field = self._named("key", document.options.key_column)
        self.label_field = self._label_field()
        self.entries = self._entries()

    def _column(self, name: Any) -> Iterator[Any]:
        return (fields[name] for fields in self.records.fields if fields.get(name) is not None)

    def _first(self, name: str | None) -> Any:
        """The first value of a field that is not empty."""
        return next(filter(None, self._column(name)), None) if name in self.header else None

    def _usual_span_field(self) -> str | None:
        """A field that lists spans, or else one of tags, or else a usual one that is always empty."""
        usual = [name for name in marks.SPAN_FIELDS if name in self.header]
        lists = (name for name in (*usual, *self.header) if marks.holds_spans(name, self._first(name)))
        tags = filter(self._holds_tags, (*marks.TAG_FIELDS, *self.header) if self.token_field else ())
        empty = (name for name in usual if self._first(name) is None and [] in self._column(name))
        return next(chain(lists, tags, empty), None)

    @cached_property
    def token_field(self) -> str | None:
        """The field that lists the tokens, if any."""
        for name in (str(self.document.options.text_column), *marks.TOKEN_FIELDS):
            first = self._first(name)
            if isinstance(first, list) and isinstance(first[0], str):
                return name
        return None

    def _holds_tags(self, name: str) -> bool:
        """Whether the field mostly has a tag for each token. Under an unusual name, the tags must mark spans."""
        if name not in self.header or name == self.token_field:
            return False
        head = self.records.fields[:50]
        pairs = [(fields.get(name), fields.get(self.token_field or "")) for fields in head]
        lists = [
            tags
            for tags, tokens in pairs
            if isinstance(tags, list) and isinstance(tokens, list) and len(tags) == len(tokens)
        ]
        if marks.are_span_tags(str(tag) for tags, _ in pairs if isinstance(tags, list) for tag in tags):
            return True
        return name in marks.TAG_FIELDS and 2 * len(lists) > len(head)

    def _named(self, role: str, wanted: str | int | None, taken: tuple[str | None, ...] = ()) -> str | None:
        """The field that the user named, or else the usual one for the role."""
        if wanted is None:
            at = rows.usual_column(role, ["" if name in taken else name for name in self.header])
        else:
            at = rows.position(wanted, self.header)
        return None if at is None or at >= len(self.header) else self.header[at]

    def _label_field(self) -> str | None:
        wanted = self.document.options.label_column
        name = self._named("label", wanted, (self.span_field,))
        if wanted is not None:
            return name
        return next(
            (
                each
                for each in (name, *MORE_LABELS)
                if each in self.header and any(map(rows.label_text, self._column(each)))
            ),
            None,
        )

    @cached_property
    def text_field(self) -> str:
        """The field of the texts. Raises InputError if there is none."""
        wanted = self.document.options.text_column
        name = self._named("text", wanted)
        if name is None:
            raise rows.missing_column_error(self.document, "text", wanted, rows.Table(self.header, [], 0))
        return name

    def _entries(self) -> list[Annotated]:
        """The examples with their keys, but for those that Prodigy's annotator did not accept."""
        document = self.document
        if self.key_field == self._named("text", document.options.text_column):
            self.key_field = None  # `utterance` is a usual name of both.
        is_judged = "answer" in self.header and all(answer in ANSWERS for answer in self._column("answer"))
        is_judged = is_judged and self.label_field != "answer"
        entries = []
        left_out = []
        for count, (number, fields) in enumerate(
            zip(self.records.numbers, self.records.fields, strict=True), 1
        ):
            key = rows.scalar(fields.get(self.key_field)) if self.key_field else None
            entry = Annotated(key or document.numbered_key(count), number, fields)
            if is_judged and fields.get("answer") not in ("accept", None):
                left_out.append(entry)
            else:
                entries.append(entry)
        if left_out:
            self._warn_of_answers(left_out)
        return entries

    def _warn_of_answers(self, left_out: list[Annotated]) -> None:
        """With one label for all examples, the question was whether it fits, and the answers are the classes."""
        labels = set(map(rows.label_text, self._column(self.label_field)))
        cure = " To learn the answers themselves, give --label-column answer." * (len(labels) == 1)
        warn(
            f"{self.place(left_out[0])}: its `answer` is not accept, so it is left out. "
            f"In all, {len(left_out):,} of {len(self.records.fields):,} are.{cure}"
        )

    def place(self, entry: Annotated) -> str:
        """The file and the place in it, for a message."""
        return f"{self.document.name}, {self.records.unit} {entry.number}"

    def reject(self, entry: Annotated, problem: object) -> None:
        """Raises the problem of one example, unless `skip_bad` is set."""
        cure = " To leave such examples out, give --skip-bad." * (not self.document.options.skip_bad)
        self.document.reject_item(entry.key, f"{self.place(entry)}: {problem}{cure}")

    def intent(self, entry: Annotated) -> str | None:
        """An example's class, or several with `;` between them."""
        return (rows.label_text(entry.fields.get(self.label_field)) or None) if self.label_field else None

    def warn_of_absent_columns(self) -> None:
        """As for any table."""
        key, label = (
            self.header.index(name) if name else None for name in (self.key_field, self.label_field)
        )
        roles.warn_of_absent(self.document, roles.Roles(0, key, label), rows.Table(self.header, [], 0))

    @cached_property
    def has_tags(self) -> bool:
        """Whether the field of spans holds a tag for each token."""
        first = self._first(self.span_field)
        return bool(self.token_field) and isinstance(first, list) and isinstance(first[0], str | int)

    @cached_property
    def has_positions(self) -> bool:
        """Whether the spans have places in their texts, and not only types and values."""
        spans = (entry.fields.get(self.span_field or "") for entry in self.entries)
        return self.has_tags or any(map(marks.has_positions, spans))

    @cached_property
    def _tag_names(self) -> list[str]:
        return tag_names.tag_names(self.document, self.span_field or "", self.records.description)

    def tags(self, entry: Annotated) -> list[str]:
        """The name of each token's tag. Raises ValueError."""
        tags = entry.fields.get(self.span_field or "")
        if not isinstance(tags, list):
            raise ValueError(f"has no list of tags in {self.span_field!r}.")
        names = []
        for tag in tags:
            if type(tag) is int:
                if not 0 <= tag < len(self._tag_names):
                    raise ValueError(
                        f"has the tag {tag}, but only those from 0 to {len(self._tag_names) - 1} have names."
                    )
                tag = self._tag_names[tag]
            names.append(rows.scalar(tag) or "O")
        return names
