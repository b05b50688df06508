"""`Predictor`: the models of one server, and the records that they give for a body of bytes."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from rationalkernels.formats.options import DOMAIN_OPTIONS
from rationalkernels.formats.sources import Source
from rationalkernels.formats.steps import Reading
from rationalkernels.learn import files
from rationalkernels.learn.answers import Record
from rationalkernels.learn.applying import ModelInput
from rationalkernels.serving.samples import samples
from rationalkernels.support import container
from rationalkernels.support.errors import InputError, LimitError, RationalKernelsError, held_warnings
from rationalkernels.support.source import unpacked

BODY = "input"
"""The name of a body in messages, and the key of an item that has no other, as `read` names bytes."""
MOST_BYTES = 10_000_000


class TooLarge(LimitError):
    """A request has too many bytes or items."""


class PredictorSettings(NamedTuple):
    fields: files.Fields
    vectors: str | None
    """The file of a labeler's word vectors."""
    top: int
    most_items: int


class Predictor:
    """At most one classifier or regression, and one labeler. Any number of threads may use it."""

    def __init__(self, paths: Sequence[str], reading: Reading, settings: PredictorSettings) -> None:
        reading = {**reading, "limits": {"bytes": MOST_BYTES, **reading.get("limits", {})}}
        classifier, labeler = _by_kind(paths)
        if (settings.vectors and not labeler) or (settings.fields and not classifier):
            raise InputError(
                "--vectors is for a labeler, and fields are for a classifier. Name such a model too."
            )
        self._settings = settings
        self._input = self._finder = None
        if classifier:
            own = dict(reading)
            if labeler and "domain" not in own:  # These are then for the labeler's own domain.
                own = {name: value for name, value in own.items() if name not in DOMAIN_OPTIONS}
            model = files.load_model(classifier).set_params(n_jobs=1)
            self._input = ModelInput.self_contained(model, own, settings.fields)
            self.options = self._input.options
        if labeler:
            from rationalkernels.serving.spans import SpanFinder

            beside = self._input.model.reading_ if self._input else {}
            self._finder = SpanFinder(labeler, reading, beside, settings.vectors)
            self.options = self._finder.options

    def warm(self) -> None:
        """Prepares the models, and loads the code that reads the usual formats."""
        if self._input:
            self._input.model.warm()
        for sample in samples(self.options):
            with suppress(RationalKernelsError), held_warnings():
                self.records(sample)

    def records(
        self, body: bytes, format: str | None = None, top: int | None = None, is_json: bool = False
    ) -> list[Record]:
        """A record for each item of the body, which is a file in any format. `is_json` is the client's claim."""
        try:
            body = unpacked(body, BODY, self.options.limits.bytes)
        except LimitError as error:
            raise TooLarge(str(error)) from None
        body = body if format else self._as_rows(body, is_json)
        # With this ending, what does not even begin as JSON is refused by a reader of JSON, and not taken for text.
        is_doubtful = is_json and not re.match(rb'[\s\[]*\{\s*"', body)
        source = Source(f"{BODY}.jsonl" if is_doubtful else BODY, body)
        changes: dict[str, Any] = {"format": format} if format else {}
        parts = []
        if self._input:
            items = self._input.read(source, **changes)
            self._check_count(len(items))
            answers = self._input.model.answers(items)
            parts.append(list(answers.records(self._settings.top if top is None else top)))
        if self._finder:
            utterances = self._finder.read(source, **changes)
            self._check_count(len(utterances))
            parts.append(self._finder.records(utterances))
        if [record["key"] for record in parts[0]] != [record["key"] for record in parts[-1]]:
            raise InputError(f"{BODY}: the two models find different items in it. Send one item at a time.")
        return [first | last for first, last in zip(parts[0], parts[-1], strict=True)]

    def _as_rows(self, body: bytes, is_json: bool) -> bytes:
        """A JSON list of texts, or one text that the client calls JSON, as the rows that `read` takes."""
        if not re.match(rb'\s*\[?\s*"' if is_json else rb'\s*\[\s*"', body):
            return body
        try:
            value = json.loads(body)
        except (ValueError, RecursionError):
            return body
        texts = [value] if isinstance(value, str) else value
        if not all(isinstance(text, str) for text in texts):
            return body
        self._check_count(len(texts))
        column = str(self.options.text_column or "text")
        return "".join(json.dumps({column: text}, ensure_ascii=False) + "\n" for text in texts).encode(
            errors="replace"
        )

    def _check_count(self, items: int) -> None:
        if items > (most := self._settings.most_items):
            raise TooLarge(
                f"{BODY}: has {items:,} items, and the limit is {most:,}. Split it, or start the server with "
                "--max-items N."
            )


def _by_kind(paths: Sequence[str]) -> tuple[str | None, str | None]:
    """The classifier and the labeler."""
    found: dict[bool, str] = {}
    for path in paths:
        is_labeler = container.kind_of(path) == "labeler"
        if is_labeler in found:
            raise InputError(
                f"{found[is_labeler]} and {path} would both give an item's {'spans' if is_labeler else 'labels'}. "
                "Start a server for each, with its own --port."
            )
        found[is_labeler] = path
    return found.get(False), found.get(True)
