"""`Domain`: a language model of what people say here, which turns a recognizer's lattices into its own words."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import Graphs
from rationalkernels.automata.symbols import Symbols
from rationalkernels.domain.acceptors import soft_model
from rationalkernels.domain.arpa import parse_arpa
from rationalkernels.domain.language import UNKNOWN, LanguageModel, is_sound, kneser_ney
from rationalkernels.domain.lexicon import Phrase, word_units
from rationalkernels.domain.options import FOR_LETTERS, FOR_WORDS, DomainOptions
from rationalkernels.domain.rescoring import Rescored, are_letters, rescored
from rationalkernels.support.errors import InputError, RationalKernelsError, first_few

ORDER = 2
"""The default order of the n-grams that are counted in sentences."""
_VERSION = 1
_UNSEEN = 0.5
"""Added to a type's count of unknown values, so that no type is wholly closed."""

TokenSpan = tuple[int, int, str]
"""The index of a span's first word, the index after its last, and its type."""
Values = Mapping[str, Iterable[Sequence[str]]]
"""For each type, values as lists of words."""


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A language model over words and types of span, with the values of each type.

    Make one with `from_sentences`, `from_arpa` or `from_acceptor`.

    Examples
    --------
    >>> import rationalkernels as rk
    >>> from rationalkernels.domain.domain import Domain
    >>> sentences = [["fly", "to", city] for city in ("Lisbon", "Oslo", "Lisbon")]
    >>> domain = Domain.from_sentences(sentences, [[(2, 3, "city")]] * 3)
    >>> heard = rk.corpus(["FLY TO LISBUN", "FLY TO KATHMANDU"], tokens="chars")
    >>> [item.best_path() for item in domain.apply(heard).corpus]
    [['fly', 'to', 'Lisbon'], ['fly', 'to', 'kathmandu']]
    """

    model: LanguageModel
    phrases: tuple[Phrase, ...]
    types: dict[str, int]
    """The token of each type of span."""

    def __repr__(self) -> str:
        return f"<Domain: {self.sizes()}>"

    def sizes(self) -> str:
        """Return the numbers of its words, types and arcs, for messages."""
        words = {word for phrase in self.phrases for word in phrase.words}
        return f"{len(words):,} words, {len(self.types):,} types, {len(self.model.token):,} arcs"

    @classmethod
    def from_sentences(
        cls,
        sentences: Sequence[Sequence[str]],
        spans: Sequence[Iterable[TokenSpan]] | None = None,
        values: Values | None = None,
        order: int = ORDER,
    ) -> "Domain":
        """Count n-grams of words, in which each span stands as its type.

        The first sentence with each value counts again as plain words, so that new values can be made of those.
        `spans` has those of each sentence. `values` adds values, also of types that no sentence has. Words that differ
        only in case and punctuation are one, written in its commonest way.
        """
        if order < 1:
            raise RationalKernelsError(f"the domain's order cannot be {order}. Give 1 or more.")
        values = {kind: list(each) for kind, each in (values or {}).items()}
        forms = _usual_forms([*sentences, *(value for each in values.values() for value in each)])
        if not forms:
            raise InputError("the domain has no words. Give sentences that people say.")
        tokens = {word: token for token, word in enumerate(dict.fromkeys(forms.values()), 1)}
        types: dict[str, int] = {}
        said: dict[str, list[list[str]]] = defaultdict(list)
        spans = [list(each) for each in spans or [()] * len(sentences)]
        rows = []
        seen: set[tuple[str, ...]] = set()
        for index, sentence in enumerate(sentences):
            row = []
            seen_before = len(seen)
            for kind, part in _parts(sentence, spans[index], index):
                words = [forms[word] for word in part if word in forms]
                if kind is None:
                    row += [tokens[word] for word in words]
                elif words:
                    row.append(types.setdefault(kind, len(tokens) + len(types) + 1))
                    said[kind].append(words)
                    seen.add((kind, *words))
            rows.append(row)
            if len(seen) > seen_before:
                rows.append([tokens[forms[word]] for word in sentence if word in forms])
        for kind, listed in values.items():
            if any(word in forms for value in listed for word in value):
                types.setdefault(kind, len(tokens) + len(types) + 1)
                said[kind] += [[forms[word] for word in value if word in forms] for value in listed]
        model = kneser_ney(filter(None, rows), len(tokens) + len(types) + 1, order)
        return replace(cls._of_words(model, list(tokens)), types=types).with_values(said)

    @classmethod
    def from_arpa(cls, text: str, name: str = "the ARPA model") -> "Domain":
        """Read the text of an ARPA file. Messages call it `name`."""
        return cls._of_words(*parse_arpa(text, name))

    @classmethod
    def from_acceptor(
        cls, graph: Graphs, symbols: Symbols, letters: bool = False, name: str = "the grammar"
    ) -> "Domain":
        """Take one weighted acceptor, which may have cycles and ε-arcs. With `letters`, its symbols spell words."""
        spoken = [
            bool(label) and (letters or bool(word_units(symbols[label]))) for label in range(len(symbols))
        ]
        graph = graph._replace(label=graph.label * np.array(spoken)[graph.label])
        return cls._of_words(*soft_model(graph, symbols, letters, name))

    @classmethod
    def _of_words(cls, model: LanguageModel, words: Sequence[str]) -> "Domain":
        phrases = (Phrase(token, (word,), 1) for token, word in enumerate(words, 1))
        return cls(model, (Phrase(UNKNOWN, (), 1), *phrases), {})

    def with_values(self, values: Values) -> "Domain":
        """Return a domain in which each of these values has been seen once more.

        A type stands for an unknown word as often as it has values that were seen once, as Good and Turing estimate it.
        """
        if strangers := sorted(values.keys() - self.types.keys()):
            known = f"Its types are {first_few(list(self.types))}." if self.types else "Make it from spans."
            raise InputError(f"the domain has no type {first_few(strangers)} to add values to. {known}")
        times: dict[tuple[int, tuple[str, ...]], float] = defaultdict(float)
        times.update(((phrase.token, phrase.words), phrase.times) for phrase in self.phrases)
        for kind, listed in values.items():
            for value in listed:
                if words := tuple(filter(word_units, value)):
                    times[self.types[kind], words] += 1
        once = Counter(token for (token, words), count in times.items() if words and count == 1)
        times.update(((token, ()), once[token] + _UNSEEN) for token in self.types.values())
        return replace(self, phrases=tuple(Phrase(*key, count) for key, count in times.items()))

    def apply(self, corpus: Corpus, **changes: float) -> Rescored:
        """Compose each item with the domain. `changes` replace default `DomainOptions`, such as `beam`."""
        defaults: Any = FOR_LETTERS if are_letters(corpus) else FOR_WORDS
        options: DomainOptions = replace(defaults, **changes)
        return rescored(corpus, self.model, self.phrases, options)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return JSON values and named arrays, from which `from_stored` makes the domain again."""
        phrases = [[phrase.token, list(phrase.words), phrase.times] for phrase in self.phrases]
        return {"version": _VERSION, "phrases": phrases, "types": self.types}, self.model._asdict()

    @classmethod
    def from_stored(cls, content: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Domain":
        """Undo `to_stored`. Raises `InputError` if the parts do not fit together."""
        if content["version"] != _VERSION:
            raise InputError(
                f"the domain has the version {content['version']}. Upgrade rationalkernels to read it."
            )
        phrases = tuple(Phrase(int(token), tuple(words), times) for token, words, times in content["phrases"])
        model = LanguageModel(*(np.array(arrays[name]) for name in LanguageModel._fields))
        if not is_sound(model, {phrase.token for phrase in phrases}) or Phrase(UNKNOWN, (), 1) not in phrases:
            raise InputError("the stored domain is damaged: its parts do not fit together. Make it again.")
        return cls(model, phrases, dict(content["types"]))


def _usual_forms(sentences: Iterable[Sequence[str]]) -> dict[str, str]:
    """Map each word, unless it is punctuation, to the commonest word with the same units."""
    counts = Counter(word for sentence in sentences for word in sentence)
    usual: dict[tuple[str, ...], str] = {}
    return {
        word: usual.setdefault(units, word) for word, _ in counts.most_common() if (units := word_units(word))
    }


def _parts(
    sentence: Sequence[str], spans: Iterable[TokenSpan], index: int
) -> Iterable[tuple[str | None, Sequence[str]]]:
    """Yield the type and the words of each span, and None with the words between them."""
    done = 0
    for start, stop, kind in sorted(spans):
        if not done <= start < stop <= len(sentence):
            raise InputError(
                f"the domain's sentence {index + 1:,}: the span {kind!r} of the words {start}:{stop} is empty, "
                f"overlaps another, or lies outside the {len(sentence)} words. Correct it."
            )
        yield None, sentence[done:start]
        yield kind, sentence[start:stop]
        done = stop
    yield None, sentence[done:]
