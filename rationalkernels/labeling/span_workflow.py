"""The steps of `rk label predict --spans`, and of `rk label evaluate` on spans: `SpanTask`."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rationalkernels.formats.annotations.reading import open_annotations, read_truth
from rationalkernels.formats.annotations.table import Annotations
from rationalkernels.formats.options import Options
from rationalkernels.formats.treebanks.conllu import COLUMNS
from rationalkernels.formats.treebanks.evidence import columns_format
from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling import workflow
from rationalkernels.labeling.phrasebook import phrasebook_of, token_spans
from rationalkernels.labeling.span_metrics import SpanScores, TrueSpans, score_spans
from rationalkernels.labeling.spans import Record, find_spans, span_tags
from rationalkernels.labeling.tags import parse_tags
from rationalkernels.labeling.utterances import STRINGS, Utterance, describe_pruning, utterances_of, written
from rationalkernels.support.errors import InputError, first_few, warn
from rationalkernels.support.source import name_of
from rationalkernels.support.threads import Progress

log = logging.getLogger("rationalkernels")
_COLUMN_FORMATS = ("conll", "conllu", "brackets")


class SpanTask:
    """A model, and how to read files for it: `options` as for columns, and `reading` as for `rk.read`."""

    def __init__(
        self,
        model: workflow.LoadedModel,
        options: workflow.FileOptions,
        reading: Mapping[str, Any],
        strings: int | None,
    ) -> None:
        span_tags(model.labeler.model_)
        self._model = model
        self._options = options
        self._reading = dict(reading)
        self._has_domain = self._reading.get("domain", "none") != "none"
        self._book = phrasebook_of(model.labeler).with_options(
            self._reading.pop("domain", None), self._reading.pop("domain_values", None)
        )
        self._strings = strings or STRINGS

    def predict(self, paths: Sequence[str], progress: Progress | None) -> list[Record]:
        """A record for each item of the files, which have any format."""
        format = self._options.format or columns_format(paths[0], self._options.encoding)
        if format in _COLUMN_FORMATS:
            options = self._options._replace(format=format)
            structures = [
                each for path in paths for each in self._model.read(path, options, False).structures
            ]
            return self._records(_numbered(structures), progress)
        return self._records(self._utterances(paths), progress)

    def _utterances(self, paths: Sequence[str]) -> list[Utterance]:
        remembered = self._model.reading
        if remembered.get("features"):
            raise InputError(
                f"{self._model.path}: was trained with --features, which texts and lattices lack. Give CoNLL columns."
            )
        options = self._options
        is_field = "columns" not in remembered and isinstance(remembered.get("word"), str)
        trained = remembered["word"] if is_field and remembered["word"].upper() not in COLUMNS else None
        shared = {
            "format": None if options.format == "spans" else options.format,
            "encoding": options.encoding,
            "skip_bad": bool(options.skip_bad),
            "text_column": options.word or trained,
            "label_column": options.label,
            "inherited": frozenset(() if options.word else ["text_column"]),
        }
        return utterances_of(list(map(Path, paths)), self._book, self._reading | shared, self._strings)

    def _records(self, utterances: list[Utterance], progress: Progress | None) -> list[Record]:
        if pruning := describe_pruning(utterances):
            log.info("%s", pruning)
        elif self._has_domain:
            log.warning("the items are texts, which stay as they are written, so --domain has no effect")
        labeler = self._model.labeler

        def score(structures: list[Structure]) -> list[Any]:
            return labeler.decision_function(
                self._model.with_vectors(structures, self._options), progress=progress
            )

        return find_spans(utterances, labeler.model_, self._book, score)

    def evaluate(self, paths: Sequence[str], truth: str | None, progress: Progress | None) -> SpanScores:
        """Score the items of the files against the `truth` of the same keys, or else against their own spans."""
        if truth is not None or _lacks_positions(paths[0], self._options):
            records = self.predict(paths, progress)
            return _scored_by_key(records, truth or paths[0], self._options)
        structures = [
            each for path in paths for each in self._model.read(path, self._options, True).structures
        ]
        utterances = _numbered(structures)
        true = [_own_truth(*pair) for pair in zip(structures, utterances, strict=True)]
        return score_spans(true, self._records(utterances, progress))


def is_about_spans(model: workflow.LoadedModel, path: str, options: workflow.FileOptions) -> bool:
    """Whether both the labeler's tags and the file mark spans, so that spans are what to score."""
    return parse_tags(model.labeler.model_.labels) is not None and _holds_examples(path, options)


def _holds_examples(path: str, options: workflow.FileOptions) -> bool:
    """Whether this is a file or a folder of spans. A pipe can be read but once, so it needs `--format spans`."""
    if options.format or not (Path(path).is_file() or Path(path).is_dir()):
        return options.format == "spans"
    try:
        return bool(open_annotations(path, Options(encoding=options.encoding)).format)
    except InputError:  # Its reader will name the fault.
        return False


def _lacks_positions(path: str, options: workflow.FileOptions) -> bool:
    """Whether the file has texts, and of their spans only the types and values."""
    if not (Path(path).is_file() and _holds_examples(path, options)) or options.label:
        return False
    with warnings.catch_warnings(action="ignore"):  # Reading it in earnest will give them.
        annotations = Annotations(open_annotations(path, Options(encoding=options.encoding, skip_bad=True)))
    return annotations.span_field is not None and not annotations.has_positions


def _numbered(structures: Sequence[Structure]) -> list[Utterance]:
    return [
        written(each.example.key if each.example else str(number), each)
        for number, each in enumerate(structures, 1)
    ]


def _own_truth(structure: Structure, utterance: Utterance) -> TrueSpans:
    if example := structure.example:
        return TrueSpans(example.values(), [(span.type, span.start, span.end) for span in example.spans])
    tags = parse_tags(set(structure.labels or ()))
    if tags is None:
        raise InputError(
            f"{structure.source}: its labels mark no spans. Name the column of tags with --label-column."
        )
    ((text, offsets),) = utterance.wordings
    assert offsets is not None
    spans = token_spans(structure.labels or (), tags)
    places = [(kind, offsets[first][0], offsets[stop - 1][1]) for first, stop, kind in spans]
    return TrueSpans([(kind, text[start:end]) for kind, start, end in places], places)


def _scored_by_key(records: list[Record], path: str, options: workflow.FileOptions) -> SpanScores:
    truth: dict[str, TrueSpans] = {}
    for each in read_truth(path, encoding=options.encoding, skip_bad=bool(options.skip_bad)):
        if truth.setdefault(each.key, TrueSpans(each.values)).values != each.values:
            raise InputError(
                f"{each.place}: gives the key {each.key!r} other spans than before. Keep one line."
            )
    keys = [record["key"] for record in records]
    if missing := [key for key in keys if key not in truth]:
        problem = (
            f"{name_of(path)}: lacks {len(missing):,} of the items' {len(keys):,} keys: {first_few(missing)}."
        )
        if len(missing) == len(keys) or not options.skip_bad:
            raise InputError(
                f"{problem} Its own are {first_few(list(truth), 3)}. Give a line for each item's key."
            )
        warn(f"{problem} Those items are left out.")
        records = [record for record in records if record["key"] in truth]
    if unused := len(truth.keys() - set(keys)):
        log.info("%s: %s of its keys have no item, and are not scored", name_of(path), f"{unused:,}")
    return score_spans([truth[record["key"]] for record in records], records)
