"""`utterances_of`: items in any form, each as the strings that it may be, with their probabilities.

A text is one string. Whatever a recognizer gave is composed with the domain, and has its likeliest strings.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.graphs import offsets
from rationalkernels.automata.times import aligned
from rationalkernels.formats import steps
from rationalkernels.formats.annotations.example import Offsets
from rationalkernels.formats.keys import own_keys
from rationalkernels.formats.loading import apply_options, load
from rationalkernels.formats.options import DOMAIN_OPTIONS, is_domain
from rationalkernels.formats.reading import is_file, items_like, options_from
from rationalkernels.formats.registry import format_named
from rationalkernels.formats.scripts import UNSPACED
from rationalkernels.formats.sources import Source
from rationalkernels.formats.spelling import are_strings, symbols_along
from rationalkernels.formats.treebanks.structure import Structure
from rationalkernels.labeling.phrasebook import Phrasebook

log = logging.getLogger("rationalkernels")

STRINGS = 10
"""How many of a lattice's strings are labeled by default."""
_HOPELESS_FIT = 1e-20
"""Below this fit, letters stay as they were heard."""
_FROM_THE_DOMAIN_ON = (*DOMAIN_OPTIONS, "uppercase", "fold", "prune", "best_path", "weights")
_GAP = re.compile(f"({UNSPACED}) (?={UNSPACED})")


class Wording(NamedTuple):
    """One string of an item. If it came as tokens, `offsets` are theirs."""

    text: str
    offsets: tuple[Offsets, ...] | None = None


class Heard(NamedTuple):
    """The characters of an item's best path before any domain, and the start and the end of each in seconds."""

    letters: str
    seconds: np.ndarray

    def places(self, text: str, stretches: Sequence[Offsets]) -> list[list[float]]:
        """The seconds of some stretches of another string of the item, which is aligned with this one."""
        is_letter = np.array([not letter.isspace() for letter in text], bool)
        letters = [letter.casefold() for letter in compress(text, is_letter)]
        seconds = aligned(letters, [letter.casefold() for letter in self.letters], self.seconds)
        before = offsets(is_letter)
        runs = (seconds[before[start] : before[end]] for start, end in stretches)
        return [[round(float(run.min()), 3), round(float(run.max()), 3)] if len(run) else [] for run in runs]


class Utterance(NamedTuple):
    """An item's strings, likeliest first, with probabilities that sum to 1. One with no path has none."""

    key: str
    wordings: dict[Wording, float]
    fit: float = 1.0
    """The probability that it is speech of the domain."""
    structure: Structure | None = None
    """If it came as one, with the links, features or vectors of its tokens."""
    held: float | None = None
    """Of a lattice, the share of its probability that its strings hold."""
    dropped: float | None = None
    """The share that the domain's beam dropped before."""
    heard: Heard | None = None
    """If the item has times."""


def utterances_of(items: Any, book: Phrasebook, reading: steps.Reading, strings: int) -> list[Utterance]:
    """`reading` has the arguments of `read`, but for the domain and its values, which the phrasebook has."""
    if _are_files(items):
        return _of_files(items, book, reading, strings)
    if not isinstance(items, Corpus | str) and getattr(items, "ndim", 1) == 1 and hasattr(items, "__len__"):
        listed = list(items.values() if isinstance(items, Mapping) else items)
        if any(map(_is_written, listed)) or not listed:
            keys = own_keys(items)
            return _of_list(listed, keys, book, reading, strings)
    early, late = _in_two(reading, book)
    corpus = items_like(items, {**options_from(**early).shaping(), "frame_rate": early.get("frame_rate")})
    is_text = are_strings(corpus.graphs) and "token_floor" not in corpus.options
    return _timed(_of_texts(corpus, late) if is_text else _of_lattices(corpus, book, late, strings), corpus)


def _are_files(items: Any) -> bool:
    if isinstance(items, Source) or is_file(items):
        return True
    return isinstance(items, list | tuple) and bool(items) and all(map(is_file, items))


def _is_written(item: Any) -> bool:
    is_tokens = isinstance(item, list | tuple) and all(isinstance(token, str) for token in item)
    return is_tokens or isinstance(item, str | Structure)


def _of_list(
    items: list[Any], keys: Sequence[str] | None, book: Phrasebook, reading: steps.Reading, strings: int
) -> list[Utterance]:
    """Texts stay as they are, to the last space, and any other items are converted together."""
    others = [item for item in items if not _is_written(item)]
    heard = iter(utterances_of(others, book, reading, strings) if others else ())
    utterances = []
    for position, item in enumerate(items):
        example = item.example if isinstance(item, Structure) else None
        key = keys[position] if keys else example.key if example else str(position)
        utterances.append(written(key, item) if _is_written(item) else next(heard)._replace(key=key))
    return utterances


def written(key: str, item: str | Sequence[str] | Structure) -> Utterance:
    """A text, its tokens, or a structure. One with spans by character is split anew, since they have cut its tokens."""
    if isinstance(item, str):
        return Utterance(key, {Wording(item): 1.0})
    if not isinstance(item, Structure):
        return Utterance(key, {_of_tokens(item): 1.0})
    wording = _of_tokens(list(map(str, item.tokens)))
    if item.example and item.example.text != wording.text:
        return written(key, item.example.text)
    return Utterance(key, {wording: 1.0}, structure=item)


def _of_tokens(tokens: Sequence[str]) -> Wording:
    starts = accumulate((len(token) + 1 for token in tokens), initial=0)
    places = tuple((start, start + len(token)) for start, token in zip(starts, tokens, strict=False))
    return Wording(" ".join(tokens), places)


def _in_two(reading: steps.Reading, book: Phrasebook) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that come before the domain, and the others. Only the items can tell whether it applies."""
    has_domain = bool(book.sentences) if book.named_domain is None else is_domain(book.named_domain)
    later = {*_FROM_THE_DOMAIN_ON, *["tokens"] * has_domain}
    early = {name: value for name, value in reading.items() if name not in later}
    return early, options_from(**{name: reading[name] for name in later & reading.keys()}).shaping()


def _of_files(given: Any, book: Phrasebook, reading: steps.Reading, strings: int) -> list[Utterance]:
    early, late = _in_two(reading, book)
    options = options_from(**{"times": True, **early})
    corpus, report = load(given, options, as_written=True)
    corpus = apply_options(corpus, report, options)
    if any(format_named(name).has_lattices for name in report.formats):
        return _timed(_of_lattices(corpus, book, late, strings), corpus)
    return _timed(_of_texts(corpus, late), corpus)


def _timed(utterances: list[Utterance], corpus: Corpus) -> list[Utterance]:
    """The utterances, each with what was `heard` if its item has times."""
    best = corpus.best_paths() if corpus.times else corpus
    if best.times is None:
        return utterances
    graphs, seconds = best.graphs, best.times.seconds
    spellings = ["", *("".join(name.split()) for name in best.symbols.names[1:])]
    sizes = np.array(list(map(len, spellings)))[graphs.label] * ~np.isnan(seconds).any(axis=1)
    result = []
    for utterance, ends in zip(utterances, pairwise(graphs.first_arc[graphs.first_state]), strict=True):
        own = slice(*ends)
        letters = "".join(spellings[label] for label in graphs.label[own][sizes[own] > 0])
        heard = Heard(letters, np.repeat(seconds[own], sizes[own], axis=0))
        result.append(utterance._replace(heard=heard) if letters else utterance)
    return result


def _of_texts(corpus: Corpus, reading: steps.Reading) -> list[Utterance]:
    corpus = steps.apply(corpus, {name: reading.get(name) for name in ("uppercase", "fold")})
    are_letters = corpus.options.get("tokens") == "chars"
    utterances = []
    for key, symbols in zip(corpus.keys, symbols_along(corpus), strict=True):
        if not are_letters:
            utterances.append(written(key, _tidy(" ".join(symbols))))
        elif all(len(symbol) == 1 for symbol in symbols):
            utterances.append(written(key, "".join(symbols)))
        else:  # The file lists tokens.
            utterances.append(written(key, symbols))
    return utterances


def _tidy(text: str) -> str:
    return _GAP.sub(r"\1", " ".join(text.split()))


def _of_lattices(heard: Corpus, book: Phrasebook, reading: steps.Reading, strings: int) -> list[Utterance]:
    rescorings: list[Any] = []
    corpus = steps.apply(heard, {**reading, "domain": book.domain}, rescorings)
    if not rescorings:
        if " " in corpus.symbols and not book.sentences and book.named_domain is None:
            log.info(
                "the labeler kept no sentences to make words of letters. Give --domain, or train it again"
            )
        return _likeliest(corpus, strings)
    _, fits, losses = rescorings[0]
    utterances = _likeliest(corpus, strings)
    if " " in heard.symbols or heard.options.get("tokens") in ("chars", "pieces"):
        # The domain's edits would bend other speech into its own words.
        for item in np.flatnonzero(fits < _HOPELESS_FIT).tolist():
            (own,) = _likeliest(heard[item : item + 1].best_paths(), 1)
            utterances[item] = utterances[item]._replace(wordings=own.wordings)
    figures = zip(utterances, fits.tolist(), losses.tolist(), strict=True)
    return [each._replace(fit=fit, dropped=loss) for each, fit, loss in figures]


def _likeliest(corpus: Corpus, strings: int) -> list[Utterance]:
    if " " in corpus.symbols:  # Such as letters in an archive.
        corpus = replace(corpus, options={**corpus.options, "tokens": "chars"})
    utterances = []
    for key, likeliest in zip(corpus.keys, corpus.nbest(strings), strict=True):
        held = sum(chance for _, chance in likeliest)
        chances: dict[Wording, float] = defaultdict(float)
        for text, chance in likeliest:
            # The probabilities of a very long item's strings may all be too small for a float.
            chances[Wording(_tidy(text))] += chance / held if held else 1 / len(likeliest)
        utterances.append(Utterance(key, dict(sorted(chances.items(), key=lambda pair: -pair[1])), held=held))
    return utterances


def describe_pruning(utterances: Sequence[Utterance]) -> str:
    """What was left out of the lattices, for the user. Empty if there are none."""
    held = [each.held for each in utterances if each.held is not None and each.wordings]
    dropped = [each.dropped for each in utterances if each.dropped is not None]
    losses = {"--domain-beam": np.array(dropped), "--strings": 1 - np.minimum(held, 1)}
    parts = [
        f"{flag} drops {each.mean():.2%} (at most {each.max():.2%})"
        for flag, each in losses.items()
        if len(each)
    ]
    return f"of an item's probability, on average, {', and '.join(parts)}" if parts else ""
