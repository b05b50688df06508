"""`SpanFinder`: a labeler as a server uses it, with its domain and its vectors loaded once."""

from dataclasses import replace
from typing import Any

from rationalkernels.formats.reading import options_from
from rationalkernels.formats.sources import Source
from rationalkernels.formats.steps import Reading
from rationalkernels.formats.text.word_vectors import read_word_vectors
from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.phrasebook import phrasebook_of
from rationalkernels.labeling.spans import Record, find_spans, span_tags
from rationalkernels.labeling.storage import load_with_reading
from rationalkernels.labeling.utterances import STRINGS, Utterance, utterances_of
from rationalkernels.support.errors import InputError

_LAYOUT = (
    "symbols",
    "blank",
    "text_column",
    "key_column",
    "segments",
    "json_path",
    "documents",
    "keep_empty",
)
"""The reading options that say what a file's items are."""


class SpanFinder:
    """`beside` is the reading of the server's other model, with which it must agree on what a body's items are."""

    def __init__(self, path: str, reading: Reading, beside: Reading, vectors: str | None) -> None:
        self._labeler, remembered = load_with_reading(path)
        self._labeler.n_jobs = 1
        span_tags(self._labeler.model_)
        if remembered.get("features"):
            raise InputError(f"{path}: was trained with --features, which texts and lattices lack.")
        has_vectors = self._labeler.model_.scaling is not None
        if has_vectors != (vectors is not None):
            cure = (
                "with vectors. Give their file as --vectors"
                if has_vectors
                else "without vectors. Drop --vectors"
            )
            raise InputError(f"{path}: was trained {cure}.")
        self._vectors = dict(zip(*read_word_vectors(vectors), strict=True)) if vectors else None
        own = dict(reading)
        self._book = phrasebook_of(self._labeler).with_options(
            own.pop("domain", None), own.pop("domain_values", None)
        )
        layout = {name: beside[name] for name in _LAYOUT if name in beside and name not in own}
        self._reading = {**own, **layout, "inherited": frozenset(layout)}
        self.options = options_from(**self._reading)
        self._reading["symbols"] = self.options.symbols

    def read(self, source: Source, **changes: Any) -> list[Utterance]:
        return utterances_of(source, self._book, self._reading | changes, STRINGS)

    def records(self, utterances: list[Utterance]) -> list[Record]:
        return find_spans(utterances, self._labeler.model_, self._book, self._scores)

    def _scores(self, structures: list[Structure]) -> list[Any]:
        if (table := self._vectors) is not None:
            structures = [
                replace(each, vectors=[table.get(word, table.get(word.lower())) for word in each.tokens])
                for each in structures
            ]
        return self._labeler.decision_function(structures)
