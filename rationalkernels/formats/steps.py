"""What a reading does to items once they are out of their source: `apply` runs `STEPS`, whatever the source was.

A reading is a dict of the arguments of `read`. A Corpus records in its `options` the steps that it has been through,
so none runs twice. `from_reader` and `weighed` take fresh items through them, `settled` makes the choices that are
left to training, and `beyond_repair` names what a model's reading asks for too late.
"""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rationalkernels.automata.corpus import Corpus
from rationalkernels.automata.distance import totals
from rationalkernels.formats.folding import folded
from rationalkernels.formats.naming import rename_labels, without_filler
from rationalkernels.formats.options import ON_WORDS, Options, is_domain
from rationalkernels.formats.scripts import UNSPACED, looks_unspaced, split_unspaced
from rationalkernels.formats.spelling import are_strings, spell_labels, spell_out

if TYPE_CHECKING:
    from rationalkernels.domain.domain import Domain
    from rationalkernels.domain.rescoring import Rescored

log = logging.getLogger("rationalkernels")

Reading = Mapping[str, Any]
_NOTABLE_LOSS = 0.05


def _renamed(corpus: Corpus, rename: Callable[[str], str | None]) -> Corpus:
    if corpus.symbols.numbered:
        return corpus
    return rename_labels(corpus, list(map(rename, corpus.symbols.names[1:])))


def _without_fillers(corpus: Corpus, rule: str) -> Corpus:
    return corpus if rule == "keep" else _renamed(corpus, lambda name: without_filler(name, rule))


def _in_tokens(corpus: Corpus, tokens: str) -> Corpus:
    if tokens == "chars":
        return spell_out(corpus)
    if tokens != "mixed":
        return corpus
    spellings = list(map(split_unspaced, corpus.symbols.names[1:]))
    return spell_labels(corpus, spellings) if any(len(each) > 1 for each in spellings) else corpus


def _scaled(corpus: Corpus, scale: float) -> Corpus:
    graphs = corpus.graphs
    final = np.multiply(graphs.final, scale, out=graphs.final.copy(), where=graphs.final < np.inf)
    return replace(corpus, graphs=graphs._replace(cost=graphs.cost * scale, final=final))


def _reweighted(corpus: Corpus, how: str) -> Corpus:
    return corpus if are_strings(corpus.graphs) else corpus.reweighted(how)


def _has_unspaced_letters(domain: "Domain") -> bool:
    """Whether the domain has a script with no spaces, and each of its characters as a word."""
    words = [word for phrase in domain.phrases for word in phrase.words if not word.isascii()]
    return bool(re.search(UNSPACED, "".join(words))) and all(len(split_unspaced(word)) == 1 for word in words)


def _composed(corpus: Corpus, reading: Reading) -> "Rescored":
    """The items composed with the reading's domain, whose settings their options record."""
    domain = reading["domain"]
    if " " in corpus.symbols and corpus.options.get("tokens") != "pieces":  # Such as letters in an archive.
        corpus = replace(corpus, options={**corpus.options, "tokens": "chars"})
    elif _has_unspaced_letters(domain):
        corpus = _in_tokens(corpus, "mixed")
    settings = {
        name: reading[name] for name in ("domain_beam", "domain_weight") if reading.get(name) is not None
    }
    result = domain.apply(corpus, **{name.removeprefix("domain_"): settings[name] for name in settings})
    words = replace(result.corpus, options={**result.corpus.options, **settings})
    if corpus.options.get("tokens") not in ("chars", "pieces") and are_strings(corpus.graphs):
        words = words.best_paths().reweighted("ignore")  # A text stays one, however many ways it is parsed.
    if len(corpus):
        loss = result.dropped.mean()
        level = logging.INFO if loss > _NOTABLE_LOSS else logging.DEBUG
        log.log(level, "--domain-beam drops %.2f%% of an item's probability on average", 100 * loss)
    return result._replace(corpus=words)


STEPS: dict[str, Callable[[Corpus, Any], Corpus]] = {
    "fillers": _without_fillers,
    "scale": _scaled,
    "domain": lambda corpus, _none: corpus,  # `apply` composes, since that takes several options.
    "uppercase": lambda corpus, is_on: _renamed(corpus, str.upper) if is_on else corpus,
    "fold": folded,
    "tokens": _in_tokens,
    "prune": Corpus.pruned,
    "best_path": lambda corpus, is_on: corpus.best_paths() if is_on else corpus,
    "weights": _reweighted,
}
"""Each step by the name of its option, in the order in which they run."""
_ON_SYMBOLS = ("fillers", *ON_WORDS)


def _due(corpus: Corpus, reading: Reading) -> dict[str, Any]:
    """The steps to run, in order, with their values."""
    had = corpus.options
    due = {
        name: reading[name]
        for name in STEPS
        if reading.get(name) not in (None, had.get(name)) and (name not in had or name in corpus.defaulted)
    }
    for name in beyond_repair(corpus, due):
        del due[name]
    if is_domain(due.get("domain")):
        due = {name: had[name] for name in ON_WORDS if name in had} | due
        due["tokens"] = reading["tokens"] if reading.get("tokens") in ("chars", "mixed") else "words"
    if due.keys() - _ON_SYMBOLS and "weights" in had:
        due.setdefault("weights", had["weights"])
    return {name: due[name] for name in STEPS if name in due}


def apply(corpus: Corpus, reading: Reading, rescorings: "list[Rescored] | None" = None) -> Corpus:
    """The items after those steps of the reading that they have not had, or have had only by default.

    If a domain is among these, `rescorings` gets its result, which tells each item's fit and what was pruned.
    """
    for name, value in _due(corpus, reading).items():
        if name == "domain" and is_domain(value):
            rescored = _composed(corpus, reading)
            corpus = rescored.corpus
            if rescorings is not None:
                rescorings.append(rescored)
        result = STEPS[name](corpus, value)
        corpus = replace(result, options={**corpus.options, name: value}, defaulted=corpus.defaulted - {name})
    return corpus


def from_reader(raw: Corpus, options: Options, defaults: Reading, is_split: bool) -> Corpus:
    """What a reader gave, after the steps that change symbols.

    `defaults` are those of its kind of item. `is_split` says that the reader split texts into the tokens that were
    asked for, where a lattice's symbols are words until they are spelled out.
    """
    asked = options.shaping()
    reading = {name: asked.get(name, raw.options.get(name, defaults.get(name))) for name in _ON_SYMBOLS}
    had = dict(raw.options)
    if had.pop("tokens", reading["tokens"] if is_split else None) == "chars":
        had["tokens"] = "chars"
    items = apply(replace(raw, options=had, defaulted=frozenset()), reading)
    defaulted = items.options.keys() & {"tokens", "fillers", "token_floor"} - asked.keys()
    return replace(items, defaulted=frozenset(defaulted))


def weighed(
    items: Corpus, options: Options, weights: str | None, rescorings: "list[Rescored] | None" = None
) -> Corpus:
    """What `from_reader` gave, after the other steps. `weights` is the default of its kind of item."""
    result = apply(items, {"weights": weights, **options.shaping()}, rescorings)
    return (
        replace(result, defaulted=result.defaulted | {"weights"})
        if weights and not options.weights
        else result
    )


def beyond_repair(corpus: Corpus, reading: Reading) -> list[str]:
    """The options that the items were read without, and that only reading them again can give them."""

    def can_follow(name: str) -> bool:
        if name == "tokens":
            return corpus.options.get(name) == "words" or reading[name] == "mixed"
        return name == "weights" and (reading[name] != "raw" or are_strings(corpus.graphs))

    differing = [
        name for name in corpus.defaulted if reading.get(name) not in (None, corpus.options.get(name))
    ]
    return sorted(name for name in differing if not can_follow(name))


def settled(items: Corpus) -> Corpus:
    """Training items with the choices made that their source left open, so that a model can keep them."""
    if "tokens" in items.defaulted and items.options.get("tokens") == "words" and looks_unspaced(items):
        log.info(
            "the texts have a script with no spaces between words, so each of its characters is a token "
            "(--tokens mixed). If they are split into words already, give --tokens words"
        )
        items = apply(items, {"tokens": "mixed"})
    if "weights" not in items.options and items.vectors is None:
        costs = np.zeros(1) if are_strings(items.graphs) else totals(items.graphs)
        are_posteriors = np.all((np.abs(costs) < 1e-4) | (costs == np.inf))
        items = apply(items, {"weights": "posterior" if are_posteriors else "raw"})
    return replace(items, fields={name: settled(field) for name, field in items.fields.items()})
