"""`Phrasebook`: what a labeler keeps of its training sentences, to find spans in raw text and in speech."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from rationalkernels.formats.annotations.example import Listed, declared_values, loosely, merged_values
from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.splitting import Splitter, Words
from rationalkernels.labeling.structures import only_words
from rationalkernels.labeling.tags import Tags, entities, parse_tags
from rationalkernels.support.errors import InputError

TokenSpan = tuple[int, int, str]


def token_spans(labels: Sequence[str], tags: Tags) -> list[TokenSpan]:
    """The first token of each entity, the one after its last, and its type."""
    found = entities([tags.of[label] for label in labels], strict=tags.alphabet != "BIES")
    return [(entity.first, entity.last + 1, entity.type) for entity in found]


@dataclass(frozen=True, eq=False)
class Phrasebook:
    """The sentences are kept, and not their domain: that is larger, takes time to make, and could take no new words."""

    sentences: Sequence[str] = ()
    """Each as its tokens, with tabs between them."""
    spans: Sequence[Sequence[TokenSpan]] = ()
    canonical: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each type, the canonical value of some words, as `loosely` gives them."""
    listed: Listed = field(default_factory=dict)
    """Values that need no sentence, such as a menu's."""
    named_domain: Any = None
    """A Domain, or "none", in place of that of the sentences."""
    vocabulary: Sequence[str] = ()
    """The training words of a labeler that kept no sentences."""

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def of(cls, structures: Sequence[Structure], labels: Sequence[Sequence[Any]]) -> "Phrasebook | None":
        """None unless the tokens are words, and their labels mark spans."""
        tags = parse_tags({label for each in labels for label in each})
        if tags is None or not only_words(structures):
            return None
        examples = [each.example for each in structures if each.example]
        given: Counter[tuple[str, str, str]] = Counter(
            (span.type, loosely(example.text[span.start : span.end]), span.value)
            for example in examples
            for span in example.spans
            if span.value
        )
        canonical: dict[str, dict[str, str]] = defaultdict(dict)
        for (kind, words, value), _ in given.most_common():
            canonical[kind].setdefault(words, value)
        for kind, table in (examples[0].synonyms if examples else {}).items():
            canonical[kind] = {**table, **canonical[kind]}
        listed = {kind: values for kind, values in declared_values(examples).items() if kind in tags.types}
        sentences = ["\t".join(token.replace("\t", " ") for token in each.tokens) for each in structures]
        return cls(sentences, [token_spans(each, tags) for each in labels], dict(canonical), listed)

    def with_options(self, domain: Any, values: Any) -> "Phrasebook":
        """With the reading options `domain` and `domain_values`, where they are not None."""
        if domain is None and values is None:
            return self
        from rationalkernels.formats import domains

        listed = domains.listed_values(values)
        if listed and not self.values:
            raise InputError("--domain-values: this labeler kept no sentences with spans. Train it again.")
        domains.require_types(listed, self.values)
        source = self.named_domain if domain is None else domain
        if source is not None:
            source = domains.as_domain(source, listed or None, may_lack_types=True)
        canonical = {kind: dict(table) for kind, table in self.canonical.items()}
        for kind, table in listed.items():
            canonical.setdefault(kind, {}).update(
                (loosely(words), each) for words, each in table.items() if each
            )
        return replace(
            self, canonical=canonical, listed=merged_values(self.listed, listed), named_domain=source
        )

    @cached_property
    def domain(self) -> Any:
        """The value of the reading option `domain`."""
        if self.named_domain is not None or not self.sentences:
            return self.named_domain or "none"
        from rationalkernels.formats import domains

        said = [domains.spoken(each.split("\t"), spans) for each, spans in self._pairs()]
        return domains.from_said(said, self.listed)

    def _pairs(self) -> "zip[tuple[str, Sequence[TokenSpan]]]":
        return zip(self.sentences, self.spans, strict=True)

    @cached_property
    def values(self) -> dict[str, Counter[Words]]:
        """For each type, how often the sentences have each value."""
        values: dict[str, Counter[Words]] = defaultdict(Counter)
        for sentence, spans in self._pairs():
            tokens = sentence.split("\t") if spans else []
            for first, stop, kind in spans:
                values[kind][tuple(tokens[first:stop])] += 1
        return dict(values)

    @cached_property
    def splitter(self) -> Splitter:
        """Turns a text into the tokens to label."""
        words = Counter("\t".join([*self.sentences, *self.vocabulary]).split("\t"))
        return Splitter(words, self.values, self.listed)

    def value_of(self, kind: str, words: str) -> str:
        """The canonical value of a span's words, or else those words."""
        return self.canonical.get(kind, {}).get(loosely(words), words)

    def to_stored(self) -> dict[str, Any]:
        """JSON values, for `from_stored`."""
        if self.named_domain is None:
            return self.__getstate__()
        from rationalkernels.formats.domains import stored_domain

        return self.__getstate__() | {"named_domain": stored_domain(self.named_domain)}

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> "Phrasebook":
        """Raises ValueError, LookupError or TypeError where the parts do not fit together."""
        book = cls(**content)
        for sentence, spans in book._pairs():
            size = str.count(sentence, "\t") + 1
            if not all(0 <= first < stop <= size for first, stop, _ in spans):
                raise ValueError("a span lies outside its sentence")
        if book.named_domain is None:
            return book
        from rationalkernels.formats.domains import restored_domain

        return replace(book, named_domain=restored_domain(book.named_domain))


def phrasebook_of(labeler: Any) -> Phrasebook:
    """The labeler's own. One of an earlier release has none, but the names of its features tell its words."""
    names = labeler.model_.feature_names
    return labeler.phrasebook_ or Phrasebook(
        vocabulary=[name.removeprefix("word=") for name in names if name.startswith("word=")]
    )
