"""`ModelInput`: input for a model, whose options are resolved once and then serve any number of batches or requests."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, TypeVar

from rationalkernels.automata.corpus import Corpus
from rationalkernels.formats.batches import BatchWork, map_batches
from rationalkernels.formats.field_files import FieldSource, read_fields
from rationalkernels.formats.loading import apply_options, load
from rationalkernels.formats.reading import options_from
from rationalkernels.formats.sources import Source
from rationalkernels.formats.steps import Reading
from rationalkernels.learn import files
from rationalkernels.learn.answers import Answers
from rationalkernels.learn.estimator import SupportVectorMachine
from rationalkernels.learn.windows import Stride, cut
from rationalkernels.support.errors import InputError
from rationalkernels.support.threads import Progress

T = TypeVar("T")


class ModelInput:
    """Reads items as the model's training items were read, except for `reading`, and has the model answer."""

    def __init__(self, model: SupportVectorMachine, reading: Reading, fields: files.Fields) -> None:
        self.model = model
        inherited = frozenset(model.reading_.keys() - reading.keys())
        self.options = options_from(**{**model.reading_, **reading}, inherited=inherited)
        self._fields = files.field_sources(model.fitted_.fields or {}, fields, "the model has", "--field")
        self._reading = {**reading, **({"symbols": self.options.symbols} if "symbols" in reading else {})}

    @classmethod
    def self_contained(
        cls, model: SupportVectorMachine, reading: Reading, fields: files.Fields
    ) -> "ModelInput":
        """For input that brings its own fields. One that training took from a file is a column of the field's name."""
        for name, source in fields.items():
            if source.paths:
                raise InputError(
                    f"--field {name}: items that arrive one by one bring their own fields. Give each a column or "
                    f"a JSON field called {name!r}, or name another with --field-column {name}=COLUMN."
                )
        kinds = model.fitted_.fields or {}
        named = {name: FieldSource(columns=(name,)) for name, kind in kinds.items() if not kind.columns}
        return cls(model, reading, {**named, **fields})

    def read(self, source: Source, **changes: Any) -> Corpus:
        """The items of one small source, ready for `model.answers`. `changes` are to the options."""
        options = replace(self.options, **changes) if changes else self.options
        items = apply_options(*load(source, options), options)
        return self.model.as_items(self._with_fields(items, [source]))

    def in_batches(
        self,
        paths: Sequence[str],
        use: Callable[[Answers], T],
        progress: Progress,
        stride: Stride | None = None,
    ) -> AbstractContextManager[Iterable[T]]:
        """What `use` makes of the answers for each batch of these files, or for its windows. See `map_batches`."""

        def answer(items: Corpus, progress: Progress) -> T:
            files.warn_if_unlike_training(self.model, items)
            items = self.model.as_items(items)
            if stride is None:
                return use(self.model.answers(items, progress))
            stretches = cut(items, stride)
            return use(self.model.answers(stretches.items, progress)._replace(places=stretches.places))

        # A field in a file of its own is matched by key, and would be read again for each batch.
        may_cut = not any(source.paths for source in self._fields.values())
        return map_batches(paths, self.options, BatchWork(answer, self._with_fields, progress, may_cut))

    def _with_fields(self, items: Corpus, sources: Sequence[Source]) -> Corpus:
        return read_fields(items, sources, self._fields, self._reading) if self._fields else items
